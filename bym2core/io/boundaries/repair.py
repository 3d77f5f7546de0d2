"""Turn the shapes in a file into valid flat polygons."""

import numpy as np
import shapely
from shapely import GeometryType

from bym2core import limits
from bym2core.messages import InputError, counted, rows_named

_POLYGONS = (GeometryType.POLYGON, GeometryType.MULTIPOLYGON)
_JUMP = 270  # Degrees of longitude. No real border has an edge this long.


def require_few_vertices(count: int) -> None:
    limits.require_within(count, limits.VERTICES, "vertices", "Simplify the boundaries, keeping shared borders.")


def flat_polygons(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's polygons in two dimensions, or None, and which rows held only points or lines."""
    require_few_vertices(int(shapely.get_num_coordinates(shapes).sum()))
    shapes = np.where(shapely.is_empty(shapes), None, shapes)  # type: ignore[call-overload]
    present = ~shapely.is_missing(shapes)
    for row in np.flatnonzero(shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION):
        shapes[row] = shapely.MultiPolygon(_polygons_in(shapes[row])) or None
    is_polygon = np.isin(shapely.get_type_id(shapes), _POLYGONS)
    if not present.any():
        raise InputError("The layer has no shapes. Check that this is the right file.")
    if not is_polygon.any():
        raise InputError("The layer holds lines, not polygons. Use a file with the outline of each area.")
    shapes[~is_polygon] = None
    deep = shapely.get_coordinate_dimension(shapes) > 2
    shapes[deep] = shapely.force_2d(shapes[deep])
    points = shapely.get_coordinates(shapes)
    if not (abs(points) < 1e15).all():
        points, row_of = shapely.get_coordinates(shapes, return_index=True)
        rows = np.unique(row_of[~(abs(points) < 1e15).all(axis=1)]) + 1
        raise InputError(f"Coordinates are missing or infinite in {rows_named(rows)}. Export the boundaries again.")
    return shapes, present & ~is_polygon


def repaired(shapes: np.ndarray, geographic: bool) -> tuple[np.ndarray, list[str]]:
    """Valid shapes. One that encloses nothing becomes None."""
    shapes, notes = shapes.copy(), []
    if geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        wide = {row: _unwrapped(shapes[row]) for row in np.flatnonzero(east - west > _JUMP)}
        moved = {row: shape for row, shape in wide.items() if shape is not None}
        for row, shape in moved.items():
            shapes[row] = shape
        if moved:
            notes.append(f"Joined up {counted(len(moved), 'shape')} whose outline jumped across the antimeridian.")
    # Not in threads: is_valid swaps the global warning filters, and two at once can leave all warnings ignored.
    invalid = np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes))
    if len(invalid):
        fixed = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        fixed[shapely.is_empty(fixed)] = None
        shapes[invalid] = fixed
        notes.append(f"Repaired {counted(len(invalid), 'invalid shape')} ({rows_named(invalid + 1)}).")
    if shapely.is_missing(shapes).all():
        raise InputError("None of the shapes encloses any area. Export the boundaries again, with more decimals.")
    return shapes, notes


def _polygons_in(shape: shapely.Geometry) -> list[shapely.Polygon]:
    found, waiting = [], [shape]
    while waiting:
        part = waiting.pop()
        if isinstance(part, shapely.Polygon):
            found.append(part)
        else:
            waiting.extend(getattr(part, "geoms", ()))
    return found


def _unwrapped(shape: shapely.Geometry) -> shapely.Geometry | None:
    """The shape with longitudes that run on past 180, or None if no ring jumps."""
    parts = _polygons_in(shape)
    changed = False
    for index, part in enumerate(parts):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
        turns = [_turns(ring[:, 0]) for ring in rings]
        # A ring that ends a turn away from its start goes round a pole, and is right as it stands.
        if not rings or not turns[0].any() or turns[0][-1]:
            continue
        for ring, turn in zip(rings, turns, strict=True):
            ring[:, 0] += 360 * (turn - turn.min())
        middle = (rings[0][:, 0].min() + rings[0][:, 0].max()) / 2
        for hole in rings[1:]:
            hole[:, 0] += 360 * np.round((middle - hole[0, 0]) / 360)
        if np.ptp(rings[0][:, 0]) > 0:  # A band round the whole world would collapse.
            parts[index], changed = shapely.Polygon(rings[0], rings[1:]), True
    return shapely.MultiPolygon(parts) if changed else None


def _turns(longitude: np.ndarray) -> np.ndarray:
    step = np.diff(longitude, prepend=longitude[:1])
    return np.cumsum(-np.sign(step) * (abs(step) > _JUMP))
