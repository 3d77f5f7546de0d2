"""Tables stacked in one grid: blocks under their own titles, which become columns, and tables that do not belong."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from bym2core.io.tables.first_rows import HEAD_ROWS, YEAR, cell_kinds, code_shape, is_rule
from bym2core.io.tables.headers import Header
from bym2core.messages import InputError, listing
from bym2core.notes import Remedy

_MOST_TITLES = 40
_MOST_BLOCKS = 2_000  # More are the pages of a printout.
_LABELLED = re.compile(r"([^:：=]{1,40}?)\s*[:：=]\s*(.+)")


@dataclass(frozen=True)
class Blocks:
    headers: list[int] = field(default_factory=list)
    """The rows that repeat the header."""
    titles: list[int] = field(default_factory=list)
    """The rows of text between the blocks."""
    starts: list[int] = field(default_factory=list)
    """The row at which each block but the first starts."""
    columns: dict[str, list[str]] = field(default_factory=dict)
    """What tells the blocks apart, with a value for each."""

    def of_rows(self, rows: pd.Index) -> np.ndarray:
        return np.searchsorted(self.starts, rows, side="right")


def cells_of(grid: pd.DataFrame) -> list[list[str]]:
    return grid.to_numpy(dtype=object).tolist()


def _figure_columns(grid: pd.DataFrame) -> np.ndarray:
    """The columns, after the first, that start with mostly numbers."""
    _, number, word = cell_kinds(cells_of(grid.head(HEAD_ROWS // 10)))
    return (number.sum(axis=0) > word.sum(axis=0)) & (np.arange(grid.shape[1]) > 0)


def _rows_like(grid: pd.DataFrame, cells: Sequence[str], columns: Sequence[int]) -> np.ndarray:
    """The positions of the rows that have these cells in these columns."""
    rows = None
    for column in sorted(columns, key=lambda column: (not cells[column], -column)):
        found = grid[column] if rows is None else grid[column].iloc[rows]
        same = ((found.str.lstrip("\ufeff") if column == columns[0] else found) == cells[column]).to_numpy()
        rows = np.flatnonzero(same) if rows is None else rows[same]
        if not len(rows):
            break
    return np.zeros(0, int) if rows is None else rows


def _repeats(grid: pd.DataFrame, row: Sequence[str]) -> np.ndarray:
    """A block may have its title in the corner of its header, so two names in words suffice without the first."""
    cells = [*(cell.strip() for cell in row), *[""] * (max(grid.columns) + 1)]
    columns = grid.columns.tolist()
    named = sum(any(map(str.isalpha, cells[column])) for column in columns[1:])
    return _rows_like(grid, cells, columns[1:] if named > 1 else columns) if any(cells) else np.zeros(0, int)


def _line(cells: Sequence[str]) -> str:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if len(filled) == 2 and not _LABELLED.fullmatch(filled[0]):
        return f"{filled[0].rstrip(' :')}: {filled[1]}"
    return " ".join(dict.fromkeys(filled))


def _differences(titles: list[list[str]]) -> dict[str, list[str]]:
    """A column for each labelled line that differs, and one of the other lines if those leave blocks alike."""
    matches = [[_LABELLED.fullmatch(line) for line in lines] for lines in titles]
    labelled = [{match[1]: match[2] for match in found if match} for found in matches]
    shared = [label for label in labelled[0] if all(label in block for block in labelled)]
    columns = {label: [block[label] for block in labelled] for label in shared}
    columns = {label: values for label, values in columns.items() if len(set(values)) > 1}
    if len(set(zip(*columns.values(), strict=True))) == len(titles):
        return columns
    common = set.intersection(*map(set, titles))
    rest = [[line for line in lines if line not in common and not line.startswith(tuple(shared))] for lines in titles]
    # The lines nearest the header come first: those further up may be the footnotes of the block before.
    for depth in range(1, max(map(len, rest)) + 1):
        values = [", ".join(lines[-depth:]) or "untitled" for lines in rest]
        if len(set(values)) == len(set(map(tuple, rest))) > 1:
            return columns | {"block": values}
    return columns


def _wording(cell: str) -> str:
    return re.sub(r"\d", "0", cell.strip())


def _title_count(grid: pd.DataFrame, start: int, end: int, header: Header, figures: np.ndarray) -> int:
    """How many of the rows between two headers are text that ends at the second."""
    part = grid.iloc[max(start, end - _MOST_TITLES) : end]
    if part.empty:
        return 0
    rows = cells_of(part)
    filled, _, word = cell_kinds(rows)
    titles = [row for row in header.titles if any(row)]
    known = {(_wording(row[0]), sum(map(bool, row))) for row in titles}

    def is_known(at: int) -> bool:
        """Whether the row is worded like a title of the first block."""
        lone = filled[at].sum() == 1
        return (_wording(rows[at][0]), filled[at].sum()) in known and (lone or any(map(str.isalpha, rows[at][0])))

    def is_text(at: int) -> bool:
        row = rows[at]
        if is_known(at) or is_rule(row) or (filled[at].sum() <= 2 and row[0].endswith(":")):
            return True
        values = [row[column] for column in np.flatnonzero(filled[at] & ~word[at] & figures)]
        if not row[0]:
            like_first = ("", filled[at].sum()) in known and not filled[at, ~figures].any()
            return like_first and all(map(YEAR.fullmatch, values))
        return not values and (filled[at].sum() == 1 or word[at, figures].any() or not filled[at].all())

    first = next((at + 1 for at in reversed(range(len(rows))) if not is_text(at)), len(rows))
    # Straight below the data, a row may be an area whose values are missing.
    while first < len(rows) and part.index[first] == part.index[first - 1] + 1 and not is_known(first):
        is_code = code_shape(rows[first][0]) and code_shape(rows[first][0]) == code_shape(rows[first - 1][0])
        if titles and not is_code and (filled[first].sum() < 3 or not rows[first][0]):
            break
        first += 1
    return len(rows) - first


def _sections(grid: pd.DataFrame, counts: np.ndarray) -> Blocks:
    """Under one header, lines with a title alone, each over the same labels as the others."""
    lone = np.flatnonzero(counts == 1) if counts[0] == 1 else np.zeros(0, int)
    lone = lone[lone < len(grid) - 1]
    lone = lone[counts[lone + 1] > 1]
    if not 1 < len(lone) <= _MOST_BLOCKS or lone[0] > 0:
        return Blocks()
    titles = ["".join(row) for row in cells_of(grid.iloc[lone])]
    labels = [set(grid.iloc[start + 1 : end, 0]) - {""} for start, end in pairwise([*lone, len(grid)])]
    alike = all(2 * len(one & other) > min(len(one), len(other)) > 1 for one, other in pairwise(labels))
    if not alike or any(title in block for title in titles for block in labels[:2]):
        return Blocks()
    rows = grid.index[lone].tolist()
    return Blocks([], rows, rows[1:], _differences([[title] for title in titles]))


def find_blocks(grid: pd.DataFrame, header: Header, counts: np.ndarray) -> Blocks:
    """`counts` has the number of filled cells in each row."""
    if not header.rows or grid.empty:
        return Blocks()
    found = _repeats(grid, header.rows[0])
    if not len(found):
        return _sections(grid, counts)
    repeated = np.unique(np.concatenate([found, *(_repeats(grid, row) for row in header.rows[1:])]))
    headers = grid.index[repeated].tolist()
    if len(found) > _MOST_BLOCKS:
        return Blocks(headers)
    figures, title_rows = _figure_columns(grid), list[int]()
    corners = [header.rows[0][grid.columns[0]].strip(), *grid.iloc[found, 0].str.lstrip("\ufeff")]
    titles = [[_line(row) for row in header.titles]]
    for end in found.tolist():
        start = repeated[repeated < end].max(initial=-1) + 1
        part = grid.iloc[end - _title_count(grid, start, end, header, figures) : end]
        title_rows += part.index.tolist()
        titles.append([_line(row) for row in cells_of(part) if not is_rule(row)])
    if not title_rows and len(set(corners)) == 1:
        return Blocks(headers)
    columns = _differences(
        [list(filter(None, [*lines, corner])) for lines, corner in zip(titles, corners, strict=True)]
    )
    return Blocks(headers, title_rows, grid.index[found].tolist() if columns else [], columns)


def other_tables(grid: pd.DataFrame, header: Header, counts: np.ndarray) -> list[int]:
    """The rows at which tables with other column names start: over numbers, and set apart or named alike."""
    if len(grid) < 3 or not header.rows:
        return []
    apart = counts[:-2] == 1
    if grid.index[-1] - grid.index[0] >= len(grid):
        apart |= np.diff(grid.index)[:-1] > 1
    names = [header.names[column] for column in grid]
    if names[0]:
        apart |= (grid.iloc[1:-1, 0] == names[0]).to_numpy()
    places = np.flatnonzero(apart & (counts[1:-1] > 1)) + 1
    for row in header.rows if len(places) else ():
        places = np.setdiff1d(places, _repeats(grid, row))
    if not len(places := places[:HEAD_ROWS]):
        return []
    figures, rows = _figure_columns(grid), cells_of(grid.iloc[places])
    (_, number, word), below = cell_kinds(rows), cell_kinds(cells_of(grid.iloc[places + 1]))[1]
    starts = []
    for at, row in enumerate(rows):
        over = [row[column] for column in np.flatnonzero(figures & (word[at] | number[at]))]
        years = row[0] == names[0] and all(map(YEAR.fullmatch, over))
        words = not number[at].any() and not any(cell[0].isdigit() for cell in over)
        is_code = code_shape(row[0]) and code_shape(row[0]) == code_shape(grid.iloc[places[at] + 1, 0])
        named = (years or words) and not is_code and 2 * len(set(over)) > figures.sum()
        # With one column of figures, a phrase in it may be an area's missing value.
        sure = len(over) > 1 or row[0] == names[0] or counts[places[at] - 1] == 1
        if named and sure and below[at, figures].any():
            starts.append(int(grid.index[places[at]]))
    return starts


def several_tables(header: Header, starts: list[int]) -> InputError:
    rows = [header.row, *starts]
    return InputError(
        f"There are tables with different column names, which start in rows {listing(rows, quote=False)}. Choose one "
        "by the row of its names or, to read them together, give them the same names.",
        remedies=[Remedy.of(f"Read the table at row {row}", header=str(row)) for row in rows],
        asks_for="header",
    )
