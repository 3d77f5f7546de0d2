"""GeoJSON, one feature to a line or in a collection, and TopoJSON. GDAL would fetch the address in a `crs` link."""

import json
import re
from functools import partial
from typing import Any

import numpy as np
import shapely

from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats.base import (
    DEGREES,
    Features,
    Offer,
    PolygonBuilder,
    closed_rings_note,
    shape_array,
    table_of,
)
from bym2core.io.boundaries.formats.text import text_of
from bym2core.io.boundaries.repair import require_few_vertices
from bym2core.messages import InputError, quoted

_MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError)
_BETWEEN_RECORDS = re.compile(r"[\s\x1e]*")
# Points and lines are refused or left out, so only their kind matters.
_STAND_INS = dict.fromkeys(("Point", "MultiPoint"), shapely.Point(0, 0)) | dict.fromkeys(
    ("LineString", "MultiLineString"), shapely.LineString([(0, 0), (1, 1)])
)


def offers(file: Member, encoding: str | None) -> list[Offer]:
    content = file.read()
    if file.zipped and file.suffix == ".json" and not re.search(rb'"(Feature(Collection)?|Topology)"', content):
        return []
    text, codec, notes = text_of(content, None, encoding)
    builder = PolygonBuilder()

    def read(records: list[Any], document: dict[str, Any]) -> Features:
        try:
            arcs = _arcs(document) if document.get("type") == "Topology" else None
            shapes = [_shape(record if arcs is not None else record["geometry"], builder, arcs) for record in records]
            table = table_of([_attributes(record) for record in records])
        except (*_MALFORMED, shapely.errors.ShapelyError) as error:
            raise _refusal(file, error) from None
        all_notes = [*notes, *closed_rings_note(builder.unclosed)]
        return Features(table, shape_array(shapes), _stated_crs(document), codec, all_notes)

    try:
        document = _parsed(text)
        layers = _layers(document, file.path.stem)
        return [
            Offer(name, partial(read, records, document), any(map(_may_be_polygon, records)))
            for name, records in layers.items()
        ]
    except _MALFORMED as error:
        raise _refusal(file, error) from None


def _refusal(file: Member, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    where = f" at line {error.lineno:,}, column {error.colno:,}" if isinstance(error, json.JSONDecodeError) else ""
    return InputError(f"{quoted(file.path.name)} is not valid GeoJSON or TopoJSON{where}. Export it again.")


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
    if "geometryType" in document or "spatialReference" in document:
        raise InputError("This is Esri JSON, which is not read. Export it as GeoJSON (f=geojson).")
    if "features" in document:
        return {stem: [{"geometry": None} | feature for feature in document["features"]]}
    if kind == "Feature":
        return {stem: [document]}
    return {
        stem: [{"geometry": shape} for shape in document.get("geometries", [{"type": document["type"]} | document])]
    }


def _may_be_polygon(record: dict[str, Any]) -> bool:
    return (record.get("geometry") or record).get("type") not in _STAND_INS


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


def _shape(geometry: Any, builder: PolygonBuilder, arcs: list[np.ndarray] | None) -> shapely.Geometry | None:
    kind = geometry.get("type") if geometry else None
    if kind is None or kind in _STAND_INS:
        return _STAND_INS.get(kind or "")
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([_shape(part, builder, arcs) for part in geometry["geometries"]])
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
