import numpy as np
import shapely
from geopandas import GeoDataFrame
from scipy.sparse.csgraph import minimum_spanning_tree
from shapely import box

from bym2core.graph.graph import Graph


def areas_of(crs=None, **shapes):
    return GeoDataFrame(geometry=list(shapes.values()), index=list(shapes), crs=crs)


def test_islands_only_or_every_component():
    areas = areas_of(**{name: box(x, 0, x + 1, 1) for name, x in zip("abcde", [0, 1, 5, 6, 20], strict=True)})
    graph = Graph.from_areas(areas)
    islands = graph.connected(areas.iloc[::-1], islands_only=True)
    assert (islands.n_components, islands.neighbours("e")) == (2, ["d"])
    whole = graph.connected(areas)
    assert (whole.n_components, whole.n_links, whole.neighbours("b")) == (1, 4, ["a", "c"])


def test_distance_is_from_edge_to_edge():
    areas = areas_of(island=box(0, 0, 1, 1), large=box(2, 0, 50, 50), small=box(2, -4, 3, -3), rest=box(3, -4, 50, 0))
    assert Graph.from_areas(areas).connected(areas, islands_only=True).neighbours("island") == ["large"]


def test_degrees_of_longitude_shrink_towards_the_pole_and_wrap():
    areas = areas_of(4326, island=box(178, 70, 179, 71), east=box(-179, 70, -178, 71), south=box(178, 68, 179, 69))
    graph = Graph(areas.index, np.array([[1, 2]]))
    assert graph.connected(areas).neighbours("island") == ["east"]


def test_an_area_with_no_shape_stays_an_island():
    areas = areas_of(a=box(0, 0, 1, 1), none=None, b=box(3, 0, 4, 1))
    assert Graph.from_areas(areas).connected(areas).islands == ["none"]


def test_scattered_islands_are_joined_by_the_shortest_tree():
    corners = np.random.default_rng(4).random((60, 2)) * 1000
    shapes = shapely.box(*corners.T, *(corners + 1).T)
    areas = GeoDataFrame(geometry=shapes)
    tree = minimum_spanning_tree(shapely.distance(shapes[:, None], shapes)).toarray()
    assert (Graph.from_areas(areas).connected(areas).to_sparse().toarray() == (tree + tree.T > 0)).all()


def test_islands_listed_along_a_line_are_joined_by_the_shortest_tree_too():
    random = np.random.default_rng(0)
    corners = np.column_stack([np.cumsum(np.sort(random.uniform(2, 9, 150))[::-1]), random.random(150)])
    corners[-1] = 1e6
    areas = GeoDataFrame(geometry=shapely.box(*corners.T, *(corners + 1).T))
    shapes = areas.geometry.to_numpy()
    tree = minimum_spanning_tree(shapely.distance(shapes[:, None], shapes)).toarray()
    assert (Graph.from_areas(areas).connected(areas).to_sparse().toarray() == (tree + tree.T > 0)).all()
