"""The projection of a printed map: the file's own where it suits the region, otherwise an equal-area one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.projection import EARTH_RADIUS

MOST_OWN_ERROR = 0.02
"""National grids and continental conic projections keep their lengths within this."""
MOST_BAR_ERROR = 0.05
MOST_TILT_DEGREES = 20
WIDEST_AZIMUTHAL_DEGREES = 70
_SAMPLE = 2_000
_STEP_METRES = 100.0

Project = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Projection:
    project: Project
    """From the outline's grid to the page's plane, which is in metres if the map has a place on the Earth."""
    name: str | None = None
    error: float = np.inf
    """The most by which a short length, anywhere on the map and in any direction, is out, as a share."""

    @property
    def has_one_scale(self) -> bool:
        return self.error <= MOST_BAR_ERROR


def projection_for(outline: Outline) -> Projection:
    from pyproj import CRS

    if not outline.geographic or not len(outline.vertices):
        return Projection(lambda grid: np.asarray(grid, dtype=float))
    vertices = outline.vertices
    extremes = vertices[[*vertices.argmin(axis=0), *vertices.argmax(axis=0)]]
    sample = _degrees(outline, np.vstack([vertices[:: len(vertices) // _SAMPLE + 1], extremes]))

    def of(forward: Project, name: str, error: float) -> Projection:
        return Projection(lambda grid: forward(_degrees(outline, grid)), name, error)

    if outline.crs is not None and _may_suit(outline):
        forward = _forward(outline.crs)
        error, upright = _distortion(forward, sample)
        if error <= MOST_OWN_ERROR and upright:
            return of(forward, outline.crs.name if outline.crs.name != "unknown" else "the file's own", error)
    longitude, latitude, radius = _enclosing(sample)
    if radius > WIDEST_AZIMUTHAL_DEGREES:
        middle = (sample[:, 0].min() + sample[:, 0].max()) / 2
        world = _forward(CRS("+proj=eqearth +datum=WGS84"), over=True)
        return of(lambda degrees: world(degrees - (middle, 0)), "Equal Earth", np.inf)
    forward = _forward(CRS(f"+proj=laea +lon_0={longitude:.6f} +lat_0={latitude:.6f} +datum=WGS84"))
    return of(forward, "Lambert azimuthal equal-area", _distortion(forward, sample)[0])


def _degrees(outline: Outline, grid: np.ndarray) -> np.ndarray:
    east, north = ((np.array(outline.origin) + outline.step * np.asarray(grid, dtype=float)) / EARTH_RADIUS).T
    return np.degrees(np.column_stack([east, np.arctan(np.sinh(north))]))


def _may_suit(outline: Outline) -> bool:
    """Any projected system but Mercator's in its normal aspect, Web Mercator among them."""
    crs = outline.crs
    if crs is None or not crs.is_projected:
        return False
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    method = operation.method_name.lower() if operation else ""
    return "merc" not in method or "transverse" in method or "oblique" in method


def _forward(crs: object, over: bool = False) -> Project:
    from pyproj import CRS, Transformer

    target = CRS(crs)
    transformer = Transformer.from_crs(4326, target, always_xy=True, force_over=over)
    metres = target.axis_info[0].unit_conversion_factor
    return lambda degrees: metres * np.column_stack(transformer.transform(*degrees.T.tolist()))


def _distortion(forward: Project, degrees: np.ndarray) -> tuple[float, bool]:
    """The largest error of scale, from Tissot's ellipses, and whether north is up and east is right."""
    from pyproj import Geod

    earth, ones = Geod(ellps="WGS84"), np.ones(len(degrees))
    east, north = (
        forward(np.column_stack(earth.fwd(degrees[:, 0], degrees[:, 1], bearing * ones, _STEP_METRES * ones)[:2]))
        for bearing in (90, 0)
    )
    here = forward(degrees)
    if not np.isfinite([here, east, north]).all():
        return np.inf, False
    jacobians = np.stack([east - here, north - here], axis=2) / _STEP_METRES
    errors = np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max(axis=1)
    tilt = np.degrees(np.arctan2(*(north - here).mean(axis=0)))
    return float(errors.max()), bool(abs(tilt) <= MOST_TILT_DEGREES and (np.linalg.det(jacobians) > 0).all())


def _enclosing(degrees: np.ndarray) -> tuple[float, float, float]:
    """The centre and radius of nearly the smallest circle around the points, by Badoiu and Clarkson's iteration."""
    longitude, latitude = np.radians(degrees).T
    points = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    centre = points[0]
    for step in range(2, 300):
        centre = centre + (points[np.square(points - centre).sum(axis=1).argmax()] - centre) / step
    centre = centre / (np.linalg.norm(centre) or 1)
    radius = np.arccos(np.clip((points @ centre).min(), -1, 1))
    east, north, reach = np.degrees([np.arctan2(centre[1], centre[0]), np.arcsin(centre[2]), radius])
    return float(east), float(north), float(reach)
