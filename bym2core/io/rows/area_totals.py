"""Rows that add up other areas, such as a country or a province listed among its municipalities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.io.rows.figures import Excess, Figures, surprise_of_equal_counts, tolerance

_REASON = "totals of other areas"
_PROOF = np.log(1e4)  # Of the surprise that a sum comes out by chance.
_SEVERAL, _PROOF_AMONG_SEVERAL = 3, np.log(100)  # Each sum that comes out bears out the others.
_DEEPEST = 4  # Levels of a hierarchy, each of which adds up the whole map once.
_FEWEST_PARTS = 5  # No ordinary area is exactly as large as this many others, which are all that there are.
_MOST_SLICES = 500
_MOST_TRIED = 2_000
_ROWS_AS_UNITS = 1.5  # With fewer rows than this to a place, a second row is itself suspect.


@dataclass(frozen=True, eq=False)
class _Units:
    """Rows, or places where each has many, in the table's order."""

    of_row: np.ndarray
    size: np.ndarray
    """The exposure, or the events where there is none."""
    events: np.ndarray
    unknown: np.ndarray
    matched: np.ndarray
    has_exposure: bool

    def surprise(self, total: np.ndarray, parts: np.ndarray, spread: float) -> float:
        """Zero unless `total` holds the sum of `parts`. A size that is no sum could lie anywhere within `spread`."""
        size, events = self.size[total].sum(), self.events[total].sum()
        error, gap = tolerance(self.size[parts], size), events - self.events[parts].sum()
        if abs(size - self.size[parts].sum()) > error or size <= 0:
            return 0.0
        of_size = float(np.log(max(1.0, spread / max(2 * error, _resolution(self.size[parts])))))
        if not self.has_exposure or self.unknown[total].any():
            return of_size
        if self.unknown[parts].any():
            return of_size * bool(gap >= 0)
        return (of_size + float(surprise_of_equal_counts(events))) * bool(
            abs(gap) <= tolerance(self.events[parts], events)
        )


def _resolution(values: np.ndarray) -> float:
    """The step that the values come in, such as a quarter of a year or a hundred people."""
    hundredths = np.round(100 * values)
    return np.gcd.reduce(hundredths.astype(np.int64)) / 100 if np.allclose(hundredths, 100 * values, 0, 1e-6) else 0.0


def area_totals(figures: Figures) -> list[Excess]:
    sizes = np.bincount(figures.place)
    by_row = len(figures) < _ROWS_AS_UNITS * int(np.count_nonzero(sizes))
    found = _among(figures, by_row)
    if not by_row and not found[0].any() and _has_doubled_places(sizes[figures.place[figures.matched]]):
        # A province that bears a town's name shows only within one year or sex, where each place has one row.
        slices = group_rows(np.zeros(len(figures), dtype=int), *figures.dimensions().values())
        for number in range(len(slices) if 1 < len(slices) <= _MOST_SLICES else 0):
            rows = slices.of_row == number
            found[:, rows] = _among(figures.take(rows), by_row=True)
    return [Excess(found[0], _REASON, found[1])] if found[0].any() else []


def _has_doubled_places(rows_in_place: np.ndarray) -> bool:
    """Whether some places have twice as many rows as the usual place, and all others just that many."""
    kinds = np.flatnonzero(np.bincount(rows_in_place))
    return len(kinds) > 1 and not (kinds % kinds[0]).any() and kinds[-1] <= 3 * kinds[0]


def _among(figures: Figures, by_row: bool) -> np.ndarray:
    """Two masks of the rows: the totals, and all that take part in them."""
    suspect = ~figures.matched | (np.bincount(figures.place) > 1)[figures.place] if by_row else ~figures.matched
    if not suspect.any() or not figures.matched.any():
        return np.zeros((2, len(figures)), dtype=bool)
    units = _units(figures, np.arange(len(figures)) if by_row else pd.factorize(figures.place)[0])
    is_total, proved = found = np.zeros((2, len(units.size)), dtype=bool)
    if (units.size >= 0).all():
        _of_whole_map(units, is_total, proved)
        suspects = np.unique(units.of_row[suspect])
        suspects, together = suspects[~is_total[suspects]], found.copy()
        _of_neighbouring_rows(units, suspects, _PROOF_AMONG_SEVERAL, *together)
        if together[0].sum() >= is_total.sum() + _SEVERAL:
            found |= together
        elif together[0].sum() > is_total.sum():
            _of_neighbouring_rows(units, suspects, _PROOF, is_total, proved)
        _of_whole_map(units, is_total, proved)
    return found[:, units.of_row]


def _units(figures: Figures, of_row: np.ndarray) -> _Units:
    events, unknown = np.bincount(of_row, np.nan_to_num(figures.events)), np.bincount(of_row, np.isnan(figures.events))
    size = events if figures.exposure is None else np.bincount(of_row, np.nan_to_num(figures.exposure))
    matched = np.bincount(of_row, figures.matched) > 0
    return _Units(of_row, size, events, unknown > 0, matched, figures.exposure is not None)


def _of_whole_map(units: _Units, is_total: np.ndarray, proved: np.ndarray) -> None:
    """Marks the unmatched units that hold the whole map, together or alone."""
    rest, parts = np.flatnonzero(~units.matched & ~is_total), np.flatnonzero(units.matched & ~is_total)
    whole = units.size[parts].sum()
    if not len(rest) or whole <= 0:
        return
    largest = rest[np.argsort(-units.size[rest])]
    times = min(round(units.size[rest].sum() / whole), _DEEPEST)
    trials = [(rest, np.tile(parts, times), _PROOF)] * bool(times)
    # The largest may also hold areas that the map lacks, or that are misspelt.
    for among in (parts, np.r_[parts, largest[1:]]):
        trials.append((largest[:1], among, 0.0 if len(among) >= _FEWEST_PARTS else _PROOF))
    for total, among, needed in trials:
        if units.surprise(total, among, whole) > needed:
            is_total[total] = proved[total] = proved[among] = True
            return


def _of_neighbouring_rows(
    units: _Units, suspects: np.ndarray, proof: float, is_total: np.ndarray, proved: np.ndarray
) -> None:
    """Marks units that add up those just above or below. The smaller go first, so a hierarchy comes apart in order."""
    tried = suspects[np.argsort(units.size[suspects], kind="stable")][-_MOST_TRIED:]
    running = np.r_[0, np.cumsum(units.size * ~is_total)]
    for unit in tried:
        size = units.size[unit]
        slack = 1e-3 * size
        below = np.searchsorted(running, running[unit + 1] + size + slack, "right") - 1
        above = np.searchsorted(running, running[unit] - size - slack)
        for start, end, step in ((unit + 1, below, 1), (above, unit, -1)):
            run = np.arange(start, end)[::step]
            run = run[~is_total[run]]
            run = run[np.cumsum(units.size[run]) <= size + tolerance(units.size[run], size)]
            needed = proof + np.log(2 * len(tried))
            if len(run) > 1 and units.surprise(np.array([unit]), run, units.size[run].mean()) > needed:
                is_total[unit] = proved[unit] = proved[run] = True
                running[unit + 1 :] -= size
                break
