import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import Polygon, box

from bym2core.graph.graph import Graph
from bym2core.notes import Caution

SIDE = 10


def grid(gap, width=1000, parted_rows=SIDE):
    """The sixth column's west side is drawn `gap` too far east."""
    return [
        box(x * width + gap * (x == 5 and y < parted_rows), y * width, (x + 1) * width, (y + 1) * width)
        for y in range(SIDE)
        for x in range(SIDE)
    ]


def areas_of(shapes, crs=27700):
    return GeoDataFrame(geometry=list(shapes), crs=crs)


def cautions(areas, **settings):
    return [note for note in Graph.from_areas(areas, **settings).notes if isinstance(note, Caution)]


def closed(areas, rule="queen"):
    (caution,) = cautions(areas, rule=rule)
    remedy = caution.remedies[0].keywords
    assert not cautions(areas, rule=rule, **remedy)
    return Graph.from_areas(areas, rule, **remedy).to_sparse().toarray()


@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize("parted_rows", [SIDE, 3], ids=["whole", "part"])
@pytest.mark.parametrize(
    ("gap", "width", "crs"), [(3, 1000, 27700), (4, 150, 27700), (0.2, 1000, None), (3, 1000, 4326)]
)
def test_a_seam_is_found_and_its_remedy_closes_it(rule, parted_rows, gap, width, crs):
    areas = areas_of(grid(gap, width, parted_rows), crs and 27700)
    areas = areas.to_crs(crs) if crs else areas
    assert (closed(areas, rule) == Graph.from_areas(areas_of(grid(0)), rule).to_sparse().toarray()).all()


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0.5, 5))
def test_a_crooked_seam_is_found_and_the_same_map_without_it_is_quiet(seed, gap):
    seeds = np.random.default_rng(seed).random((200, 2)) * 15_000
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), ordered=True))
    cells = shapely.intersection(cells, box(0, 0, 15_000, 15_000))
    assert not cautions(areas_of(cells))
    east, trimmed = seeds[:, 0] > 7500, cells.copy()
    trimmed[east] = shapely.difference(cells[east], shapely.union_all(cells[~east]).buffer(gap))
    assert (closed(areas_of(trimmed)) >= Graph.from_areas(areas_of(cells)).to_sparse().toarray()).all()


REAL = {
    "river": grid(60),
    "road that is an area": [*grid(3), box(5000, 0, 5003, 10_000)],
    "island off a cape": [*grid(0), Polygon([(10_003, 500), (10_600, 0), (11_200, 500), (10_600, 1000)])],
    "widening creek": [*grid(0), Polygon([(10_003, 0), (11_000, 0), (11_000, 1000), (10_025, 1000)])],
}


@pytest.mark.parametrize("name", REAL)
def test_real_gaps_are_no_seam(name):
    assert not cautions(areas_of(REAL[name]))
