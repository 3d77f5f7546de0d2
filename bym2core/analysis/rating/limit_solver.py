"""The table nearest to a target in which no area is further than a limit from its current value.

Everything here is on the predictor's scale: logs of multipliers, or differences as they are. A table's level is the log
of its weighted mean multiplier, or its weighted mean, over the areas that have a current value. Areas come in groups
that share a value: bands, or one area each. At a given level, a group gets

    clip(target + shift, level + lowest, level + highest), within the floor and the cap,

where `lowest` and `highest` are what the limit allows all its areas, and one `shift` makes the values have that level.
These are the Karush-Kuhn-Tucker conditions for the least weighted Poisson deviance from the target, or for differences
the least squares. The level is the indicated table's, or as near to it as the base area, floor and cap allow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_BISECTIONS = 64  # Halves any range down to rounding error.
_LEVEL_ROUNDS = 30
_ROUNDING = 1e-13
_MEAN_ROUNDING = 1e-15
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class LimitProblem:
    """Each array has one value for each area."""

    indicated: np.ndarray
    """The table without the limit."""
    target: np.ndarray
    """The same before the floor and cap, so that an area far beyond the cap stays there when the rest move."""
    current: np.ndarray
    """NaN where there is none."""
    weights: np.ndarray
    multiplicative: bool
    floor: float = -np.inf
    cap: float = np.inf
    base: int | None = None
    """The area whose value stays as indicated. Without one, the weighted mean of all areas does."""
    cap_shift: float = 0.0
    """The indicated table is clip(target + cap_shift, floor, cap)."""

    def mean(self, values: np.ndarray, weights: np.ndarray) -> float:
        return float(
            np.log(weights @ np.exp(values) / weights.sum())
            if self.multiplicative
            else weights @ values / weights.sum()
        )

    def level(self, values: np.ndarray) -> float:
        known = ~np.isnan(self.current)
        return self.mean(values[known], self.weights[known])

    def imbalance(self, values: np.ndarray) -> float:
        if self.base is not None:
            return float(values[self.base] - self.indicated[self.base])
        return self.mean(values, self.weights) - self.mean(self.indicated, self.weights)

    @property
    def unit(self) -> float:
        """What rounding errors are in proportion to."""
        return 1.0 if self.multiplicative else float(np.nanmax(np.abs([self.target, self.current]))) or 1.0


@dataclass(frozen=True)
class Limited:
    """For each area, its value is clip(target + shift, lowest, highest)."""

    values: np.ndarray
    shift: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def solve(problem: LimitProblem, limit: float, band: np.ndarray | None = None) -> Limited | None:
    """With `band`, each band keeps one value. None if the rules cannot all be met."""
    groups = _Groups(problem, limit, np.arange(len(problem.target)) if band is None else band)
    if (groups.lowest > groups.highest + _TOLERANCE * problem.unit).any():
        return None
    # Holding areas back can move the base area, or a band that has areas with no current value. The level undoes that.
    level = groups.nearest_level(groups.indicated_level)
    for _ in range(_LEVEL_ROUNDS):
        better = groups.nearest_level(level - problem.imbalance(groups.at(level, settled=False).values))
        if abs(better - level) <= _ROUNDING * problem.unit:
            break
        level = better
    found = groups.at(level, settled=True)
    gaps = problem.imbalance(found.values), problem.level(found.values) - level, (found.lowest - found.highest).max()
    return found if max(abs(gaps[0]), abs(gaps[1]), gaps[2]) <= _TOLERANCE * problem.unit else None


class _Groups:
    """Each array has one value for each group. A group is `tied` if any of its areas has a current value."""

    def __init__(self, problem: LimitProblem, limit: float, label: np.ndarray) -> None:
        _, first, self.of_area = np.unique(label, return_index=True, return_inverse=True)
        self.problem, self.target = problem, problem.target[first]
        known, count = ~np.isnan(problem.current), len(first)
        self.tied = np.bincount(self.of_area, known) > 0
        self.weights = np.bincount(self.of_area, problem.weights * known)[self.tied]
        down, up = np.log1p([-limit, limit]) if problem.multiplicative else (-limit, limit)
        shape = problem.current[known] - problem.level(problem.current)
        self.lowest, self.highest = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(self.lowest, self.of_area[known], shape + down)
        np.minimum.at(self.highest, self.of_area[known], shape + up)
        self.floor, self.cap = np.full(count, problem.floor), np.full(count, problem.cap)
        if problem.base is not None:
            of_base = self.of_area[problem.base]
            self.floor[of_base] = self.cap[of_base] = problem.indicated[problem.base]
        self.indicated_level = problem.level(problem.indicated)
        ends = np.abs(np.r_[self.target, shape, down, up, problem.floor, problem.cap])
        self.widest_move = 8 * ends[np.isfinite(ends)].max()

    def nearest_level(self, wanted: float) -> float:
        """At which the floor and cap leave every group room, and the values can have that level."""
        lowest, highest, floor, cap = (each[self.tied] for each in (self.lowest, self.highest, self.floor, self.cap))
        mean, rounding = self.problem.mean, _ROUNDING * self.problem.unit

        def too_low(level: float) -> bool:
            least = mean(np.maximum(lowest, floor - level), self.weights)
            return bool(max((floor - level - highest).max(), least) > rounding)

        def not_too_high(level: float) -> bool:
            most = mean(np.minimum(highest, cap - level), self.weights)
            return bool(min((cap - level - lowest).min(), most) >= -rounding)

        if too_low(wanted):
            return _turning_point(too_low, wanted, wanted + self.widest_move)
        return wanted if not_too_high(wanted) else _turning_point(not_too_high, wanted - self.widest_move, wanted)

    def at(self, level: float, settled: bool) -> Limited:
        """Once `settled`, the base area is held to its value, or else the groups that are not tied keep the balance."""
        problem, tied = self.problem, self.tied
        floor, cap = (self.floor, self.cap) if settled else (problem.floor, problem.cap)
        lowest, highest = np.maximum(level + self.lowest, floor), np.minimum(level + self.highest, cap)
        target, low, high = self.target[tied], lowest[tied], highest[tied]

        def values(shift: np.ndarray) -> np.ndarray:
            return np.clip(self.target + shift, lowest, highest)[self.of_area]

        unmoved = problem.cap_shift + level - self.indicated_level
        of_tied = self._root(lambda by: problem.mean(np.clip(target + by, low, high), self.weights) - level, unmoved)
        of_rest = unmoved
        if settled and problem.base is None and problem.weights[~tied[self.of_area]].any():
            of_rest = self._root(lambda by: problem.imbalance(values(np.where(tied, of_tied, by))), unmoved)
        shift = np.where(tied, of_tied, of_rest)
        return Limited(values(shift), shift[self.of_area], lowest[self.of_area], highest[self.of_area])

    def _root(self, rising: Callable[[float], float], start: float) -> float:
        """The nearest to `start`, since areas without weight follow a shift that the others may not feel."""
        gap, rounding = rising(start), _MEAN_ROUNDING * self.problem.unit
        if abs(gap) <= rounding:
            return start
        if gap < 0:
            return _turning_point(lambda by: rising(by) < -rounding, start, start + self.widest_move)
        return _turning_point(lambda by: rising(by) <= rounding, start - self.widest_move, start)


def _turning_point(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Where something that holds at `low` stops holding."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return high
