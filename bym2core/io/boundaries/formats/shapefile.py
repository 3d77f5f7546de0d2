"""Shapefiles."""

import struct
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bym2core.io.boundaries.archive import Member, parts_beside
from bym2core.io.boundaries.formats.base import Features, Holds, Offer, require_few_rows
from bym2core.io.boundaries.formats.gdal import read_with_gdal
from bym2core.io.boundaries.formats.text import recoded
from bym2core.io.boundaries.repair import require_few_vertices
from bym2core.io.name_encoding import codec_named, dbf_encoding
from bym2core.messages import InputError, quoted

MAGIC = b"\x00\x00\x27\x0a"
_HEADER = 100
_SHAPE_TYPES = dict.fromkeys((1, 8, 11, 18, 21, 28), Holds.POINTS) | dict.fromkeys((3, 13, 23), Holds.LINES)


def offers(file: Member, others: Sequence[Member], encoding: str | None) -> list[Offer]:
    shape_type = int.from_bytes(file.read(_HEADER)[32:36], "little")
    read = partial(_read, file, parts_beside(file, others), encoding)
    return [Offer(file.path.stem, read, _SHAPE_TYPES.get(shape_type, Holds.POLYGONS))]


def _read(file: Member, parts: dict[str, Member], encoding: str | None) -> Features:
    name = file.path.name
    if ".dbf" not in parts:
        raise InputError(
            f"{quoted(file.path.stem + '.dbf')} is missing. It holds the ids and data of {quoted(name)}, "
            "so supply the two together, with the .prj if there is one."
        )
    require_few_vertices(file.size // 40)  # No vertex takes more than 32 bytes.
    shp, dbf, notes = file.read(), parts[".dbf"].read(), []
    shx = parts[".shx"].read() if ".shx" in parts else b""
    rows = _dbf_rows(dbf, parts[".dbf"].path.name)
    require_few_rows(rows)
    if not _index_fits(shx, shp, rows):
        notes.append(f"The .shx index {'did not fit the .shp' if shx else 'was missing'}, and was rebuilt.")
        shx = _rebuilt_index(shp, name)
    count = (len(shx) - _HEADER) // 8
    if count != rows:
        raise InputError(
            f"{quoted(name)} has {count:,} shapes but its .dbf has {rows:,} rows, so they cannot be paired. "
            "Use parts from the same export."
        )
    with tempfile.TemporaryDirectory(prefix="bym2-") as folder:
        path = Path(folder, "layer.shp")
        for suffix, content in ((".shp", shp), (".shx", shx), (".dbf", dbf)):
            path.with_suffix(suffix).write_bytes(content)
        # Latin-1 keeps every byte, so the real encoding can be settled afterwards.
        read = read_with_gdal(path, "ESRI Shapefile", name, encoding="ISO-8859-1")
    declared = codec_named(_text_of(parts.get(".cpg"))) or dbf_encoding(dbf)
    table, codec, encoding_notes = recoded(read.table, declared, encoding)
    crs = _text_of(parts.get(".prj")) or None
    return Features(table, read.shapes, crs, codec, [*notes, *read.notes, *encoding_notes])


def _text_of(part: Member | None) -> str:
    return part.read(50_000).decode("utf-8-sig", "replace").strip("\0 \r\n\t") if part else ""


def _dbf_rows(dbf: bytes, name: str) -> int:
    if len(dbf) >= 32:
        rows, header, width = struct.unpack_from("<IHH", dbf, 4)
        if header + rows * width <= len(dbf) + 1:
            return rows
    raise InputError(f"{quoted(name)} is damaged or cut short. Copy or export it again.")


def _index_fits(shx: bytes, shp: bytes, rows: int) -> bool:
    """An index that fits is trusted, because editors move records about and leave stale ones behind."""
    if not shx.startswith(MAGIC) or len(shx) != _HEADER + 8 * rows:
        return False
    return all(
        2 * (start + 4 + length) <= len(shp) and shp[2 * start + 4 : 2 * start + 8] == length.to_bytes(4)
        for start, length in struct.iter_unpack(">II", shx[_HEADER:])
    )


def _rebuilt_index(shp: bytes, name: str) -> bytes:
    entries, at = [], _HEADER
    end = min(len(shp), 2 * int.from_bytes(shp[24:28]))
    while at + 8 <= end:
        length = int.from_bytes(shp[at + 4 : at + 8])
        entries.append(struct.pack(">II", at // 2, length))
        require_few_rows(len(entries))
        at += 8 + 2 * length
    if at > len(shp) or 2 * int.from_bytes(shp[24:28]) > len(shp) + _HEADER:
        raise InputError(f"{quoted(name)} is damaged or cut short. Copy or export it again.")
    return shp[:24] + (_HEADER // 2 + 4 * len(entries)).to_bytes(4) + shp[28:_HEADER] + b"".join(entries)
