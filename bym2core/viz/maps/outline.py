"""The areas' geometry as it is drawn. Exports and the neighbour graph use the original."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from bym2core.messages import InputError
from bym2core.viz.maps.projection import web_mercator
from bym2core.viz.maps.simplify import kept_vertices

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS

FEW_VERTICES = 60_000
PLANE_METRES = 200_000
"""A map with no CRS is laid out as if it were this wide and on the equator."""


@dataclass(frozen=True, eq=False)
class Outline:
    """Rings on a grid of whole numbers: `origin + step * vertices` is in Web Mercator metres.

    Ring r is `vertices[ring_starts[r]:ring_starts[r + 1]]`, without its first vertex repeated, and area a has rings
    `area_starts[a]` up to `area_starts[a + 1]`. Holes wind against their shells. `points` has a point inside each
    area, NaN where it has no shape. Unless `geographic`, the position on the Earth means nothing.
    """

    ids: tuple[str, ...]
    vertices: np.ndarray
    ring_starts: np.ndarray
    area_starts: np.ndarray
    points: np.ndarray
    origin: tuple[float, float]
    step: float
    geographic: bool
    crs: CRS | None = None
    """That of the file, which a printed map may keep."""

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Outline: {len(self):,} areas, {len(self.vertices):,} vertices>"


def outline(areas: GeoDataFrame) -> Outline:
    """Project, round and simplify the areas. Compute it once and draw any number of maps from it."""
    parts, part_area = _polygons(areas.geometry.to_numpy())
    if not len(parts):
        raise InputError("None of the areas has a shape to draw. Use a boundary file with polygons.")
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    ring_area = part_area[ring_part]
    metres = web_mercator(xy, ring, ring_area, areas.crs)
    geographic = metres is not None
    if metres is None:
        metres = (xy - xy.min(axis=0)) * (PLANE_METRES / (np.ptp(xy, axis=0).max() or 1))

    origin = metres.min(axis=0)
    metres = metres - origin
    extent = metres.max() or 1.0
    covered = _signed_areas(metres, ring)
    shell = np.diff(ring_part, prepend=-1) > 0
    width = np.sqrt(np.abs(np.bincount(ring_area, np.where(shell, 1, -1) * np.abs(covered), len(areas))))
    small = np.quantile(width[width > 0], 0.01) if width.any() else extent
    step = float(np.clip(small / 64, extent / 2**28, extent / 2**16))
    metres = metres[_reversing(ring, (covered > 0) != shell)]

    parts = shapely.polygons(shapely.linearrings(metres / step, indices=ring), indices=ring_part)
    shapes = shapely.multipolygons(parts, indices=part_area, out=np.full(len(areas), None, dtype=object))
    grid = np.rint(metres / step).astype(np.int64)
    moved = np.diff(np.column_stack([grid, ring]), axis=0, prepend=-1).any(axis=1)
    grid, ring = grid[moved], ring[moved]
    if len(grid) > FEW_VERTICES:
        # Small areas are seen zoomed in, so the tolerance follows each area's own width.
        share = np.interp(len(areas), [300, 30_000], [0.004, 0.025])
        kept = kept_vertices(grid, ring, ring_area, np.minimum(share * width, extent / 4000) / step, shapes)
        grid, ring = grid[kept], ring[kept]

    sizes = np.bincount(ring) - 1
    drawn = sizes >= 3
    closing = np.diff(ring, append=-1) != 0
    return Outline(
        ids=tuple(map(str, areas.index)),
        vertices=grid[drawn[ring] & ~closing].astype(np.int32),
        ring_starts=np.append(0, np.cumsum(sizes[drawn])),
        area_starts=np.searchsorted(ring_area[drawn], np.arange(len(areas) + 1)),
        points=_inner_points(parts, part_area, len(areas)),
        origin=(float(origin[0]), float(origin[1])),
        step=step,
        geographic=geographic,
        crs=areas.crs,
    )


def _polygons(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every single polygon, and the area it belongs to."""
    parts, area = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        area = area[within]
    usable = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & np.isfinite(shapely.bounds(parts)).all(1)
    return parts[usable], area[usable]


def _signed_areas(xy: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """Positive for an anticlockwise ring."""
    strips = (xy[:-1, 0] - xy[1:, 0]) * (xy[:-1, 1] + xy[1:, 1]) / 2
    return np.bincount(ring[1:], strips * (np.diff(ring) == 0))


def _reversing(ring: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """The order of vertices that runs the chosen rings backwards."""
    sizes = np.bincount(ring)
    ends = np.cumsum(sizes)
    vertex = np.arange(len(ring))
    return np.where(reverse[ring], (2 * ends - sizes - 1)[ring] - vertex, vertex)


def _inner_points(parts: np.ndarray, part_area: np.ndarray, count: int) -> np.ndarray:
    """A point in each area's largest part: its centre where that is inside."""
    by_size = np.lexsort((shapely.area(parts), part_area))
    largest = by_size[np.diff(part_area[by_size], append=-1) != 0]
    centres = shapely.centroid(parts[largest])
    x, y = shapely.get_x(centres), shapely.get_y(centres)
    outside = ~shapely.contains_xy(parts[largest], x, y)
    centres[outside] = shapely.point_on_surface(parts[largest][outside])
    points = np.full((count, 2), np.nan)
    points[part_area[largest]] = shapely.bounds(centres)[:, :2]
    return points
