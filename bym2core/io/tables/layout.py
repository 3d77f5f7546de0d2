"""Find the table in a grid of text cells: below its titles, above its footnotes, and without its totals."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from bym2core.io.tables.numbers import could_be_numbers, numbers
from bym2core.messages import InputError, listing, quoted, rows_named
from bym2core.notes import Caution

HEAD_ROWS = 300
"""The header is looked for in this many rows."""
COLUMNS = 16_384
_FOOT_ROWS = 300
_TOTALS = (
    "total", "totals", "grand total", "subtotal", "totaal", "totale", "totalt", "total général", "gesamt",
    "insgesamt", "summe", "gesamtergebnis", "razem", "итого", "всего", "合計", "総計", "総数", "合计", "总计", "합계",
)  # fmt: skip
_PERHAPS_TOTAL = re.compile(r"|(all|sum|overall|(grand )?totals?)\b.*|.* total")
_REMARK = re.compile(r"#|.*:$|(sources?|notes?|quelle|fuente)\s*:", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d")
_IN_BRACKETS = re.compile(r"[\[(]\D*[\])]")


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


def _cell_kinds(rows: Sequence[Sequence[str]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells are filled, which are numbers and which are words."""
    width = max(map(len, rows))
    cells = pd.Series([cell.strip() for row in rows for cell in (*row, *[""] * (width - len(row)))], dtype="str")
    number, word = could_be_numbers(cells)
    shape = (len(rows), width)
    return (cells != "").to_numpy().reshape(shape), number.reshape(shape), word.reshape(shape)


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """The position of the row of column names: the row of words, as wide as the data, that the data follow."""
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"The table is empty, or starts with over {HEAD_ROWS} empty rows. Check the export.")
    filled, number, word = _cell_kinds(rows)
    counts = filled.sum(axis=1)
    frequency = Counter(counts[counts > 1].tolist()) or Counter([1])
    usual = max(frequency, key=lambda count: (count * frequency[count], count))
    wide = np.flatnonzero(counts >= usual)
    numeric = number[wide].sum(axis=0) >= np.maximum(word[wide].sum(axis=0), 1)

    def is_heading(row: int) -> bool:
        cells = [rows[row][column].strip() for column in np.flatnonzero(numeric & number[row]).tolist()]
        years = len(set(cells)) > 1 and all(_YEAR.fullmatch(cell) for cell in cells)
        return years or word[row, numeric].sum() > len(cells)

    def name_count(row: int) -> int:
        return len({cell.strip() for cell in rows[row]} - {""})

    # A column of row labels often has no name.
    start = next(row for row, count in enumerate(counts) if count >= usual or (count == usual - 1 > 0 and
                 not filled[row, 0] and filled[wide, 0].all() and is_heading(row)))  # fmt: skip
    if not numeric.any():
        return start
    if usual == 2:
        # Lines such as "Year, 2024" are as wide as this table, so only the gap below them sets them apart.
        for row in range(start + 1, min(start + 12, len(rows) - 1)):
            if not counts[row - 1] and counts[row] == 2 and is_heading(row) and rows[row] != rows[start]:
                start = row if word[row].sum() == 2 else start
                break
    if not is_heading(start):
        above = [row for row in range(start) if counts[row] > usual / 2 and counts[row] > 1 and is_heading(row)]
        return above[-1] if above else start
    headings = [start]
    for row in range(start + 1, len(rows)):
        if counts[row] and (not is_heading(row) or number[row].any()):
            break
        if counts[row] >= usual:
            headings.append(row)
    named = [row for row in headings if not _REMARK.match(rows[row][0].strip())] or headings
    return max(named, key=name_count)


def _cells_of(grid: pd.DataFrame) -> list[list[str]]:
    return grid.to_numpy(dtype=object).tolist()


def _has_no_letters(cell: str) -> bool:
    return bool(cell) and not any(map(str.isalpha, cell))


def _footer_length(grid: pd.DataFrame) -> int:
    """How many of the last rows are remarks: text in the first cell alone, or after a label such as 'Source:'."""
    tail = grid.tail(_FOOT_ROWS)
    rows = _cells_of(tail)
    start = len(rows)
    while start and grid.shape[1] > 1:
        first, *rest = rows[start - 1]
        labelled = _REMARK.match(first) and sum(map(bool, rest)) == 1 and not any(map(_has_no_letters, rest))
        # A sentence with the separator in it spills into the next few cells.
        sentence = len(first) > 30 and sum(map(bool, rest)) < len(rest) / 2 and not any(map(_has_no_letters, rest))
        if any(rest) and not labelled and not sentence:
            break
        start -= 1
    # A lone code straight below the data is an area whose values are missing.
    while start < len(rows) and re.fullmatch(r"\w[\w.-]*", rows[start][0]):
        if start and tail.index[start] != tail.index[start - 1] + 1:
            break
        start += 1
    return len(rows) - start if start else 0


