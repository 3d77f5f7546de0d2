"""Layers of points, which become Voronoi cells."""

import json

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given
from hypothesis import strategies as st

from bym2core.graph.contiguity import contiguity
from bym2core.messages import InputError
from tests.io.test_boundaries import read, said, written, zipped
from tests.io.test_boundaries_formats import cautions, centres, esri


def areas_at(places, codes=None, crs=27700):
    shapes = places if isinstance(places[0], shapely.Geometry) else shapely.points(np.asarray(places, dtype=float))
    frame = GeoDataFrame({"code": codes or [f"p{row}" for row in range(len(places))]}, geometry=list(shapes), crs=crs)
    return read({"a.geojson": frame.to_json().encode()}, id="code")


def links(found, rule="queen"):
    pairs, notes = contiguity(found.areas, rule, None)
    assert len(notes) == 1
    return {tuple(pair) for pair in pairs.tolist()}


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "parquet", "kml", "tab", "mif"])
def test_points_in_any_format(tmp_path, suffix):
    found = read(written(tmp_path, centres(), f"map.{suffix}"), id="code")
    assert shapely.contains(found.areas.geometry.to_numpy(), centres().geometry.to_numpy()).all()
    assert "Voronoi" in said(found)
    assert not cautions(found)


def test_points_in_esri_json_and_topojson():
    topology = {"type": "Topology", "arcs": [], "transform": {"scale": [2, 2], "translate": [10, 50]}}
    points = [{"type": "Point", "coordinates": [x, 0]} for x in (0, 1)]
    topology["objects"] = {"towns": {"type": "GeometryCollection", "geometries": points}}
    for files in ({"a.json": json.dumps(topology).encode()}, esri({"x": 10, "y": 50}, {"points": [[12, 50]]})):
        assert shapely.contains_xy(read(files).areas.geometry.to_numpy(), [10, 12], 50).all()


def test_copies_of_one_layer_of_points_need_no_choice(tmp_path):
    written(tmp_path, centres())
    assert read(zipped(written(tmp_path, centres(), "map.geojson"))).layers == ("map",)


@given(st.integers(0, 10**6), st.integers(2, 60), st.sampled_from([1e3, 5e4]), st.booleans())
def test_each_point_lies_in_its_own_cell_whatever_the_order(seed, count, width, on_grid):
    random = np.random.default_rng(seed)
    unit = random.permutation(np.indices((8, 8)).reshape(2, -1).T)[:count] / 7 if on_grid else random.random((count, 2))
    places = 4e5 + width * unit
    found, order = areas_at(places), random.permutation(count)
    cells = found.areas.geometry.to_numpy()
    assert (shapely.contains_xy(cells[:, None], *places.T) == np.eye(count)).all()
    assert shapely.area(cells).sum() == pytest.approx(shapely.union_all(cells).area)
    assert {tuple(sorted(order[list(pair)])) for pair in links(areas_at(places[order]))} == links(found)


@pytest.mark.parametrize("count", [2, 3, 12])
@pytest.mark.parametrize("step", [(1000, 0), (0, 1000), (700.1, 300.7)])
def test_points_on_a_line_make_a_chain(count, step):
    assert links(areas_at(4e5 + np.outer(range(count), step))) == {(row, row + 1) for row in range(count - 1)}


@pytest.mark.parametrize("west", [10, 179.85, -180.15])
def test_a_grid_in_degrees_even_across_the_antimeridian(west):
    places = [((west + x / 10 + 180) % 360 - 180, 60 + y / 10) for x in range(5) for y in range(4)]
    assert len(links(areas_at(places, crs=4326), "rook")) == 4 * 4 + 5 * 3


def test_nearness_is_on_the_ground_and_not_in_degrees():
    found = links(areas_at([(-1, 70), (1, 70), (0, 70.6), (0, 69.4)], crs=4326))
    assert (0, 1) in found
    assert (2, 3) not in found


def test_points_are_not_linked_across_a_bay_or_along_the_edge():
    grid = np.indices((30, 30)).reshape(2, -1).T
    grid = grid[(abs(grid[:, 0] - 15) > 7) | (grid[:, 1] < 5)]
    places = 1000 * (100 + grid + np.random.default_rng(1).uniform(-0.3, 0.3, grid.shape))
    pairs = np.array(list(links(areas_at(places))))
    assert np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1).max() < 4000
    assert len(pairs) > 2.5 * len(places)


@pytest.mark.parametrize("sharers", [2, 3, 7])
def test_ids_at_one_place_each_keep_an_area_and_neighbours(sharers):
    around = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
    found = areas_at(4e5 + 1000 * np.array([(0, 0)] * sharers + around))
    assert shapely.area(found.areas.geometry.to_numpy())[:sharers].sum() == pytest.approx(1e6)
    assert {first for first, second in links(found) if second >= sharers} >= set(range(sharers))
    assert f"{sharers} areas" in cautions(found)


def test_several_points_for_one_id_and_rows_without_a_place():
    a, b, c, d = shapely.points([(4e5 + 1000 * step, 4e5) for step in range(4)])
    shapes = [a, a, shapely.MultiPoint([b, c]), d, shapely.Point(), None, shapely.LineString([a, b])]
    found = areas_at(shapes, list("aabacde"))
    assert shapely.get_num_geometries(found.areas.geometry.to_numpy()).tolist() == [2, 1, 0, 0]
    assert "same place" not in cautions(found)
    assert "left out (row 7)" in cautions(found)
    with pytest.raises(InputError, match="fewer than two"):
        areas_at([a, a])
