"""Areas for a layer of points: each gets its Voronoi cell, the ground that is nearer to it than to any other point."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from bym2core.io.boundaries.footprint import footprint
from bym2core.io.boundaries.repair import require_few_vertices
from bym2core.messages import InputError, counted, listing
from bym2core.notes import Caution

_SAME_PLACE = 1e-7  # Of the layer's width. Points that are nearer than this cannot be told apart reliably.
_JITTER = 1e-7  # Of the distance to the nearest point: far above rounding, and far below the tolerance of contiguity.
_LAST_LATITUDE = 89.9  # Mercator's projection has no pole.
_OCEAN = 30  # Degrees of longitude. A map with no gap this wide goes round the world, and is cut as usual.
_Mapping = Callable[[np.ndarray], np.ndarray]


def is_point_layer(shapes: np.ndarray) -> bool:
    """Whether there is no polygon, and there are more points than lines."""
    dimensions = shapely.get_dimensions(shapes[~shapely.is_empty(shapes)])
    return bool((dimensions < 2).all() and (dimensions == 0).sum() > (dimensions == 1).sum())


def flat_points(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's points in two dimensions, or None where it has no place, and which rows held lines."""
    require_few_vertices(int(shapely.get_num_coordinates(shapes).sum()))
    lines = (shapely.get_dimensions(shapes) == 1) & ~shapely.is_empty(shapes)
    places, row_of = shapely.get_coordinates(shapes, return_index=True)
    known = (abs(places) < 1e15).all(axis=1) & ~lines[row_of]
    if not known.any() or not np.ptp(places[known], axis=0).any():
        raise InputError(
            "The layer holds points, but fewer than two different places, so they cannot be made into areas. "
            "Use a file with the outline or the centre of each area."
        )
    return shapely.multipoints(places[known], indices=row_of[known], out=np.full(len(shapes), None)), lines


def cells_around(points: np.ndarray, area_of: np.ndarray, ids: pd.Index, degrees: bool) -> tuple[np.ndarray, list[str]]:
    """A polygon for each row that has points, and notes. Areas that share a place each get a slice of its cell."""
    places, row_of = shapely.get_coordinates(points, return_index=True)
    plane, back = _mercator(places) if degrees else _centred(places)
    grid = np.round(plane / (_SAME_PLACE * np.ptp(plane, axis=0).max() or 1))
    _, first, site_of = np.unique(grid, axis=0, return_index=True, return_inverse=True)
    sites = plane[first]
    if len(sites) < 2:
        raise InputError("All the points are at one place. Use a file with the outline or the centre of each area.")
    # Slices go round in the order of the ids, so that the order of the rows does not matter.
    order = ids.argsort()
    claims, claim_of = np.unique(
        np.column_stack([site_of, order.argsort()[area_of[row_of]]]), axis=0, return_inverse=True
    )
    cells = shapely.transform(_voronoi_cells(sites, degrees), back)
    pieces = shapely.make_valid(cells, method="structure", keep_collapsed=False)[claims[:, 0]]
    # Sliced after the way back, which bends lines, so that a slice's corner stays on its neighbour's side.
    sharers, centres = np.bincount(claims[:, 0]), back(sites)
    for site, end in zip(np.flatnonzero(sharers > 1), np.cumsum(sharers)[sharers > 1], strict=True):
        pieces[end - sharers[site] : end] = _slices(pieces[end - 1], centres[site], sharers[site])

    shapes = np.full(len(points), None)
    shapes[row_of] = pieces[claim_of]
    for row in np.flatnonzero(np.bincount(row_of) > 1):
        start, end = np.searchsorted(row_of, [row, row + 1])
        shapes[row] = shapely.union_all(pieces[claim_of[start:end]])
    notes = [
        f"The layer holds {counted(len(places), 'point')}, not outlines. Each was given the ground that is nearest "
        "to it (its Voronoi cell), up to the edge of the points, and neighbours are the cells that touch."
    ]
    if len(shared := ids[order[np.unique(claims[sharers[claims[:, 0]] > 1, 1])]]):
        notes.append(
            Caution(
                f"{counted(len(shared), 'area')} have a point at the same place as another: {listing(shared)}. Each "
                "was given a slice of that place's cell, and so only some of its neighbours. Correct any wrong places."
            )
        )
    return shapes, notes


def _centred(places: np.ndarray) -> tuple[np.ndarray, _Mapping]:
    """The places around the origin, where arithmetic is most exact, and the way back."""
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    return places - middle, lambda plane: plane + middle


def _mercator(places: np.ndarray) -> tuple[np.ndarray, _Mapping]:
    """The places on a plane, in radians, and the way back.

    The projection is conformal: at every latitude, a step east counts as much as an equal step north. The globe is
    cut at the widest gap between longitudes, so points on both sides of the antimeridian stay together.
    """
    longitude = (places[:, 0] + 180) % 360 - 180
    around = np.unique(longitude)
    gaps = np.diff(around, prepend=around[-1] - 360)
    beyond = longitude < around[gaps.argmax() if gaps.max() > _OCEAN else 0]
    longitude += 360 * beyond - 360 * (beyond.mean() > 0.5)  # Most points keep the longitude that they had.
    latitude = np.radians(np.clip(places[:, 1], -_LAST_LATITUDE, _LAST_LATITUDE))
    plane, uncentred = _centred(np.column_stack([np.radians(longitude), np.arcsinh(np.tan(latitude))]))

    def back(plane: np.ndarray) -> np.ndarray:
        east, north = uncentred(plane).T
        return np.degrees(np.column_stack([east, np.arctan(np.sinh(north))]))

    return plane, back


def _voronoi_cells(sites: np.ndarray, on_globe: bool) -> np.ndarray:
    """In the order of the sites, which are distinct."""
    from libpysal.cg import voronoi_frames

    # GEOS draws wrong cells for points that lie on one circle or line to within rounding, as those of a grid do.
    nearest = KDTree(sites).query(sites, [2])[0]
    sites = sites + _JITTER * nearest * np.random.default_rng(0).uniform(-1, 1, sites.shape)
    limit = footprint(sites)
    if on_globe:  # Cells must not lap round the world onto each other.
        _, south, _, north = limit.bounds
        limit = limit.intersection(shapely.box(-np.pi, south - 1, np.pi, north + 1))
    try:
        cells = voronoi_frames(sites, clip=limit, return_input=False, as_gdf=False).to_numpy()
    except shapely.errors.GEOSException:
        cells = np.empty(0)
    # libpysal pairs cells with points by a spatial query, which shifts the order if a cell comes out wrong.
    if len(cells) != len(sites) or not shapely.intersects_xy(cells, *sites.T).all():
        raise InputError("The points could not be made into areas. Round their coordinates, or use outlines.")
    return cells


def _slices(cell: shapely.Geometry, centre: np.ndarray, count: int) -> np.ndarray:
    """Equal angles around the centre."""
    reach = 2 * np.hypot(*(shapely.get_coordinates(cell) - centre).T).max()
    angles = np.arange(2 * count) * np.pi / count
    rim = centre + reach * np.column_stack([np.cos(angles), np.sin(angles)])
    corners = [np.broadcast_to(centre, (count, 2)), rim[::2], rim[1::2], np.roll(rim[::2], -1, axis=0)]
    return shapely.intersection(cell, shapely.polygons(np.stack(corners, axis=1)))
