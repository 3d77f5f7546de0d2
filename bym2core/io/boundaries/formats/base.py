"""What the readers have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bym2core import limits
from bym2core.io.boundaries.repair import require_few_vertices
from bym2core.messages import counted

DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class Features:
    """A layer as its file has it, before any repair."""

    table: pd.DataFrame
    shapes: np.ndarray
    crs: str | None
    encoding: str = "utf-8"
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Offer:
    """A layer that a file holds, not yet read."""

    name: str
    read: Callable[[], Features] = field(repr=False)
    may_hold_polygons: bool = True


def require_few_rows(count: int) -> None:
    limits.require_within(count, limits.AREAS, "shapes", "Use a coarser geography or a part of the map.")


def closed_rings_note(count: int) -> list[str]:
    return [f"Closed {counted(count, 'outline')} that did not end where it began."] * bool(count)


class PolygonBuilder:
    """Makes polygons from lists of points, and keeps count of vertices and of rings that were left open."""

    def __init__(self) -> None:
        self.vertices = 0
        self.unclosed = 0

    def polygon(self, rings: Sequence[Any]) -> shapely.Polygon:
        closed = [self._ring(ring) for ring in rings]
        if not closed or closed[0] is None:
            return shapely.Polygon()
        return shapely.polygons(closed[0], [hole for hole in closed[1:] if hole is not None] or None)

    def _ring(self, points: Any) -> shapely.LinearRing | None:
        self.vertices += len(points)
        require_few_vertices(self.vertices)
        if len(points) < 3:
            return None
        try:
            flat = np.asarray(points, dtype=float)[:, :2]
        except ValueError:  # Only some of the points have a height.
            flat = np.array([point[:2] for point in points], dtype=float)
        if not np.isfinite(flat).all():
            raise ValueError("a coordinate is not a number")
        self.unclosed += bool((flat[0] != flat[-1]).any())
        return shapely.linearrings(flat)


def shape_array(shapes: Sequence[shapely.Geometry | None]) -> np.ndarray:
    return np.fromiter(shapes, dtype=object, count=len(shapes))


def table_of(records: Sequence[dict[str, Any]]) -> pd.DataFrame:
    require_few_rows(len(records))
    columns = dict.fromkeys(name for record in records for name in record)
    limits.require_within(len(columns) * len(records), limits.SHEET_CELLS, "attribute values", "Drop some columns.")
    return pd.DataFrame({name: [record.get(name) for record in records] for name in columns}, range(len(records)))
