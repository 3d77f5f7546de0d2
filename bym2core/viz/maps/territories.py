"""The outlines of bands, with the borders between their own areas dissolved."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely

from bym2core.analysis.rating.bands import pieces_by_band
from bym2core.graph.graph import Graph
from bym2core.viz import palettes
from bym2core.viz.maps.outline import Outline

_SHADES = 255
_MOST_PIECES = 2  # To a band, on average.
_SEAM = 1.5  # In grid steps. Rounding parts the two sides of a border by less than this.


def dissolved(outline: Outline, band: np.ndarray) -> Outline:
    """An outline on the same grid whose areas are the bands, in rising order and with their numbers as ids.

    `band` follows the outline's order. Each of the `points` is a place for a label, deep inside the band's largest
    piece.
    """
    numbers, (polygons, area) = np.unique(band), _polygons(outline)
    rings: list[np.ndarray] = []
    starts, points = [0], np.full((len(numbers), 2), np.nan)
    for place, number in enumerate(numbers):
        pieces = _merged(polygons[band[area] == number])
        rings += [np.rint(shapely.get_coordinates(ring)[:-1]) for ring in shapely.get_rings(pieces)]
        starts.append(len(rings))
        if len(pieces):
            largest = pieces[shapely.area(pieces).argmax()]
            circle = shapely.maximum_inscribed_circle(largest, np.sqrt(largest.area) / 50)
            points[place] = shapely.get_coordinates(circle)[0]
    return replace(
        outline,
        ids=tuple(str(int(number)) for number in numbers),
        vertices=np.concatenate([np.empty((0, 2)), *rings]).astype(np.int32),
        ring_starts=np.cumsum([0, *map(len, rings)]),
        area_starts=np.array(starts),
        points=points,
    )


def _polygons(outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    """Every valid polygon, and the area it belongs to."""
    sizes = np.diff(outline.ring_starts)
    rings = shapely.linearrings(outline.vertices.astype(float), indices=np.repeat(np.arange(len(sizes)), sizes))
    area = np.repeat(np.arange(len(outline)), np.diff(outline.area_starts))
    shell = shapely.is_ccw(rings) | (np.diff(area, prepend=-1) > 0)
    polygons = shapely.polygons(rings, indices=np.cumsum(shell) - 1)
    broken = ~shapely.is_valid(polygons)
    polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
    return polygons, area[shell]


def _merged(polygons: np.ndarray) -> np.ndarray:
    """The pieces of their union, with shells anticlockwise and the seams closed."""
    whole = None
    # Many times quicker, but only for polygons whose borders match exactly.
    with suppress(shapely.errors.GEOSException):
        whole = shapely.coverage_union_all(polygons)
    if whole is None or not whole.is_valid:
        whole = shapely.union_all(polygons)
    closed = whole.buffer(_SEAM, join_style="mitre").buffer(-_SEAM, join_style="mitre")
    pieces = shapely.get_parts(shapely.orient_polygons(closed))
    return pieces[~shapely.is_empty(pieces)]


def band_colours(values: np.ndarray, ratio: bool) -> tuple[str, ...]:
    """Each band's value on the diverging scale, without classes, so that close values still differ."""
    distance = np.log(values) if ratio else values
    along = (1 + distance / (np.abs(distance).max() or 1.0)) / 2
    shades = palettes.ramp(palettes.DIVERGING, _SHADES)
    return tuple(shades[shade] for shade in np.rint(along * (_SHADES - 1)).astype(int))


def forms_territories(band: np.ndarray, graph: Graph) -> bool:
    """Whether the bands are whole enough for outlines and numbers to help. `band` follows the graph's order."""
    return bool(pieces_by_band(band, graph).sum() < _MOST_PIECES * band.max() + graph.n_components)
