"""Every row that adds up others, and what the sums prove about dashes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from bym2core.io.rows.area_totals import area_totals
from bym2core.io.rows.figures import Figures, spread_over, tolerance
from bym2core.io.rows.level_totals import level_totals


@dataclass(frozen=True, eq=False)
class Totals:
    left_out: dict[str, np.ndarray]
    """The rows, by the reason."""
    kept: np.ndarray
    proved: np.ndarray
    """The rows that take part in a sum which comes out exactly."""
    cautions: list[str]
    columns: frozenset[str] = frozenset()
    """Those in which a total was proved."""

    @classmethod
    def none(cls, rows: int) -> "Totals":
        return cls({}, np.ones(rows, dtype=bool), np.zeros(rows, dtype=bool), [])


def totals_before_choosing(whole: Figures, needed: Collection[str]) -> dict[str, np.ndarray]:
    """The wanted rows that are totals, by the reason. With some of its parts left out, a total no longer adds up."""
    assert whole.wanted is not None
    left_out, kept = dict[str, np.ndarray](), np.ones(len(whole), dtype=bool)
    while found := [excess for excess in level_totals(whole.take(kept), needed)[0] if excess.rows.any()]:
        among = kept.copy()
        for excess in found:
            rows = spread_over(excess.rows, among)
            kept &= ~rows
            if rows[whole.wanted].any():
                left_out[excess.reason] = left_out.get(excess.reason, False) | rows[whole.wanted]
    return left_out


def find_totals(
    figures: Figures,
    needed: Collection[str] = (),
    stated: Collection[float] = (),
    known: Mapping[str, np.ndarray] | None = None,
) -> Totals:
    """`needed` are the columns that the model uses, and `stated` the events in total rows that are already set aside.

    Totals may cross, as by sex and by age, so the search starts again on what each one leaves, and on what the
    `known` ones leave.
    """
    left_out = dict(known or {})
    kept, proved, cautions = np.ones(len(figures), dtype=bool), np.zeros(len(figures), dtype=bool), list[str]()
    columns = set[str]()
    for rows in left_out.values():
        kept &= ~rows
    while kept.any():
        rest, among = figures.take(kept), kept.copy()
        found, cautions = level_totals(rest, needed)
        found = [excess for excess in found or area_totals(rest) if excess.rows.any()]
        if not found:
            break
        for excess in found:
            rows = spread_over(excess.rows, among)
            left_out[excess.reason] = left_out.get(excess.reason, False) | rows
            kept &= ~rows
            proved |= spread_over(excess.proved, among)
            columns |= {excess.column} if excess.column is not None else set()
    for total in stated:
        if abs(total - figures.events[kept].sum()) <= tolerance(figures.events[kept], total):
            proved |= kept
    return Totals(left_out, kept, proved, cautions, frozenset(columns))
