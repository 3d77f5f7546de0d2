"""The column names in a grid of text cells: the rows that hold them, and the labels and units stacked with them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd

from bym2core.io.tables.cells import could_be_numbers
from bym2core.messages import InputError, listing, quoted, rows_named
from bym2core.notes import Caution, Note, Remedy

Rows = Sequence[Sequence[str]]

HEAD_ROWS = 300
"""The header is looked for in this many rows."""
REMARK = re.compile(r"#|.*:$|(sources?|notes?|quelle|fuente)\s*:", re.IGNORECASE)
YEAR = re.compile(r"(19|20)\d\d(?![\d.,]).{0,5}")  # It may carry a footnote.
_RULE = re.compile(r"[-=_+:|\s─-╿]*")
_STROKE = re.compile(r"[-=_─-╿]{3}")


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


def is_rule(row: Sequence[str]) -> bool:
    """Whether the row is a line drawn with dashes or the like."""
    return all(map(_RULE.fullmatch, row)) and any(map(_STROKE.search, row))


def code_shape(cell: str) -> str:
    """What codes of one kind have in common, or nothing for a cell that has no digit."""
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d", "0", cell)) if re.search(r"\d", cell) else ""


def cell_kinds(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells are filled, which are numbers and which are words."""
    width = max(map(len, rows))
    cells = pd.Series([cell.strip() for row in rows for cell in (*row, *[""] * (width - len(row)))], dtype="str")
    number, word = could_be_numbers(cells)
    shape = (len(rows), width)
    return (cells != "").to_numpy().reshape(shape), number.reshape(shape), word.reshape(shape)


class _Head:
    """The first rows of a grid, by position. Rules count as empty rows."""

    def __init__(self, rows: Rows) -> None:
        width = max(map(len, rows))
        padded = [[*(cell.strip() for cell in row), *[""] * (width - len(row))] for row in rows]
        self.rows = [[""] * width if is_rule(row) else row for row in padded]
        self.filled, self.number, self.word = cell_kinds(self.rows)
        self.counts = self.filled.sum(axis=1)
        frequency = Counter(self.counts[self.counts > 1].tolist()) or Counter([1])
        self.usual = max(frequency, key=lambda count: (count * frequency[count], count))
        self.wide = np.flatnonzero(self.counts >= self.usual)
        self.numeric = self.number[self.wide].sum(axis=0) >= np.maximum(self.word[self.wide].sum(axis=0), 1)

    def cells(self, row: int, chosen: np.ndarray) -> list[str]:
        return [self.rows[row][column] for column in np.flatnonzero(chosen).tolist()]

    def is_heading(self, row: int) -> bool:
        cells = self.cells(row, self.numeric & self.number[row])
        years = len(set(cells)) > 1 and all(map(YEAR.fullmatch, cells))
        return years or self.word[row, self.numeric].sum() > len(cells)

    def has_figures(self, row: int) -> bool:
        return not all(map(YEAR.fullmatch, self.cells(row, self.number[row])))

    def widest_heading(self) -> int:
        """The row of words, as wide as the data, that the data follow."""
        rows, counts, usual = self.rows, self.counts, self.usual
        # A column of row labels often has no name.
        labelled = self.filled[self.wide, 0].all()
        start = next(row for row, count in enumerate(counts) if count >= usual or (count == usual - 1 > 0 and
                     not self.filled[row, 0] and labelled and self.is_heading(row)))  # fmt: skip
        if not self.numeric.any():
            return start
        if usual == 2:
            # Lines such as "Year, 2024" are as wide as this table, so only the gap below them sets them apart.
            for row in range(start + 1, min(start + 12, len(rows) - 1)):
                if not counts[row - 1] and counts[row] == 2 and self.is_heading(row) and rows[row] != rows[start]:
                    start = row if self.word[row].sum() == 2 else start
                    break
        if not self.is_heading(start):
            above = [row for row in range(start) if counts[row] > max(usual / 2, 1) and self.is_heading(row)]
            return above[-1] if above else start
        headings = [start]
        for row in range(start + 1, len(rows)):
            if counts[row] and (not self.is_heading(row) or self.number[row].any()):
                break
            if counts[row] >= usual:
                headings.append(row)
        named = [row for row in headings if not REMARK.match(rows[row][0])] or headings
        return max(named, key=lambda row: len(set(rows[row]) - {""}))

    def stacked_above(self, row: int) -> list[int]:
        """The rows straight above that reach over the figures, from the top."""

        def belongs(above: int) -> bool:
            over_figures = (self.filled[above] & self.numeric)[1:].any()
            return over_figures and not self.has_figures(above) and not REMARK.match(self.rows[above][0])

        return list(takewhile(belongs, range(row - 1, -1, -1)))[::-1]

    def stacked_below(self, row: int) -> list[int]:
        """The rows of labels or units between the names and the data."""
        rows = [below for below in range(row + 1, len(self.rows)) if self.counts[below]]
        return list(takewhile(lambda below: self._is_labels(below, rows[-1]), rows[:-1]))

    def _is_labels(self, row: int, last: int) -> bool:
        cells, later = self.rows[row], range(row + 1, last + 1)
        if self.counts[row] < 2 or not self.numeric[1:].any():
            return False
        counter = [cell.strip("()[]") for cell in self.cells(row, self.filled[row])]
        if len(counter) > 2 and counter == [str(place + 1) for place in range(len(counter))]:  # Numbered columns.
            return bool((self.number[row] & ~self.numeric).any() or cells[0].startswith("("))
        if not self.filled[row, 0] and self.filled[row + 1 :, 0].any():
            keys_empty = not (self.filled[row] & ~self.numeric).any()
            if keys_empty and not self.has_figures(row):
                return bool(self.word[row].any() or self.number[row].any())
        words = self.word[row] & self.numeric
        if self.number[row].any() or 2 * words[1:].sum() <= self.numeric[1:].sum():
            return False
        # An area may have words too where its figures are hidden, as in "3 or fewer" or "no data".
        phrases = set(self.cells(row, words))
        if all(re.search(r"\d", phrase) and not re.search(r"\d{3}", phrase) for phrase in phrases):
            return False
        others = [self.rows[other] for other in later if self.rows[other] != cells]
        is_code = code_shape(cells[0]) and any(code_shape(other[0]) == code_shape(cells[0]) for other in others)
        recurs = any(other[column] == cells[column] for other in others for column in np.flatnonzero(words))
        return not is_code and not recurs

    def names_figures(self, row: int) -> bool:
        """Whether each column of figures, from the row's first cell on, has a name of its own in it."""
        names = self.cells(row, self.numeric & (np.cumsum(self.filled[row]) > 0))
        return bool(names) and all(names) and len(set(names)) == len(names)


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


