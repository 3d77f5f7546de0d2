"""A user's file, held in memory, whether it was uploaded or named by its path."""

import hashlib
import io
import os
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from bym2core import limits
from bym2core.cache import cached
from bym2core.messages import InputError, quoted

PathLike = str | os.PathLike[str]

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
MAPINFO_PARTS = (".tab", ".dat", ".map", ".id")
PART_SETS = (SHAPEFILE_PARTS, (*MAPINFO_PARTS, ".dbf", ".ind"), (".mif", ".mid"))
"""The suffixes of files that make one layer together, the main one first."""
GEODATABASE_PART = re.compile(r"a[0-9a-f]{8}\.(gdbtablx|gdbtable(\.cdf|\.sdc)?)")
BOUNDARY_SUFFIXES = (".gpkg", ".geojson", ".topojson", ".json", ".parquet", ".geoparquet", ".kml")
_SMALLER = "Use a part of the data, or simplify it."


@dataclass(frozen=True)
class Source:
    name: str
    """The bare file name. It is for messages and hints, and is never used as a path."""
    content: bytes = field(repr=False)
    path: Path | None = field(default=None, compare=False)
    """Where it was read from, so that it is never written over. None for an upload, or a file inside a study."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name.replace("\\", "/").rpartition("/")[2])
        limits.require_within(len(self.content), limits.UPLOAD_BYTES, f"bytes in {quoted(self.name)}", _SMALLER)

    @cached
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @classmethod
    def from_path(cls, path: PathLike) -> "Source":
        file = as_path(path)
        try:
            if file.is_dir():
                raise InputError(f"'{file}' is a folder. Name a file in it.")
            limits.require_within(file.stat().st_size, limits.UPLOAD_BYTES, f"bytes in {quoted(file.name)}", _SMALLER)
            with file.open("rb") as stream:  # A pipe has no size to check beforehand.
                content = stream.read() if file.is_file() else stream.read(limits.UPLOAD_BYTES + 1)
        except FileNotFoundError:
            raise InputError(f"There is no file '{file}'. Check the name and the folder.") from None
        except OSError as error:
            raise InputError(f"Cannot read '{file}': {error.strerror}. Check the file and its permissions.") from None
        return cls(file.name, content, file.absolute())


def boundary_sources(path_or_paths: PathLike | Iterable[PathLike]) -> tuple[Source, ...]:
    """The files that these paths stand for: a layer's part brings the others, and a folder its boundary files."""
    paths = path_or_paths if isinstance(path_or_paths, Iterable) and not isinstance(path_or_paths, str) else None
    named = [as_path(path) for path in ([path_or_paths] if paths is None else paths)]
    try:
        files = dict.fromkeys(file for path in named for file in _with_companions(path))
        limits.require_within(len(files), limits.ARCHIVE_MEMBERS, "files", "Name the one file to read.")
        return tuple(_zipped_geodatabase(file) if _is_geodatabase(file) else Source.from_path(file) for file in files)
    except OSError as error:
        raise InputError(f"Cannot read '{error.filename}': {error.strerror}. Check its permissions.") from None


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, not {quoted(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path.expanduser raises on names such as '~$book.xlsx'.


def _is_geodatabase(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("a00000001.gdbtable", "A00000001.GDBTABLE"))


def _zipped_geodatabase(folder: Path) -> Source:
    """One source, so that a study can hold it. The same tables always give the same bytes."""
    files = [file for file in sorted(folder.iterdir()) if GEODATABASE_PART.fullmatch(file.name.lower())]
    name = folder.resolve().name
    size = sum(file.stat().st_size for file in files)
    limits.require_within(size, limits.UPLOAD_BYTES, f"bytes in {quoted(name)}", "Export the one layer.")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for file in files:
            entry = zipfile.ZipInfo(f"{name}/{file.name}")
            entry.create_system = 0
            archive.writestr(entry, Source.from_path(file).content)
    return Source(name, packed.getvalue(), folder.absolute())


def _with_companions(path: Path) -> list[Path]:
    if _is_geodatabase(path):
        return [path]
    if path.is_dir():
        return _boundary_files(path)
    if not path.is_file():
        return [path]
    if GEODATABASE_PART.fullmatch(path.name.lower()) and _is_geodatabase(path.parent):
        return [path.parent]
    suffixes = next((parts for parts in PART_SETS if path.suffix.lower() in parts), None)
    if suffixes is None:
        return [path]
    siblings = [file for file in sorted(path.parent.iterdir()) if file.suffix.lower() in suffixes and file.is_file()]
    # Where case tells two layers apart, the parts that match exactly win.
    exact = {file.suffix.lower(): file for file in siblings if file.stem == path.stem}
    loose = {file.suffix.lower(): file for file in siblings if file.stem.casefold() == path.stem.casefold()}
    return list((loose | exact).values())


def _boundary_files(folder: Path) -> list[Path]:
    inside = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    files = [path for path in inside if path.is_file()]
    found = [file for file in files if file.suffix.lower() in (*SHAPEFILE_PARTS, *BOUNDARY_SUFFIXES, ".zip")]
    # A .tab with no .map is as likely to be tab-separated data.
    found += [part for file in files if file.suffix.lower() in (".map", ".mif") for part in _with_companions(file)]
    found = found or [path for path in inside if _is_geodatabase(path)]
    if not found:
        raise InputError(f"The folder '{folder}' holds no .shp or other boundary file. Name the file itself.")
    return found
