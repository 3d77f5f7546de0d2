"""What the readers have in common."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bym2core import limits
from bym2core.io.boundaries.repair import require_few_vertices
from bym2core.messages import InputError, counted

DEGREES = "EPSG:4326"
SOME_LINE = shapely.LineString([(0, 0), (1, 1)])
"""Stands for any line. Lines are refused or left out, so only their kind matters."""
_UNPLACED = shapely.Point(np.inf, np.inf)


class Holds(IntEnum):
    """What a layer holds, as far as is known before it is read. The best for areas comes first."""

    POLYGONS = 0
    POINTS = 1
    LINES = 2
    NOTHING = 3

    @classmethod
    def of_type(cls, name: str) -> "Holds":
        """From the name of a geometry type. One that says nothing, such as 'Unknown', may mean polygons."""
        if "POINT" in name.upper():
            return cls.POINTS
        return cls.LINES if re.search("LINE|CURVE$", name.upper()) else cls.POLYGONS

    @classmethod
    def of_shapes(cls, shapes: np.ndarray) -> "Holds":
        dimensions = set(shapely.get_dimensions(shapes).tolist())
        kinds = {2: cls.POLYGONS, 0: cls.POINTS, 1: cls.LINES}
        return next((kind for dimension, kind in kinds.items() if dimension in dimensions), cls.NOTHING)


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
    holds: Holds = Holds.POLYGONS
    second_choice: bool = False
    """Whether it gives way to a layer of the same kind in one of the usual formats."""


def refused(name: str, error: InputError, holds: Holds = Holds.POLYGONS, second_choice: bool = False) -> Offer:
    """A layer that cannot be read, which matters only if it is the one chosen."""

    def read() -> Features:
        raise error

    return Offer(name, read, holds, second_choice)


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


def points_at(positions: Iterable[Any]) -> shapely.Geometry:
    """Never fails, because a stray point among polygons is left out whatever its coordinates are."""
    try:
        places = [(float(x), float(y)) for x, y, *_ in positions]
    except (ValueError, TypeError, OverflowError):
        return _UNPLACED
    if not places or not np.isfinite(places).all():
        return _UNPLACED
    return shapely.Point(places[0]) if len(places) == 1 else shapely.MultiPoint(places)


def shape_array(shapes: Sequence[shapely.Geometry | None]) -> np.ndarray:
    return np.fromiter(shapes, dtype=object, count=len(shapes))


def table_of(records: Sequence[dict[str, Any]]) -> pd.DataFrame:
    require_few_rows(len(records))
    columns = dict.fromkeys(name for record in records for name in record)
    limits.require_within(len(columns) * len(records), limits.SHEET_CELLS, "attribute values", "Drop some columns.")
    return pd.DataFrame({name: [record.get(name) for record in records] for name in columns}, range(len(records)))
