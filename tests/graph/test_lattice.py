import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame

from bym2core.graph.graph import Graph
from bym2core.graph.lattice import detect_lattice, lattice_of
from bym2core.messages import InputError


def grid(rows=3, columns=4):
    """Cells numbered down the columns, from the north-west."""
    cells = [shapely.box(2 * x, -y - 1, 2 * x + 2, -y) for x in range(columns) for y in range(rows)]
    return GeoDataFrame(geometry=cells)


@pytest.mark.parametrize("angle", [0, 20, -30])
def test_a_shuffled_turned_grid_with_a_hole(angle):
    areas = grid().drop(4).sample(frac=1, random_state=1)
    areas.geometry = areas.rotate(angle, origin=(0, 0)).translate(4e5, 6e6)
    lattice = detect_lattice(areas)
    assert (lattice.rows, lattice.columns, lattice.cell.tolist()) == (3, 4, areas.index.tolist())
    assert (lattice.graph(areas.index).to_sparse() != Graph.from_areas(areas, "rook").to_sparse()).nnz == 0


def test_cells_clipped_to_a_coast():
    areas = grid(6, 5)
    areas.geometry = areas.intersection(shapely.Point(5, -3).buffer(4.6))
    areas = areas[areas.area > 0]
    assert detect_lattice(areas).cell.tolist() == areas.index.tolist()


def test_a_large_grid_with_rounded_coordinates():
    x, y = np.divmod(np.arange(3 * 1000), 3)
    corners = np.round(np.array([x, -y - 1, x + 1, -y]) / 120, 5)
    assert detect_lattice(GeoDataFrame(geometry=shapely.box(*corners))).cell.tolist() == list(range(3000))


def test_bricks_are_no_lattice():
    bricks = [shapely.box(x + y / 2, y, x + y / 2 + 1, y + 1) for x in range(4) for y in range(4)]
    with pytest.raises(InputError, match="regular grid"):
        detect_lattice(GeoDataFrame(geometry=bricks))


def test_rows_and_columns_may_start_anywhere():
    lattice = lattice_of(pd.Index(list("abc")), np.array([5, 7, 6]), np.array([-1, 1, -1]))
    assert lattice.cell.tolist() == [0, 8, 1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, 3, 1.5], "whole"),
        ([1, 3, np.nan], "whole"),
        ([1, 3, "x"], "whole"),
        ([1, 2, 1], "at least 3"),
        ([1, 3, 3], "share"),
    ],
    ids=["fraction", "missing", "text", "narrow", "shared"],
)
def test_bad_positions_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        lattice_of(pd.Index(list("abc")), np.array(row), np.array([1, 3, 3]))
