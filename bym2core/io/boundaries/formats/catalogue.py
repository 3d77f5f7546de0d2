"""Which layers a set of files holds. A file's first bytes decide its format, never its extension."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bym2core.io.boundaries.archive import Member, members_of
from bym2core.io.boundaries.formats import geodatabase, geojson, geopackage, geoparquet, kml, mapinfo, shapefile, table
from bym2core.io.boundaries.formats.base import Holds, Offer, refused
from bym2core.io.boundaries.formats.text import first_characters
from bym2core.io.source import BOUNDARY_SUFFIXES, MAPINFO_PARTS, SHAPEFILE_PARTS, Source
from bym2core.messages import ChoiceNeeded, InputError, close_matches, listing, quoted, using
from bym2core.notes import Note

# Of one data set in several formats, the first of these is read.
FORMATS = ("shapefile", "GeoPackage", "GeoParquet", "JSON", "KML", "geodatabase", "MapInfo TAB", "MapInfo MIF", "table")
_USUAL_FORMATS = FORMATS[:5]
_SUFFIXES = (".shp", ".tab", ".mif", ".geojsonl", ".geojsons", *BOUNDARY_SUFFIXES)
_LESSER_PARTS = (*SHAPEFILE_PARTS[1:], ".mid", ".gdbtable", ".gdbtablx")
_ACCEPTED = (
    "Use a shapefile (.shp with its .dbf), GeoPackage, GeoJSON, TopoJSON, Esri JSON, GeoParquet, KML, file "
    "geodatabase, MapInfo TAB or MIF, or a table with a column of WKT or columns of longitude and latitude."
)


@dataclass(frozen=True)
class Entry:
    offer: Offer
    file: Member
    format: str

    @property
    def rank(self) -> tuple[Holds, bool, bool]:
        """The lowest is read unless the user names another."""
        return self.offer.holds, self.offer.second_choice, self.format == "table"


@dataclass(frozen=True)
class Selection:
    name: str
    entry: Entry
    layers: tuple[str, ...]
    """Those that the user is offered."""
    notes: tuple[str, ...]


def select(sources: Sequence[Source], encoding: str | None, wanted: str | None) -> Selection:
    """The layer to read. Polygons come before points, though the user may name either."""
    files = members_of(sources)
    formats = [(_format_of(file), file) for file in files]
    entries = _entries([(format, file) for format, file in formats if format], files, encoding)
    # Tables beside a map are mostly its data, and may be long, so they are read only if they could be needed.
    has_polygons = any(entry.offer.holds == Holds.POLYGONS for entry in entries)
    if not has_polygons or (wanted is not None and wanted not in _named(entries)):
        if not entries and any(file.suffix == ".shx" for file in files):
            raise _nothing_found(files)
        tables = [file for format, file in formats if _may_be_table(file, format, len(files) == 1)]
        entries += _entries([("table", file) for file in tables], files, encoding)
    if not entries:
        raise _nothing_found(files)
    best = min(entry.rank for entry in entries)
    first = [entry for entry in entries if entry.rank == best]
    offered = _named(first if best[0] <= Holds.POINTS else first[:1])
    if len(offered) < len(first) and best[0] <= Holds.POINTS:
        raise InputError("Two different files have the same name. Supply only one, or rename the other.")
    rest = _named([entry for entry in entries if entry.rank != best and entry.offer.holds <= Holds.POINTS])
    rest = {name: entry for name, entry in rest.items() if name.casefold() not in map(str.casefold, offered)}
    rivals = [name for name, entry in rest.items() if entry.offer.holds == best[0]]
    name = wanted if wanted in rest else choose(list(offered), wanted)
    notes = []
    if rivals and wanted is None:
        said = f"The layer {quoted(name)} was read, not {listing(rivals)}. To change that, choose the layer."
        notes.append(Note(said, using("layer", rivals)))
    return Selection(name, (offered | rest)[name], tuple(dict.fromkeys([*offered, *rivals, name])), tuple(notes))


def _entries(recognised: list[tuple[str, Member]], files: Sequence[Member], encoding: str | None) -> list[Entry]:
    entries: list[Entry] = []
    for format, file in sorted(recognised, key=lambda pair: FORMATS.index(pair[0])):
        shown = geodatabase.as_folder(file) if format == "geodatabase" else file
        others = [entry.offer for entry in entries if entry.format != format]
        taken = {offer.name.casefold() for offer in others if offer.holds == Holds.POLYGONS}
        if format.startswith("MapInfo") and file.path.stem.casefold() in taken:
            continue
        try:
            offers = _offers(format, file, files, encoding)
        except InputError as error:
            if format == "table" and not table.is_meant(file, len(files) == 1):
                continue
            holds = Holds.NOTHING if format == "table" else Holds.POLYGONS
            offers = [refused(shown.path.stem, error, holds, format not in _USUAL_FORMATS)]
        if len(offers) > 1 or shown.path.stem.casefold() not in taken:
            # Points, too, are often supplied in several formats.
            known = {(offer.name.casefold(), offer.holds) for offer in others}
            fresh = [offer for offer in offers if (offer.name.casefold(), offer.holds) not in known]
            entries += [Entry(offer, shown, format) for offer in fresh if offer.name.casefold() not in taken]
    return entries


def _named(entries: Sequence[Entry]) -> dict[str, Entry]:
    """By the names that users choose from."""
    uses = Counter(entry.offer.name for entry in entries)
    named = {entry.offer.name if uses[entry.offer.name] == 1 else _full_name(entry): entry for entry in entries}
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
        problem = f"There is no layer of areas named {quoted(wanted)}. The file has"
    likely = (wanted and close_matches(wanted, layers)) or None
    raise ChoiceNeeded(f"{problem}: {listing(layers, 30)}. Choose the layer.", "layer", layers, likely)


def _format_of(file: Member) -> str | None:
    if file.path.name.lower() == geodatabase.CATALOGUE:
        return "geodatabase"
    # An index starts like its .shp, and archives hold all sorts of other files.
    if file.suffix in _LESSER_PARTS or (file.zipped and file.suffix not in _SUFFIXES):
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
        return "JSON"
    if mapinfo.TAB_START.match(text):
        return "MapInfo TAB"
    if mapinfo.MIF_START.match(text):
        return "MapInfo MIF"
    if text.startswith("<") and ("<kml" in text or ":kml" in text):
        return "KML"
    if file.suffix == ".shp":
        raise InputError(f"{quoted(file.path)} is empty, damaged or not a shapefile. Copy or export it again.")
    return None


def _may_be_table(file: Member, format: str | None, alone: bool) -> bool:
    if format is not None:
        return format == "GeoParquet" and geoparquet.is_plain(file)
    is_markup = first_characters(file.read(4096)).startswith("<")
    is_part = file.suffix in (*_LESSER_PARTS, *MAPINFO_PARTS[1:])
    return not is_markup and (file.suffix in table.SUFFIXES or (alone and not is_part))


def _offers(format: str, file: Member, files: Sequence[Member], encoding: str | None) -> list[Offer]:
    if format == "shapefile":
        return shapefile.offers(file, files, encoding)
    if format == "GeoPackage":
        return geopackage.offers(file)
    if format == "GeoParquet":
        return geoparquet.offers(file)
    if format == "geodatabase":
        return geodatabase.offers(file, files)
    if format.startswith("MapInfo"):
        return mapinfo.offers(file, files, encoding)
    return {"JSON": geojson.offers, "KML": kml.offers, "table": table.offers}[format](file, encoding)


def _full_name(entry: Entry) -> str:
    path = entry.file.path
    return str(path.with_suffix("")) if entry.offer.name == path.stem else f"{path}/{entry.offer.name}"


def _nothing_found(files: Sequence[Member]) -> InputError:
    for file in files:
        if file.suffix in (".gdbtable", ".gdbtablx"):
            return InputError(f"{quoted(file.path.name)} is one part of a geodatabase. Zip the whole .gdb folder.")
        if file.suffix in (".map", ".id", ".mid"):
            header = file.path.stem + (".mif" if file.suffix == ".mid" else ".tab")
            return InputError(f"{quoted(header)} is missing or damaged. Supply it with {quoted(file.path.name)}.")
        if file.suffix in SHAPEFILE_PARTS:
            return InputError(
                f"{quoted(file.path.stem + '.shp')} is missing. It holds the shapes that go with "
                f"{quoted(file.path.name)}, so supply the .shp, .dbf and .prj together."
            )
    found = f"in {listing([file.path.name for file in files])}" if files else "because there are no files"
    return InputError(f"No boundaries were found {found}. {_ACCEPTED}")