def _detected(head: _Head) -> tuple[int, list[str], list[int]]:
    """The row of names, the names, and all the rows that are stacked with it."""
    row = head.widest_heading()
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
    return row, names, stack


def _stack_note(head: _Head, row: int, stack: list[int], first_row: int) -> list[str]:
    """Says which of several rows gave the names, and offers the others."""
    rivals = [other for other in stack if other != row and head.names_figures(other) and head.counts[other] > 2]
    joined = Remedy.of("Join the names in these rows", header=f"{stack[0] + first_row}-{stack[-1] + first_row}")
    others = [Remedy.of(f"Take row {other + first_row}", header=str(other + first_row)) for other in rivals]
    found = f"The header takes up {rows_named([other + first_row for other in stack])}"
    if len(stack) > 1 and not head.names_figures(row):
        doubt = f"{found}, and row {row + first_row} alone does not tell the columns apart."
        return [Caution(doubt, [joined, *others], "header")]
    if stack[-1] > row:
        below = rows_named([other + first_row for other in stack if other > row])
        return [Note(f"Left out {below}: labels or units below the column names.", asks_for="header")]
    return []


def read_header(rows: Rows, setting: str | None, first_row: int = 1) -> Header:
    """The header among a grid's first rows, the first of which has the number `first_row`."""
    if not any(cell.strip() for row in rows if not is_rule(row) for cell in row):
        raise InputError(f"The table is empty, or starts with over {HEAD_ROWS} empty rows. Check the export.")
    notes: list[str] = []
    if setting is None:
        head = _Head(rows)
        row, names, stack = _detected(head)
        last, notes = stack[-1], _stack_note(head, row, stack, first_row)
        width = max(len(rows[other]) for other in stack if other >= row)
    elif (given := _given_rows(setting))[0] == 0:
        return Header([""] * max(map(len, rows)), 0, 0, is_given=True)
    else:
        row, last = given[0] - first_row, given[-1] - first_row
        if row < 0 or last >= len(rows) or not any(cell.strip() for cells in rows[row : last + 1] for cell in cells):
            raise InputError(f"There are no column names in {rows_named(given)}. Give another.", asks_for="header")
        head, width = _Head(rows[row:]), max(map(len, rows[row : last + 1]))
        names, below = _joined(head.rows[: len(given)]), head.stacked_below(last - row)
        if below:
            notes = [f"Left out {rows_named([given[0] + at for at in below])}: labels or units below the column names."]
            last = row + below[-1]
    titles = [cells for cells in rows[:row] if not is_rule(cells)]
    if setting is None and row + first_row > 1 and (titles or not row):
        notes.insert(0, f"The column names are in row {row + first_row}. What is above them was skipped.")
    names = [*names, *[""] * width][:width]
    own_rows = rows[row : last + 1]
    return Header(names, row + first_row, last + first_row, own_rows, titles, tuple(notes), setting is not None)
