"""The column names in a grid of text cells: the rows that hold them, and the labels and units stacked with them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bym2core.io.tables.first_rows import HEAD_ROWS, YEAR, Head, Rows, is_rule
from bym2core.messages import InputError, listing, quoted, rows_named
from bym2core.notes import Caution, Note, Remedy

_IDENTIFIER = re.compile(r"[A-Z][A-Z0-9_]+|\w+_\w+")


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int
    """The number of the row that gave the names, or 0 if none did."""
    end: int
    """The data start below the row of this number."""
    rows: Rows = ()
    """The cells of the rows from `row` to `end`."""
    titles: Rows = ()
    notes: tuple[str, ...] = ()
    is_given: bool = False


def column_names(header: Iterable[object]) -> tuple[list[str], list[str]]:
    """Names that are trimmed, present and distinct, and a note on any that had to change."""
    given = [unicodedata.normalize("NFC", " ".join(str(name).replace("\ufeff", "").split())) for name in header]
    names: dict[str, None] = {}
    reserved, renamed, copies = set(given), [], Counter[str]()
    for position, original in enumerate(given, 1):
        name = stem = original or f"column_{position}"
        while name in names or (name != original and name in reserved):
            copies[stem] += 1
            name = f"{stem}_{copies[stem] + 1}"
        if original and name != original:
            renamed.append(name)
        names[name] = None
    notes: list[str] = []
    if renamed:
        notes.append(Caution(f"Some columns share a name. The later ones are now called {listing(renamed)}."))
    return list(names), notes


def unused_name(name: str, taken: Iterable[str]) -> str:
    return column_names([*taken, name])[0][-1]


def by_other_name(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Of pairs of another name and a column, those in which that name tells the column from the rest."""
    listed = list(pairs)
    uses = Counter(other for other, _ in listed)
    return {other: name for other, name in listed if other and uses[other] == 1}


def _given_rows(setting: str) -> range:
    match = re.fullmatch(r"([0-9]{1,7})(?: *[-–:] *([0-9]{1,7}))?", str(setting).strip())
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
    if first > last or first == 0 < last:
        raise InputError(
            f"{quoted(setting)} is not a row of column names. Give its number, rows such as 4-5, or 0 for none.",
            asks_for="header",
        )
    return range(first, last + 1)


def head_length(setting: str | None) -> int:
    """How many rows `read_header` needs."""
    return HEAD_ROWS + (0 if setting is None else _given_rows(setting)[-1])


def _joined(rows: Rows) -> list[str]:
    """A group's name is written once, over the first of its columns, and ends where a group above it does."""
    parts: list[Sequence[str]] = []
    starts = [False] * len(rows[0])
    for position, row in enumerate(rows[:-1]):
        starts = [start or bool(cell) for start, cell in zip(starts, row, strict=True)]
        spread = list(row)
        for column in range(1, len(row)):
            if not starts[column] and any(below[column] for below in rows[position + 1 :]):
                spread[column] = spread[column - 1]
        parts.append(spread)
    return [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*parts, rows[-1], strict=True)]


def _detected(head: Head) -> tuple[int, list[str], list[int]]:
    """The row of names, the names, and all the rows that are stacked with it."""
    row = head.widest_heading()
    if lower := next(filter(head.completes, (row - 1, row, row + 1)), 0):
        return (
            lower - 1,
            [one or other for one, other in zip(*head.rows[lower - 1 : lower + 1], strict=True)],
            [lower - 1, lower],
        )
    above = head.stacked_above(row)
    if above and head.has_figures(row) and not head.is_heading(row):
        # The names over the figures alone may be too few to pass for the header.
        nearest = above[-1]
        if not head.filled[nearest, 0] and head.filled[nearest, np.flatnonzero(head.numeric)[-1]]:
            row, above = nearest, above[:-1]
            row = next(filter(head.names_figures, [*above, row]), row)
            above = [other for other in above if other < row]
    stack, names = [*above, row, *head.stacked_below(row)], head.rows[row]
    unnamed = not head.filled[row, 0] or not head.filled[row, head.numeric].all()
    better = [other for other in stack if not head.filled[other, 0] and head.names_figures(other)]
    if unnamed and better and not head.names_figures(row):
        row = better[0]
        columns = zip(head.rows[row], names, strict=True)
        names = [name or other for name, other in columns]
    elif (below := next((other for other in stack if other > row), 0)) and head.filled[below, 0]:
        # A title may have separators in it, and some publishers put their labels above the names.
        codes = [all(map(_IDENTIFIER.fullmatch, head.cells(at, head.filled[at]))) for at in (row, below)]
        is_title = head.number[row].any() and not all(map(YEAR.fullmatch, head.cells(row, head.numeric)[1:]))
        is_title = is_title or (head.rows[row][0].endswith(":") and below > row + 1)
        is_labels = codes == [False, True] and " " in "".join(names)
        is_whole = head.counts[below] >= head.counts[row] and head.names_figures(below)
        if is_whole and (is_title or is_labels or head.counts[below] > head.counts[row]):
            row, names = below, head.rows[below]
    return row, names, stack


