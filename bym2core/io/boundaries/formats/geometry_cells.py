"""Shapes in the cells of a table: WKT, EWKT, WKB or GeoJSON, or a pair of coordinates."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from bym2core.io.boundaries.formats.base import DEGREES, Holds, shape_array
from bym2core.messages import InputError, quoted, rows_named

_WKT = re.compile(
    r"(?:SRID=(\d{1,9});\s*)?((?:(?:MULTI)?(?:POLYGON|POINT|LINESTRING|SURFACE)|GEOMETRYCOLLECTION|CURVEPOLYGON)"
    r"\s*Z?M?\s*(?:\(|EMPTY))",
    re.IGNORECASE,
)
# The byte order, then one of the seven types, with any flags for heights and a system.
_HEX_WKB = re.compile(r"(?:\\x|0x)?((?:01(?:0[1-7]00|[EDB][0-9A-F]0[37B])00|00[0-9A-F]000)[0-9A-F]{10})", re.IGNORECASE)
_GEOJSON = re.compile(r'\{(?=.*"(?:coordinates|geometries)")', re.DOTALL)
_SHORTEST_WKB = 21  # Bytes, of a point.
_NO_SHAPE = ("", "na", "n/a", "nan", "null", "none", "\\n", "-")
_SAMPLE = 200
# Numbers cannot tell east from north, so the two names must be alike but for a pair of these.
_DEGREE_AXES = (
    r"longitud[a-z]*|long|lon|lng|l(?:ä|ae)ngengrad|経度|经度|經度|경도|долгота",
    r"latitud[a-z]*|lat|breitengrad|緯度|纬度|위도|широта",
)
_PLANE_AXES = (r"eastings?|rechtswert|(?<![a-z])x|(?<=...)x$", r"northings?|hochwert|(?<![a-z])y|(?<=...)y$")
_MOSTLY = 0.9


def holds_shapes(column: pd.Series) -> bool:
    """Whether most of the first filled cells look like shapes."""
    if column.dtype.kind != "O":
        return False
    cells = _first_filled(column)
    return 2 * sum(map(_looks_like_shape, cells)) > len(cells)


def _first_filled(column: pd.Series) -> pd.Series:
    cells = column[column.notna() & ~column.isin([*_NO_SHAPE, *map(str.upper, _NO_SHAPE)])].head(_SAMPLE)
    return cells[_filled(cells)]


def _filled(column: pd.Series) -> np.ndarray:
    filled = (isinstance(cell, str | bytes) and bool(cell) and cell.strip().lower() not in _NO_SHAPE for cell in column)
    return np.fromiter(filled, bool, len(column))


def _looks_like_shape(cell: str | bytes) -> bool:
    text = cell[:_SHORTEST_WKB].hex() if isinstance(cell, bytes) else cell.strip()
    return bool(_WKT.match(text) or _GEOJSON.match(text) or (_HEX_WKB.match(text) and len(text) >= 2 * _SHORTEST_WKB))


def parsed_shapes(column: pd.Series) -> tuple[np.ndarray, str | None]:
    """The shapes, and the coordinate system that they state."""
    filled = _filled(column)
    with np.errstate(invalid="ignore"):
        shapes = shape_array([_shape(cell) if present else None for cell, present in zip(column, filled, strict=True)])
    if (failed := filled & shapely.is_missing(shapes)).any():
        raise InputError(
            f"In {rows_named(column.index[failed])}, {quoted(column.name)} holds no shape that can be read. If the "
            "text is cut short, as Excel does at 32,767 characters, export the boundaries again in another format."
        )
    systems = sorted(set(shapely.get_srid(shapes).tolist()) - {0, -1})
    if len(systems) > 1:
        raise InputError(
            f"{quoted(column.name)} mixes the coordinate systems {systems[0]} and {systems[1]}. Export it in one."
        )
    return shapely.set_srid(shapes, 0), f"EPSG:{systems[0]}" if systems else None


def _shape(cell: str | bytes) -> shapely.Geometry | None:
    try:
        if isinstance(cell, bytes):
            return shapely.from_wkb(cell, on_invalid="fix")
        text = cell.strip()
        if wkt := _WKT.match(text):
            shape = shapely.from_wkt(text[wkt.start(2) :], on_invalid="fix")
            return None if _is_curved(shape) else shapely.set_srid(shape, int(wkt[1] or 0))
        if binary := _HEX_WKB.match(text):
            return shapely.from_wkb(text[binary.start(1) :], on_invalid="fix")
        return shapely.from_geojson(text, on_invalid="ignore")
    except (shapely.errors.ShapelyError, NotImplementedError, ValueError):
        return None


def _is_curved(shape: shapely.Geometry | None) -> bool:
    return bool(shapely.get_type_id(shape) > shapely.GeometryType.GEOMETRYCOLLECTION)


def kind_of(column: pd.Series) -> Holds:
    shapes = shape_array([_shape(cell) for cell in _first_filled(column)])
    return Holds.of_shapes(shapes) if not shapely.is_missing(shapes).all() else Holds.POLYGONS


def coordinate_pairs(table: pd.DataFrame) -> Iterator[tuple[str, str, np.ndarray, str | None]]:
    """The names of the east and north columns, their points and their system. Degrees, if any, hide the others."""
    for (east, north), degrees in ((_DEGREE_AXES, True), (_PLANE_AXES, False)):
        easts, norths = _by_rest_of_name(table, east), _by_rest_of_name(table, north)
        found = False
        for x_name, y_name in ((name, norths[rest]) for rest, name in easts.items() if rest in norths):
            x, y = _numbers(table[x_name]), _numbers(table[y_name])
            placed = (abs(x) <= 360) & (abs(y) <= 90) if degrees else np.isfinite(x) & np.isfinite(y)
            if placed.any() and placed.sum() >= _MOSTLY * np.isfinite(x).sum():
                found = True
                # Zero for both is how a table says that it has no place.
                placed &= ~(degrees & (x == 0) & (y == 0))
                points = np.full(len(table), None)
                points[placed] = shapely.points(x[placed], y[placed])
                yield x_name, y_name, points, DEGREES if degrees else None
        if found:
            return


def _by_rest_of_name(table: pd.DataFrame, axis: str) -> dict[str, str]:
    names = {name: str(name).lower() for name in table.columns}
    return {
        f"{lower[: found.start()]}|{lower[found.end() :]}": name
        for name, lower in names.items()
        for found in re.finditer(axis, lower)
    }


def _numbers(column: pd.Series) -> np.ndarray:
    """Coordinates have no thousands mark, so a comma is the decimal mark."""
    text = column.astype("str").str.replace(",", ".").str.replace("\N{MINUS SIGN}", "-")
    return pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
