"""The files inside an upload. Nothing is ever written under a name that an archive supplies."""

import gzip
import io
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from bym2core import limits
from bym2core.io.source import Source
from bym2core.messages import InputError, quoted

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError, OverflowError)
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml")
_DEEPEST = 2
_ONLY_NEEDED = "Zip only the boundary file and its parts."


@dataclass(frozen=True)
class Member:
    path: PurePosixPath
    size: int
    open: Callable[[], IO[bytes]] = field(repr=False)
    zipped: bool = False

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def read(self, most: int | None = None) -> bytes:
        try:
            with self.open() as stream:
                return stream.read(self.size if most is None else most)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{quoted(self.path)} is damaged inside its archive. Zip or download it again.") from None


def members_of(sources: Sequence[Source]) -> list[Member]:
    """Loose files as they are, and what zip and gzip files hold, without the clutter that systems add."""
    tally = _Tally()
    loose = [_in_memory(PurePosixPath(source.name), source.content) for source in dict.fromkeys(sources)]
    return [member for file in loose for member in _expanded(file, tally, 0, alone=len(loose) == 1)]


def parts_beside(file: Member, others: Sequence[Member]) -> dict[str, Member]:
    """By suffix, the files that share its folder and stem. Where case tells two apart, the exact match wins."""
    stem = str(file.path.with_suffix("")).lower()
    beside = [other for other in others if other.suffix and str(other.path.with_suffix("")).lower() == stem]
    return {other.suffix: other for other in sorted(beside, key=lambda other: other.path.stem == file.path.stem)}


@dataclass
class _Tally:
    files: int = 0
    size: int = 0

    def add(self, files: int, size: int) -> None:
        self.files += files
        self.size += size
        limits.require_within(self.files, limits.ARCHIVE_MEMBERS, "files in the archive", _ONLY_NEEDED)
        limits.require_within(self.size, limits.UNPACKED_BYTES, "bytes once unpacked", _ONLY_NEEDED)


def _in_memory(path: PurePosixPath, content: bytes, zipped: bool = False) -> Member:
    return Member(path, len(content), partial(io.BytesIO, content), zipped)


def _expanded(file: Member, tally: _Tally, depth: int, alone: bool = False) -> Iterator[Member]:
    # Workbooks are zips too, so inside an archive the extension has to agree.
    may_be_packed = depth < _DEEPEST and (not file.zipped or file.suffix in (".zip", ".kmz", ".gz"))
    start = file.read(4) if may_be_packed else b""
    if start in _ZIP_STARTS:
        folder = PurePosixPath() if alone else file.path
        members = list(_unzipped(file, tally, folder))
        if any(str(member.path.relative_to(folder)) in _WORKBOOK_PARTS for member in members):
            yield file
            return
        for member in members:
            yield from _expanded(member, tally, depth + 1)
    elif start.startswith(b"\x1f\x8b"):
        yield _gunzipped(file, tally)
    else:
        yield file


def _unzipped(file: Member, tally: _Tally, folder: PurePosixPath) -> Iterator[Member]:
    content = file.read()
    # Listing millions of entries is itself slow, so they are counted first.
    limits.require_within(content.count(b"PK\x01\x02"), 10 * limits.ARCHIVE_MEMBERS, "archive entries", _ONLY_NEEDED)
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE:
        raise InputError(f"{quoted(file.path)} is a damaged or incomplete zip. Zip or download it again.") from None
    entries = archive.infolist()
    tally.add(len(entries), sum(entry.file_size for entry in entries))
    for entry in entries:
        name = _name_of(entry)
        path = PurePosixPath(name.lstrip("/"))
        if ".." in path.parts:
            raise InputError(f"{quoted(name)} points outside the folder of {quoted(file.path)}. {_ONLY_NEEDED}")
        clutter = name.endswith("/") or not path.name or path.name.startswith(".") or "__MACOSX" in path.parts
        if not clutter and not stat.S_ISLNK(entry.external_attr >> 16):
            yield Member(folder / path, entry.file_size, partial(_opened, archive, entry), zipped=True)


def _name_of(entry: zipfile.ZipInfo) -> str:
    name = entry.filename.replace("\\", "/")
    try:  # macOS writes UTF-8 names without the flag that says so.
        return name if entry.flag_bits & 0x800 else name.encode("cp437").decode()
    except UnicodeError:
        return name


def _opened(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1:
        raise InputError(f"{quoted(entry.filename)} is protected by a password. Zip it again without one.")
    # Only these two can be unpacked up to a limit and no further.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{quoted(entry.filename)} uses an unusual compression. Zip it again with plain Deflate.")
    return archive.open(entry)


def _gunzipped(file: Member, tally: _Tally) -> Member:
    packed = file.read()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            while chunk := stream.read(2**22):
                tally.add(0, len(chunk))
        content = gzip.decompress(packed)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{quoted(file.path)} is a damaged gzip file. Compress or download it again.") from None
    return _in_memory(file.path.with_suffix("") if file.suffix == ".gz" else file.path, content, file.zipped)
