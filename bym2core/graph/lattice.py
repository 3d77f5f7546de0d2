"""Areas that are cells of a regular lattice."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.graph.graph import Graph
from bym2core.messages import InputError, listing

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_FIX = "Name the columns that hold each area's row and column, or choose another model."


@dataclass(frozen=True)
class Lattice:
    rows: int
    columns: int
    cell: np.ndarray
    """Each area's cell, numbered down the columns. Cells may be left without an area."""

    def graph(self, ids: pd.Index) -> Graph:
        """Rook contiguity between the cells that have an area."""
        area = np.full(self.rows * self.columns, -1)
        area[self.cell] = np.arange(len(ids))
        table = area.reshape(self.columns, self.rows)
        pairs = np.vstack([np.column_stack([grid[:-1].ravel(), grid[1:].ravel()]) for grid in (table, table.T)])
        return Graph(ids, pairs[(pairs >= 0).all(axis=1)], ["Neighbours are the cells that share a side."])


def lattice_of(ids: pd.Index, row: np.ndarray, column: np.ndarray) -> Lattice:
    position = np.column_stack(
        [pd.to_numeric(pd.Series(axis), errors="coerce").astype(float) for axis in (row, column)]
    )
    unplaced = ~(np.isfinite(position) & (position == np.round(position))).all(axis=1)
    if unplaced.any():
        raise InputError(f"Every area needs a whole row and column number, but {listing(ids[unplaced])} lack one.")
    position -= position.min(axis=0)
    rows, columns = (int(last) + 1 for last in position.max(axis=0))
    if min(rows, columns) < 3:
        raise InputError(f"RW2DIID needs at least 3 rows and 3 columns, and this lattice is {rows} by {columns}.")
    limits.require_within(rows * columns, limits.AREAS, "lattice cells", "Number rows and columns 1, 2, 3, ...")
    cell = (position[:, 1] * rows + position[:, 0]).astype(int)
    shared = pd.Index(cell).duplicated(keep=False)
    if shared.any():
        raise InputError(f"Areas {listing(ids[shared])} share a row and column. Give each area a cell of its own.")
    return Lattice(rows, columns, cell)


def detect_lattice(areas: GeoDataFrame) -> Lattice:
    """The lattice of a grid of equal rectangles, which may be rotated and may have cells missing or clipped."""
    import shapely

    shapes = areas.geometry.to_numpy()
    size = np.nan_to_num(shapely.area(shapes))
    if not (size > 0).all():
        raise InputError(f"Areas {listing(areas.index[size <= 0])} have no shape to place them by. {_FIX}")
    whole = np.flatnonzero(size > 0.97 * size.max())
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapes[whole[len(whole) // 2]]))
    sides = sorted([corners[1] - corners[0], corners[3] - corners[0]], key=lambda side: -abs(side[0]) / np.hypot(*side))
    # Columns run east and rows run south.
    basis = np.array([sides[0] * np.sign(sides[0][0]), -sides[1] * np.sign(sides[1][1])])
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    scaled = pd.DataFrame((points - corners[0]) @ np.linalg.inv(basis)).groupby(owner)
    low, high = scaled.min().to_numpy(), scaled.max().to_numpy()
    # One cell's rounding error would add up across a wide grid, so the step is the mean over the whole cells.
    step = (high - low)[(abs(high - low - 1) < 0.01).all(axis=1)].mean(axis=0)
    low, high = low / step, high / step
    index = np.floor((low + high) / 2)
    strays = ((low < index - 0.1) | (high > index + 1.1)).any(axis=1)
    if strays.any() or size.max() < 0.9 * abs(np.linalg.det(basis)):
        raise InputError(f"RW2DIID needs a regular grid of rectangles, and these areas are not one. {_FIX}")
    return lattice_of(areas.index, index[:, 1], index[:, 0])
