"""The calls into GDAL.

pyogrio cannot be told which driver to use. So callers check a file's first bytes, and write it under a name of
their own in an empty folder. What they write either holds no text of the user's, or has a zero byte near the start,
which ends the search for markers by which the text drivers, VRT among them, would claim a file.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from bym2core.io.boundaries.formats.base import Features, Holds, closed_rings_note, require_few_rows
from bym2core.messages import InputError, quoted


@contextmanager
def _in_our_words(path: Path, shown_name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # GDAL warns of heights and open rings, which get notes of our own.
            warnings.filterwarnings("ignore", module="pyogrio")
            yield
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, IndexError) as error:
        reason = str(error).replace(str(path), shown_name).replace(str(path.parent), "")
        reason = reason.partition("; It might help")[0][:200].rstrip(". ")
        raise InputError(f"{quoted(shown_name)} cannot be read: {reason}. Export it again.") from None


def layers_with_shapes(path: Path, shown_name: str) -> dict[str, Holds]:
    with _in_our_words(path, shown_name):
        return {name: Holds.of_type(kind) for name, kind in pyogrio.list_layers(path) if kind is not None}


def read_with_gdal(path: Path, driver: str, shown_name: str, **options: Any) -> Features:
    with _in_our_words(path, shown_name):
        about = pyogrio.read_info(path, **options)
        if about["driver"] != driver:
            raise DataSourceError(f"it is not in the format {driver}")
        require_few_rows(about["features"])
        meta, keys, binary, columns = pyogrio.raw.read(
            path, force_2d=True, datetime_as_string=True, return_fids=True, **options
        )
        # This driver stops without a word at a row that it cannot read.
        if driver == "OpenFileGDB" and len(keys) < about["features"]:
            raise DataLayerError(f"only {len(keys):,} of its {about['features']:,} rows are whole")
    table = pd.DataFrame(dict(enumerate(columns)), index=range(len(keys))).set_axis(list(meta["fields"]), axis=1)
    # A GeoPackage's primary key is not among the fields, yet under a name of the user's it is often the id.
    if about["fid_column"] and about["fid_column"].lower() not in ("fid", "ogc_fid"):
        table.insert(0, about["fid_column"], keys, allow_duplicates=True)
    binary = np.full(len(table), None) if binary is None else binary
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(binary, on_invalid="ignore")
        failed = shapely.is_missing(shapes)
        shapes[failed] = shapely.from_wkb(binary[failed], on_invalid="fix")
    closed = int((~shapely.is_missing(shapes[failed])).sum())
    return Features(table, shapes, meta["crs"], notes=closed_rings_note(closed))
