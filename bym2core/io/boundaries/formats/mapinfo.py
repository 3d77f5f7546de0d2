"""MapInfo TAB and MIF/MID.

A TAB header can name other tables, images and databases. So GDAL never sees the user's header, but one that is
written here from the types of the columns.
"""

import codecs
import re
import struct
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bym2core.io.boundaries.archive import Member, parts_beside
from bym2core.io.boundaries.formats.base import Features, Holds, Offer, refused
from bym2core.io.boundaries.formats.gdal import read_with_gdal
from bym2core.io.boundaries.formats.text import recoded
from bym2core.io.name_encoding import codec_named
from bym2core.messages import InputError, quoted

TAB_START = re.compile(r"!table\b", re.IGNORECASE)
MIF_START = re.compile(r"version\s+\d+\s.*?\bcolumns\s+\d", re.IGNORECASE | re.DOTALL)
_LONGEST_HEADER = 2**20
_TYPE = r"(?:char|decimal) *\([\d, ]{1,20}\)|(?:small|large)int|integer|float|logical|datetime|date|time"
_COLUMN = re.compile(rf'("[^"]*"|[^ \t]+)[ \t]+({_TYPE})', re.IGNORECASE | re.ASCII)
# The clause may run on over the next lines.
_COORDINATE_SYSTEM = r"[^\r\n]*(?:[\r\n]+[ \t]*(?:projection|affine|units|bounds)\b[^\r\n]*)*"
_MIF_OBJECT = re.compile(rb"[\r\n][ \t]*(region|point|multipoint|pline|line|none|collection)\b", re.IGNORECASE)
_CHARSETS = {
    "windowslatin1": "cp1252", "windowslatin2": "cp1250", "windowsarabic": "cp1256", "windowscyrillic": "cp1251",
    "windowsgreek": "cp1253", "windowshebrew": "cp1255", "windowsturkish": "cp1254", "windowsbalticrim": "cp1257",
    "windowsvietnamese": "cp1258", "windowsthai": "cp874", "windowstradchinese": "cp950", "windowssimpchinese": "gbk",
    "windowsjapanese": "cp932", "windowskorean": "cp949", "packedeucjapanese": "euc_jp", "macroman": "mac-roman",
}  # fmt: skip
_PLAIN_COPY = "In MapInfo, save a copy as a plain table, or export it as MIF."


@dataclass(frozen=True)
class _Header:
    """Its text is held as Latin-1, which keeps every byte until the encoding is settled."""

    text: str

    def after(self, keyword: str, value: str = r"[^\r\n]*") -> str | None:
        found = re.search(rf"(?:^|[\r\n])[ \t]*{keyword}[ \t]*({value})", self.text, re.IGNORECASE)
        return found[1] if found else None

    @property
    def encoding(self) -> str | None:
        stated = self.after(r'(?:type[ \t]+\w+[ \t]+)?charset[ \t]*"', r"[\w-]+") or self.after("!charset", r"[\w-]+")
        name = (stated or "").lower()
        return _CHARSETS.get(name) or codec_named(name.removeprefix("codepage"))

    def columns(self, file: Member) -> list[tuple[str, str]]:
        """Each one's name and type."""
        count, *lines = re.split(r"[\r\n]+", self.after(r"(?:fields|columns)(?=[ \t]+\d)", r"[\s\S]*") or "")
        stated = re.match(r"\d{1,4}", count)
        found = [_COLUMN.match(line.strip(" \t")) for line in lines[: int(stated[0]) if stated else 0]]
        columns = [(column[1].strip('"'), column[2]) for column in found if column]
        if not stated or len(columns) != int(stated[0]):
            raise InputError(f"The list of columns in {quoted(file.path.name)} is damaged. Export it again.")
        return columns


def offers(file: Member, others: Sequence[Member], encoding: str | None) -> list[Offer]:
    start = file.read(_LONGEST_HEADER).removeprefix(codecs.BOM_UTF8).decode("latin-1").lstrip()
    parts, name = parts_beside(file, others), file.path.stem
    if not TAB_START.match(start):
        features = _read_mif(file, parts, encoding)
    elif problem := _not_a_layer(_Header(start), parts):
        return [refused(name, InputError(f"{quoted(file.path.name)} {problem}"), Holds.NOTHING)]
    else:
        features = _read_tab(file, _Header(start), parts, encoding)
    # Neither header says what kind of shapes there are, so the layer is read at once.
    return [Offer(name, lambda: features, Holds.of_shapes(features.shapes), second_choice=True)]


def _not_a_layer(header: _Header, parts: dict[str, Member]) -> str | None:
    if header.after(r"create\s+view") is not None or header.after(r'"\\IsSeamless"\s*=\s*"TRUE') is not None:
        return f"only joins other tables together, and links are not followed. {_PLAIN_COPY}"
    kind = (header.after(r'type[ \t]+"?', r"\w+") or "native").lower()
    if kind in ("raster", "grid", "wms", "tileserver"):
        return "is an image, not a layer of areas. Use a table with the outline of each area."
    # A linked table keeps a whole copy of its rows.
    if kind not in ("native", "linked", "dbf"):
        return f"is a table of the type {quoted(kind.upper())}, which is not read. {_PLAIN_COPY}"
    if ".map" not in parts and ".id" not in parts:
        return "has no shapes without its .map and .id files. Supply the .tab, .dat, .map and .id together."
    return None


