"""A graph file against the map's geometry."""

import json

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import bym2core as bc
from bym2core.graph.graph import Graph
from bym2core.io.source import Source
from bym2core.messages import InputError
from bym2core.notes import Caution
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline

SIZE = 80
ROWS = np.arange(1, SIZE + 1)
SHUFFLED = np.random.default_rng(1).permutation(ROWS)
CODES = np.array([f"E{number:03}" for number in SHUFFLED])
SEEDS = np.random.default_rng(0).random((SIZE, 2))
CELLS = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(SEEDS), ordered=True)) & shapely.box(0, 0, 1, 1)
QUEEN = Graph.from_areas(GeoDataFrame(geometry=CELLS)).to_sparse().toarray() > 0
DISTANCE = cdist(SEEDS, SEEDS)
OTHERS = ~np.eye(SIZE, dtype=bool)
FERRIES = np.zeros_like(QUEEN)
FERRIES[[0, 1, 2], DISTANCE[:3].argmax(axis=1)] = True
HONEST = {
    "queen": QUEEN,
    "nearest": (DISTANCE.argsort().argsort() <= 4) & OTHERS,
    "band": (DISTANCE < 0.22) & OTHERS,
    "ferries": QUEEN | FERRIES | FERRIES.T,
    "two steps": QUEEN @ QUEEN & OTHERS,
    "second order": QUEEN @ QUEEN & OTHERS & ~QUEEN,
}


def graph_file(links, nodes, kind="gal"):
    pairs = [(nodes[one], nodes[other]) for one, other in zip(*np.nonzero(links), strict=True)]
    lines = {
        "gal": [
            len(nodes),
            *(f"{node} {row.sum()}\n{' '.join(map(str, nodes[row]))}" for node, row in zip(nodes, links, strict=True)),
        ],
        "gwt": [f"0 {len(nodes)} map id", *(f"{one} {other} 1" for one, other in pairs)],
        "csv": ["node1,node2", *(f"{one},{other}" for one, other in pairs if one < other)],
    }
    return Source(f"links.{kind}", "\n".join(map(str, lines["gal" if kind == "graph" else kind])).encode())


def placed(source, ids, shapes=CELLS, other=None, **chosen):
    features = [
        {"type": "Feature", "properties": {"code": str(name), "other": str(also)}, "geometry": shape.__geo_interface__}
        for name, also, shape in zip(ids, ids if other is None else other, shapes, strict=True)
    ]
    areas = Source("map.geojson", json.dumps({"type": "FeatureCollection", "features": features}).encode())
    return Pipeline(Inputs((areas,), graph=source)).updated(id="code", **chosen).graph()


def has_links(graph, links):
    return np.array_equal(graph.to_sparse().toarray() > 0, links | links.T)


def cautions(graph):
    return [note for note in graph.notes if isinstance(note, Caution)]


@pytest.mark.parametrize("kind", ["gal", "gwt", "graph", "csv"])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("ids", [SHUFFLED, CODES], ids=["numbers", "codes"])
def test_a_file_numbered_by_row_is_read_so(kind, first, ids):
    graph = placed(graph_file(QUEEN, ROWS - 1 + first, kind), ids)
    assert has_links(graph, QUEEN)
    assert not cautions(graph)
    assert f"rows of the boundary file, counted from {first}" in graph.notes[-1]


@settings(max_examples=30)
@given(st.sampled_from(list(HONEST)), st.integers(0, 1000), st.booleans(), st.sampled_from(["gal", "graph"]))
def test_an_honest_graph_is_placed_rightly_and_quietly(rule, seed, by_row, kind):
    ids = np.random.default_rng(seed).permutation(ROWS)
    graph = placed(graph_file(HONEST[rule], ROWS if by_row else ids, kind), ids)
    assert has_links(graph, HONEST[rule])
    assert not cautions(graph)


@settings(max_examples=20)
@given(st.sampled_from(list(HONEST)), st.integers(2, 1000))
def test_a_scrambled_graph_is_a_caution(rule, seed):
    (caution,) = cautions(placed(graph_file(HONEST[rule], np.random.default_rng(seed).permutation(ROWS)), SHUFFLED))
    assert "does not fit the map" in caution
    assert [remedy.keywords for remedy in caution.remedies] == [{"numbering": "row"}]


def test_two_swapped_areas_decide_the_reading_or_are_named():
    far, swapped = DISTANCE[0].argmax(), ROWS.copy()
    swapped[[0, far]] = swapped[[far, 0]]
    assert has_links(placed(graph_file(QUEEN, ROWS), swapped), QUEEN)
    (caution,) = cautions(placed(graph_file(QUEEN, swapped), ROWS))
    assert "to none that they border on: '1'" in caution


