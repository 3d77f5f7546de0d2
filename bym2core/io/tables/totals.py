"""The row of totals at the top or foot of a table, known by its label or by its sums."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bym2core.io.tables.cells import could_be_numbers
from bym2core.io.tables.numbers import numbers
from bym2core.messages import InputError, quoted, rows_named
from bym2core.notes import Caution, Remedy

_TOTALS = (
    "total", "totals", "grand total", "subtotal", "totaal", "totale", "totalt", "total général", "gesamt",
    "insgesamt", "summe", "gesamtergebnis", "razem", "итого", "всего", "合計", "総計", "総数", "合计", "总计", "합계",
)  # fmt: skip
_PERHAPS_TOTAL = re.compile(r"|(all|sum|overall|(grand )?totals?)\b.*|.* total")
_LARGER = 1.2
ROUNDING = 1e-4
"""The share by which a sum of rounded figures may miss its total."""


def readings(column: pd.Series) -> list[pd.Series]:
    """The column's finite numbers under each decimal mark that can read it."""
    found = []
    for mark in ".,":
        with suppress(InputError):
            found.append(numbers(column, mark)[0].replace([np.inf, -np.inf], np.nan))
    return found


def _sums(grid: pd.DataFrame, label: int) -> tuple[bool, bool]:
    """Whether the row sums some column, and whether it misses the sum of one. A rate lies among the others."""
    some = missed = False
    for position in np.flatnonzero(could_be_numbers(grid.loc[label])[0]):
        if some and missed:
            break
        agrees = []
        for values in readings(grid.iloc[:, position]):
            total, rest = values[label], values.drop(label)
            some |= (rest.fillna(0) != 0).sum() > 1 and np.isclose(total, rest.sum(), rtol=ROUNDING)
            slack = 0 if (rest.dropna() % 1 == 0).all() else ROUNDING
            agrees.append(total <= rest.max() or np.isclose(total, rest.sum(), rtol=slack))
        missed |= bool(agrees) and not any(agrees)
    return bool(some), missed


def _as_total(grid: pd.DataFrame, label: int) -> bool | None:
    """Whether the row adds up, or None if it is no total."""
    cells = grid.loc[label].tolist()
    first_filled = next(position for position, cell in enumerate(cells) if cell)
    for position, cell in enumerate(cells):
        text = cell.casefold().rstrip(" :")
        if not (text in _TOTALS or (position == 0 and _PERHAPS_TOTAL.fullmatch(text))):
            continue
        # A label that recurs is a level of its column, such as both sexes together.
        if (grid.iloc[:, position] == cell).sum() > 1:
            continue
        some, missed = _sums(grid, label)
        if some or (text in _TOTALS and position == first_filled):
            return some and not missed
    return None


def end_totals(grid: pd.DataFrame) -> dict[int, bool]:
    """The last and the first row where they are totals, and whether each adds up."""
    found: dict[int, bool] = {}
    for end in (-1, 0):
        rest = grid.drop(list(found)) if found else grid
        if len(rest) > 1 and (adds_up := _as_total(rest, rest.index[end])) is not None:
            found[rest.index[end]] = adds_up
    return found


def subtotal_cautions(frame: pd.DataFrame, sizes: np.ndarray | None = None) -> list[str]:
    """For rows that are called totals, where no sum has settled it. With `sizes`, only if they are the larger."""
    spellings = [form for word in _TOTALS for form in (word, word.capitalize(), word.title(), word.upper())]
    notes: list[str] = []
    for name, column in frame.items():
        if column.dtype.kind != "O" or (column.dtype == object and pd.api.types.infer_dtype(column) != "string"):
            continue
        called = column.isin(spellings).to_numpy()
        if not 0 < called.sum() < len(column):
            continue
        if sizes is None or np.nan_to_num(sizes[called]).mean() > _LARGER * np.nan_to_num(sizes[~called]).mean():
            label = column[called].iloc[0]
            notes.append(
                Caution(
                    f"Column {quoted(name)} has {quoted(label)} in {rows_named(column.index[called])}. "
                    "If those rows add up others, remove them, or they will be counted twice.",
                    [
                        Remedy.of(f"Leave out {quoted(label)}", where=(f"{name}!={label}",)),
                        Remedy.of(f"Keep only {quoted(label)}", where=(f"{name}={label}",)),
                    ],
                )
            )
    return notes
