"""The data files of Stata, SAS and SPSS, through pyreadstat."""

import io
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bym2core import limits
from bym2core.io.source import Source
from bym2core.io.tables.table import Table
from bym2core.io.tables.value_labels import with_value_labels
from bym2core.messages import InputError, listing, quoted, using

_SIGNATURES = {
    "read_dta": ("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00"),
    "read_sav": ("SPSS", rb"\$FL[23]@\(#\)"),
    "read_xport": ("SAS transport", rb"HEADER RECORD\*{7}LIB"),
    "read_sas7bdat": ("SAS", rb"\x00{12}\xc2\xea\x81\x60"),
}
_TRANSPORT_RECORD = 80
_ZERO_PADDED = re.compile(r"(?:%0|Z|N)([0-9]{1,2})(?:\.0?f?)?")  # As Stata, SAS and SPSS write that format.


def package_reader(start: bytes) -> str | None:
    """The name of pyreadstat's function for a file that starts so."""
    return next((reader for reader, (_, signature) in _SIGNATURES.items() if re.match(signature, start)), None)


def _read(source: Source, reader: str, encoding: str | None) -> tuple[pd.DataFrame, Any, Any]:
    """The rows, what the file says of them, and the same with its own codes for missing values."""
    import pyreadstat

    def read(**options: Any) -> Any:
        return getattr(pyreadstat, reader)(io.BytesIO(source.content), encoding=encoding, **options)

    kind = _SIGNATURES[reader][0]
    damaged = InputError(f"{quoted(source.name)} is a damaged or incomplete {kind} file. Export it again.")
    if reader == "read_xport" and len(source.content) % _TRANSPORT_RECORD:
        raise damaged
    try:
        declared = read(metadataonly=True, **({"user_missing": True} if reader == "read_sav" else {}))[1]
        unpacked = 8 * (declared.number_rows or 0) * declared.number_columns
        limits.require_within(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked", limits.SMALLER_TABLE)
        return *read(), declared
    except InputError:
        raise
    except Exception as error:  # The library raises many kinds on damage.
        if isinstance(error, UnicodeError) or re.search("encoding|character set|byte sequence", str(error)):
            raise InputError(
                f"The text in {quoted(source.name)} is not in the encoding that was expected. Give the right one.",
                remedies=using("data_encoding", [name for name in ("cp1252", "utf-8") if name != encoding]),
                asks_for="data_encoding",
            ) from None
        raise damaged from None


def _as_shown(column: pd.Series, shown_as: str | None) -> pd.Series:
    """Whole numbers as such, and as text where the file shows them with leading zeros."""
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float"):
        column = column.astype("float64")
    if column.dtype.kind not in "fi" or not ((known := column.dropna()) % 1 == 0).all() or (known.abs() >= 2**53).any():
        return column
    if padded := _ZERO_PADDED.fullmatch(shown_as or ""):
        return known.astype("int64").astype("str").str.zfill(int(padded[1])).reindex(column.index)
    return column.astype("int64") if len(known) == len(column) else column


def _missing_notes(frame: pd.DataFrame, ranges: Mapping[str, Any]) -> list[str]:
    names = [name for name in ranges if name in frame and frame[name].isna().any()]
    return [f"In {listing(names)}, the codes that the file declares as missing were read as missing."] * bool(names)


def read_package_file(source: Source, reader: str, encoding: str | None) -> Table:
    frame, about, declared = _read(source, reader, encoding)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    shown = {name: _as_shown(column, about.original_variable_types.get(name)) for name, column in frame.items()}
    labelled, notes = with_value_labels(pd.DataFrame(shown, copy=False), about.variable_value_labels)
    return Table(labelled, (*notes, *_missing_notes(frame, declared.missing_ranges)))
