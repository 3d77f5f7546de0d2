"""Levels that add up other levels within each area, as Persons adds up Male and Female, under whatever label.

A level is a total if its events equal its parts' in nearly every area, its exposure equals their sum or is the very
same as theirs, and chance could not have made it so.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from bym2core.ids import distinct_ids
from bym2core.io.rows.figures import Excess, Figures, surprise_of_equal_counts, tolerance
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution, Remedy

_MOST_LEVELS = 250
_PROOF = np.log(1e6)  # Of the surprise that the sums come out by chance.
_SURPRISE_OF_EXPOSURE = 2.0  # For each different exposure that is met exactly. It is far more, unless they are round.
_LEAST_OF_EVENTS = 3.0  # Exposure may be split in fixed shares, so known events must bear the sum out too.
_EXACT_SHARE = 0.8  # Of the areas. In the others the total may exceed its parts, of which some were withheld.
_MORE_ROWS = 1.4  # Parts take more rows than their total. A level that is merely large takes as many.
_ROUNDING = 0.02  # Agencies round or perturb each cell by itself, so that their totals miss by up to this share.
_FEWEST_FOR_DOUBT = 5


@dataclass(frozen=True, eq=False)
class _Sums:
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
    def of(cls, figures: Figures, place: np.ndarray, level: np.ndarray) -> "_Sums":
        shape = (int(place.max()) + 1, int(level.max()) + 1)

        def summed(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(place * shape[1] + level, values, shape[0] * shape[1]).reshape(shape)

        amounts = figures.events, np.zeros(len(place)) if figures.exposure is None else figures.exposure
        events, exposure = (summed(np.nan_to_num(values)) for values in amounts)
        unknown_events, unknown_exposure = (summed(np.isnan(values)) > 0 for values in amounts)
        errors = np.asarray(tolerance(amounts[0], events)), np.asarray(tolerance(amounts[1], exposure))
        return cls(summed(None), events, exposure, unknown_events, unknown_exposure, *errors, bool(exposure.any()))


@dataclass(frozen=True, eq=False)
class _Claim:
    """That a level is the total of some others."""

    sums: _Sums
    total: int
    parts: np.ndarray
    adds_exposure: bool
    """Otherwise only the events add up, as over causes of death."""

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

    def is_proved(self, searched: int) -> bool:
        """`searched` is the number of levels from which the parts were picked freely."""
        (of_events, of_exposure), sums, total = self.gaps(), self.sums, self.total
        events, exposure = sums.events[:, total], sums.exposure[:, total]
        error_events, error_exposure = sums.events_error[:, total], sums.exposure_error[:, total]
        if (of_events < -error_events).any() or (of_exposure < -error_exposure).any():
            return False
        missed = (of_events > error_events) | (of_exposure > error_exposure)
        by_events = ~np.isnan(of_events) & (events > 0) & ~missed
        by_exposure = ~np.isnan(of_exposure) & (exposure > 0) & ~missed
        met = int((by_events | by_exposure).sum())
        if met < 2 or met < _EXACT_SHARE * (met + missed.sum()):
            return False
        from_events = float(np.sum(surprise_of_equal_counts(events[by_events])))
        if from_events < _LEAST_OF_EVENTS and 2 * np.isnan(of_events[self.compared]).sum() <= self.compared.sum():
            return False
        from_exposure = _SURPRISE_OF_EXPOSURE * len(np.unique(exposure[by_exposure]))
        return bool(from_events + from_exposure >= _PROOF + searched * np.log(2))

    def is_nearly_true(self) -> bool:
        (of_events, of_exposure), sums = self.gaps(), self.sums
        events, exposure = sums.events[:, self.total], sums.exposure[:, self.total]
        known = ~np.isnan(of_events) & (2 * events - of_events > 0)
        # Between unrelated counts this is chi-squared, so a very small value says that they are the same events.
        distance = (of_events[known] ** 2 / (2 * events - of_events)[known]).sum()
        chance = special.chdtr(known.sum(), distance) if known.sum() >= _FEWEST_FOR_DOUBT else 1.0
        if not self.adds_exposure:
            large = (events[known] >= _FEWEST_FOR_DOUBT).sum() >= self.compared.size / 2
            return bool(large and chance < np.exp(-_PROOF))
        known = ~np.isnan(of_exposure) & (exposure > 0)
        missed_by = np.abs(of_exposure[known]) / exposure[known]
        if len(np.unique(exposure[known])) < _FEWEST_FOR_DOUBT or np.mean(missed_by <= _ROUNDING) < _EXACT_SHARE:
            return False
        return bool(chance < 0.01)


def _pools(sums: _Sums, total: int) -> Iterator[_Claim]:
    """The level with all that could be its parts: those that are nowhere larger."""
    others = np.arange(sums.rows.shape[1]) != total
    both = (sums.rows > 0) & (sums.rows[:, [total]] > 0) & others
    exposure, events = sums.exposure[:, [total]], sums.events[:, [total]]
    with_exposure, with_events = both & ~sums.unknown_exposure[:, [total]], both & ~sums.unknown_events[:, [total]]
    pools = {False: both.any(axis=0) & ~(with_events & (sums.events > events + np.sqrt(np.abs(events)))).any(axis=0)}
    if sums.has_exposure:
        differs = with_exposure & ~sums.unknown_exposure & (np.abs(sums.exposure - exposure) > _ROUNDING * exposure)
        larger = differs & (sums.exposure > exposure)
        pools = {True: both.any(axis=0) & ~larger.any(axis=0), False: pools[False] & ~differs.any(axis=0)}
    for adds_exposure, pool in pools.items():
        size = (sums.exposure if adds_exposure else sums.events).sum(axis=0)
        rows = sums.rows.sum(axis=0)
        if pool.any() and size[total] * rows[pool].sum() >= _MORE_ROWS * size[pool].sum() * rows[total]:
            yield _Claim(sums, total, np.flatnonzero(pool), adds_exposure)


def _best_subset(pool: _Claim) -> _Claim | None:
    """The parts that come closest to the total, by non-negative least squares, if each counts about once or not."""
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
    return _Claim(sums, pool.total, pool.parts[chosen], pool.adds_exposure) if chosen.sum() > 1 else None


def _claims(figures: Figures, level: np.ndarray) -> tuple[_Claim | None, _Claim | None]:
    """The smallest level that is proved to be a total, and failing that one that nearly is."""
    sums, doubted = _Sums.of(figures, pd.factorize(figures.place)[0], level), None
    for total in np.lexsort((sums.exposure.sum(axis=0), sums.events.sum(axis=0))):
        for pool in _pools(sums, total):
            if _has_more_rows(pool) and pool.is_proved(searched=0):
                return pool, None
            subset = _best_subset(pool) if len(pool.parts) > 2 else None
            if subset and _has_more_rows(subset) and subset.is_proved(len(pool.parts)):
                return subset, None
            if _has_more_rows(pool) and pool.is_nearly_true():
                doubted = pool
    return None, doubted


def _has_more_rows(claim: _Claim) -> bool:
    rows = claim.sums.rows[claim.compared].sum(axis=0)
    return bool(rows[claim.parts].sum() >= _MORE_ROWS * rows[claim.total])


def _largest_in_place(figures: Figures) -> np.ndarray:
    """As a level, it finds a total that no column marks, or whose label differs from area to area."""
    exposure = np.zeros(len(figures)) if figures.exposure is None else figures.exposure
    order = np.lexsort((np.nan_to_num(figures.events), np.nan_to_num(exposure), figures.place))
    level = np.zeros(len(figures), dtype=int)
    level[order[np.r_[np.diff(figures.place[order]) != 0, True]]] = 1
    return level


def _excess(
    figures: Figures, level: np.ndarray, claim: _Claim, column: str | None, total: str, parts_needed: bool
) -> list[Excess]:
    """Where the parts fall short or are withheld, a complete total says more, and is kept in their place."""
    place, is_total, is_part = pd.factorize(figures.place)[0], level == claim.total, np.isin(level, claim.parts)
    exact = claim.exact()
    complete = ~(claim.sums.unknown_events | claim.sums.unknown_exposure)[:, claim.total]
    stands_in = ((~claim.compared | (complete & ~exact)) & (claim.sums.rows[:, claim.total] > 0))[place]
    stands_in &= not parts_needed
    if (wanted := figures.wanted) is not None:
        # A total also holds the parts that were left out, so it can stand only where all of them were.
        stands_in = np.full(len(level), not (wanted & is_part).any())
    proved = exact[place] & (is_total | is_part)
    named = "" if column is None else f" ({quoted(column)} is {_shown(total)})"
    return [
        Excess(is_total & ~stands_in, f"totals of other rows of their area{named}", proved, column),
        Excess(is_part & stands_in, f"incomplete parts of a total that is used instead{named}", proved, column),
    ]


def level_totals(figures: Figures, needed: Collection[str]) -> tuple[list[Excess], list[str]]:
    """The rows of the first total that is found, or else cautions. `needed` are the columns that the model uses."""
    sample, cautions = figures.sample(), list[str]()
    if np.bincount(sample.place).max() < 3:
        return [], []
    for name, level, levels in sample.categories(_MOST_LEVELS):
        proved, doubted = _claims(sample, level)
        if (proved or doubted) and sample is not figures:
            level, levels = distinct_ids(figures.labels[name])
            proved, doubted = _claims(figures, level) if len(levels) <= 2 * _MOST_LEVELS else (None, None)
        if proved:
            return _excess(figures, level, proved, name, levels[proved.total], name in needed), []
        if doubted:
            cautions.append(_doubt(name, levels, doubted, name in needed))
    if not cautions and _claims(sample, _largest_in_place(sample))[0]:
        level = _largest_in_place(figures)
        if proved := _claims(figures, level)[0]:
            return _excess(figures, level, proved, None, "", bool(needed)), []
    return [], cautions


def _shown(level: str) -> str:
    return quoted(level) if level else "empty"


def _doubt(name: str, levels: pd.Index, claim: _Claim, needed: bool) -> Caution:
    total = levels[claim.total]
    remedies = [
        Remedy.of(f"Keep only {_shown(total)}", where=(f"{name}={total}",)),
        Remedy.of(f"Leave out {_shown(total)}", where=(f"{name}!={total}",)),
    ]
    return Caution(
        f"The rows where {quoted(name)} is {_shown(total)} come very close to the sum of "
        f"{listing(levels[claim.parts])} in {counted(int(claim.compared.sum()), 'area')}. All were used. If they are "
        "a rounded total, everything is counted twice, and the intervals are too narrow.",
        remedies[needed:],
    )
