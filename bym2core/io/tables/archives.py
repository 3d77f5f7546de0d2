"""Tables that are compressed, alone or in a zip among their notes. Everything is unpacked in memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from bym2core import limits
from bym2core.io.source import Source
from bym2core.io.tables.choosing import GLANCE_COLUMNS, GLANCE_ROWS, SeveralTables, choose_table, named
from bym2core.io.tables.delimited import first_cells
from bym2core.io.tables.first_rows import Rows
from bym2core.io.tables.table import Table
from bym2core.io.tables.text import is_other_format, loosely_as_utf8
from bym2core.messages import ChoiceNeeded, InputError, listing, quoted

ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_GLANCE_BYTES = 2**16
_NOT_TABLES = (".shp", ".shx", ".prj", ".cpg", ".qmd", ".docx", ".doc", ".odt", ".pptx", ".rtf", ".zip")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, ValueError)


@contextmanager
def _unpacking(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RuntimeError:  # Which zipfile raises for both.
        raise InputError(
            f"{quoted(source.name)} has a password, or is compressed in an unusual way. Unzip it and give the table."
        ) from None
    except _DAMAGE:
        raise InputError(
            f"{quoted(source.name)} is a damaged or incomplete {kind} file. Fetch, save or compress it again."
        ) from None


def decompressed(source: Source) -> Source:
    for kind, (signature, opened) in _COMPRESSIONS.items():
        if re.match(signature, source.content):
            with _unpacking(source, kind), opened(io.BytesIO(source.content)) as stream:
                # Measured first, so that an oversized file is refused without being held in memory.
                size = 0
                while block := stream.read(2**24):
                    size += len(block)
                    limits.require_within(size, limits.UNPACKED_BYTES, "bytes once unpacked", limits.SMALLER_TABLE)
                _require_readable(source.name, size)
                stream.seek(0)
                return Source(source.name, stream.read())
    return source


def _require_readable(name: str, size: int) -> None:
    limits.require_within(size, limits.UPLOAD_BYTES, f"bytes in {quoted(name)} once unpacked", limits.SMALLER_TABLE)


def is_compressed(start: bytes) -> bool:
    return any(re.match(signature, start) for signature, _ in _COMPRESSIONS.values())


def is_archive(source: Source) -> bool:
    """Whether it is a zip of files, which a workbook is too."""
    if not source.content.startswith(ZIP):
        return False
    with _unpacking(source, "workbook or zip"), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        return not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    members = archive.infolist()
    limits.require_within(len(members), limits.ARCHIVE_MEMBERS, "files in the zip", "Unzip it and give the table.")
    unpacked = sum(member.file_size for member in members)
    limits.require_within(unpacked, limits.UNPACKED_BYTES, "bytes once unpacked", limits.SMALLER_TABLE)
    return {
        member.filename: member
        for member in members
        if member.file_size
        and not re.search(r"(^|/)(\.[^./]|~\$|__MACOSX/)", member.filename)
        and not member.filename.lower().endswith(_NOT_TABLES)
    }


def read_archive(
    source: Source,
    wanted: str | None,
    has_own_format: Callable[[bytes], bool],
    read: Callable[[Source, str | None], Table],
) -> Table:
    """`wanted` names a file, a sheet of the only file, or both as FILE/SHEET. `read` takes the file and the sheet."""
    with _unpacking(source, "zip"), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        members = _members(archive)
        texts: dict[str, bytes | None] = {}
        for name, member in members.items():
            with archive.open(member) as stream:
                start = stream.read(_GLANCE_BYTES)
            if has_own_format(start):
                texts[name] = None
            elif not is_other_format(text := loosely_as_utf8(start)):
                texts[name] = text
        if not texts:
            raise InputError(f"{quoted(source.name)} holds no table in a format that can be read. Check the export.")

        def glance(name: str) -> Rows | None:
            text = texts[name]
            return None if text is None else [row[:GLANCE_COLUMNS] for row in first_cells(text)[:GLANCE_ROWS]]

        names, sheet = list(texts), None
        if wanted is not None and not named(wanted, names):
            file, _, rest = wanted.rpartition("/")
            inside = [name for name in names if name.rpartition("/")[2] == wanted]
            if len(inside) == 1:
                wanted = inside[0]
            elif named(file, names):
                wanted, sheet = file, rest
            elif len(books := [name for name in names if texts[name] is None]) == 1:
                wanted, sheet = books[0], wanted
        name, notes = choose_table(source.name, "file", names, wanted, glance)
        _require_readable(name, members[name].file_size)
        with archive.open(members[name]) as stream:
            content = stream.read(members[name].file_size)
    try:
        table = read(Source(name, content), sheet)
    except ChoiceNeeded as needed:
        if needed.setting != "sheet":
            raise
        choices = [f"{name}/{choice}" for choice in needed.choices]
        heads = needed.heads if isinstance(needed, SeveralTables) else {}
        several = SeveralTables(f"Choose a table in {quoted(source.name)}: {listing(choices, 20)}.", "sheet", choices)
        raise several.showing({f"{name}/{choice}": rows for choice, rows in heads.items()}) from None
    inner = [f"{name}/{choice}" for choice in table.sheets] if len(table.sheets) > 1 else []
    return replace(table, notes=(*notes, *table.notes), sheets=(*names, *inner))
