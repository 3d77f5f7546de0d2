"""GeoPackages. Views, triggers and virtual tables are programs that could read other files, so GDAL sees none."""

import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats.base import Features, Holds, Offer
from bym2core.io.boundaries.formats.gdal import read_with_gdal
from bym2core.messages import InputError, quoted

MAGIC = b"SQLite format 3\x00"
_PLAIN = re.compile(r"CREATE\s+(TABLE|INDEX|UNIQUE\s+INDEX)\b", re.IGNORECASE)
_APPLICATION_ID = 0x47504B47


def offers(file: Member) -> list[Offer]:
    content = file.read()
    with _plain_copy(content, file.path.name) as (_, layers):
        return [
            Offer(name, partial(_read, content, file.path.name, name), Holds.of_type(kind))
            for name, kind in layers.items()
        ]


def _read(content: bytes, file_name: str, layer: str) -> Features:
    with _plain_copy(content, file_name) as (path, _):
        return read_with_gdal(path, "GPKG", file_name, layer=layer)


@contextmanager
def _plain_copy(content: bytes, file_name: str) -> Iterator[tuple[Path, dict[str, str]]]:
    """A temporary copy that holds only stored tables, and the geometry type of each layer in it."""
    name = quoted(file_name)
    with tempfile.TemporaryDirectory(prefix="bym2-") as folder:
        path = Path(folder, "layer.gpkg")
        path.write_bytes(content)
        try:
            _remove_programs(path)
            layers = _layers(path, name)
        except (sqlite3.Error, UnicodeError):
            raise InputError(f"{name} is damaged, or is a database but no GeoPackage. Export it again.") from None
        if not layers:
            raise InputError(f"{name} has no table of shapes. Views and rasters are not read: export a plain layer.")
        yield path, layers


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("PRAGMA trusted_schema = OFF")
    database.execute("PRAGMA synchronous = OFF")
    return database


def _remove_programs(path: Path) -> None:
    with closing(_connect(path)) as database:
        schema = database.execute("SELECT rowid, sql FROM sqlite_master WHERE sql IS NOT NULL").fetchall()
        database.execute("PRAGMA writable_schema = ON")
        programs = [(row,) for row, sql in schema if not _PLAIN.match(str(sql))]
        database.executemany("DELETE FROM sqlite_master WHERE rowid = ?", programs)
        # Without this mark, GDAL's general SQLite driver could claim the file.
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")


def _layers(path: Path, name: str) -> dict[str, str]:
    with closing(_connect(path)) as database:
        tables = [table for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        for table in tables:
            if database.execute("SELECT 1 FROM pragma_table_xinfo(?) WHERE hidden = 2", [table]).fetchone():
                raise InputError(f"{name} has computed columns in {quoted(table)}. Export it as a plain layer.")
        stored = {str(table).lower() for table in tables}
        listed = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns")
        return {str(table): str(kind) for table, kind in listed if str(table).lower() in stored}
