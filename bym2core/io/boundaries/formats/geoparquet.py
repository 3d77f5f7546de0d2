"""GeoParquet."""

import io
import json

import geopandas
import pandas as pd
import pyarrow
from pyarrow import parquet
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from bym2core import limits
from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats.base import Features, Holds, Offer, require_few_rows
from bym2core.messages import InputError, quoted

MAGIC = b"PAR1"
_DAMAGE = (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError, CRSError, ShapelyError)


def is_plain(file: Member) -> bool:
    """Whether it is sound Parquet that says nothing of shapes."""
    try:
        return b"geo" not in (parquet.read_metadata(io.BytesIO(file.read())).metadata or {})
    except _DAMAGE:
        return False


def offers(file: Member) -> list[Offer]:
    content, name = file.read(), quoted(file.path.name)
    try:
        about = parquet.read_metadata(io.BytesIO(content))
    except _DAMAGE:
        raise InputError(f"{name} is a damaged Parquet file. Copy or export it again.") from None
    if b"geo" not in (about.metadata or {}):
        return []

    def read() -> Features:
        require_few_rows(about.num_rows)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.require_within(size, limits.UNPACKED_BYTES, "bytes once unpacked", "Drop some columns.")
        try:
            # Damaged text would otherwise fail only when it is first used.
            parquet.ParquetFile(io.BytesIO(content)).read().validate(full=True)
            frame = geopandas.read_parquet(io.BytesIO(content))
        except _DAMAGE as error:
            raise InputError(f"{name} is not valid GeoParquet ({quoted(error)}). Export it again.") from None
        table = pd.DataFrame(frame.loc[:, frame.dtypes != "geometry"])
        # An index that was saved on purpose is usually the id.
        named = [level for level in table.index.names if level is not None and level not in table.columns]
        if named or table.index.dtype.kind == "O":
            table = table.reset_index(named or None, allow_duplicates=True)
        return Features(table.reset_index(drop=True), frame.geometry.to_numpy(), frame.crs and frame.crs.to_wkt())

    return [Offer(file.path.stem, read, _holds(about.metadata[b"geo"]))]


def _holds(metadata: bytes) -> Holds:
    try:
        about = json.loads(metadata)
        return min(map(Holds.of_type, about["columns"][about["primary_column"]]["geometry_types"]))
    except _DAMAGE:  # The types need not be listed.
        return Holds.POLYGONS
