"""Parquet tables, which keep their types."""

import pandas as pd
import pyarrow as pa

from bym2core import limits
from bym2core.io.source import Source
from bym2core.messages import InputError, listing, quoted


def read_parquet(source: Source) -> tuple[pd.DataFrame, list[str]]:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(source.content))
        about = file.metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        # Runs of equal values take no room in the file, but eight bytes each in memory.
        unpacked = max(unpacked, 8 * about.num_rows * about.num_columns)
        limits.require_within(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked", limits.SMALLER_TABLE)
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
