"""The data files of Stata, SAS and SPSS, through pyreadstat."""

import json
import re
import subprocess
import sys
from typing import Any

import pandas as pd
import pyarrow as pa

from bym2core import limits
from bym2core.io.source import Source
from bym2core.io.tables import readstat_process
from bym2core.io.tables.table import Table
from bym2core.io.tables.text import wrong_encoding
from bym2core.io.tables.value_labels import with_value_labels
from bym2core.messages import InputError, listing, quoted

_SIGNATURES = {
    "read_dta": ("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00"),
    "read_sav": ("SPSS", rb"\$FL[23]@\(#\)"),
    "read_xport": ("SAS transport", rb"HEADER RECORD\*{7}LIB"),
    "read_sas7bdat": ("SAS", rb"\x00{12}\xc2\xea\x81\x60"),
}
_TRANSPORT_RECORD = 80
_CELL_BYTES = 8
_MOST_SECONDS = 1_800  # Damage can also send the library round in circles.
_ZERO_PADDED = re.compile(r"(?:%0|Z|N)([0-9]{1,2})(?:\.0?f?)?")  # As Stata, SAS and SPSS write that format.


def package_reader(start: bytes) -> str | None:
    """The name of pyreadstat's function for a file that starts so."""
    return next((reader for reader, (_, signature) in _SIGNATURES.items() if re.match(signature, start)), None)


def _read(source: Source, reader: str, encoding: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows, and what the file says of its columns."""
    kind = _SIGNATURES[reader][0]
    damaged = InputError(f"{quoted(source.name)} is a damaged or incomplete {kind} file. Export it again.")
    if reader == "read_xport" and len(source.content) % _TRANSPORT_RECORD:
        raise damaged
    most_cells = limits.UNPACKED_BYTES // _CELL_BYTES
    # -P keeps the program's folder off the path, where numbers.py would hide Python's own.
    command = [sys.executable, "-P", readstat_process.__file__, reader, str(most_cells), *filter(None, [encoding])]
    try:
        done = subprocess.run(command, input=source.content, capture_output=True, timeout=_MOST_SECONDS)
    except subprocess.TimeoutExpired:
        raise damaged from None
    match done.returncode:
        case 0:
            table = pa.ipc.open_stream(done.stdout).read_all()
            return table.to_pandas(), json.loads(table.schema.metadata[b"details"])
        case readstat_process.WRONG_ENCODING:
            raise wrong_encoding(source.name, encoding)
        case readstat_process.TOO_LARGE:
            raise InputError(
                f"{quoted(source.name)} has over {most_cells:,} cells once unpacked. {limits.SMALLER_TABLE}"
            )
        case readstat_process.NOT_INSTALLED:
            raise InputError(
                f"Reading {kind} files needs the package pyreadstat. Install it, or save the table as CSV."
            )
    raise damaged


def _as_shown(column: pd.Series, shown_as: str | None) -> pd.Series:
    """Whole numbers as such, and as text where the file shows them with leading zeros."""
    if column.dtype.kind not in "fi" or not ((known := column.dropna()) % 1 == 0).all() or (known.abs() >= 2**53).any():
        return column
    if padded := _ZERO_PADDED.fullmatch(shown_as or ""):
        return known.astype("int64").astype("str").str.zfill(int(padded[1])).reindex(column.index)
    return column.astype("int64") if len(known) == len(column) else column


def read_package_file(source: Source, reader: str, encoding: str | None) -> Table:
    frame, details = _read(source, reader, encoding)
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    shown = {name: _as_shown(column, details["formats"].get(name)) for name, column in frame.items()}
    labels = {name: dict(pairs) for name, pairs in details["labels"].items()}
    labelled, notes = with_value_labels(pd.DataFrame(shown, copy=False), labels)
    if names := [name for name in details["with_missing_codes"] if name in frame and frame[name].isna().any()]:
        notes.append(f"In {listing(names)}, the codes that the file declares as missing were read as missing.")
    return Table(labelled, tuple(notes))