def _sums_the_rest(grid: pd.DataFrame, label: int) -> bool:
    if len(grid) < 3:
        return False
    for position in np.flatnonzero(could_be_numbers(grid.loc[label])[0]):
        for mark in ".,":
            with suppress(InputError):
                values = numbers(grid.iloc[:, position], mark)[0].replace([np.inf, -np.inf], np.nan)
                rest = values.drop(label)
                if (rest.fillna(0) != 0).sum() > 1 and np.isclose(values[label], rest.sum(), rtol=1e-4):
                    return True
    return False


def _is_total(grid: pd.DataFrame, label: int) -> bool:
    cells = grid.loc[label].tolist()
    first_filled = next(position for position, cell in enumerate(cells) if cell)
    for position, cell in enumerate(cells):
        text = cell.casefold().rstrip(" :")
        if not (text in _TOTALS or (position == 0 and _PERHAPS_TOTAL.fullmatch(text))):
            continue
        # A label that recurs is a level of its column, such as both sexes together.
        if (grid.iloc[:, position] == cell).sum() > 1:
            continue
        if (text in _TOTALS and position == first_filled) or _sums_the_rest(grid, label):
            return True
    return False


def _is_units_row(grid: pd.DataFrame) -> bool:
    rows = _cells_of(grid.head(20))
    if len(rows) < 2:
        return False
    filled, number, word = _cell_kinds(rows)
    numeric = np.asarray(number[1:].any(axis=0) & ~word[1:].any(axis=0))
    labels = [cell for position, cell in enumerate(rows[0]) if position == 0 or not numeric[position]]
    unlabelled = all(cell in ("", "-") or _IN_BRACKETS.fullmatch(cell) for cell in labels)
    return bool(unlabelled and filled[0, numeric].any() and not number[0].any())


def _subtotal_cautions(frame: pd.DataFrame) -> list[str]:
    spellings = [form for word in _TOTALS for form in (word, word.capitalize(), word.title(), word.upper())]
    notes: list[str] = []
    for name, column in frame.items():
        totals = column[column.isin(spellings)]
        if 0 < len(totals) < len(column):
            notes.append(
                Caution(
                    f"Column {quoted(name)} has {quoted(totals.iloc[0])} in {rows_named(totals.index)}. "
                    "If those rows add up others, remove them, or they will be counted twice."
                )
            )
    return notes


def _repeated_headers(grid: pd.DataFrame, header: Sequence[str]) -> pd.Index:
    rows = np.arange(len(grid))
    for position, column in grid.items():
        rows = rows[(column.iloc[rows].str.lstrip("\ufeff") == header[position]).to_numpy()]
        if not len(rows):
            break
    return grid.index[rows]


def tidy(grid: pd.DataFrame, header: Sequence[str], header_row: int) -> tuple[pd.DataFrame, list[int], list[str]]:
    """The data among the text cells below a header, the grid's columns that it keeps, and notes on what went."""
    notes: list[str] = []
    if header_row > 1:
        notes.append(f"The column names are in row {header_row}. What is above them was skipped.")
    grid = pd.DataFrame({position: column.str.strip() for position, column in grid.items()})
    header = [name.strip() for name in header]
    filled = grid != ""
    used = set(filled.columns[filled.any()])
    kept = [position for position, name in enumerate(header) if name or position in used]
    names, name_notes = column_names(header)
    has_cells = filled.any(axis=1)
    grid = grid[kept] if has_cells.all() else grid.loc[has_cells, kept]

    def leave_out(labels: pd.Index, why: str, kind: type[str] = str) -> None:
        nonlocal grid
        if len(labels):
            notes.append(kind(f"Left out {rows_named(labels)}: {why}."))
            grid = grid.drop(labels)

    leave_out(_repeated_headers(grid, header), "the column names again")
    if footer := _footer_length(grid):
        leave_out(grid.index[-footer:], f"text below the table, starting {quoted(grid.iloc[-footer, 0])}")
    if _is_units_row(grid):
        leave_out(grid.index[:1], "units below the column names")
    for end in (-1, 0):
        if len(grid) > 1 and _is_total(grid, grid.index[end]):
            leave_out(grid.index[[end]], "the totals of the other rows", Caution)
    if grid.empty:
        raise InputError("The table has column names but no rows of data. Check the export.")

    frame = grid.set_axis([names[position] for position in kept], axis=1)
    numeric_names = [name for name in frame if re.fullmatch(r"-?[\d.,]+", name) and not _YEAR.fullmatch(name)]
    if len(numeric_names) * 2 >= len(kept):
        notes.append(
            Caution(
                f"Row {header_row} was taken for the column names, but it holds numbers: {listing(numeric_names)}. "
                "If it is data, add a row of names above it."
            )
        )
    return frame, kept, notes + name_notes + _subtotal_cautions(frame)
