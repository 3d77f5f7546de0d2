"""Esri file geodatabases. Their tables find each other by number, so GDAL is given the numbered files and no other."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats.base import Features, Holds, Offer, refused
from bym2core.io.boundaries.formats.gdal import layers_with_shapes, read_with_gdal
from bym2core.io.source import GEODATABASE_PART
from bym2core.messages import InputError, quoted
from bym2core.notes import Caution

CATALOGUE = "a00000001.gdbtable"
_COMPRESSED = (".cdf", ".sdc")


def as_folder(catalogue: Member) -> Member:
    """The geodatabase under the name that the user knows. Files with no folder of their own get a plain one."""
    folder = catalogue.path.parent
    return replace(catalogue, path=folder if folder.name else folder / "geodatabase")


def offers(catalogue: Member, others: Sequence[Member]) -> list[Offer]:
    name = as_folder(catalogue).path.name
    beside = {other.path.name.lower(): other for other in others if other.path.parent == catalogue.path.parent}
    parts = {part: file for part, file in beside.items() if GEODATABASE_PART.fullmatch(part)}
    # Without the index, GDAL guesses where the rows are, and may bring deleted ones back.
    for index in (part.removesuffix("e") + "x" for part in parts if part.endswith(".gdbtable")):
        if index not in parts:
            raise InputError(f"{quoted(index)} is missing from {quoted(name)}. Zip the whole .gdb folder.")
    notes = []
    if any(part.endswith(_COMPRESSED) for part in parts):
        notes.append(Caution(f"{quoted(name)} has compressed layers, which are not read. Uncompress them in ArcGIS."))
    with _copy(parts) as path:
        try:
            layers = layers_with_shapes(path, name)
        except InputError:
            if not notes:
                raise
            layers = {}
    if not layers:
        problem = notes[0].text if notes else f"{quoted(name)} has no layer of shapes. Check that it is the right file."
        return [refused(name, InputError(problem), Holds.NOTHING)]
    return [Offer(layer, partial(_read, parts, name, layer, notes), holds, True) for layer, holds in layers.items()]


def _read(parts: dict[str, Member], name: str, layer: str, notes: Sequence[str]) -> Features:
    with _copy(parts) as path:
        features = read_with_gdal(path, "OpenFileGDB", name, layer=layer)
    return replace(features, notes=[*notes, *features.notes])


@contextmanager
def _copy(parts: dict[str, Member]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bym2-") as folder:
        path = Path(folder, "layers.gdb")
        path.mkdir()
        for name, file in parts.items():
            (path / name).write_bytes(b"" if name.endswith(_COMPRESSED) else file.read())
        yield path
