"""Read a table of any supported format. The format is told from the content, whatever the file is called."""

import re
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from bym2core.io.source import Source
from bym2core.io.tables.archives import ZIP, decompressed, is_archive, is_compressed, read_archive
from bym2core.io.tables.choosing import SeveralTables
from bym2core.io.tables.dbf import is_dbf, read_dbf
from bym2core.io.tables.delimited import read_delimited
from bym2core.io.tables.first_rows import Rows
from bym2core.io.tables.headers import column_names
from bym2core.io.tables.json_tables import is_json, read_json
from bym2core.io.tables.labels import with_given_labels, with_group_labels, with_unpacked_labels
from bym2core.io.tables.numbers import COMMA_IS_DECIMAL, decimal_marks, doubtful_without_mark
from bym2core.io.tables.parquet import read_parquet
from bym2core.io.tables.r_files import is_r_file, read_r_file
from bym2core.io.tables.roles import usual_columns
from bym2core.io.tables.stats_packages import package_reader, read_package_file
from bym2core.io.tables.table import Table
from bym2core.io.tables.text import as_utf8, is_other_format, loosely_as_utf8
from bym2core.messages import InputError, listing, quoted
from bym2core.notes import Caution
from bym2core.settings import TableSettings

_FORMATS = "Save it as CSV, Excel (.xlsx), Parquet or DBF."
_START_BYTES = 2**14
_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")


def _quoted_figures(start: bytes) -> set[str]:
    """Values such as "1.234" that are quoted where other numbers are not, so the program took them for no number."""
    has_bare = re.search(rb"\n.*,[0-9]+[,\r\n]", re.sub(rb'"[^"]*"', b'""', start))
    return {value.decode() for value in re.findall(rb'"([0-9]{1,3}\.[0-9]{3})"', start)} if has_bare else set()


def _file_decimal(frame: pd.DataFrame, separator: str | None, start: bytes) -> tuple[str | None, list[str]]:
    marks = decimal_marks(frame)
    if marks == {","}:
        return ",", ["Numbers are written with a decimal comma."]
    if marks or separator != ",":
        return "." if marks == {"."} else None, []
    # Where the comma is the decimal mark, programs seldom use it between fields.
    people, in_quotes = usual_columns("people", frame.columns), _quoted_figures(start)
    doubtful = [
        name
        for name, column in frame.items()
        if doubtful_without_mark(column, name in people or column.head(1).isin(in_quotes).any())
    ]
    caution = Caution(
        f"In {listing(doubtful)}, a point was read as the decimal mark and a comma as the thousands mark, "
        "since commas separate the fields. If it is the other way round, set the decimal mark.",
        [COMMA_IS_DECIMAL],
    )
    return ".", [caution] if doubtful else []


def _with_decimal(table: Table, given: str | None, separator: str | None = None, start: bytes = b"") -> Table:
    decimal, notes = (given, []) if given else _file_decimal(table.frame, separator, start)
    return replace(table, decimal=decimal).noting(*notes)


def _with_own_names(table: Table, settings: TableSettings) -> Table:
    """For the formats that hold their column names apart from their rows."""
    table.frame.columns, notes = column_names(table.frame.columns)
    if settings.header not in (None, "0", "1"):
        notes.append(Caution(f"This kind of file has its own column names, so row {settings.header} was not used."))
    return with_given_labels(table.noting(*notes), settings.fill_down)


def _read_text(source: Source, settings: TableSettings) -> Table:
    content, notes = as_utf8(source.content, settings.data_encoding)
    separator = None
    if is_json(content[:4096]):
        table = _with_own_names(read_json(source.name, content, settings.sheet, settings.header != "0"), settings)
    elif is_other_format(content):
        raise InputError(f"{quoted(source.name)} is not a table in a format that can be read. {_FORMATS}")
    else:
        table, separator = read_delimited(content, settings.separator, settings.header)
        table = with_group_labels(table, settings.fill_down, {})
    return _with_decimal(
        replace(table, notes=(*notes, *table.notes)), settings.decimal, separator, content[:_START_BYTES]
    )


def _read_typed(source: Source, settings: TableSettings) -> Table | None:
    """The table in a binary format that names its columns, or None for any other content."""
    content = source.content
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096]):
        frame, notes = read_parquet(source)
    elif reader := package_reader(content):
        return read_package_file(source, reader, settings.data_encoding)
    elif is_r_file(content):
        return read_r_file(source, settings.sheet, settings.data_encoding)
    elif is_dbf(content):
        frame, notes = read_dbf(source, settings.data_encoding)
    else:
        return None
    return Table(frame, tuple(notes))


def _has_own_format(start: bytes) -> bool:
    """Whether a file that starts so may be a table other than delimited text."""
    binary = start.startswith((*_WORKBOOKS, b"PAR1")) or is_compressed(start) or is_dbf(start) or is_r_file(start)
    return binary or package_reader(start) is not None or is_json(loosely_as_utf8(start[:4096]))


def _read_file(source: Source, settings: TableSettings, in_zip: bool = False) -> Table:
    source = decompressed(source)
    if not source.content or source.content.isspace():
        raise InputError(f"{quoted(source.name)} is empty. Check the export.")
    if is_archive(source):
        if in_zip:
            raise InputError(f"{quoted(source.name)} is a zip within a zip. Unzip it and give the table.")

        def read_member(member: Source, sheet: str | None) -> Table:
            return _read_file(member, replace(settings, sheet=sheet), in_zip=True)

        return read_archive(source, settings.sheet, _has_own_format, read_member)
    if source.content.startswith(_WORKBOOKS):
        from bym2core.io.tables.workbooks import read_workbook

        return _with_decimal(read_workbook(source, settings), settings.decimal)
    if (table := _read_typed(source, settings)) is not None:
        return _with_decimal(_with_own_names(table, settings), settings.decimal)
    return _read_text(source, settings)


def read_source(source: Source, settings: TableSettings | None = None, unpack: bool = True) -> Table:
    """The table in delimited text, a workbook, JSON, Parquet, DBF or a Stata, SAS, SPSS or R file, perhaps packed.

    `unpack` adds a column for each field, where the first column holds several.
    """
    table = _read_file(source, settings or TableSettings())
    if table.frame.empty:
        raise InputError(f"{quoted(source.name)} has no rows of data. Check the export.")
    return with_unpacked_labels(table) if unpack else table


def may_hold_several(source: Source) -> bool:
    return source.content.startswith(_WORKBOOKS)


def first_rows_of(several: SeveralTables, source: Source, settings: TableSettings) -> dict[str, Rows]:
    """Of each table that might be the data. A zipped file that has a format of its own is read for its names."""
    found = {name: rows for name, rows in several.heads.items() if rows is not None}
    for name in (name for name, rows in several.heads.items() if rows is None):
        with suppress(InputError):
            try:
                found[name] = [read_source(source, replace(settings, sheet=name)).frame.columns.tolist()]
            except SeveralTables as inner:
                found |= {path: rows or [] for path, rows in inner.heads.items()}
    return found
