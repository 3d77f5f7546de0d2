"""Whether one level of a column is the sum of others within each area.

It is if its events equal its parts' in nearly every area, and chance could not have made it so. Exposure that adds up
too is further proof, but need not: a total over causes repeats it, and one over years may average it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from bym2core.io.rows.figures import Figures, surprise_of_equal_counts, tolerance

_PROOF = np.log(1e6)  # Of the surprise that the sums come out by chance.
_DOUBT = np.log(2e3)
_SURPRISE_OF_EXPOSURE = 2.0  # For each different exposure that is met exactly. It is far more, unless they are round.
_LEAST_OF_EVENTS = 3.0  # Exposure may be split in fixed shares, so known events must bear the sum out too.
_EXACT_SHARE = 0.8  # Of the areas. In the others the total may exceed its parts, of which some were withheld.
_MORE_ROWS = 1.4  # Parts take more rows than their total. A level that is merely large takes as many.
_ROUNDING = 0.02  # Agencies round or perturb each cell by itself, so that their totals miss by up to this share.
_FEWEST_FOR_DOUBT = 5


@dataclass(frozen=True, eq=False)
class Sums:
    """Each is places by levels."""

    rows: np.ndarray
    events: np.ndarray
    exposure: np.ndarray
    unknown_events: np.ndarray
    unknown_exposure: np.ndarray
    events_error: np.ndarray
    exposure_error: np.ndarray
    has_exposure: bool

    @classmethod
    def of(cls, figures: Figures, place: np.ndarray, level: np.ndarray) -> "Sums":
        shape = (int(place.max()) + 1, int(level.max()) + 1)

        def summed(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(place * shape[1] + level, values, shape[0] * shape[1]).reshape(shape)

        amounts = figures.events, np.zeros(len(place)) if figures.exposure is None else figures.exposure
        events, exposure = (summed(np.nan_to_num(values)) for values in amounts)
        unknown_events, unknown_exposure = (summed(np.isnan(values)) > 0 for values in amounts)
        errors = np.asarray(tolerance(amounts[0], events)), np.asarray(tolerance(amounts[1], exposure))
        return cls(summed(None), events, exposure, unknown_events, unknown_exposure, *errors, bool(exposure.any()))


@dataclass(frozen=True, eq=False)
class Claim:
    """That a level is the total of some others."""

    sums: Sums
    total: int
    parts: np.ndarray
    adds_exposure: bool
    """Otherwise only the events add up, as over causes of death."""
    repeats: tuple[int, ...] = ()
    """Other levels that split the same total another way."""

    @property
    def compared(self) -> np.ndarray:
        return (self.sums.rows[:, self.total] > 0) & self.sums.rows[:, self.parts].any(axis=1)

    def gap(self, values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """The total less its parts, in each place where all are known."""
        known = self.compared & ~unknown[:, self.total] & ~unknown[:, self.parts].any(axis=1)
        return np.where(known, values[:, self.total] - values[:, self.parts].sum(axis=1), np.nan)

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        sums = self.sums
        of_exposure = self.gap(sums.exposure, sums.unknown_exposure | (not self.adds_exposure))
        return self.gap(sums.events, sums.unknown_events), of_exposure

    def exact(self) -> np.ndarray:
        """The places where all is known and comes out."""
        (of_events, of_exposure), sums = self.gaps(), self.sums
        missed = np.abs(of_exposure) > sums.exposure_error[:, self.total]
        return (np.abs(of_events) <= sums.events_error[:, self.total]) & ~missed

    def falls_short(self) -> np.ndarray:
        """The places where the total has people that its parts lack, as when rows with no event are left out."""
        gap = self.gap(self.sums.exposure, self.sums.unknown_exposure)
        return gap > _ROUNDING * self.sums.exposure[:, self.total]

    def surprise(self) -> float:
        """Minus the log of the chance that the sums come out as they do, or zero if they do not."""
        (of_events, of_exposure), sums, total = self.gaps(), self.sums, self.total
        events, exposure = sums.events[:, total], sums.exposure[:, total]
        error_events, error_exposure = sums.events_error[:, total], sums.exposure_error[:, total]
        if (of_events < -error_events).any() or (of_exposure < -error_exposure).any():
            return 0.0
        missed = (of_events > error_events) | (of_exposure > error_exposure)
        by_events = ~np.isnan(of_events) & (events > 0) & ~missed
        by_exposure = ~np.isnan(of_exposure) & (exposure > 0) & ~missed
        met = int((by_events | by_exposure).sum())
        if met < 2 or met < _EXACT_SHARE * (met + missed.sum()):
            return 0.0
        from_events = float(np.sum(surprise_of_equal_counts(events[by_events])))
        if from_events < _LEAST_OF_EVENTS and 2 * np.isnan(of_events[self.compared]).sum() <= self.compared.sum():
            return 0.0
        from_exposure = _SURPRISE_OF_EXPOSURE * len(np.unique(exposure[by_exposure]))
        return from_events + from_exposure

    def surprise_if_rounded(self) -> float:
        """The same for sums that only come close. Both the events and any exposure must."""
        (of_events, of_exposure), sums = self.gaps(), self.sums
        events, exposure = sums.events[:, self.total], sums.exposure[:, self.total]
        known = ~np.isnan(of_events) & (2 * events - of_events > 0)
        if known.sum() < _FEWEST_FOR_DOUBT:
            return 0.0
        # Between unrelated counts this is chi-squared, so a very small value says that they are the same events.
        distance = (of_events[known] ** 2 / (2 * events - of_events)[known]).sum()
        from_events = -float(np.log(special.chdtr(known.sum(), distance) + 1e-300))
        if not self.adds_exposure:
            return from_events * bool((events[known] >= _FEWEST_FOR_DOUBT).sum() >= self.compared.size / 2)
        known = ~np.isnan(of_exposure) & (exposure > 0)
        close = np.abs(of_exposure[known]) <= _ROUNDING * exposure[known]
        if len(np.unique(exposure[known])) < _FEWEST_FOR_DOUBT or close.mean() < _EXACT_SHARE:
            return 0.0
        return (from_events + _LEAST_OF_EVENTS) * bool(from_events > _LEAST_OF_EVENTS)


def _pools(sums: Sums, total: int) -> Iterator[Claim]:
    """The level with all that could be its parts: those that are nowhere larger."""
    others = np.arange(sums.rows.shape[1]) != total
    both = (sums.rows > 0) & (sums.rows[:, [total]] > 0) & others
    exposure, events = sums.exposure[:, [total]], sums.events[:, [total]]
    with_exposure, with_events = both & ~sums.unknown_exposure[:, [total]], both & ~sums.unknown_events[:, [total]]
    pools = {False: both.any(axis=0) & ~(with_events & (sums.events > events + np.sqrt(np.abs(events)))).any(axis=0)}
    if sums.has_exposure:
        larger = with_exposure & ~sums.unknown_exposure & (sums.exposure > (1 + _ROUNDING) * exposure)
        pools = {True: both.any(axis=0) & ~larger.any(axis=0), **pools}
    for adds_exposure, pool in pools.items():
        size = (sums.exposure if adds_exposure else sums.events).sum(axis=0)
        rows = sums.rows.sum(axis=0)
        if pool.any() and size[total] * rows[pool].sum() >= _MORE_ROWS * size[pool].sum() * rows[total]:
            yield Claim(sums, total, np.flatnonzero(pool), adds_exposure)


def _best_subset(pool: Claim) -> Claim | None:
    """The parts that come closest to the total, by non-negative least squares, if they prove to be its parts."""
    sums, columns = pool.sums, np.r_[pool.parts, pool.total]
    equations = np.vstack(
        [
            values[~np.isnan(gap)][:, columns]
            for values, gap in zip((sums.events, sums.exposure), pool.gaps(), strict=True)
        ]
    )
    equations = equations[equations[:, -1] > 0][: 4 * len(columns)]
    if len(equations) < 2 or (equations[:, :-1].sum(axis=1) < equations[:, -1]).mean() > 1 - _EXACT_SHARE:
        return None
    try:
        shares = optimize.nnls(equations[:, :-1] / equations[:, -1:], np.ones(len(equations)))[0]
    except RuntimeError:  # It did not settle, as it would have on an exact sum.
        return None
    chosen = shares > 0.5
    subset = replace(pool, parts=pool.parts[chosen])
    is_proved = chosen.any() and _has_more_rows(subset) and subset.surprise() >= _PROOF + len(pool.parts) * np.log(2)
    return subset if is_proved else None


def _with_repeats(claim: Claim, pool: Claim) -> Claim:
    """One column may hold a total, its split by sex and its split by age."""
    rest, repeats = np.setdiff1d(pool.parts, claim.parts), list[int]()
    while len(rest) and (other := _best_subset(replace(pool, parts=rest))):
        rest, repeats = np.setdiff1d(rest, other.parts), [*repeats, *other.parts]
    return replace(claim, repeats=tuple(repeats))


def claims_of(figures: Figures, level: np.ndarray) -> tuple[Claim | None, Claim | None]:
    """The smallest level that is proved to be a total, and failing that one that may be."""
    sums, doubted = Sums.of(figures, pd.factorize(figures.place)[0], level), None
    rising = np.lexsort((sums.exposure.sum(axis=0), sums.events.sum(axis=0)))
    pools = [pool for total in rising for pool in _pools(sums, total) if _has_more_rows(pool)]
    # Where only women have the disease, their events equal the total's, and only the exposure tells which is which.
    for pool in sorted(pools, key=lambda pool: not pool.adds_exposure):
        # The parts were picked for being small enough, and so might any others have been.
        picked = np.log(special.comb(len(rising) - 1, len(pool.parts)))
        if (surprise := max(pool.surprise(), pool.surprise_if_rounded()) - picked) >= _PROOF:
            return pool, None
        if len(pool.parts) > 1 and (subset := _best_subset(pool)):
            return _with_repeats(subset, pool), None
        if surprise >= _DOUBT:
            doubted = pool
    return None, doubted


def _has_more_rows(claim: Claim) -> bool:
    rows = claim.sums.rows[claim.compared].sum(axis=0)
    return bool(rows[claim.parts].sum() >= _MORE_ROWS * rows[claim.total])
