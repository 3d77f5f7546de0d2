"""Seams: hairline gaps between areas that should touch, as where the files of two regions were stacked.

A seam stays narrow for as long as the two areas face each other. A strait is narrow at one place, and a river widens.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution, Remedy

_HAIRLINE = 0.01  # Of an area's width.
# Surveys disagree by some metres however small the areas are, so there a wider share counts.
_SURVEY_METRES, _WIDEST_SHARE = 10.0, 0.05
_EARTH_METRES = 6.371e6
_LONG_STRETCH = 0.25  # Of the smaller area's width.
_FACING = 3  # Two areas face each other where they are within this many hairlines.
_NARROW_SHARE = 0.8  # Of the border along which they face each other.
_MARGIN = 1.5  # Of the tolerance over the widest gap, since a gap is measured where it is narrowest.
_MOST_MEASURED = 2000


@dataclass(frozen=True)
class Hairline:
    """The widest gap that may be a seam, in the map's units."""

    typical_width: float
    survey_error: float

    @classmethod
    def of(cls, typical_width: float, crs: Any) -> "Hairline":
        if crs is None or not crs.axis_info:
            return cls(typical_width, 0.0)
        metres = crs.axis_info[0].unit_conversion_factor * (_EARTH_METRES if crs.is_geographic else 1)
        return cls(typical_width, _SURVEY_METRES / metres)

    @property
    def widest(self) -> float:
        return float(self.beside(np.array(self.typical_width)))

    def beside(self, widths: np.ndarray) -> np.ndarray:
        """For areas of these widths, which are at most the typical one."""
        return np.clip(self.survey_error, _HAIRLINE * widths, _WIDEST_SHARE * widths)


def seam_cautions(shapes: np.ndarray, ids: pd.Index, near_misses: np.ndarray, hairline: Hairline) -> list[str]:
    """`near_misses` are the pairs of positions that are not linked, and lie within the widest hairline."""
    step = len(near_misses) // _MOST_MEASURED + 1
    parted = _parted_by_a_seam(shapes, near_misses[::step], hairline)
    if not len(parted):
        return []
    gap = float(shapely.distance(*shapes[parted].T).max())
    tolerance = _rounded_up(_MARGIN * gap)
    lost = int(shapely.dwithin(*shapes[near_misses].T, tolerance).sum())
    examples = [f"{quoted(ids[one])} and {quoted(ids[other])}" for one, other in parted[:2]]
    return [
        Caution(
            f"A hairline gap, about {gap:.2g} map units wide, runs between areas that face each other, such as "
            f"{listing(examples, quote=False)}. Files that were drawn apart and then stacked leave such seams, and "
            f"nothing is smoothed across them. If it is not real, raise the tolerance to {tolerance:g}, which adds "
            f"up to {counted(lost, 'link')}.",
            [Remedy.of(f"Close gaps of up to {tolerance:g}", tolerance=tolerance)],
        )
    ]


def _parted_by_a_seam(shapes: np.ndarray, pairs: np.ndarray, hairline: Hairline) -> np.ndarray:
    widths = np.minimum(np.sqrt(shapely.area(shapes[pairs]).min(axis=1)), hairline.typical_width)
    reach = hairline.beside(widths)
    narrow = _stretches(shapes[pairs], reach)
    long = shapely.length(narrow) > _LONG_STRETCH * widths + 2 * reach
    pairs, reach, narrow = pairs[long], reach[long], narrow[long]
    # Each stretch runs on round the corner at both ends, by as much as its reach.
    facing = shapely.length(_stretches(shapes[pairs], _FACING * reach)) - 2 * _FACING * reach
    even = shapely.length(narrow) >= _NARROW_SHARE * facing
    pairs, reach, narrow = pairs[even], reach[even], narrow[even]
    return pairs[_is_empty_between(shapes, shapely.segmentize(narrow, reach), shapes[pairs[:, 1]])]


def _stretches(pairs: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """For each pair of shapes, the part of the first's border that lies within reach of the second."""
    one, other = pairs.T
    # Buffering is slow, so only what is near the first shape is buffered.
    window = shapely.box(*(shapely.bounds(one) + reach[:, None] * [-1, -1, 1, 1]).T)
    near = shapely.buffer(shapely.intersection(shapely.boundary(other), window), reach, quad_segs=2)
    return shapely.intersection(shapely.boundary(one), near)


def _is_empty_between(shapes: np.ndarray, stretches: np.ndarray, others: np.ndarray) -> np.ndarray:
    """A road or a canal that is an area of its own parts its two sides rightly."""
    if not len(stretches):
        return np.zeros(0, dtype=bool)
    counts = shapely.get_num_coordinates(stretches)
    middles = shapely.points(shapely.get_coordinates(stretches)[np.cumsum(counts) - counts // 2 - 1])
    halfway = shapely.centroid(shapely.shortest_line(middles, others))
    filled = shapely.STRtree(shapes).query(halfway, predicate="intersects")[0]
    return ~np.isin(np.arange(len(stretches)), filled)


def _rounded_up(value: float) -> float:
    """To one significant digit."""
    unit = 10.0 ** math.floor(math.log10(value))
    return float(f"{math.ceil(value / unit) * unit:.1g}")
