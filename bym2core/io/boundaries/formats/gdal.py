"""The one call into GDAL.

pyogrio cannot be told which driver to use. So callers check the file's first bytes, and write it under a name of
their own in an empty folder. Both formats have a zero byte at the start, which ends the search for markers by
which the text drivers, VRT among them, would claim a file.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from bym2core.io.boundaries.formats.base import Features, closed_rings_note, require_few_rows
from bym2core.messages import InputError, quoted


def read_with_gdal(path: Path, driver: str, shown_name: str, **options: Any) -> Features:
    try:
        with warnings.catch_warnings():
            # GDAL warns of heights and open rings, which get notes of our own.
            warnings.filterwarnings("ignore", module="pyogrio")
            about = pyogrio.read_info(path, **options)
            if about["driver"] != driver:
                raise DataSourceError(f"it is not in the format {driver}")
            require_few_rows(about["features"])
            meta, keys, binary, columns = pyogrio.raw.read(
                path, force_2d=True, datetime_as_string=True, return_fids=True, **options
            )
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, IndexError) as error:
        reason = str(error).replace(str(path), shown_name).replace(str(path.parent), "")[:200].rstrip(". ")
        raise InputError(f"{quoted(shown_name)} cannot be read: {reason}. Export it again.") from None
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
