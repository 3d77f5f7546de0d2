"""Levels that add up other levels within each area, as Persons adds up Male and Female, under whatever label."""

from collections.abc import Callable, Collection
from itertools import product

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.ids import distinct_ids
from bym2core.io.rows.figures import Excess, Figures
from bym2core.io.rows.level_sums import Claim, claims_of
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution, Remedy

_MOST_LEVELS = 250


def level_totals(figures: Figures, needed: Collection[str]) -> tuple[list[Excess], list[str]]:
    """The rows of the first total that is found, or else cautions. `needed` are the columns that the model uses."""
    sample, cautions = figures.sample(), list[str]()
    if np.bincount(sample.place).max() < 3:
        return [], []
    # Over time, a total may stand in some periods only, or be all that one period has.
    in_periods = sample.by_period()
    for name, level, levels in sample.categories(_MOST_LEVELS):
        proved, doubted = claims_of(sample if name == figures.time else in_periods, level)
        if not (proved or doubted):
            continue
        whole = figures if name == figures.time else figures.by_period()
        if sample is not figures:
            level, levels = distinct_ids(figures.labels[name])
            proved, doubted = claims_of(whole, level) if len(levels) <= 2 * _MOST_LEVELS else (None, None)
        if proved:
            return _excess(whole, level, proved, name, levels[proved.total], name in needed), []
        if doubted:
            cautions.append(_doubt(name, levels, doubted, name in needed))
    unnamed: list[Callable[[Figures], np.ndarray]] = [_crossed_levels, _largest_in_place]
    for levels_of, few in product(unnamed, [sample, in_periods][: 1 + (in_periods is not sample)]):
        if claims_of(few, levels_of(few))[0]:
            whole = figures if few is sample else figures.by_period()
            if proved := claims_of(whole, level := levels_of(whole))[0]:
                return _excess(whole, level, proved, None, "", bool(needed)), []
    return [], cautions


def _crossed_levels(figures: Figures) -> np.ndarray:
    """The columns that lay the table out, as one. It finds totals that stand only in a table's margins."""
    dimensions = list(figures.dimensions().values())
    crossed = group_rows(*dimensions) if len(dimensions) > 1 else None
    return crossed.of_row if crossed and len(crossed) <= _MOST_LEVELS else np.zeros(len(figures), dtype=int)


def _largest_in_place(figures: Figures) -> np.ndarray:
    """As a level, it finds a total that no column marks, or whose label differs from area to area."""
    exposure = np.zeros(len(figures)) if figures.exposure is None else figures.exposure
    order = np.lexsort((np.nan_to_num(figures.events), np.nan_to_num(exposure), figures.place))
    level = np.zeros(len(figures), dtype=int)
    level[order[np.r_[np.diff(figures.place[order]) != 0, True]]] = 1
    return level


def _excess(
    figures: Figures, level: np.ndarray, claim: Claim, column: str | None, total: str, parts_needed: bool
) -> list[Excess]:
    """Where the parts fall short or are withheld, a complete total says more, and is kept in their place."""
    place, is_total, is_part = pd.factorize(figures.place)[0], level == claim.total, np.isin(level, claim.parts)
    exact = claim.exact()
    complete = ~(claim.sums.unknown_events | claim.sums.unknown_exposure)[:, claim.total]
    stands_in = (
        (~claim.compared | (complete & (~exact | claim.falls_short()))) & (claim.sums.rows[:, claim.total] > 0)
    )[place]
    stands_in &= not parts_needed
    if (wanted := figures.wanted) is not None:
        # A total also holds the parts that were left out, so it can stand only where all of them were.
        stands_in = np.full(len(level), not (wanted & np.isin(level, [*claim.parts, *claim.repeats])).any())
    is_repeat = np.isin(level, claim.repeats)
    stands_alone = wanted is not None and not (wanted & (is_total | is_part)).any()
    proved = exact[place] & (is_total | is_part)
    named = "" if column is None else f" ({quoted(column)} is {_shown(total)})"
    return [
        Excess(is_total & ~stands_in, f"totals of other rows of their area{named}", proved, column),
        Excess(is_part & stands_in, f"incomplete parts of a total that is used instead{named}", proved, column),
        Excess(is_repeat & ~stands_alone, f"a second split of the same total{named}", proved, column),
    ]


def _shown(level: str) -> str:
    return quoted(level) if level else "empty"


def _doubt(name: str, levels: pd.Index, claim: Claim, needed: bool) -> Caution:
    total = levels[claim.total]
    remedies = [
        Remedy.of(f"Keep only {_shown(total)}", where=(f"{name}={total}",)),
        Remedy.of(f"Leave out {_shown(total)}", where=(f"{name}!={total}",)),
    ]
    return Caution(
        f"The rows where {quoted(name)} is {_shown(total)} come to about the sum of "
        f"{listing(levels[claim.parts])} in {counted(int(claim.compared.sum()), 'area')}. All were used. If they are "
        "a total, everything is counted twice, and the intervals are too narrow.",
        remedies[needed:],
    )
