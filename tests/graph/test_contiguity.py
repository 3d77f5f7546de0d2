import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from libpysal.graph import Graph as PysalGraph
from shapely import box

from bym2core.graph.graph import Graph
from bym2core.messages import InputError
from bym2core.notes import Caution

RULES = pytest.mark.parametrize("rule", ["queen", "rook"])


def areas_of(shapes, crs=None):
    return GeoDataFrame(geometry=list(shapes), index=[f"a{index}" for index in range(len(shapes))], crs=crs)


def links(graph):
    return {frozenset((area, other)) for area in graph.ids for other in graph.neighbours(area)}


def cautions(graph):
    return " ".join(note for note in graph.notes if isinstance(note, Caution))


def grid(side=4):
    return np.array([box(x, y, x + 1, y + 1) for x in range(side) for y in range(side)])


def grid_links(rule, side=4):
    cells = list(enumerate((x, y) for x in range(side) for y in range(side)))
    steps = (1, 2) if rule == "queen" else (1,)
    return {
        frozenset((f"a{i}", f"a{j}"))
        for i, (x, y) in cells
        for j, (u, v) in cells
        if (x - u) ** 2 + (y - v) ** 2 in steps
    }


def jittered(shapes):
    random = np.random.default_rng(1)
    corners = [shapely.get_coordinates(shape)[:-1] for shape in shapes]
    return [shapely.Polygon(points + random.uniform(-2e-6, 2e-6, points.shape)) for points in corners]


FAULTS = {
    "clean": lambda shapes: shapes,
    "gaps": lambda shapes: shapely.buffer(shapes, -2e-6, join_style="mitre"),
    "slivers": lambda shapes: shapely.buffer(shapes, 2e-6, join_style="mitre"),
    "noise": jittered,
    "metres": lambda shapes: shapely.transform(np.array(jittered(shapes)), lambda points: points * 1e3 + 5e6),
}


@RULES
@pytest.mark.parametrize("fault", FAULTS)
def test_a_grid_keeps_its_graph(rule, fault):
    graph = Graph.from_areas(areas_of(FAULTS[fault](grid())), rule)
    assert links(graph) == grid_links(rule)
    assert not cautions(graph)


@RULES
def test_t_junctions_with_no_vertex_in_common(rule):
    graph = Graph.from_areas(areas_of([box(0, 0, 4, 1), box(0.5, 1, 2, 2), box(2, 1 + 1e-12, 3.5, 2)]), rule)
    assert graph.n_links == 3


@RULES
def test_agrees_with_libpysal_on_a_clean_map_in_any_row_order(rule):
    seeds = shapely.multipoints(np.random.default_rng(2).random((40, 2)))
    areas = areas_of(shapely.get_parts(shapely.voronoi_polygons(seeds)))
    expected = Graph.from_libpysal(PysalGraph.build_contiguity(areas, rook=rule == "rook"))
    shuffled = areas.sample(frac=1, random_state=3)
    graph = Graph.from_areas(shuffled, rule)
    assert graph.ids.tolist() == shuffled.index.tolist()
    assert links(graph) == links(expected)


@RULES
def test_islands_and_null_shapes_keep_their_places(rule):
    graph = Graph.from_areas(
        areas_of([box(9, 9, 10, 10), None, box(0, 0, 1, 1), shapely.Polygon(), box(1, 0, 2, 1)]), rule
    )
    assert graph.islands == ["a0", "a1", "a3"]
    assert graph.neighbours("a2") == ["a4"]


@RULES
@pytest.mark.parametrize("count", [1, 3])
def test_a_map_without_links(rule, count):
    graph = Graph.from_areas(areas_of([box(3 * x, 0, 3 * x + 1, 1) for x in range(count)]), rule)
    assert (graph.n_links, graph.n_components) == (0, count)


@RULES
@pytest.mark.parametrize(("crs", "expected"), [(4326, 1), (None, 0)])
def test_areas_meet_across_the_antimeridian(rule, crs, expected):
    assert Graph.from_areas(areas_of([box(179, 0, 180, 1), box(-180, 0, -179, 1)], crs), rule).n_links == expected


@RULES
def test_an_enclave_is_a_neighbour(rule):
    inner = box(1, 1, 2, 2)
    graph = Graph.from_areas(areas_of([box(0, 0, 3, 3) - inner, inner]), rule)
    assert graph.n_links == 1
    assert not cautions(graph)


@RULES
def test_wide_gaps_are_reported_and_a_tolerance_closes_them(rule):
    areas = areas_of(shapely.buffer(grid(), -1e-3, join_style="mitre"))
    assert "raise the tolerance" in cautions(Graph.from_areas(areas, rule))
    assert links(Graph.from_areas(areas, rule, 0.01)) == grid_links(rule)


@RULES
def test_zero_tolerance_is_exact(rule):
    assert links(Graph.from_areas(areas_of(grid()), rule, 0)) == grid_links(rule)


def test_an_outline_among_the_areas_is_reported():
    assert "'a16'" in cautions(Graph.from_areas(areas_of([*grid(), box(0, 0, 4, 4)])))


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="contiguity rule"):
        Graph.from_areas(areas_of(grid()), "bishop")
    with pytest.raises(InputError, match="tolerance"):
        Graph.from_areas(areas_of(grid()), tolerance=-1)
    with pytest.raises(InputError, match="polygons"):
        Graph.from_areas(areas_of([shapely.Point(0, 0)]))
    with pytest.raises(InputError, match="GeoDataFrame"):
        Graph.from_areas("counties.zip")


@RULES
def test_libpysal_finds_what_touches_and_the_note_counts_what_gaps_hid(rule, monkeypatch):
    shapes = grid()
    shapes[8:] = shapely.transform(shapes[8:], lambda points: np.add(points, [1e-7, 0]))
    build, built = PysalGraph.build_fuzzy_contiguity, []
    monkeypatch.setattr(PysalGraph, "build_fuzzy_contiguity", lambda shapes: built.append(build(shapes)) or built[-1])
    graph, across = Graph.from_areas(areas_of(shapes), rule), {"queen": 10, "rook": 4}[rule]
    assert links(graph) == grid_links(rule)
    assert [found.nonzero // 2 for found in built] == [len(grid_links("queen")) - 10]
    assert f"added {across} links to the {graph.n_links - across} between areas that touch" in graph.notes[0]
    assert "added" not in Graph.from_areas(areas_of(grid()), rule).notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_links_are_the_pairs_within_the_tolerance(seed):
    random = np.random.default_rng(seed)
    shapes = shapely.buffer(shapely.points(random.random((80, 2)) * 10), random.uniform(0.2, 0.7, 80), quad_segs=2)
    shapes[random.integers(80, size=4)] = [None, None, shapely.Polygon(), None]
    near = shapely.dwithin(shapes[:, None], shapes, 0.1) & ~np.eye(80, dtype=bool)
    assert (Graph.from_areas(areas_of(shapes), tolerance=0.1).to_sparse().toarray() == near).all()
