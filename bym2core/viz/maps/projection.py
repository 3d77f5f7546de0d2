"""Where rings go on the page: Web Mercator, in one piece across the antimeridian."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyproj import CRS

EARTH_RADIUS = 6_378_137.0
MOST_LATITUDE = 85.0
NEARBY_DEGREES = 60


def web_mercator(xy: np.ndarray, ring: np.ndarray, ring_area: np.ndarray, crs: CRS | None) -> np.ndarray | None:
    """Metres for each vertex, or None where `crs` does not put them all on the Earth.

    `ring` gives each vertex's ring and `ring_area` each ring's area; both rise.
    """
    degrees = _degrees(xy, crs)
    if degrees is None:
        return None
    longitude, latitude = degrees
    starts = np.flatnonzero(np.diff(ring, prepend=-1))
    longitude = _unwrapped(longitude, ring, starts)
    west, east = np.minimum.reduceat(longitude, starts), np.maximum.reduceat(longitude, starts)
    longitude = longitude + 360 * _turns(west, east, ring_area)[ring]
    northing = np.arcsinh(np.tan(np.radians(np.clip(latitude, -MOST_LATITUDE, MOST_LATITUDE))))
    return EARTH_RADIUS * np.column_stack([np.radians(longitude), northing])


def _degrees(xy: np.ndarray, crs: CRS | None) -> tuple[np.ndarray, np.ndarray] | None:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if crs is None:
        return None
    try:
        longitude, latitude = Transformer.from_crs(crs, 4326, always_xy=True).transform(xy[:, 0], xy[:, 1])
    except ProjError:
        return None
    on_earth = (np.abs(longitude) <= 540).all() and (np.abs(latitude) <= 90.01).all()
    return (longitude, latitude) if on_earth else None


def _unwrapped(longitude: np.ndarray, ring: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Longitudes with no jump from 179 to -179 inside a ring. Rings around a pole keep theirs."""
    step = np.diff(longitude, prepend=longitude[0])
    step[starts] = 0
    jumps = np.where(np.abs(step) > 180, -np.sign(step), 0)
    if not jumps.any():
        return longitude
    turns = np.cumsum(jumps)
    unwrapped = longitude + 360 * (turns - turns[starts][ring])
    closes = np.add.reduceat(jumps, starts) == 0
    # A band that runs from -180 to 180 in one step would be left with no width.
    wide = np.maximum.reduceat(unwrapped, starts) > np.minimum.reduceat(unwrapped, starts)
    return np.where((closes & wide)[ring], unwrapped, longitude)


def _turns(west: np.ndarray, east: np.ndarray, ring_area: np.ndarray) -> np.ndarray:
    """Whole turns to add to each ring, so that the map is cut at its widest empty run of longitudes."""
    middle = (west + east) / 2
    start = west % 360
    order = np.argsort(start)
    reach = np.maximum.accumulate((start + east - west)[order])
    gaps = start[order] - np.maximum(np.append(-np.inf, reach[:-1]), reach[-1] - 360)
    if gaps.max() > NEARBY_DEGREES / 2:
        cut = start[order][gaps.argmax()] - gaps.max() / 2
        turns = -np.floor((middle - cut) / 360)
        return turns - np.round(np.median(middle + 360 * turns) / 360)
    # A map of the whole world has to be cut somewhere, but a country need not be.
    by_width = np.lexsort((east - west, ring_area))
    widest = by_width[np.searchsorted(ring_area[by_width], ring_area, side="right") - 1]
    turns = np.round((middle[widest] - middle) / 360)
    apart = np.maximum(west + 360 * turns - east[widest], west[widest] - east - 360 * turns)
    return np.where(apart < NEARBY_DEGREES, turns, 0)
