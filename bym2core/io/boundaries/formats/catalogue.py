"""Which layers a set of files holds. A file's first bytes decide its format, never its extension."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from bym2core.io.boundaries.archive import Member, members_of
from bym2core.io.boundaries.formats import geojson, geopackage, geoparquet, kml, shapefile
from bym2core.io.boundaries.formats.base import Offer
from bym2core.io.boundaries.formats.text import first_characters
from bym2core.io.source import BOUNDARY_SUFFIXES, SHAPEFILE_PARTS, Source
from bym2core.messages import ChoiceNeeded, InputError, close_matches, listing, quoted

# Of one data set in several formats, the first of these is read.
FORMATS = ("shapefile", "GeoPackage", "GeoParquet", "GeoJSON", "KML")
_SUFFIXES = (".shp", ".geojsonl", ".geojsons", *BOUNDARY_SUFFIXES)
_ACCEPTED = "Use a shapefile (.shp with its .dbf), GeoPackage, GeoJSON, TopoJSON, GeoParquet or KML, zipped or not."


@dataclass(frozen=True)
class Entry:
    offer: Offer
    file: Member
    format: str


def catalogue(sources: Sequence[Source], encoding: str | None) -> dict[str, Entry]:
    """The layers by the names that users choose from. Layers of points or lines count only if there is no other."""
    files = members_of(sources)
    recognised = [(format, file) for file in files if (format := _format_of(file))]
    entries: list[Entry] = []
    for format, file in sorted(recognised, key=lambda pair: FORMATS.index(pair[0])):
        try:
            offers = _offers(format, file, files, encoding)
        except InputError as error:  # It matters only if this layer is the one chosen.
            offers = [Offer(file.path.stem, partial(_raise, error))]
        others = [entry for entry in entries if entry.format != format and entry.offer.may_hold_polygons]
        taken = {entry.offer.name.casefold() for entry in others}
        if len(offers) > 1 or file.path.stem.casefold() not in taken:
            entries += [Entry(offer, file, format) for offer in offers if offer.name.casefold() not in taken]
    if not entries:
        raise _nothing_found(files)
    entries = [entry for entry in entries if entry.offer.may_hold_polygons] or entries[:1]
    uses = Counter(entry.offer.name for entry in entries)
    named = {entry.offer.name if uses[entry.offer.name] == 1 else _full_name(entry): entry for entry in entries}
    if len(named) < len(entries):
        raise InputError("Two different files have the same name. Supply only one, or rename the other.")
    return dict(sorted(named.items()))


def choose(layers: Sequence[str], wanted: str | None) -> str:
    if wanted is None and len(layers) == 1:
        return layers[0]
    if wanted is None:
        problem = f"There are {len(layers)} layers"
    else:
        loose = [name for name in layers if name.casefold() == wanted.casefold().removesuffix(".shp")]
        if wanted in layers or len(loose) == 1:
            return wanted if wanted in layers else loose[0]
        problem = f"There is no layer of polygons named {quoted(wanted)}. The file has"
    likely = (wanted and close_matches(wanted, layers)) or None
    raise ChoiceNeeded(f"{problem}: {listing(layers, 30)}. Choose the layer.", "layer", layers, likely)


def _format_of(file: Member) -> str | None:
    # An index starts like its .shp, and archives hold all sorts of other files.
    if file.suffix in SHAPEFILE_PARTS[1:] or (file.zipped and file.suffix not in _SUFFIXES):
        return None
    start = file.read(4096)
    for magic, format in (
        (shapefile.MAGIC, "shapefile"),
        (geopackage.MAGIC, "GeoPackage"),
        (geoparquet.MAGIC, "GeoParquet"),
    ):
        if start.startswith(magic):
            return format
    text = first_characters(start)
    if text.startswith(("{", "[")):
        return "GeoJSON"
    if text.startswith("<") and ("<kml" in text or ":kml" in text):
        return "KML"
    if file.suffix == ".shp":
        raise InputError(f"{quoted(file.path)} is empty, damaged or not a shapefile. Copy or export it again.")
    return None


def _offers(format: str, file: Member, files: Sequence[Member], encoding: str | None) -> list[Offer]:
    if format == "shapefile":
        return shapefile.offers(file, files, encoding)
    if format == "GeoPackage":
        return geopackage.offers(file)
    if format == "GeoParquet":
        return geoparquet.offers(file)
    return geojson.offers(file, encoding) if format == "GeoJSON" else kml.offers(file, encoding)


def _raise(error: InputError) -> NoReturn:
    raise error


def _full_name(entry: Entry) -> str:
    path = entry.file.path
    return str(path.with_suffix("")) if entry.offer.name == path.stem else f"{path}/{entry.offer.name}"


def _nothing_found(files: Sequence[Member]) -> InputError:
    for file in files:
        if file.suffix in SHAPEFILE_PARTS:
            return InputError(
                f"{quoted(file.path.stem + '.shp')} is missing. It holds the shapes that go with "
                f"{quoted(file.path.name)}, so supply the .shp, .dbf and .prj together."
            )
    found = f"in {listing([file.path.name for file in files])}" if files else "because there are no files"
    return InputError(f"No boundaries were found {found}. {_ACCEPTED}")
