"""Place rows by their coordinates. The columns are told by their values, which must lie on the map."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from bym2core.cache import cached
from bym2core.io.joins.assignments import assigning
from bym2core.io.joins.columns import sample_of
from bym2core.io.joins.hypotheses import BETWEEN_COLUMNS, Areas, columns_in
from bym2core.io.joins.placement import Placement
from bym2core.io.tables.numbers import looks_numeric, numbers
from bym2core.messages import InputError, counted, quoted
from bym2core.notes import Remedy
from bym2core.settings import JoinSettings

_DEGREES = "EPSG:4326"
_ROWS_TRIED = 1_000
_ROWS_GLANCED_AT = 20
_ROWS_AT_ONCE = 500_000
_MOST_NAMED = 1_000  # Beyond this, the points outside the map are reported as one.
_MOST_PAIRS = 50
_MOST_SYSTEMS = 80
_LEAST_METRES = 10_000  # Projected coordinates are seldom smaller.
_MOST = 0.8
_NEAR = 0.25  # Of the width of a typical area.
_PAIR_IN_A_CELL = r"^[^\d.-]*(-?\d+\.?\d*)[\s,;]+(-?\d+\.?\d*)[^\d.]*$"
_WITH_HEMISPHERE = r"^\s*([NSEW]?)\s*(\d+(?:[.,]\d+)?)\s*°?\s*([NSEW]?)\s*$"
_LEAST_MOVED = 0.25  # Rough coordinates and simplified borders move fewer rows than this.
_X_NAME, _Y_NAME = (
    re.compile(rf"{words}|(?<![a-z]){axis}(?![a-z])") for words, axis in (("lon|lng|east", "x"), ("lat|north", "y"))
)


@dataclass(frozen=True)
class _Axes:
    columns: tuple[str, ...]
    """x and y, or one column that holds both."""
    crs: Any = None
    """None for the map's own."""
    swapped: bool = False

    @property
    def ordered(self) -> tuple[str, ...]:
        return self.columns[::-1] if self.swapped else self.columns

    @property
    def is_named(self) -> bool:
        x, y = self.ordered[0].lower(), self.ordered[-1].lower()
        return len(self.columns) == 2 and bool(_X_NAME.search(x) and _Y_NAME.search(y))

    @property
    def settings(self) -> dict[str, Any]:
        return {"coordinates": BETWEEN_COLUMNS.join(self.ordered)} | (
            {} if self.crs is None else {"coordinates_crs": self.crs.to_string()}
        )

    @property
    def wording(self) -> str:
        return " and ".join(map(quoted, self.ordered)) + ("" if self.crs is None else f", in {self.crs.name}")


