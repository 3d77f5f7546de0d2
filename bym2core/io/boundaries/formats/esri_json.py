"""Esri JSON, as ArcGIS services send it. GDAL sorts rings into outlines and holes, and sees only their numbers."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from bym2core.io.boundaries.coordinates import parsed_crs
from bym2core.io.boundaries.formats.base import (
    SOME_LINE,
    Features,
    Holds,
    PolygonBuilder,
    closed_rings_note,
    points_at,
    shape_array,
    table_of,
)
from bym2core.io.boundaries.formats.gdal import read_with_gdal
from bym2core.messages import InputError, quoted

_KINDS = {
    "rings": Holds.POLYGONS, "curveRings": Holds.POLYGONS, "x": Holds.POINTS, "points": Holds.POINTS,
    "paths": Holds.LINES, "curvePaths": Holds.LINES,
}  # fmt: skip


def feature_sets(document: dict[str, Any], stem: str) -> dict[str, dict[str, Any]]:
    """By name, the layers of an Esri document. Any other has none."""
    if document.get("type") == "Topology":
        return {}
    if "features" in document:
        first: dict[str, Any] = next(iter(document["features"]), {})
        is_esri = "attributes" in first and "properties" not in first and "type" not in (first.get("geometry") or {})
        return {stem: document} if is_esri or ("geometryType" in document and "type" not in first) else {}
    found = {}
    for number, layer in enumerate(document.get("layers") or (), 1):
        if "features" in (part := layer.get("featureSet", layer)):
            name = str(layer.get("layerDefinition", {}).get("name") or f"{stem} {number}")
            found[f"{name} {number}" if name in found else name] = part
    return found


def holds(layer: dict[str, Any]) -> Holds:
    keys = {key for feature in layer["features"] for key in feature.get("geometry") or ()}
    return min((kind for key, kind in _KINDS.items() if key in keys), default=Holds.NOTHING)


def read(layer: dict[str, Any], name: str) -> Features:
    table = table_of([dict(feature.get("attributes") or {}) for feature in layer["features"]])
    geometries = [feature.get("geometry") or {} for feature in layer["features"]]
    if any("curveRings" in geometry for geometry in geometries):
        raise InputError(f"{quoted(name)} has curved outlines. Download it again with returnTrueCurves=false.")
    builder, transform = PolygonBuilder(), layer.get("transform")
    shapes = shape_array([_point_or_line(geometry, transform) for geometry in geometries])
    several = {}
    for row, geometry in enumerate(geometries):
        rings = [builder.polygon([_placed(ring, transform)]) for ring in geometry.get("rings") or ()]
        rings = [ring for ring in rings if not ring.is_empty]
        if len(rings) > 1:
            several[row] = rings
        elif rings:
            shapes[row] = rings[0]
    if several:
        shapes[list(several)] = _with_holes(list(several.values()), name)
    systems = (part["spatialReference"] for part in (layer, *geometries) if part.get("spatialReference"))
    return Features(table, shapes, _stated_crs(next(systems, {})), notes=closed_rings_note(builder.unclosed))


def _placed(points: Any, transform: dict[str, Any] | None) -> Any:
    """Quantised coordinates are steps on a grid, each from the point before."""
    if not transform or not points:
        return points
    downwards = transform.get("originPosition", "upperLeft") == "upperLeft"
    scale = np.multiply(transform["scale"][:2], (1, -1 if downwards else 1))
    return np.cumsum([point[:2] for point in points], axis=0) * scale + transform["translate"][:2]


def _point_or_line(geometry: dict[str, Any], transform: dict[str, Any] | None) -> shapely.Geometry | None:
    if geometry.get("x") is not None:
        return points_at(_placed([[geometry["x"], geometry.get("y")]], transform))
    if geometry.get("points"):
        return points_at(_placed(geometry["points"], transform))
    return SOME_LINE if geometry.get("paths") or geometry.get("curvePaths") else None


def _with_holes(shapes: Sequence[Sequence[shapely.Polygon]], name: str) -> np.ndarray:
    features = [
        {"attributes": {}, "geometry": {"rings": [shapely.get_coordinates(ring).tolist() for ring in rings]}}
        for rings in shapes
    ]
    with tempfile.TemporaryDirectory(prefix="bym2-") as folder:
        path = Path(folder, "layer.json")
        path.write_text(json.dumps({"geometryType": "esriGeometryPolygon", "features": features}), encoding="ascii")
        return read_with_gdal(path, "ESRIJSON", name).shapes


def _stated_crs(system: dict[str, Any]) -> str | None:
    """A wkid is EPSG's code where there is one, and otherwise Esri's own."""
    codes = [system[key] for key in ("latestWkid", "wkid") if system.get(key)]
    names = [f"{authority}:{code}" for code in codes for authority in ("EPSG", "ESRI")]
    names += [str(system[key]) for key in ("wkt2", "wkt") if system.get(key)]
    return next((name for name in names if parsed_crs(name)), names[0] if names else None)