def _required(file: Member, parts: dict[str, Member], suffixes: Sequence[str]) -> dict[str, bytes]:
    for suffix in suffixes:
        if suffix not in parts:
            raise InputError(
                f"{quoted(file.path.stem + suffix)} is missing. It is a part of {quoted(file.path.name)}, "
                f"so supply that together with its {', '.join(suffixes)}."
            )
    return {suffix: parts[suffix].read() for suffix in suffixes}


def _read_tab(file: Member, header: _Header, parts: dict[str, Member], encoding: str | None) -> Features:
    kind, data = ("DBF", ".dbf") if header.after(r"type[ \t]+dbf") is not None else ("NATIVE", ".dat")
    contents, columns = _required(file, parts, (data, ".map", ".id")), header.columns(file)
    rows, start, width = struct.unpack_from("<IHH", contents[data].ljust(12, b"\xff"), 4)
    if start + rows * width > len(contents[data]) + 1 or len(contents[".id"]) // 4 < rows:
        raise InputError(
            f"The parts of {quoted(file.path.name)} are cut short, or are not from one export. Copy or export it again."
        )
    lines = ["!table", "!version 1520", "!charset Neutral", "Definition Table", f'Type {kind} Charset "Neutral"']
    lines += [f"Fields {len(columns)}", *(f"c{number} {type} ;" for number, (_, type) in enumerate(columns)), ""]
    features = _read_copy(file, {".tab": "\n".join(lines).encode()} | contents, header, encoding)
    live = sum(mark == ord(" ") for mark in contents[data][start : start + rows * width : max(width, 1)])
    if len(features.table) < live:
        raise InputError(f"{quoted(file.path.stem + '.map')} is damaged or cut short. Copy or export it again.")
    return features


def _read_mif(file: Member, parts: dict[str, Member], encoding: str | None) -> Features:
    content = file.read().removeprefix(codecs.BOM_UTF8)
    divide = re.search(rb"[\r\n][ \t]*data[ \t]*(?:[\r\n]|$)", content[:_LONGEST_HEADER], re.IGNORECASE)
    if divide is None:
        raise InputError(f"{quoted(file.path.name)} is damaged or cut short. Copy or export it again.")
    header = _Header(content[: divide.start()].decode("latin-1"))
    columns = header.columns(file)
    lines = ["Version 1520\0", 'Charset "Neutral"']
    clauses = _Header(re.split(r"(?i)[\r\n][ \t]*columns\b", header.text)[0])
    for keyword, value in (("Delimiter", '"[^"]+"'), ("CoordSys", _COORDINATE_SYSTEM), ("Transform", r"[^\r\n]*")):
        if stated := clauses.after(rf"{keyword}\b", value):
            lines.append(f"{keyword} {' '.join(stated.splitlines())}")
    lines += [f"Columns {len(columns)}", *(f"c{number} {type}" for number, (_, type) in enumerate(columns)), "Data", ""]
    rows = _required(file, parts, [".mid"])[".mid"].removeprefix(codecs.BOM_UTF8) if columns else b""
    contents = {".mif": "\n".join(lines).encode("latin-1") + content[divide.end() :], ".mid": rows}
    features = _read_copy(file, contents, header, encoding)
    # GDAL stops at the end of the shorter file. A row may hold quoted line breaks, and a collection several regions.
    records = sum(bool(line.strip(b" \t\0\x1a")) for line in re.sub(rb'"[^"]*"', b"x", rows).splitlines())
    objects = [word.lower() for word in _MIF_OBJECT.findall(content, divide.end() - 1)]
    if len(features.table) < max(records, 0 if b"collection" in objects else len(objects)):
        raise InputError(
            f"The shapes in {quoted(file.path.name)} and the rows in its .mid differ in number, so they cannot be "
            "paired. Use whole parts from the same export."
        )
    return features


def _read_copy(file: Member, contents: dict[str, bytes], header: _Header, encoding: str | None) -> Features:
    """The first of `contents` is the one that GDAL opens."""
    with tempfile.TemporaryDirectory(prefix="bym2-") as folder:
        paths = [Path(folder, f"layer{suffix}") for suffix in contents]
        for path, content in zip(paths, contents.values(), strict=True):
            path.write_bytes(content)
        read = read_with_gdal(paths[0], "MapInfo File", file.path.name, encoding="ISO-8859-1")
    names = {f"c{number}": name for number, (name, _) in enumerate(header.columns(file))}
    table, codec, notes = recoded(read.table.rename(columns=names), header.encoding, encoding)
    return Features(table, read.shapes, read.crs, codec, [*read.notes, *notes])