class PointJoin:
    def __init__(
        self,
        frame: pd.DataFrame,
        decimal: str | None,
        areas: Areas,
        settings: JoinSettings,
        crs: Any,
        quick: bool = False,
    ) -> None:
        """`crs` is the system that the user named, or None. `quick` reads only the likelier columns."""
        self._quick = quick
        assert areas.attributes is not None
        self._frame, self._decimal, self._ids, self._settings, self._crs = frame, decimal, areas.ids, settings, crs
        self._shapes, self._map_crs = areas.attributes.geometry.to_numpy(), areas.attributes.crs
        self._sample = frame.iloc[sample_of(len(frame), _ROWS_TRIED)]
        if crs is not None and self._map_crs is None:
            raise InputError("The boundaries have no coordinate system to convert the points to.", asks_for="crs")

    def as_stated(self) -> Placement:
        columns = columns_in(self._settings.coordinates or "", self._frame.columns, "the table", "coordinates")
        if len(columns) > 2 or (len(columns) == 1 and not self._holds_pairs(columns[0])):
            raise InputError("Coordinates need two columns, x and then y, or one with both.", asks_for="coordinates")
        readings = [_Axes(columns, crs, swapped) for swapped in (False, True) for crs in self._systems]
        shares = [self._share(axes) for axes in readings]
        # The order as given stands unless another is far better.
        best = next(axes for axes, share in zip(readings, shares, strict=True) if share >= max(shares) / 2)
        found = self._placement(best)
        if max(shares) >= 0.5:
            return found
        return replace(found, remedies=(*self._remedies(self._in_other_systems(columns)), *found.remedies))

    def detected(self) -> Placement | None:
        """Only where one pair of columns fits, and not by chance."""
        found = [axes for axes in self._found if axes.is_named] or self._found
        if not found or any(not np.array_equal(self._tried(axes), self._tried(found[0])) for axes in found[1:]):
            return None
        return self._placement(found[0]) if found[0].is_named or self._is_no_chance(found[0]) else None

    def against(self, placement: Placement) -> Remedy | None:
        """Coordinates that reach as many areas as that placement does, and put many of its rows elsewhere."""
        theirs = placement.position[placement.codes[sample_of(len(self._frame), _ROWS_TRIED)]]
        with suppress(ProjError):  # A map in a local system has no degrees.
            for axes in self._found[:1]:
                ours = self._tried(axes)
                is_sure = axes.is_named or ((ours >= 0).mean() >= _MOST and self._is_no_chance(axes))
                is_wide = len(np.unique(ours[ours >= 0])) >= _MOST * len(np.unique(theirs[theirs >= 0]))
                if is_sure and is_wide and ((ours != theirs) & (ours >= 0) & (theirs >= 0)).mean() >= _LEAST_MOVED:
                    return self._remedies([axes])[0]
        return None

    def offers(self, thorough: bool) -> list[Remedy]:
        """Trying other coordinate systems takes seconds, and is done only if `thorough`."""
        large = {name for name, values in self._numbers.items() if np.nanmedian(np.abs(values)) > _LEAST_METRES}
        pairs = [pair for pair in pairwise(self._frame.columns) if large.issuperset(pair)]
        return self._remedies(self._found or (self._in_other_systems(*pairs) if thorough and pairs else []))

    def _remedies(self, readings: list[_Axes]) -> list[Remedy]:
        return [Remedy.of(f"Place the rows by {axes.wording}", **axes.settings) for axes in readings]

    @cached
    def _systems(self) -> list[Any]:
        if self._crs is not None or self._map_crs is None or self._map_crs.is_geographic:
            return [self._crs]
        return [None, CRS(_DEGREES)]

    @cached
    def _numbers(self) -> dict[str, np.ndarray]:
        """A sample of each column that may be a coordinate. Small whole numbers are counts or codes."""
        found = {}
        for name, column in self._sample.items():
            if self._quick and not _is_precise(str(name), column):
                continue
            try:
                is_number = column.dtype.kind not in "bMm" and (_has_hemispheres(column) or looks_numeric(column))
                values = self._read(column) if is_number else np.zeros(0)
            except InputError:
                continue
            known = values[np.isfinite(values)]
            if len(known) and ((known % 1 != 0).mean() > 0.5 or np.median(np.abs(known)) > 1_000):
                found[str(name)] = values
        return found

    def _read(self, column: pd.Series) -> np.ndarray:
        if _has_hemispheres(column):
            parts = column.astype("str").str.extract(_WITH_HEMISPHERE)
            sign = np.where((parts[0] + parts[2]).isin(["S", "W"]), -1, 1)
            return sign * parts[1].str.replace(",", ".").to_numpy(dtype=float)
        try:
            return numbers(column, self._decimal)[0].to_numpy()
        except InputError:  # In 52.123 the mark is a decimal one, since a coordinate has no other.
            return numbers(column, "," if column.astype("str").str.contains(",").any() else ".")[0].to_numpy()

    def _holds_pairs(self, name: str) -> bool:
        column = self._sample[name]
        return column.dtype.kind == "O" and column.astype("str").str.match(_PAIR_IN_A_CELL).mean() > 0.5

    @cached
    def _pair_columns(self) -> list[str]:
        return list(filter(self._holds_pairs, self._sample.columns))

    def _extent(self, crs: Any) -> tuple[float, ...]:
        bounds = tuple(shapely.total_bounds(self._shapes))
        return bounds if crs is None else _transformer(self._map_crs, crs).transform_bounds(*bounds)

    def _pairs(self, crs: Any) -> Iterator[_Axes]:
        if len(self._numbers) < 2 and not self._pair_columns:
            return
        west, south, east, north = self._extent(crs)
        xs, ys = (
            [name for name, values in self._numbers.items() if ((values >= low) & (values <= high)).mean() >= 0.1]
            for low, high in ((west, east), (south, north))
        )
        yield from (_Axes((x, y), crs) for x, y in product(xs, ys) if x != y)
        for name in self._pair_columns:
            yield from (_Axes((name,), crs, swapped) for swapped in (False, True))

    @cached
    def _found(self) -> list[_Axes]:
        """The readings that put most rows on the map, or that cover most of it. The best first."""
        readings = [axes for crs in self._systems for axes in self._pairs(crs)]
        readings = sorted(readings, key=lambda axes: not axes.is_named)[:_MOST_PAIRS]
        shares = {axes: self._share(axes) for axes in readings}
        least = max(_MOST * max(shares.values(), default=0), 0.1)
        good = [axes for axes in readings if shares[axes] >= least and (axes.is_named or shares[axes] >= 0.5)]
        return sorted(good, key=lambda axes: (not axes.is_named, -shares[axes]))

    def _is_no_chance(self, axes: _Axes) -> bool:
        """Other numbers neither hit a map that is small for its distance from the origin, nor fill a large one."""
        west, south, east, north = self._extent(axes.crs)
        widths = [(high - low) / max(abs(low), abs(high)) for low, high in ((west, east), (south, north))]
        area = self._tried(axes)
        covered = len(np.unique(area[area >= 0]))
        if min(widths) < 0.35:
            return covered >= min(3, len(self._ids), len(area))
        return (area >= 0).mean() >= 0.95 and covered >= max(10, _MOST * min(len(self._ids), len(area) / 4))

    def _in_other_systems(self, *columns: tuple[str, ...]) -> list[_Axes]:
        """Many projections differ by metres, so these are only ever offered."""
        if self._map_crs is None:
            return []
        region = AreaOfInterest(*self._extent(CRS(_DEGREES)))
        listed = query_crs_info("EPSG", [PJType.PROJECTED_CRS], region)
        local = sorted(listed, key=lambda info: -_overlap(info.area_of_use.bounds, region) if info.area_of_use else 0)
        systems = [CRS.from_epsg(info.code) for info in local[:_MOST_SYSTEMS]] + [CRS.from_epsg(3857)]
        shares: dict[_Axes, float] = {}
        for crs in systems:
            with suppress(ProjError):  # PROJ lists systems that it cannot convert.
                pairs = [axes for axes in self._pairs(crs) if axes.columns in columns or axes.columns[::-1] in columns]
                shares |= {axes: self._share(axes) for axes in pairs[:2]}
        return sorted((axes for axes in shares if shares[axes] >= _MOST), key=lambda axes: -shares[axes])[:3]

    def _share(self, axes: _Axes) -> float:
        return float((self._tried(axes) >= 0).mean())

    def _tried(self, axes: _Axes) -> np.ndarray:
        return self._located(*self._on_map(axes, *self._coordinates(axes, self._sample)))[0]

    def _coordinates(self, axes: _Axes, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        if len(axes.columns) == 2:
            first, second = (self._read(frame[name]) for name in axes.columns)
        else:
            first, second = frame[axes.columns[0]].astype("str").str.extract(_PAIR_IN_A_CELL).to_numpy(dtype=float).T
        return (second, first) if axes.swapped else (first, second)

    def _on_map(self, axes: _Axes, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (x, y) if axes.crs is None else _transformer(axes.crs, self._map_crs).transform(x, y)

    @cached
    def _tree(self) -> shapely.STRtree:
        shapely.prepare(self._shapes)
        return shapely.STRtree(self._shapes)

    def _located(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, int]:
        """Each point's area, the first where it has several, and how many have several."""
        area, shared = np.full(len(x), len(self._ids)), 0
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        for start in range(0, len(known), _ROWS_AT_ONCE):
            rows = known[start : start + _ROWS_AT_ONCE]
            point, shape = self._tree.query(shapely.points(x[rows], y[rows]))
            inside = shapely.intersects_xy(self._shapes[shape], x[rows[point]], y[rows[point]])
            np.minimum.at(area, rows[point[inside]], shape[inside])
            shared += int((np.bincount(point[inside]) > 1).sum())
        return np.where(area < len(self._ids), area, -1), shared

    def _placement(self, axes: _Axes) -> Placement:
        x, y = self._coordinates(axes, self._frame)
        map_x, map_y = self._on_map(axes, x, y)
        area, shared = self._located(map_x, map_y)
        outside = np.flatnonzero((area < 0) & np.isfinite(x) & np.isfinite(y))
        is_named = len(outside) <= _MOST_NAMED
        titles = [f"({x[row]:.10g}, {y[row]:.10g})" for row in outside] if is_named else ["(outside every area)"]
        names = pd.Index([*self._ids, "", *titles], dtype="str")
        entry = np.where(area >= 0, area, len(self._ids))
        entry[outside] = len(self._ids) + 1 + np.arange(len(outside)) * is_named
        merged, distinct = pd.factorize(names)
        codes, used = pd.factorize(merged[entry])
        notes = [f"Rows were placed by their coordinates, with x and y from {axes.wording}."]
        notes += [
            f"{counted(shared, 'row')} on a border or an overlap went to the area that the map lists first."
        ] * bool(shared)
        notes += [f"The coordinates of {counted(len(outside), 'row')} lie outside every area."] * bool(len(outside))
        remedies = self._to_nearest(titles, map_x[outside], map_y[outside]) if is_named and len(outside) else []
        position = np.where(used < len(self._ids), used, -1)
        return Placement(codes, distinct[used], position, tuple(notes), axes.columns, tuple(remedies), axes.settings)

    def _to_nearest(self, titles: list[str], x: np.ndarray, y: np.ndarray) -> list[Remedy]:
        """For points just off a simplified coast."""
        reach = _NEAR * np.sqrt(np.nanmedian(shapely.area(self._shapes)))
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        point, shape = self._tree.query_nearest(shapely.points(x[known], y[known]), reach or None, all_matches=False)
        nearest = {titles[known[at]]: self._ids[area] for at, area in zip(point, shape, strict=True)}
        nearest = {name: area for name, area in nearest.items() if f"{name}={area}" not in self._settings.assign}
        label = f"Give {counted(len(nearest), 'point')} just outside to the nearest area"
        return [assigning(label, self._settings.assign, nearest)] * bool(nearest)


def _is_precise(name: str, column: pd.Series) -> bool:
    """Whether it is named as a coordinate, or has the digits of one: three decimals, or metres."""
    first = " ".join(map(str, column.head(_ROWS_GLANCED_AT).tolist()))
    return bool(_X_NAME.search(name.lower()) or _Y_NAME.search(name.lower()) or re.search(r"[.,]\d{3}|\d{5}", first))


def _has_hemispheres(column: pd.Series) -> bool:
    """As in '79.9W'. Without decimals, 'N1' and 'W2' are postcodes."""
    if column.dtype.kind != "O":
        return False
    first = [re.match(_WITH_HEMISPHERE, str(value)) for value in column.dropna().head(_ROWS_GLANCED_AT).tolist()]
    return sum(bool(found and (found[1] or found[3]) and not found[2].isdecimal()) for found in first) > len(first) / 2


def _transformer(source: Any, target: Any) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def _overlap(bounds: tuple[float, ...], region: AreaOfInterest) -> float:
    """How much of the map a system covers, and then how little else."""
    own = shapely.box(*bounds)
    wanted = shapely.box(
        region.west_lon_degree, region.south_lat_degree, region.east_lon_degree, region.north_lat_degree
    )
    return own.intersection(wanted).area / wanted.area - own.area / 1e6
