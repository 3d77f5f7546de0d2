"""One sheet of an Excel or OpenDocument workbook as a frame whose cells keep their types."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from bym2core import limits
from bym2core.ids import as_text
from bym2core.io.source import Source
from bym2core.io.tables import layout
from bym2core.messages import ChoiceNeeded, InputError, close_matches, counted, listing, quoted
from bym2core.notes import Caution

_CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]{1,7})([0-9]{1,10})["']""")
_ERROR_CELL = re.compile(rb"""<(?:\w{1,20}:)?c(\s[^<>]{0,200}?\bt=["']e["'][^<>]{0,200})>""")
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
            addresses = _CELL_ADDRESS.findall(overlap + block)
            overlap = block[-32:]
            rows = max([rows, *map(int, {digits for _, digits in addresses})])
            for letters in {letters.upper() for letters, _ in addresses}:
                columns = max(columns, sum((code - 64) * 26**place for place, code in enumerate(reversed(letters))))
    return rows * columns


def _check_archive(source: Source) -> None:
    """The reader allocates the whole rectangle that a sheet spans, so one far-off cell could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        members = archive.infolist()
        limits.require_within(len(members), limits.ARCHIVE_MEMBERS, "parts in the workbook", _SAVE_SMALLER)
        unpacked = sum(member.file_size for member in members)
        limits.require_within(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked", _SAVE_SMALLER)
        if not any(member.filename.startswith("xl/") or member.filename == "content.xml" for member in members):
            raise InputError(f"{quoted(source.name)} is a zip archive, not a table. Unzip it and give the table.")
        for member in members:
            if member.filename.endswith(".xml") and "sheet" in member.filename.lower():
                cells = _cells_spanned(archive, member)
                limits.require_within(cells, limits.SHEET_CELLS, "cells spanned by one sheet", _SAVE_SMALLER)


def _choose_sheet(book: CalamineWorkbook, source: Source, wanted: str | None) -> tuple[str, tuple[str, ...]]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    choices = tuple(name for name in visible if len(visible) == 1 or book.get_sheet_by_name(name).height)
    if not choices and wanted is None:
        raise InputError(f"{quoted(source.name)} has no sheet with anything in it. Check the export.")
    if wanted is None and len(choices) == 1:
        return choices[0], choices
    for sheet in sheets:
        if wanted is not None and sheet.name.strip().casefold() == wanted.strip().casefold():
            return sheet.name, choices if sheet.name in choices else (*choices, sheet.name)
    problem = "has several sheets" if wanted is None else f"has no sheet {quoted(wanted)}"
    message = f"{quoted(source.name)} {problem}. Choose one: {listing(choices, 20)}."
    raise ChoiceNeeded(message, "sheet", choices, (wanted and close_matches(wanted, choices)) or None)


def _error_notes(source: Source, sheet: str) -> list[str]:
    """The reader gives cells such as #DIV/0! as empty, so they are looked up in an .xlsx file's own XML."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            book, links = (
                ElementTree.fromstring(archive.read(f"xl/{part}"))
                for part in ("workbook.xml", "_rels/workbook.xml.rels")
            )
            entry = {item.get("name"): item for item in book.iterfind("{*}sheets/{*}sheet")}[sheet]
            link = {name.rpartition("}")[2]: value for name, value in entry.attrib.items()}["id"]
            target = {item.get("Id"): item.attrib["Target"] for item in links}[link]
            cells, rest = [], b""
            with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
                while block := stream.read(2**22):
                    whole, _, rest = (rest[-500:] + block).rpartition(b">")
                    cells += _ERROR_CELL.findall(whole + b">")
    except (zipfile.BadZipFile, LookupError, ElementTree.ParseError):  # Another kind of workbook.
        return []
    places = [b"".join(address).decode() for cell in cells for address in _CELL_ADDRESS.findall(cell)]
    found = f"{counted(len(cells), 'cell')} with an error such as #DIV/0! or #N/A"
    return [Caution(f"Read as empty: {found} ({listing(places, quote=False)}).")] if cells else []


def _typed_column(cells: list[Any], index: pd.Index) -> pd.Series:
    cells = [cell.strip() or None if isinstance(cell, str) else cell for cell in cells]
    # Excel stores every number as a float.
    cells = [
        int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell for cell in cells
    ]
    return pd.Series(cells, index=index)


def _filled_rows(sheet: CalamineSheet) -> dict[int, list[Any]]:
    """By the row numbers that the user sees. Cells run from the first column that has any."""
    if not sheet.height:
        return {}
    blank = [""] * sheet.width
    return {number: row for number, row in enumerate(sheet.iter_rows(), 1) if row != blank}


def read_workbook(source: Source, sheet: str | None) -> tuple[pd.DataFrame, tuple[str, ...], list[str]]:
    """The table, the sheets that could be chosen, and notes."""
    with _reading(source):
        if source.content.startswith(b"PK"):
            _check_archive(source)
        with CalamineWorkbook.from_filelike(io.BytesIO(source.content)) as book:
            name, sheets = _choose_sheet(book, source, sheet)
            chosen = book.get_sheet_by_name(name)
            limits.require_within(chosen.height * chosen.width, limits.SHEET_CELLS, "cells", _SAVE_SMALLER)
            rows = _filled_rows(chosen)
        errors = _error_notes(source, name)
    # Only what is filled is looked at, so a stray cell far from the table costs no more than any other.
    used = [column for column, cells in enumerate(zip(*rows.values(), strict=True)) if cells.count("") < len(cells)]
    text = {number: [as_text(row[column]) for column in used] for number, row in rows.items()}
    first_row, last_row = min(rows, default=1), max(rows, default=0)
    head = [text.get(number, [""] * len(used)) for number in range(first_row, last_row + 1)[: layout.HEAD_ROWS]]
    header_row = first_row + layout.find_header(head)
    body = {number: cells for number, cells in text.items() if number > header_row}
    grid = pd.DataFrame(list(body.values()), index=pd.Index(list(body), dtype="int64"), columns=used, dtype="str")
    found, kept, notes = layout.tidy(grid, [as_text(cell) for cell in rows[header_row]], header_row)
    data = [rows[number] for number in found.index]
    columns = {
        name: _typed_column([row[column] for row in data], found.index)
        for name, column in zip(found.columns, kept, strict=True)
    }
    return pd.DataFrame(columns), sheets, [*notes, *errors]
