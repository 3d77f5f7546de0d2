"""Read a table of any supported format. The format is told from the content, whatever the file is called."""

import gzip
import io
import re
import zlib

import pandas as pd

from bym2core import limits
from bym2core.io.source import Source
from bym2core.io.tables.dbf import is_dbf, read_dbf
from bym2core.io.tables.delimited import read_delimited
from bym2core.io.tables.layout import column_names
from bym2core.io.tables.numbers import COMMA_IS_DECIMAL, decimal_marks, doubtful_without_mark
from bym2core.io.tables.parquet import read_parquet
from bym2core.io.tables.table import Table
from bym2core.io.tables.text import as_utf8
from bym2core.messages import InputError, listing, quoted
from bym2core.notes import Caution
from bym2core.settings import TableSettings

_FORMATS = "Save it as CSV, Excel (.xlsx), Parquet or DBF."


def _gunzipped(source: Source) -> Source:
    try:
        # Measured first, so that an oversized file is refused without being held in memory.
        with gzip.GzipFile(fileobj=io.BytesIO(source.content)) as stream:
            size = 0
            while block := stream.read(2**24):
                size += len(block)
                limits.require_within(size, limits.UNPACKED_BYTES, "bytes once unpacked", limits.SMALLER_TABLE)
        return Source(source.name, gzip.decompress(source.content))
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{quoted(source.name)} is a damaged or incomplete gzip file. Compress it again.") from None


def _read_text(source: Source, settings: TableSettings) -> tuple[pd.DataFrame, str, list[str]]:
    content, notes = as_utf8(source.content, settings.data_encoding)
    start = content[:4096].lstrip()
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    if controls > len(start) / 50 or re.match(rb'%PDF|<(\?xml|!doctype|html|table)|\{\s*"|\[\s*\{', start, re.I):
        raise InputError(f"{quoted(source.name)} is not a table in a format that can be read. {_FORMATS}")
    frame, separator, table_notes = read_delimited(content, settings.separator)
    return frame, separator, notes + table_notes


def _file_decimal(frame: pd.DataFrame, separator: str | None) -> tuple[str | None, list[str]]:
    marks = decimal_marks(frame)
    if marks == {","}:
        return ",", ["Numbers are written with a decimal comma."]
    if marks or separator != ",":
        return "." if marks == {"."} else None, []
    # Where the comma is the decimal mark, programs seldom use it between fields.
    doubtful = [name for name, column in frame.items() if doubtful_without_mark(column)]
    caution = Caution(
        f"In {listing(doubtful)}, a point was read as the decimal mark and a comma as the thousands mark, "
        "since commas separate the fields. If it is the other way round, set the decimal mark.",
        [COMMA_IS_DECIMAL],
    )
    return ".", [caution] if doubtful else []


def read_source(source: Source, settings: TableSettings | None = None) -> Table:
    """The table in a CSV, TSV, Excel, Parquet or DBF file, which may be gzipped."""
    settings = settings or TableSettings()
    if source.content.startswith(b"\x1f\x8b"):
        source = _gunzipped(source)
    content = source.content
    if not content or content.isspace():
        raise InputError(f"{quoted(source.name)} is empty. Check the export.")
    separator = None
    sheets: tuple[str, ...] = ()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from bym2core.io.tables.workbooks import read_workbook

        frame, sheets, notes = read_workbook(source, settings.sheet)
    elif content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096]):
        frame, notes = read_parquet(source)
    elif is_dbf(content):
        frame, notes = read_dbf(source, settings.data_encoding)
    else:
        frame, separator, notes = _read_text(source, settings)
    if frame.empty:
        raise InputError(f"{quoted(source.name)} has no rows of data. Check the export.")
    frame.columns, name_notes = column_names(frame.columns)
    decimal, decimal_notes = (settings.decimal, []) if settings.decimal else _file_decimal(frame, separator)
    return Table(frame, (*notes, *name_notes, *decimal_notes), decimal, sheets)
