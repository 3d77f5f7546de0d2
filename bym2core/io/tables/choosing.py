"""Which of the tables in one file to read: sheets, the files in a zip, R objects, or lists in JSON."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from bym2core.ids import as_text, column_named
from bym2core.io.tables.first_rows import Rows, cell_kinds
from bym2core.messages import ChoiceNeeded, close_matches, listing, quoted

GLANCE_ROWS = 100
GLANCE_COLUMNS = 200
_PROSE_LENGTH = 30  # Cells that average more letters than this are sentences.
_SHORT_ROWS = 30

Glance = Callable[[str], Rows | None]
"""A table's first rows as text, by its name. None stands for one that is taken for data unseen."""


class SeveralTables(ChoiceNeeded):
    """Their look does not tell which holds the data."""

    heads: Mapping[str, Rows | None]
    """The first rows of those that might, as a `Glance` gives them."""

    def showing(self, heads: Mapping[str, Rows | None]) -> Self:
        self.heads = heads
        return self


def _has_figures(rows: Rows) -> bool:
    """Whether some column is mostly numbers, other than the numbers of a list of notes."""
    filled, number, word = cell_kinds(rows)
    for column in np.flatnonzero(number.sum(axis=0) >= np.maximum(word.sum(axis=0), 2)).tolist():
        cells = [rows[row][column].strip(" .()") for row in np.flatnonzero(number[:, column]).tolist()]
        counts_off = cells == [str(place + 1) for place in range(len(cells))]
        if not counts_off or filled[:, :column].any():
            return True
    return False


def _describes(rows: Rows, data: Rows) -> bool:
    """Whether a column lists the names that a row of the data holds, as a data dictionary does."""
    columns = [{row[column].strip() for row in rows if column < len(row)} for column in range(3)]
    for row in data[:_SHORT_ROWS]:
        names = {cell.strip() for cell in row if any(map(str.isalpha, cell))}
        if any(len(names & column) > max(1, len(names) / 2) for column in columns):
            return True
    return False


def _is_text(rows: Rows, data: Rows) -> bool:
    """Whether rows without figures are remarks. A long list of short cells may be a table of cases."""
    lengths = [max(map(len, row)) for row in rows]
    few = len(rows) <= _SHORT_ROWS and not any(row in data[:_SHORT_ROWS] for row in rows if sum(map(bool, row)) > 1)
    return bool(few or np.mean(lengths) > _PROSE_LENGTH)


def _with_data(names: Sequence[str], glance: Glance) -> list[str]:
    """The names of the tables that are not notes on another."""
    seen = {name: glance(name) for name in names}
    heads = {name: [row for row in rows if any(row)] for name, rows in seen.items() if rows is not None}
    figures = [name for name in names if name not in heads or (heads[name] and _has_figures(heads[name]))]
    if not figures:
        return list(names)
    # Two tables suffice to tell notes by, and with more the choice is the user's anyway.
    data = {name: heads.get(name, []) for name in figures[:3]}

    def is_notes(name: str) -> bool:
        others = [rows for other, rows in data.items() if other != name]
        if name not in heads or not others:
            return False
        if any(_describes(heads[name], rows) and not _describes(rows, heads[name]) for rows in others):
            return True
        return name not in figures and (not heads[name] or all(_is_text(heads[name], rows) for rows in others))

    return [name for name in names if not is_notes(name)] or list(names)


def named(wanted: str, names: Sequence[str]) -> str | None:
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    return wanted if wanted in names else next(iter(alike), None)


def choose_table(
    file: str, kind: str, names: Sequence[str], wanted: str | None, glance: Glance
) -> tuple[str, list[str]]:
    """The one that is wanted, or else the only one that is not notes. `kind` is what they are, such as "sheet"."""
    choose = f"Choose one: {listing(names, 20)}."
    if wanted is not None:
        if found := named(wanted, names):
            return found, []
        problem = f"{quoted(file)} has no {kind} {quoted(wanted)}. {choose}"
        raise ChoiceNeeded(problem, "sheet", names, close_matches(wanted, names) or None)
    if len(names) == 1:
        return names[0], []
    if len(likely := _with_data(names, glance)) == 1:
        others = [name for name in names if name != likely[0]]
        return likely[0], [f"Read the {kind} {quoted(likely[0])}, and took {listing(others)} for notes."]
    several = SeveralTables(f"{quoted(file)} has several {kind}s. {choose}", "sheet", names, likely)
    raise several.showing({name: glance(name) for name in likely})


def only_table_with(heads: Mapping[str, Rows], needed: str, others: Sequence[str]) -> str | None:
    """The one table that names the needed column, or of several that do, the one that names the others too."""

    def has(rows: Rows, columns: Sequence[str]) -> bool:
        names = (set(row) for row in rows)
        return any(all(column_named(column, row) in row for column in columns) for row in names)

    found = [name for name, rows in heads.items() if has(rows, [needed])]
    if len(found) > 1:
        found = [name for name in found if has(heads[name], [needed, *others])]
    return found[0] if len(found) == 1 else None


def glance_at(frame: pd.DataFrame) -> Rows:
    corner = frame.iloc[:GLANCE_ROWS, :GLANCE_COLUMNS]
    return [[as_text(cell) for cell in row] for row in [corner.columns, *corner.to_numpy(dtype=object)]]


def choose_frame(file: str, frames: Mapping[str, pd.DataFrame], wanted: str | None) -> tuple[str, list[str]]:
    return choose_table(file, "table", list(frames), wanted, lambda name: glance_at(frames[name]))
