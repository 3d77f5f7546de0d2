from itertools import pairwise

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

from bym2core.messages import InputError
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.projection import EARTH_RADIUS


def drawn(shapes, crs=None):
    return outline(gpd.GeoDataFrame(geometry=list(shapes), crs=crs))


def rings_of(found, area):
    starts = found.ring_starts[found.area_starts[area] : found.area_starts[area + 1] + 1]
    return [shapely.LinearRing(found.vertices[start:end]) for start, end in pairwise(starts)]


def degrees_wide(found):
    return np.degrees(np.ptp(found.vertices[:, 0]) * found.step / EARTH_RADIUS)


def wavy_squares(side=12, pieces=150):
    """Squares with finely curved edges, whose neighbours have the same vertices."""
    squares = [box(x, y, x + 1, y + 1).segmentize(1 / pieces) for x in range(side) for y in range(side)]
    return shapely.transform(squares, lambda xy: xy.round(9) + 0.05 * np.sin(7 * xy.round(9)[:, ::-1]))


def test_a_projected_map_lands_where_it_is_on_the_earth():
    areas = gpd.GeoDataFrame(geometry=[box(530_000, 180_000, 531_000, 181_000)], crs=27700)
    found = outline(areas)
    expected = areas.to_crs(3857).centroid.iloc[0]
    assert found.geographic
    assert found.origin + found.step * found.points[0] == pytest.approx([expected.x, expected.y], abs=1)


@pytest.mark.parametrize("crs", [None, 4326], ids=["no-crs", "wrong-crs"])
def test_a_map_that_is_not_on_the_earth_keeps_its_proportions(crs):
    found = drawn([box(1e6, 1e6, 1.3e6, 1.1e6)], crs)
    width, height = np.ptp(found.vertices, axis=0)
    assert not found.geographic
    assert width / height == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(
    "shapes",
    [
        [box(175, 0, 180, 5), box(-180, 0, -175, 5)],
        [MultiPolygon([box(175, 0, 180, 5), box(-180, 0, -175, 5)])],
        [Polygon([(175, 0), (-175, 0), (-175, 5), (175, 5)])],
        [box(175, 0, 185, 5)],
        [box(355, 0, 360, 5), box(0, 0, 5, 5)],
    ],
    ids=["two-areas", "two-parts", "one-ring", "past-180", "0-to-360"],
)
def test_a_map_is_drawn_in_one_piece(shapes):
    assert degrees_wide(drawn(shapes, 4326)) == pytest.approx(10, abs=0.01)


def test_a_world_map_keeps_a_split_country_whole():
    found = drawn([box(-180, -90, 180, -70), MultiPolygon([box(100, 50, 180, 70), box(-180, 60, -170, 70)])], 4326)
    assert shapely.union_all([Polygon(ring) for ring in rings_of(found, 1)]).geom_type == "Polygon"
    assert degrees_wide(found) == pytest.approx(370, abs=0.01)


def test_areas_with_no_shape_keep_their_place():
    mixed = shapely.GeometryCollection([MultiPolygon([box(2, 0, 3, 1)]), shapely.Point(9, 9)])
    found = drawn([None, box(0, 0, 1, 1), Polygon(), mixed, None])
    assert np.diff(found.area_starts).tolist() == [0, 1, 0, 1, 0]
    assert np.isnan(found.points[:, 0]).tolist() == [True, False, True, False, True]


def test_a_map_with_no_shapes_is_refused():
    with pytest.raises(InputError, match="shape to draw"):
        drawn([None, Polygon()])


def test_a_hole_winds_against_its_shell_and_holds_no_point():
    found = drawn([Polygon(box(0, 0, 9, 9, ccw=False).exterior, [box(1, 1, 8, 8, ccw=False).exterior])])
    shell, hole = rings_of(found, 0)
    assert shell.is_ccw and not hole.is_ccw
    assert Polygon(shell, [hole]).contains(shapely.Point(found.points[0]))


def test_simplifying_opens_no_gap_and_no_overlap():
    shapes = wavy_squares()
    found = drawn(shapes)
    polygons = [Polygon(*rings_of(found, area)) for area in range(len(found))]
    whole = shapely.union_all(polygons)
    assert len(found.vertices) < shapely.get_num_coordinates(shapes).sum() / 5
    assert whole.geom_type == "Polygon" and not whole.interiors
    assert whole.area == pytest.approx(shapely.area(polygons).sum(), rel=1e-12)


def test_borders_that_share_no_vertices_stay_together():
    shapes = wavy_squares()
    shapes[50] = Polygon(shapes[50].exterior.interpolate(np.arange(997) / 997, normalized=True))
    found = drawn(shapes)
    polygons = [Polygon(*rings_of(found, area)) for area in range(len(found))]
    others = shapely.union_all(polygons[:50] + polygons[51:])
    middle = polygons[50].exterior.difference(shapely.box(*polygons[50].bounds).exterior.buffer(10))
    assert shapely.distance(shapely.points(shapely.get_coordinates(middle)), others.boundary).max() < 3


def test_a_tiny_area_among_large_ones_keeps_its_shape():
    star = Polygon([(20 + 0.02 * r * np.cos(k), 0.02 * r * np.sin(k)) for k, r in enumerate([1, 0.4] * 3)])
    assert len(rings_of(drawn([*wavy_squares(), star]), 144)[0].coords) == 7
