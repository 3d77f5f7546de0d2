"""Read a table of any supported format. The format is told from the content, whatever the file is called."""

import gzip
import io
import re
import zlib
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from bym2core import limits
from bym2core.io.source import Source
from bym2core.io.tables.dbf import is_dbf, read_dbf
from bym2core.io.tables.delimited import read_delimited
from bym2core.io.tables.layout import column_names
from bym2core.io.tables.numbers import decimal_marks, doubtful_without_mark
from bym2core.io.tables.text import as_utf8
from bym2core.messages import Caution, InputError, listing, quoted
from bym2core.settings import TableSettings

TABLE_EXTENSIONS = ("csv", "tsv", "txt", "gz", "xlsx", "xlsm", "xlsb", "xls", "ods", "parquet", "dbf")
_FORMATS = "Save it as CSV, Excel (.xlsx), Parquet or DBF."
_SMALLER = "Keep only the columns that the model needs, or sum the rows by area."


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    """Indexed by the row numbers that the user sees. Cells of text formats are text; other formats keep types."""
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    """The decimal mark that was given or that the file shows, for `numbers`."""
    sheets: tuple[str, ...] = ()


def _gunzipped(source: Source) -> Source:
    try:
        # Measured first, so that an oversized file is refused without being held in memory.
        with gzip.GzipFile(fileobj=io.BytesIO(source.content)) as stream:
            size = 0
            while block := stream.read(2**24):
                size += len(block)
                limits.require_within(size, limits.UNPACKED_BYTES, "bytes once unpacked", _SMALLER)
        return Source(source.name, gzip.decompress(source.content))
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{quoted(source.name)} is a damaged or incomplete gzip file. Compress it again.") from None


def _read_parquet(source: Source) -> tuple[pd.DataFrame, list[str]]:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(source.content))
        about = file.metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        # Runs of equal values take no room in the file, but eight bytes each in memory.
        unpacked = max(unpacked, 8 * about.num_rows * about.num_columns)
        limits.require_within(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked", _SMALLER)
        table = file.read()
        ranges = _named_ranges(table)
        binary = (pa.binary(), pa.large_binary())
        unread = [field.name for field in table.schema if pa.types.is_nested(field.type) or field.type in binary]
        skipped = {*unread, "__index_level_0__"} if _has_row_counter(table) else set(unread)
        table = table.select([position for position, name in enumerate(table.column_names) if name not in skipped])
        # Whole numbers with gaps would become floats, which cannot hold long codes.
        gapped = {column.type for column in table.columns if column.null_count} & {pa.int64()}
        types = {kind: pd.Int64Dtype() for kind in gapped}
        frame = table.to_pandas(ignore_metadata=True, split_blocks=True, self_destruct=True, types_mapper=types.get)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{quoted(source.name)} is a damaged or incomplete Parquet file. Export it again.") from None
    frame = frame.assign(**ranges)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame, [f"Left out {listing(unread)}: shapes, lists and binary values are not read."] if unread else []


def _named_ranges(table: pa.Table) -> dict[str, pd.RangeIndex]:
    """pandas stores an index of consecutive ids in the metadata alone."""
    try:
        indexes = [index for index in table.schema.pandas_metadata["index_columns"] if isinstance(index, dict)]
        ranges = {i["name"]: pd.RangeIndex(i["start"], i["stop"], i["step"]) for i in indexes if i["name"]}
    except (TypeError, KeyError, ValueError):
        return {}
    return {str(name): ids for name, ids in ranges.items() if len(ids) == len(table) and name not in table.column_names}


def _has_row_counter(table: pa.Table) -> bool:
    """pandas stores an unnamed index as a column. One of text may hold the ids, so it is kept."""
    return any(field.name == "__index_level_0__" and pa.types.is_integer(field.type) for field in table.schema)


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
        "since commas separate the fields. If it is the other way round, set the decimal mark (--decimal ,)."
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
        frame, notes = _read_parquet(source)
    elif is_dbf(content):
        frame, notes = read_dbf(source, settings.data_encoding)
    else:
        frame, separator, notes = _read_text(source, settings)
    if frame.empty:
        raise InputError(f"{quoted(source.name)} has no rows of data. Check the export.")
    frame.columns, name_notes = column_names(frame.columns)
    decimal, decimal_notes = (settings.decimal, []) if settings.decimal else _file_decimal(frame, separator)
    return Table(frame, (*notes, *name_notes, *decimal_notes), decimal, sheets)
