"""GeoJSON, one feature to a line or in a collection, and TopoJSON. GDAL would fetch the address in a `crs` link."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats import esri_json
from bym2core.io.boundaries.formats.base import (
    DEGREES,
    SOME_LINE,
    Features,
    Holds,
    Offer,
    PolygonBuilder,
    closed_rings_note,
    points_at,
    refused,
    shape_array,
    table_of,
)
from bym2core.io.boundaries.formats.text import text_of
from bym2core.io.boundaries.repair import require_few_vertices
from bym2core.messages import InputError, counted, quoted
from bym2core.notes import Caution

_MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError)
_BETWEEN_RECORDS = re.compile(r"[\s\x1e]*")
_POINTS = ("Point", "MultiPoint")
_LINES = ("LineString", "MultiLineString")
_SIGNS_OF_SHAPES = re.compile(rb'"(Feature(Collection)?|Topology|esriGeometry\w+|rings)"')


@dataclass(frozen=True)
class _Topology:
    arcs: list[np.ndarray]
    transform: dict[str, Any] | None


def offers(file: Member, encoding: str | None) -> list[Offer]:
    content = file.read()
    if file.zipped and file.suffix == ".json" and not _SIGNS_OF_SHAPES.search(content):
        return []
    text, codec, notes = text_of(content, None, encoding)

    def read(reader: Callable[[], Features], reply: dict[str, Any]) -> Features:
        try:
            features = reader()
        except (*_MALFORMED, shapely.errors.ShapelyError) as error:
            raise _refusal(file, error) from None
        said = [*notes, *features.notes, *_cut_short(reply, len(features.table), file.path.name)]
        return replace(features, encoding=codec, notes=said)

    try:
        document = _parsed(text)
        if "error" in document and "features" not in document:
            raise InputError(f"{quoted(file.path.name)} holds a server's error message, not a map. Download it again.")
        return [
            Offer(name, partial(read, partial(esri_json.read, part, file.path.name), part), esri_json.holds(part), True)
            for name, part in esri_json.feature_sets(document, file.path.stem).items()
        ] or [
            Offer(name, partial(read, partial(_features, records, document), document), _holds(records))
            for name, records in _layers(document, file.path.stem).items()
        ]
    except _MALFORMED as error:
        if b'"Feature' not in content and b'"Topology"' not in content:
            return [refused(file.path.stem, _refusal(file, error), Holds.NOTHING)]
        raise _refusal(file, error) from None


def _features(records: list[Any], document: dict[str, Any]) -> Features:
    builder = PolygonBuilder()
    topology = _Topology(_arcs(document), document.get("transform")) if document.get("type") == "Topology" else None
    shapes = [_shape(record if topology else record["geometry"], builder, topology) for record in records]
    table = table_of([_attributes(record) for record in records])
    return Features(table, shape_array(shapes), _stated_crs(document), notes=closed_rings_note(builder.unclosed))


def _cut_short(reply: dict[str, Any], returned: int, name: str) -> list[str]:
    """Servers send only so many features at a time, and say so beside them."""
    places = [place for place in (reply, reply.get("properties")) if isinstance(place, dict) and "features" in reply]
    counts = [str(place.get(key)) for place in places for key in ("numberMatched", "totalFeatures")]
    matched = max((int(count) for count in counts if re.fullmatch(r"[0-9]{1,18}", count)), default=0)
    if matched > returned:
        found = f"it has {returned:,} of the {matched:,} features that the server found"
    elif any(place.get("exceededTransferLimit") in (True, "true") for place in places):
        found = f"the server stopped at its limit, after {counted(returned, 'feature')}"
    else:
        return []
    return [
        Caution(
            f"The download {quoted(name)} is incomplete: {found}. The other areas are missing from the map, and from "
            "their neighbours' estimates. Download the whole layer, or join its pages into one file."
        )
    ]


def _refusal(file: Member, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    where = f" at line {error.lineno:,}, column {error.colno:,}" if isinstance(error, json.JSONDecodeError) else ""
    return InputError(f"{quoted(file.path.name)} is not valid GeoJSON, TopoJSON or Esri JSON{where}. Export it again.")


def _parsed(text: str) -> dict[str, Any]:
    decoder, values, at = json.JSONDecoder(object_hook=_compacted, strict=False), [], 0
    while (gap := _BETWEEN_RECORDS.match(text, at)) and gap.end() < len(text):
        value, at = decoder.raw_decode(text, gap.end())
        values.extend(value if isinstance(value, list) else [value])
    return values[0] if len(values) == 1 else {"type": "FeatureCollection", "features": values}


def _compacted(value: dict[str, Any]) -> dict[str, Any]:
    """Rings become arrays while the file is parsed, since lists of floats take eight times the memory."""
    kind, nested = value.get("type"), value.get("coordinates")
    if kind in ("Polygon", "MultiPolygon") and nested:
        for rings in [nested] if kind == "Polygon" else nested:
            for index, ring in enumerate(rings):
                if len(set(map(len, ring))) == 1:
                    rings[index] = np.array(ring, dtype=float)
    return value


def _layers(document: dict[str, Any], stem: str) -> dict[str, list[Any]]:
    kind = document.get("type")
    if kind == "Topology":
        return {name: part.get("geometries", [part]) for name, part in document["objects"].items()}
    if "features" in document:
        return {stem: [{"geometry": None} | feature for feature in document["features"]]}
    if kind == "Feature":
        return {stem: [document]}
    return {
        stem: [{"geometry": shape} for shape in document.get("geometries", [{"type": document["type"]} | document])]
    }


def _holds(records: list[Any]) -> Holds:
    kinds = {str(record.get("geometry", record).get("type")) for record in records if record.get("geometry", record)}
    return min(map(Holds.of_type, kinds - {"None"}), default=Holds.POLYGONS)


def _attributes(record: dict[str, Any]) -> dict[str, Any]:
    properties = dict(record.get("properties") or {})
    if record.get("id") is None or properties.get("id") == record["id"]:
        return properties
    return {"feature_id" if "id" in properties else "id": record["id"]} | properties


def _stated_crs(document: dict[str, Any]) -> str | None:
    member = document.get("crs")
    if not member:
        return None if document.get("type") == "Topology" else DEGREES
    properties = member.get("properties") if isinstance(member, dict) else None
    named = (
        properties.get("name", properties.get("code", properties.get("href")))
        if isinstance(properties, dict)
        else member
    )
    # The address of a link is never fetched, though it often ends in the code.
    code = re.search(r"epsg\D{1,3}(?:[\d.]*[:/])?(\d{4,6})\b", str(named), re.IGNORECASE)
    return f"EPSG:{code[1]}" if code and "[" not in str(named) else str(named)


def _arcs(topology: dict[str, Any]) -> list[np.ndarray]:
    arcs = [np.array([point[:2] for point in arc], dtype=float).reshape(-1, 2) for arc in topology["arcs"]]
    if transform := topology.get("transform"):
        return [np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"] for arc in arcs]
    return arcs


def _shape(geometry: Any, builder: PolygonBuilder, topology: _Topology | None) -> shapely.Geometry | None:
    kind = geometry.get("type") if geometry else None
    if kind is None or kind in _LINES:
        return None if kind is None else SOME_LINE
    if kind in _POINTS:
        positions = geometry.get("coordinates")
        points = points_at([positions] if kind == "Point" else positions)
        if topology and (transform := topology.transform):
            return shapely.transform(points, lambda grid: grid * transform["scale"] + transform["translate"])
        return points
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([_shape(part, builder, topology) for part in geometry["geometries"]])
    arcs = topology.arcs if topology else None
    nested = geometry["coordinates" if arcs is None else "arcs"] or []
    parts = {"Polygon": [nested], "MultiPolygon": nested}[kind]
    if arcs is not None:
        parts = [[_joined(ring, arcs, builder) for ring in rings] for rings in parts]
    polygons = [builder.polygon(rings) for rings in parts]
    return polygons[0] if kind == "Polygon" else shapely.MultiPolygon(polygons)


def _joined(ring: list[int], arcs: list[np.ndarray], builder: PolygonBuilder) -> np.ndarray:
    pieces = [arcs[index] if index >= 0 else arcs[~index][::-1] for index in ring]
    # A small file can repeat one long arc many times.
    require_few_vertices(builder.vertices + sum(map(len, pieces)))
    return np.vstack([np.empty((0, 2)), *pieces[:1], *(piece[1:] for piece in pieces[1:])])
