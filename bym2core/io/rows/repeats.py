"""A population that is written on each of an area's rows, and would be counted once for each."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.io.rows.conditions import keeping
from bym2core.io.rows.figures import Figures
from bym2core.io.rows.periods import holds_periods
from bym2core.messages import listing, quoted
from bym2core.notes import Caution, Remedy

_REPEATS = 1.3  # Rows to each different exposure of an area. Strata that are equal by chance give far fewer.
# Populations differ between areas. Policy terms, such as a whole year, recur in more than this share of them.
_SHARED_BY = 0.25
_OWN_VALUES = 0.8  # Of the rows.
_FEWEST_AREAS = 4
_FULL_PANEL = 0.5  # Of areas times periods. The dates of single cases fill far less.
_MOST_LEVELS = 5_000


def period_columns(figures: Figures) -> dict[str, np.ndarray]:
    """The columns by which the table is laid out in periods, with each row's period."""
    if (figures.events == 1).all():
        return {}
    areas = len(np.unique(figures.place))
    return {
        name: level
        for name, level, levels in figures.categories(_MOST_LEVELS)
        if holds_periods(figures.labels[name])
        and len(group_rows(figures.place, level)) >= max(_FULL_PANEL * len(levels), 1 + 1e-9) * areas
    }


def repeated_exposure(figures: Figures, exposure: str, terms: Collection[str]) -> list[str]:
    """Rows that differ by a period, or by a term of the model, may rightly share a population."""
    figures = figures.sample()
    if figures.exposure is None or not (figures.exposure > 0).any():
        return []
    figures = figures.take(figures.exposure > 0)
    value, values = pd.factorize(figures.exposure)
    pairs = group_rows(figures.place, value)
    if len(figures) < _REPEATS * len(pairs) or len(np.unique(figures.place)) < _FEWEST_AREAS:
        return []
    areas_with = np.bincount(value[pairs.first_row])
    is_own = (areas_with <= max(2, _SHARED_BY * len(np.unique(figures.place))))[value]
    if (
        is_own.mean() < _OWN_VALUES
        or len(values) < _FEWEST_AREAS
        or is_own.sum() < _REPEATS * is_own[pairs.first_row].sum()
    ):
        return []
    periods = period_columns(figures)
    apart = {name: pd.factorize(figures.labels[name])[0] for name in terms if name in figures.labels} | periods
    cells = group_rows(pairs.of_row, *apart.values())
    if len(figures) < _REPEATS * len(cells):
        return []
    columns = {name: (level, levels) for name, level, levels in figures.categories(_MOST_LEVELS) if name not in apart}
    per, differing = _explained_by(figures.place, value, apart, columns), []
    for name, (level, levels) in columns.items():
        if len(group_rows(cells.of_row, level)) >= _REPEATS * len(cells):
            differing.append((len(levels), name, levels[np.nan_to_num(np.bincount(level, figures.events)).argmax()]))
    remedies = []
    if per is not None:
        per = [name for name in (*periods, *per) if name not in terms]
        label = f"Count it once for each area{f' and {listing(per)}' * bool(per)}"
        remedies.append(Remedy.of(label, exposure_per=tuple(per)) if per else Remedy.of(label, exposure_once=True))
    remedies += [keeping(name, [largest]) for _, name, largest in sorted(differing)[:1]]
    by = f", which differ by {listing([name for _, name, _ in sorted(differing)], 3)}" * bool(differing)
    return [
        Caution(
            f"{quoted(exposure)} repeats on an area's rows{by}. It was added up, so it counts "
            f"{len(figures) / len(cells):.2g} times on average. If those rows are events among the same people, the "
            "rates are too low, most of all where an area has many rows.",
            remedies,
            "exposure_per",
        )
    ]


def _explained_by(
    place: np.ndarray, value: np.ndarray, apart: dict[str, np.ndarray], columns: dict[str, tuple[np.ndarray, pd.Index]]
) -> list[str] | None:
    """The few columns that leave one exposure to each cell, taking first whichever splits the cells the least."""
    cell, chosen = group_rows(place, *apart.values()), list[str]()
    while (mixed := len(group_rows(cell.of_row, value)) / len(cell)) > 1:
        splits = {name: group_rows(cell.of_row, level) for name, (level, _) in columns.items() if name not in chosen}
        useful = {
            name: (after, len(split))
            for name, split in splits.items()
            for after in [len(group_rows(split.of_row, value))]
            if after / len(split) < mixed and len(place) >= _REPEATS * after
        }
        if not useful:
            return None
        chosen.append(min(useful, key=useful.__getitem__))
        cell = splits[chosen[-1]]
    return chosen
