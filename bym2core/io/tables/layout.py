"""Find the table in a grid of text cells: below its header, above its footnotes, and without its totals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bym2core.io.tables.blocks import Blocks, cells_of, find_blocks, other_tables, several_tables
from bym2core.io.tables.first_rows import HEAD_ROWS, REMARK, YEAR, cell_kinds, is_rule
from bym2core.io.tables.headers import Header, by_other_name, column_names, unused_name
from bym2core.io.tables.table import LeftOut, Table
from bym2core.io.tables.totals import end_totals
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.notes import Caution, Remedy

COLUMNS = 16_384
_FOOT_ROWS = 300
_IN_BRACKETS = re.compile(r"[\[(]\D*[\])]")


def _has_no_letters(cell: str) -> bool:
    return bool(cell) and not any(map(str.isalpha, cell))


def _footer_length(grid: pd.DataFrame) -> int:
    """How many of the last rows are remarks: text in the first cell alone, or after a label such as 'Source:'."""
    tail = grid.tail(_FOOT_ROWS)
    rows = cells_of(tail)
    start = len(rows)
    while start and grid.shape[1] > 1:
        first, *rest = rows[start - 1]
        labelled = REMARK.match(first) and sum(map(bool, rest)) == 1 and not any(map(_has_no_letters, rest))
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


def _is_units_row(grid: pd.DataFrame) -> bool:
    rows = cells_of(grid.head(20))
    if len(rows) < 2:
        return False
    filled, number, word = cell_kinds(rows)
    numeric = np.asarray(number[1:].any(axis=0) & ~word[1:].any(axis=0))
    labels = [cell for position, cell in enumerate(rows[0]) if position == 0 or not numeric[position]]
    unlabelled = all(cell in ("", "-") or _IN_BRACKETS.fullmatch(cell) for cell in labels)
    return bool(unlabelled and filled[0, numeric].any() and not number[0].any())


def _rules(grid: pd.DataFrame) -> list[int]:
    """The rows that are drawn lines. A table with none near its ends is not searched."""
    ends = pd.concat([grid.head(HEAD_ROWS), grid.tail(_FOOT_ROWS)])
    if not any(map(is_rule, cells_of(ends))):
        return []
    likely = grid[~grid.iloc[:, 0].str.contains("[0-9A-Za-z]")]
    return [label for label, row in zip(likely.index, cells_of(likely), strict=True) if is_rule(row)]


def _totals(grid: pd.DataFrame, blocks: Blocks) -> dict[int, bool]:
    found = end_totals(grid)
    if blocks.starts and not any(found.values()):
        for _, block in grid.groupby(blocks.of_rows(grid.index)):
            found |= end_totals(block)
    return dict(sorted(found.items()))


def _total_notes(totals: dict[int, bool]) -> list[str]:
    right, wrong = ([row for row, adds_up in totals.items() if adds_up == kind] for kind in (True, False))
    notes = [f"Left out {rows_named(right)}: the totals of the other rows."] * bool(right)
    doubt = f"Left out {rows_named(wrong)}: the totals of the other rows, though those do not add up to them."
    return notes + [Caution(doubt)] * bool(wrong)


def _names_in_doubt(names: Sequence[str], header: Header) -> list[str]:
    numeric = [name for name in names if re.fullmatch(r"-?[\d.,]+", name) and not YEAR.fullmatch(name)]
    if header.is_given or len(numeric) * 2 < len(names):
        return []
    doubt = f"Row {header.row} was taken for the column names, but it holds numbers: {listing(numeric)}."
    no_names = [Remedy.of("The table has no column names", header="0")] * (header.row == 1)
    return [Caution(f"{doubt} If it is data, say which row has the names, or that none has.", no_names, "header")]


def tidy(grid: pd.DataFrame, header: Header) -> tuple[Table, list[int]]:
    """The table among the text cells below a header, and the grid's columns that its first columns are."""
    notes = list(header.notes)
    grid = pd.DataFrame({position: column.str.strip() for position, column in grid.items()})
    filled = {position: (column != "").to_numpy() for position, column in grid.items()}
    kept = [position for position, name in enumerate(header.names) if name or filled[position].any()]
    counts = sum(filled.values(), np.zeros(len(grid), np.int16))
    grid = grid[kept] if counts.all() else grid.loc[counts > 0, kept]
    counts = counts[counts > 0]

    def leave_out(labels: Sequence[int], why: str = "") -> None:
        nonlocal grid, counts
        if len(labels):
            notes.extend([f"Left out {rows_named(labels)}: {why}."] * bool(why))
            staying = ~grid.index.isin(labels)
            grid, counts = grid[staying], counts[staying]

    leave_out(_rules(grid))
    set_aside = []
    if starts := other_tables(grid, header, counts):
        if not header.is_given:
            raise several_tables(header, starts)
        set_aside.append(LeftOut("another table, with other column names", grid.loc[starts[0] + 1 :]))
        leave_out(grid.loc[starts[0] :].index, set_aside[0].reason)
    blocks = find_blocks(grid, header, counts)
    leave_out(blocks.headers, "the column names again")
    leave_out(blocks.titles, "text between blocks of rows")
    if footer := _footer_length(grid):
        leave_out(grid.index[-footer:], f"text below the table, starting {quoted(grid.iloc[-footer, 0])}")
    if _is_units_row(grid):
        leave_out(grid.index[:1], "units below the column names")
    if totals := _totals(grid, blocks):
        set_aside.append(LeftOut("the totals of the other rows", grid.loc[list(totals)], is_total=True))
        leave_out(list(totals))
    if grid.empty:
        raise InputError("The table has column names but no rows of data. Check the export.")

    kept = [position for position in kept if header.names[position] or (grid[position] != "").any()]
    all_names, name_notes = column_names(header.names)
    names = [all_names[position] for position in kept]
    added = {unused_name(name, names): values for name, values in blocks.columns.items()}
    for name, values in added.items():
        found = f"The table has {counted(len(values), 'block')} of rows"
        notes.append(f"{found}. Their titles are in the new column {quoted(name)}: {listing(dict.fromkeys(values))}.")

    def named(cells: pd.DataFrame) -> pd.DataFrame:
        cells = cells[kept].set_axis(names, axis=1)
        for name, values in added.items():
            cells[name] = pd.array(values, dtype="str").take(blocks.of_rows(cells.index))
        return cells

    frame = named(grid)
    notes += [*_total_notes(totals), *_names_in_doubt(names, header), *name_notes]
    left_out = tuple(LeftOut(part.reason, named(part.cells), part.is_total) for part in set_aside)
    second = header.rows[1] if len(header.rows) > 1 and not header.is_given else ()
    others = by_other_name((second[at].strip(), all_names[at]) for at in kept if at < len(second))
    return Table(frame, tuple(notes), left_out=left_out, added=tuple(added), other_names=others), kept