def _stack_note(head: Head, row: int, stack: list[int], first_row: int) -> list[str]:
    """Says which of several rows gave the names, and offers the others."""
    rivals = [other for other in stack if other != row and head.names_figures(other) and head.counts[other] > 1]
    joined = Remedy.of("Join the names in these rows", header=f"{stack[0] + first_row}-{stack[-1] + first_row}")
    others = [Remedy.of(f"Take row {other + first_row}", header=str(other + first_row)) for other in rivals]
    found = f"The header takes up {rows_named([other + first_row for other in stack])}"
    if len(stack) > 1 and not head.names_figures(row):
        doubt = f"{found}, and row {row + first_row} alone does not tell the columns apart."
        return [Caution(doubt, [joined, *others], "header")]
    if head.completes(row + 1):
        return [f"{found}."]
    if stack[-1] > row:
        return [Note(_labels_note(other + first_row for other in stack if other > row), others, "header")]
    return []


def _table_above(head: Head, row: int, first_row: int) -> list[str]:
    """A narrower table, with some of the same names, looks like titles."""
    for above in range(row - 2):
        shared = set(head.rows[above]) & set(head.rows[row]) - {""}
        if shared and not head.has_figures(above) and all(head.has_figures(above + step) for step in (1, 2)):
            number = above + first_row
            found = f"Another table seems to start in row {number}, with other column names, and was skipped."
            return [Caution(found, [Remedy.of(f"Read the table at row {number}", header=str(number))], "header")]
    return []


def _labels_note(rows: Iterable[int]) -> str:
    return f"Left out {rows_named(list(rows))}: labels or units below the column names."


def _given_header(rows: Rows, given: range, first_row: int) -> Header:
    if given[0] == 0:
        return Header([""] * max(map(len, rows)), 0, 0, is_given=True)
    row, end = given[0] - first_row, given[-1] - first_row + 1
    if row < 0 or end > len(rows) or not any(cell.strip() for cells in rows[row:end] for cell in cells):
        raise InputError(f"There are no column names in {rows_named(given)}. Give another.", asks_for="header")
    head = Head(rows[row:])
    names, below = _joined(head.rows[: len(given)]), head.stacked_below(len(given) - 1)
    if below:
        end = row + below[-1] + 1
        names[0] = names[0] or head.rows[below[-1]][0]  # The name of the labels may stand beside the units.
    # A wider table may follow this one.
    others = [cells for cells in rows[end:] if names[0] and cells and cells[0].strip() == names[0]]
    names = names[: max(map(len, [*rows[row:end], *others]))]
    notes = (_labels_note(given[0] + at for at in below),) if below else ()
    return Header(names, given[0], end - 1 + first_row, rows[row:end], _titles(rows[:row]), notes, is_given=True)


def _titles(rows: Rows) -> Rows:
    return [cells for cells in rows if not is_rule(cells)]


def read_header(rows: Rows, setting: str | None, first_row: int = 1) -> Header:
    """The header among a grid's first rows, the first of which has the number `first_row`."""
    if not any(cell.strip() for row in rows if not is_rule(row) for cell in row):
        raise InputError(f"The table is empty, or starts with over {HEAD_ROWS} empty rows. Check the export.")
    if setting is not None:
        return _given_header(rows, _given_rows(setting), first_row)
    head = Head(rows)
    row, names, stack = _detected(head)
    own_rows, titles = rows[row : stack[-1] + 1], _titles(rows[:row])
    notes = [*_table_above(head, row, first_row), *_stack_note(head, row, stack, first_row)]
    if row + first_row > 1 and (titles or not row):
        notes.insert(0, f"The column names are in row {row + first_row}. What is above them was skipped.")
    names = names[: max(len(rows[row]), *(place + 1 for place, name in enumerate(names) if name))]
    return Header(names, row + first_row, stack[-1] + first_row, own_rows, titles, tuple(notes))
