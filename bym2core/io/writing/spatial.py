"""Results joined to their boundaries, as a GeoPackage, GeoJSON or zipped shapefile."""

import io
import re
import tempfile
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import FeatureError
from shapely.affinity import translate

from bym2core.io.writing.tables import csv_bytes
from bym2core.messages import InputError, require_choice

SPATIAL_FORMATS = ("gpkg", "geojson", "shp")
_LAYER, _BANDS_LAYER = "areas", "bands"
# The usual seven decimals would open gaps where a corner of one small area lies on the side of another.
_RFC_7946 = {"RFC7946": "YES", "COORDINATE_PRECISION": "15"}
_SHORT_WORDS = {
    "structured": "str", "unstructured": "unstr", "total": "tot", "fitted": "fit", "factor": "fac",
    "exposure": "expo", "expected": "exp", "observed": "obs", "frequency": "freq", "severity": "sev",
    "premium": "prem", "current": "cur", "relative": "rel", "territory": "terr", "lower": "lo", "upper": "hi",
}  # fmt: skip


def _distinct(names: Iterable[str], width: int, reserved: Iterable[str] = ()) -> list[str]:
    """Names that differ even where case is ignored, as it is in both formats."""
    taken, result = set(reserved), []
    for stem in names:
        name, copy = stem[:width], 1
        while name.lower() in taken:
            copy += 1
            name = f"{stem[: width - len(str(copy)) - 1]}_{copy}"
        taken.add(name.lower())
        result.append(name)
    return result


def _abbreviated(name: str) -> str:
    words = re.findall("[A-Za-z0-9]+", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode())
    if not words or words[0][0].isdigit():
        words.insert(0, "field")
    # These four are always shortened, so that each one's five summaries share a prefix.
    if len(words) > 1 and words[0] in ("total", "structured", "unstructured", "fitted"):
        words[0] = _SHORT_WORDS[words[0]]
    if len("_".join(words)) > 10:
        words = [_SHORT_WORDS.get(word.lower(), word) for word in words]
    while len("_".join(words)) > 10 and len(longest := max(words, key=len)) > 2:
        words[words.index(longest)] = longest[:-1]
    return "_".join(words)


def shapefile_names(names: Iterable[str]) -> list[str]:
    """Distinct ASCII names of at most ten characters."""
    return _distinct(map(_abbreviated, names), 10)


def _attribute(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        return column.astype("float64").replace([np.inf, -np.inf], np.nan)
    column = column.infer_objects()
    return column if column.dtype.kind in "iubf" else column.astype("str")


def _attributes(ids: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    table = table.drop(columns=[name for name, column in table.items() if column.dtype.name == "geometry"])
    if not ids.isin(table.index).all():
        # Nullable types, so that the gaps do not turn bands into floats and flags into text.
        nullable = {"i": "Int64", "u": "Int64", "b": "boolean"}
        table = table.astype({name: nullable.get(dtype.kind, dtype) for name, dtype in table.dtypes.items()})
    table = table.reindex(ids)
    columns = [pd.Series(ids, index=ids, name="id", dtype="str")]
    columns += [_attribute(column) for name, column in table.items() if name != "id" or (column != ids).any()]
    return pd.concat(columns, axis=1).reset_index(drop=True).rename(columns=str)


def _in_wgs84(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """From degrees of any datum. Shapes that run on past the antimeridian are cut there."""
    moved = shapes.to_crs(4326).to_numpy()
    points = shapely.get_coordinates(moved)
    # A change of datum wraps some longitudes and not others.
    points[:, 0] += 360 * np.round((shapely.get_coordinates(shapes)[:, 0] - points[:, 0]) / 360)
    moved = shapely.set_coordinates(moved.copy(), points)
    for row in np.flatnonzero((abs(shapely.bounds(moved)) > (180, 90, 180, 90)).any(axis=1)):
        turns = [translate(shapely.make_valid(moved[row]), shift) for shift in (0, -360, 360)]
        parts = shapely.get_parts(shapely.intersection(turns, shapely.box(-180, -90, 180, 90)))
        moved[row] = shapely.union_all(parts[shapely.area(parts) > 0])
    return gpd.GeoSeries(moved, crs=4326)


def _zipped(folder: Path) -> bytes:
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
    return output.getvalue()


def spatial_bytes(areas: gpd.GeoDataFrame, table: pd.DataFrame, format: str) -> bytes:
    """Every area's shape with its id and its row of `table`, which is indexed by id as `areas` is."""
    require_choice("map format", format, SPATIAL_FORMATS)
    return _written(_LAYER, _attributes(areas.index, table), areas.geometry.reset_index(drop=True), format)


def territory_bytes(areas: gpd.GeoDataFrame, band: pd.Series, bands: pd.DataFrame) -> bytes:
    """GeoJSON of each band's dissolved shape with its row of `bands`. `band` is by area id."""
    found = _dissolved(areas, band, bands)
    return _written(_BANDS_LAYER, pd.DataFrame(found.drop(columns="geometry")), found.geometry, "geojson")


def _dissolved(areas: gpd.GeoDataFrame, band: pd.Series, bands: pd.DataFrame) -> gpd.GeoDataFrame:
    shapes = shapely.make_valid(areas.geometry.to_numpy(), method="structure", keep_collapsed=False)
    of_shape, merged = band.reindex(areas.index).to_numpy(), []
    for number in bands.index:
        parts = shapely.get_parts(shapely.union_all(shapes[of_shape == number]))
        polygons = parts[shapely.area(parts) > 0]
        merged.append(shapely.multipolygons(polygons) if len(polygons) else None)
    return gpd.GeoDataFrame(bands.reset_index().apply(_attribute), geometry=merged, crs=areas.crs)


def _written(title: str, attributes: pd.DataFrame, shapes: gpd.GeoSeries, format: str) -> bytes:
    full_names = attributes.columns.tolist()
    names = shapefile_names(full_names) if format == "shp" else _distinct(full_names, 250, ("fid", "geom", "geometry"))
    options = {}
    if format == "geojson" and shapes.crs is not None and shapes.crs.geodetic_crs is not None:
        options = _RFC_7946
        # Only if GDAL unprojects a shape itself can it see that the shape goes round a pole.
        shapes = shapes if shapes.crs.is_projected else _in_wgs84(shapes)
    layer = gpd.GeoDataFrame(attributes.set_axis(names, axis=1), geometry=shapes.array)

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(folder) / f"{title}.{format}"
        try:
            pyogrio.write_dataframe(layer, path, layer=title, encoding="UTF-8", layer_options=options)
        except FeatureError:
            if not options:
                raise
            raise InputError(
                f"GeoJSON is in longitude and latitude, but some shapes lie outside the range of {shapes.crs.name}. "
                "Check the coordinate system, or export a GeoPackage.",
                asks_for="crs",
            ) from None
        if format != "shp":
            return path.read_bytes()
        glossary = pd.DataFrame({"field": names, "full_name": full_names})
        (path.parent / "field_names.csv").write_bytes(csv_bytes(glossary, for_spreadsheet=True))
        return _zipped(path.parent)