def test_other_columns_and_sorted_ids_are_readings():
    by_column = placed(graph_file(QUEEN, CODES), ROWS, other=CODES)
    assert "column 'other'" in by_column.notes[-1]
    assert has_links(by_column, QUEEN)
    assert has_links(placed(graph_file(QUEEN, SHUFFLED), CODES), QUEEN)


@pytest.mark.parametrize(("nodes", "right", "wrong"), [(ROWS, "row", "id"), (SHUFFLED, "id", "row")])
def test_the_setting_overrides_the_geometry(nodes, right, wrong):
    source = graph_file(QUEEN, nodes)
    assert not cautions(placed(source, SHUFFLED, numbering=right))
    forced = placed(source, SHUFFLED, numbering=wrong)
    assert not has_links(forced, QUEEN)
    assert cautions(forced)[0].remedies[0].keywords == {"numbering": right}


def test_row_numbers_need_numbers_and_a_map():
    with pytest.raises(InputError, match="not the row numbers") as raised:
        placed(graph_file(QUEEN, CODES), CODES, numbering="row")
    assert raised.value.remedies == [{"numbering": "id"}]
    with pytest.raises(InputError, match="needs the boundaries"):
        Pipeline(Inputs(graph=graph_file(QUEEN, ROWS))).updated(numbering="row").graph()


def test_a_map_too_small_to_tell_keeps_the_ids_and_offers_the_rows():
    path = np.eye(3, k=1, dtype=bool) | np.eye(3, k=-1, dtype=bool)
    shapes = [shapely.box(0, 0, 2, 1), shapely.box(0, 1, 1, 2), shapely.box(1, 1, 2, 2)]
    graph = placed(graph_file(path, ROWS[:3]), [2, 1, 3], shapes)
    assert graph.neighbours(2) == ["1", "3"]
    assert cautions(graph)[0].remedies[0].keywords == {"numbering": "row"}


def test_rows_that_were_merged():
    ids = CODES.copy()
    ids[QUEEN[0].argmax()] = ids[0]
    merged = placed(None, ids).to_sparse().toarray() > 0
    before = placed(graph_file(QUEEN, ROWS), ids)
    assert has_links(before, merged)
    assert "1 link between rows that were merged" in before.notes[-1]
    assert has_links(placed(graph_file(merged, ROWS[:-1]), ids), merged)


@pytest.mark.parametrize("row", [5, SIZE])
def test_a_row_that_was_left_out(row):
    shapes, ids = np.insert(CELLS, row, shapely.Point(0.5, 0.5)), np.insert(CODES, row, "dot")
    assert has_links(placed(graph_file(QUEEN, ROWS), ids, shapes), QUEEN)
    links = np.insert(np.insert(QUEEN, row, False, axis=0), row, False, axis=1)
    links[row, 0] = links[0, row] = True
    graph = placed(graph_file(links, np.arange(1, SIZE + 2)), ids, shapes)
    assert has_links(graph, QUEEN)
    assert f"1 link to rows that are not areas of the map: '1' to '{row + 1}'" in cautions(graph)[0]


@pytest.mark.parametrize("kind", ["csv", "gwt"])
@pytest.mark.parametrize("by_row", [True, False])
def test_a_file_may_leave_out_an_island_but_no_other_area(kind, by_row):
    ids, links = np.append(CODES, "isle"), np.pad(QUEEN, (0, 1))
    source = graph_file(links, np.arange(1, SIZE + 2) if by_row else ids, kind)
    graph = placed(source, ids, [*CELLS, shapely.box(2, 2, 2.1, 2.1)])
    assert has_links(graph, links)
    assert "'isle'" in graph.notes[-1]
    with pytest.raises(InputError, match=r"Not in the graph"):
        placed(source, ids, [*CELLS, shapely.box(1, 0, 1.1, 1)])


def test_the_library_checks_a_file_against_the_polygons_that_it_fits(tmp_path):
    (path := tmp_path / "links.gal").write_bytes(graph_file(QUEEN, ROWS).content)
    areas = GeoDataFrame({"ward": SHUFFLED, "cases": ROWS % 7, "people": 100}, geometry=CELLS)
    found = bc.fit(areas, path, area="ward", response="cases", exposure="people", fixed={"sigma": 0.3, "phi": 0.5})
    assert set(found.graph.neighbours(str(SHUFFLED[0]))) == set(map(str, SHUFFLED[QUEEN[0]]))
