"""What the first rows of a grid of text cells are: titles, names, labels and units, rules, or data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from bym2core.io.tables.cells import could_be_numbers

Rows = Sequence[Sequence[str]]

HEAD_ROWS = 300
"""The header is looked for in this many rows."""
REMARK = re.compile(r"#|.*:$|(sources?|notes?|quelle|fuente)\s*:", re.IGNORECASE)
YEAR = re.compile(r"(19|20)\d\d(?![\d.,]).{0,5}")  # It may carry a footnote.
_THOUSANDS = re.compile(r"10{0,2}(?:[ .,]?000)+")
_LEAST_COMPARED = 4  # Fewer rows do not show what the data are like.
_FAR_BELOW = 20  # A value this many times smaller than all others in its column is not one of them.
_RULE = re.compile(r"[-=_+:|\s─-╿]*")
_STROKE = re.compile(r"[-=_─-╿]{3}")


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


class Head:
    """The first rows of a grid, by position. Rules count as empty rows."""

    def __init__(self, rows: Rows) -> None:
        width = max(map(len, rows))
        padded = [[*(cell.strip() for cell in row), *[""] * (width - len(row))] for row in rows]
        self.rows = [[""] * width if is_rule(row) else row for row in padded]
        self.rules = [is_rule(row) for row in padded]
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
        """Years may head columns, and so may a unit such as 1000 in a row that has no label."""
        cells = [cell for cell in self.cells(row, self.number[row]) if not YEAR.fullmatch(cell)]
        return bool(cells) and (self.filled[row, 0] or not all(map(_THOUSANDS.fullmatch, cells)))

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
        if [len(cell) * "-" for cell in self.rows[row - 1]] == cells:  # A rule under short names.
            return True
        if self.rules[row + 1] and self.counts[row - 1] and self.word[row, self.filled[row]].all():  # Boxed in.
            return True
        if self._numbers_columns(row) or self._dates_columns(row):
            return True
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
        recurs = any(other[column] == cells[column] for other in others for column in np.flatnonzero(self.filled[row]))
        return not is_code and not recurs

    def _below(self, row: int, column: int) -> list[str]:
        return [self.rows[other][column] for other in self.wide[self.wide > row] if self.filled[other, column]]

    def _numbers_columns(self, row: int) -> bool:
        """Whether the row runs 1, 2, 3, perhaps after letters for the labels, and is unlike the data."""
        columns = np.flatnonzero(self.filled[row]).tolist()
        cells = [cell.strip("()[]") for cell in self.cells(row, self.filled[row])]
        letters = len(list(takewhile(lambda cell: len(cell) == 1 and cell.isalpha(), cells)))
        counter = cells[letters:]
        if len(cells) < 3 or len(counter) < 2 or counter != [str(place + 1) for place in range(len(counter))]:
            return False
        if (self.number[row] & ~self.numeric).any() or self.rows[row][0].startswith("("):
            return True
        if len(labels := self._below(row, columns[0])) < _LEAST_COMPARED:
            return False
        if min(map(len, labels)) > 1 and (letters or len(set(map(len, labels))) == 1):
            return True
        if cells[0] in labels and len(set(labels)) == len(labels):
            return True
        figures = [pd.to_numeric(pd.Series(self._below(row, column)), errors="coerce") for column in columns[1:]]
        return any(values.min() > _FAR_BELOW * len(cells) for values in figures)

    def _dates_columns(self, row: int) -> bool:
        """Whether the row has a word over the codes, and years over figures that are not years."""
        columns = np.flatnonzero(self.number[row]).tolist()
        years, codes = self.cells(row, self.number[row]), self._below(row, 0)
        if len(years) < 2 or not all(map(YEAR.fullmatch, years)) or len(codes) < _LEAST_COMPARED:
            return False
        if (
            not self.word[row, 0]
            or code_shape(self.rows[row][0])
            or 2 * sum(map(bool, map(code_shape, codes))) <= len(codes)
        ):
            return False
        # Figures that happen to look like years neither repeat nor run on one by one.
        steps = set(np.abs(np.diff([int(year[:4]) for year in years])).tolist())
        below = [self._below(row, column) for column in columns]
        return steps <= {0, 1} and all(2 * sum(map(bool, map(YEAR.fullmatch, cells))) < len(cells) for cells in below)

    def completes(self, row: int) -> bool:
        """Whether the row names the codes and labels alone, under one that names the figures alone."""
        if not 0 < row < len(self.rows) - 1 or self.counts[row] < 2 or not self.filled[row, 0]:
            return False
        upper, lower, data = self.filled[row - 1 : row + 2]
        if (upper & lower).any() or ((upper | lower) != data).any() or not upper.any() or self.has_figures(row - 1):
            return False
        return not any(map(code_shape, self.rows[row])) and bool(code_shape(self.rows[row + 1][0]))

    def names_figures(self, row: int) -> bool:
        """Whether each column of figures, from the row's first cell on, has a name of its own in it."""
        names = self.cells(row, self.numeric & (np.cumsum(self.filled[row]) > 0))
        return bool(names) and all(names) and len(set(names)) == len(names)
