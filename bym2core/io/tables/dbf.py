"""dBASE tables, read directly so that a table never goes through GDAL."""

import struct
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.io.name_encoding import dbf_encoding
from bym2core.io.source import Source
from bym2core.io.tables.text import choose_encoding
from bym2core.messages import InputError, counted, listing, quoted

_BINARY_TYPES = {("I", 4): "<i4", ("B", 8): "<f8"}


@dataclass(frozen=True)
class _Field:
    name: bytes
    kind: str
    cells: np.ndarray
    """One row of bytes per record."""

    def values(self) -> list[bytes]:
        return np.strings.strip(self.cells.view(f"S{self.cells.shape[1]}").ravel(), b" \0").tolist()


def is_dbf(content: bytes) -> bool:
    if len(content) < 65 or content[0] not in (0x03, 0x04, 0x05, 0x30, 0x31, 0x32, 0x83, 0x8B, 0xF5):
        return False
    return content[2] <= 12 and content[3] <= 31 and content[7] < 8 and content[43] in b"CNFLDIBMTY"


def _fields(source: Source) -> tuple[list[_Field], np.ndarray]:
    """The fields of the records that are not deleted, and which records those are."""
    content = source.content
    damaged = InputError(f"{quoted(source.name)} is a damaged or incomplete DBF file. Export it again.")
    count, start, length = struct.unpack_from("<IHH", content, 4)
    if length < 2 or start + count * length > len(content):
        raise damaged
    records = np.frombuffer(content, np.uint8, count * length, start).reshape(count, length)
    live = records[:, 0] != ord("*")
    fields, offset = [], 1
    for at in range(32, start - 31, 32):
        if content[at] == 0x0D:
            break
        width = content[at + 16]
        if width == 0 or offset + width > length:
            raise damaged
        cells = np.ascontiguousarray(records[live, offset : offset + width])
        fields.append(_Field(content[at : at + 11].split(b"\0")[0], chr(content[at + 11]), cells))
        offset += width
    return fields, live


def _column(field: _Field, encoding: str) -> pd.Series:
    if binary := _BINARY_TYPES.get((field.kind, field.cells.shape[1])):
        return pd.Series(field.cells.view(binary).ravel())
    text = pd.Series([cell.decode(encoding, "replace") for cell in field.values()], dtype="str")
    if field.kind == "L":
        return text.str.upper().map({"T": True, "Y": True, "F": False, "N": False}).astype("boolean")
    if field.kind == "D":
        return pd.to_datetime(text, format="%Y%m%d", errors="coerce")
    if field.kind in "NF":
        # Asterisks are how this format writes a null.
        present = text.mask(text.str.fullmatch(r"\**"))
        for dtype in ("int64", "float64"):
            try:
                return present.astype(dtype)
            except (ValueError, TypeError, OverflowError):
                continue
    return text


def read_dbf(source: Source, encoding: str | None) -> tuple[pd.DataFrame, list[str]]:
    fields, live = _fields(source)
    cells = [cell for field in fields for cell in (field.name, *(field.values() if field.kind == "C" else ()))]
    text = b"\n".join(cell for cell in dict.fromkeys(cells) if not cell.isascii())
    encoding, notes = choose_encoding(text, encoding, dbf_encoding(source.content))
    readable = [f for f in fields if f.kind in "CNFLD" or (f.kind, f.cells.shape[1]) in _BINARY_TYPES]
    if unread := [f.name.decode(encoding, "replace") for f in fields if not any(f is other for other in readable)]:
        notes.append(f"Left out {listing(unread)}: memo and other special DBF fields are not read.")
    if not live.all():
        notes.append(f"Left out {counted(int((~live).sum()), 'record')} marked as deleted.")
    frame = pd.DataFrame({position: _column(field, encoding) for position, field in enumerate(readable)})
    if readable:
        frame.columns = [field.name.decode(encoding, "replace") for field in readable]
        frame.index = pd.Index(np.flatnonzero(live) + 1)
    return frame, notes
