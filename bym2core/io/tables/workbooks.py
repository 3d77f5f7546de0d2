"""One sheet of an Excel or OpenDocument workbook as a frame whose cells keep their types."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from bym2core import limits
from bym2core.ids import as_text
from bym2core.io.source import Source
from bym2core.io.tables import layout
from bym2core.io.tables.choosing import GLANCE_COLUMNS, GLANCE_ROWS, choose_table, named
from bym2core.io.tables.first_rows import Rows
from bym2core.io.tables.headers import by_other_name, head_length, read_header
from bym2core.io.tables.labels import with_group_labels
from bym2core.io.tables.markup import CELL_ADDRESS, Markup, Place, address, column_number, read_markup
from bym2core.io.tables.table import Table, typed_column
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.notes import Caution, Remedy
from bym2core.settings import TableSettings

_SAVE_SMALLER = "Copy the table to a new workbook, or save it as CSV."


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise InputError(f"{quoted(source.name)} has a password. Save a copy without one.") from None
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise InputError(
            f"{quoted(source.name)} is damaged or is not a workbook. Save it again as .xlsx or CSV."
        ) from error


def _cells_spanned(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    rows = columns = 0
    with archive.open(member) as stream:
        overlap = b""
        while block := stream.read(2**22):
            addresses = CELL_ADDRESS.findall(overlap + block)
            overlap = block[-32:]
            rows = max([rows, *map(int, {digits for _, digits in addresses})])
            columns = max([columns, *map(column_number, {letters for letters, _ in addresses})])
    return rows * columns


def _check_archive(source: Source) -> None:
    """The reader allocates the whole rectangle that a sheet spans, so one far-off cell could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        members = archive.infolist()
        limits.require_within(len(members), limits.ARCHIVE_MEMBERS, "parts in the workbook", _SAVE_SMALLER)
        unpacked = sum(member.file_size for member in members)
        limits.require_within(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked", _SAVE_SMALLER)
        for member in members:
            if member.filename.endswith(".xml") and "sheet" in member.filename.lower():
                cells = _cells_spanned(archive, member)
                limits.require_within(cells, limits.SHEET_CELLS, "cells spanned by one sheet", _SAVE_SMALLER)


def _glance(sheet: CalamineSheet) -> Rows:
    blank = [""] * sheet.width
    rows = islice((row for row in sheet.iter_rows() if row != blank), GLANCE_ROWS)
    return [[as_text(cell) for cell in row[:GLANCE_COLUMNS]] for row in rows]


def _choose_sheet(
    book: CalamineWorkbook, source: Source, wanted: str | None
) -> tuple[CalamineSheet, list[str], list[str]]:
    """The sheet, those that could be chosen, and notes."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    @cache
    def glance(name: str) -> Rows:
        sheet = book.get_sheet_by_name(name)
        return _glance(sheet) if sheet.height else []

    choices = [name for name in visible if len(visible) == 1 or glance(name)]
    if not choices and wanted is None:
        raise InputError(f"{quoted(source.name)} has no sheet with anything in it. Check the export.")
    if wanted is not None and (name := named(wanted, [sheet.name for sheet in sheets])) and name not in choices:
        choices.append(name)
    name, notes = choose_table(source.name, "sheet", choices, wanted, glance)
    return book.get_sheet_by_name(name), choices, notes


def _filled_rows(sheet: CalamineSheet) -> dict[int, list[Any]]:
    """By the row numbers that the user sees. Cells run from the first column that has any."""
    if not sheet.height:
        return {}
    blank = [""] * sheet.width
    return {number: row for number, row in enumerate(sheet.iter_rows(), 1) if row != blank}


def _cell_notes(markup: Markup, footnoted: list[Place], rows: pd.Index) -> list[str]:
    def cells(places: list[Place], having: str) -> str:
        return f"{counted(len(places), 'cell')} with {having} ({listing([*map(address, places)], quote=False)})"

    notes: list[str] = []
    if markup.errors:
        notes.append(Caution(f"Read as empty: {cells(markup.errors, 'an error such as #DIV/0! or #N/A')}."))
    if stale := [place for place in markup.uncalculated if place[0] in rows]:
        found = f"Read as 0 or empty: {cells(stale, 'a formula that was never calculated')}."
        notes.append(Caution(f"{found} Open the workbook in a spreadsheet, recalculate it and save it."))
    if marked := [place for place in footnoted if place[0] in rows]:
        notes.append(f"Read without the mark: {cells(marked, 'a raised footnote mark')}.")
    return notes


def _with_hidden_rows(table: Table, hidden: list[range], visible_only: bool) -> Table:
    if not hidden:
        return table
    index = table.frame.index
    starts, stops = np.array(sorted((rows.start, rows.stop) for rows in hidden)).T
    nearest = np.searchsorted(starts, index, side="right") - 1
    rows = index[(nearest >= 0) & (index < stops[nearest])]
    if not len(rows):
        return table
    if visible_only:
        return table.without(rows, "hidden in the sheet").noting(f"Left out {rows_named(rows)}: hidden in the sheet.")
    found = f"The sheet hides {len(rows):,} of its {counted(len(index), 'row')}, by a filter or by hand"
    remedy = Remedy.of("Read only the rows that are shown", visible_only=True)
    return table.noting(Caution(f"{found} ({rows_named(rows)}). They were read with the others.", [remedy]))


def _merged_rows(ranges: list[tuple[Place, Place]], names: dict[int, str], rows: pd.Index) -> dict[str, list[int]]:
    """By column, the rows that merged cells cover below their first. The reader counts rows from 0."""
    covered: dict[str, list[int]] = {}
    for (top, column), (bottom, _) in ranges:
        if bottom > top and column in names and top + 1 in rows:
            covered.setdefault(names[column], []).extend(rows[rows.slice_indexer(top + 2, bottom + 1)])
    return covered


def read_workbook(source: Source, settings: TableSettings) -> Table:
    with _reading(source):
        if source.content.startswith(b"PK"):
            _check_archive(source)
        with CalamineWorkbook.from_filelike(io.BytesIO(source.content)) as book:
            sheet, sheets, notes = _choose_sheet(book, source, settings.sheet)
            limits.require_within(sheet.height * sheet.width, limits.SHEET_CELLS, "cells", _SAVE_SMALLER)
            rows, left, merged = _filled_rows(sheet), (sheet.start or (0, 0))[1], sheet.merged_cell_ranges or []
        markup = read_markup(source.content, sheet.name)
    # Only what is filled is looked at, so a stray cell far from the table costs no more than any other.
    used = [column for column, cells in enumerate(zip(*rows.values(), strict=True)) if cells.count("") < len(cells)]
    text = {number: [as_text(row[column]) for column in used] for number, row in rows.items()}
    numbers = range(min(rows, default=1), max(rows, default=0) + 1)
    head = [text.get(number, [""] * len(used)) for number in numbers[: head_length(settings.header)]]
    header = read_header(head, settings.header, numbers.start)

    places = {left + column: position for position, column in enumerate(used)}
    footnoted = [(row, at) for row, at in markup.without_footnotes if row > header.end and row in rows and at in places]
    for row, column in footnoted:
        rows[row][column - left] = text[row][places[column]] = markup.without_footnotes[row, column]
    body = {number: cells for number, cells in text.items() if number > header.end}
    index = pd.Index(list(body), dtype="int64")
    table, kept = layout.tidy(pd.DataFrame(list(body.values()), index, range(len(used)), dtype="str"), header)
    names = {left + used[position]: name for position, name in zip(kept, table.frame.columns, strict=False)}

    marked = [(at, plain) for (row, at), plain in markup.without_footnotes.items() if row == header.row and at in names]
    unmarked = by_other_name((" ".join(plain.split()), names[at]) for at, plain in marked)
    table = replace(table, other_names={**table.other_names, **unmarked})

    def with_types(cells: pd.DataFrame) -> pd.DataFrame:
        data = [rows[number] for number in cells.index]
        typed = {name: typed_column([row[at - left] for row in data], cells.index) for at, name in names.items()}
        return pd.DataFrame(dict(cells.items()) | typed)

    table = replace(table.changed(with_types), notes=(*notes, *table.notes), sheets=tuple(sheets))
    table = with_group_labels(table, settings.fill_down, _merged_rows(merged, names, table.frame.index))
    table = table.noting(*_cell_notes(markup, footnoted, table.frame.index))
    return _with_hidden_rows(table, markup.hidden_rows, settings.visible_only)
