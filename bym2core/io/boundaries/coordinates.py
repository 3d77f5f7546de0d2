"""Which coordinate system the boundaries are in."""

import re

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from bym2core.messages import InputError, quoted
from bym2core.notes import Caution, Note, Remedy

# PROJ would open the files and addresses that a definition names.
_NAMES_A_FILE = re.compile(r"(grids|init|file)\s*=\s*[^\s,]*[/\\]|PARAMETERFILE\s*\[[^\]]{0,500}[/\\]", re.IGNORECASE)
_FIX = "give the coordinate system"


def parsed_crs(text: str) -> CRS | None:
    """A system that places points on the Earth, or None."""
    if len(text) > 20_000 or _NAMES_A_FILE.search(text):
        return None
    try:
        crs = CRS.from_user_input(text.strip())
    except (CRSError, ValueError, TypeError):
        return None
    return crs.to_2d() if crs.is_geographic or crs.is_projected else None


def resolve_crs(shapes: np.ndarray, stated: str | None, chosen: str | None) -> tuple[CRS | None, list[str]]:
    """The user's system, else the file's, else degrees where the coordinates could be degrees."""
    west, south, east, north = shapely.total_bounds(shapes)
    like_degrees = west >= -361 and east <= 361 and east - west <= 362 and south >= -90.5 and north <= 90.5
    extent = f"x from {west:,.6g} to {east:,.6g}, y from {south:,.6g} to {north:,.6g}"
    own = parsed_crs(stated) if stated else None
    if chosen is not None:
        crs = parsed_crs(chosen)
        if crs is None:
            raise InputError(f"{quoted(chosen)} is not a known coordinate system. Give a code such as EPSG:27700.")
        if crs.is_geographic and not like_degrees:
            raise InputError(f"{quoted(chosen)} is in degrees, but the map is not ({extent}). Give its projection.")
        replaced = own is not None and not own.equals(crs, ignore_axis_order=True)
        return crs, [f"The coordinates are taken to be in {crs.name}, not in the file's own system."] * replaced
    if own is not None and own.is_projected:
        doubt = f"The file says {quoted(own.name)}, but its coordinates look like degrees. If they are, {_FIX}."
        return own, [Caution(doubt, [Remedy.of("Take them as longitude and latitude", crs="EPSG:4326")])] * bool(
            like_degrees
        )
    if own is not None and like_degrees:
        return own, []
    if own is not None:
        reason = f"The file implies longitude and latitude, but its coordinates cannot be degrees ({extent})"
    else:
        reason = "The file's coordinate system was not understood" if stated else "The file names no coordinate system"
    if like_degrees:
        return CRS.from_epsg(4326), [
            Note(f"{reason}. It is taken to be longitude and latitude; if not, {_FIX}.", asks_for="crs")
        ]
    return None, [
        Note(f"{reason}. The map is drawn on a plain plane; to place it on the Earth, {_FIX}.", asks_for="crs")
    ]
