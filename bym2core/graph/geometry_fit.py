"""How well a set of links fits a map, whatever rule made them.

A link's stretch is the distance between its areas' centres, over the distance within which one of them finds as many
areas as it has links. It is zero if their bounding boxes meet. So contiguity has stretch 0, nearest neighbours and
distance bands about 1 at most, and neighbours of neighbours seldom more than 2. Links are judged at each of several
limits, against the share that exceeds the limit when the same graph is laid on the map at random.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from bym2core.cache import cached

_LIMITS = np.array([0, 1.05, 1.3, 1.6, 2.2])
_NEAREST = 1  # The place of the limit that nearest neighbours keep to.
# A limit that fewer links would exceed by chance proves nothing. Luck passes the loose ones more easily.
_LEAST_BY_CHANCE = np.array([5, 5, 12, 12, 12])
_FAR = 3.0
_BOX_MARGIN = 0.01  # Of a typical area's width, so that boxes meet across gaps in the drawing.
_MOST_MEASURED = 2000
_SHUFFLES = 10
_SHARE_OF_CHANCE = 0.2  # Links fit if no more than this share exceed a limit, of those that would by chance.
_FERRIES = 3  # So many long links are no sign of anything, however small the map.
_LEAST_LEAD, _LEAD_RATIO = 2, 4  # Of the rival's long links, for one set of links to beat another.
SMALL_MAP = 60  # Areas. On a larger map, chance explains no pattern of links.
_LEAST_DEGREE = 3  # An area with fewer links, all of them long, may be an island with ferries.


class Layout:
    """Where the areas lie. Those without a shape are nowhere, and their links are not judged."""

    def __init__(self, shapes: np.ndarray, crs: Any) -> None:
        self.shapes, self._geographic = shapes, crs is not None and crs.is_geographic
        bounds = shapely.bounds(shapes)
        self.drawn = np.isfinite(bounds).all(axis=1)
        widths = np.sqrt(np.prod(bounds[self.drawn, 2:] - bounds[self.drawn, :2], axis=1))
        self._boxes = bounds + _BOX_MARGIN * (np.median(widths) if len(widths) else 0) * np.array([-1, -1, 1, 1])

    def touch_nothing(self, areas: np.ndarray) -> bool:
        one, other = shapely.STRtree(self.shapes).query(self.shapes[areas], predicate="intersects")
        return bool((areas[one] == other).all())

    def boxes_meet(self, pairs: np.ndarray) -> np.ndarray:
        one, other = self._boxes[pairs[:, 0]], self._boxes[pairs[:, 1]]
        return ((one[:, :2] <= other[:, 2:]) & (other[:, :2] <= one[:, 2:])).all(axis=1)

    def stretches(self, pairs: np.ndarray, degree: np.ndarray) -> np.ndarray:
        """`degree` is the number of links of every area."""
        found, apart = np.zeros(len(pairs)), ~self.boxes_meet(pairs)
        if apart.any():
            ends, radius = np.unique(pairs[apart]), np.zeros(len(degree))
            for count in np.unique(degree[ends]).tolist():
                alike = ends[degree[ends] == count]
                radius[alike] = self._tree.query(self._centres[alike], k=[count + 1])[0][:, 0]
            distance = np.linalg.norm(self._centres[pairs[apart, 0]] - self._centres[pairs[apart, 1]], axis=1)
            found[apart] = distance / np.maximum(radius[pairs[apart]].max(axis=1), 1e-9 * distance + 1e-300)
        return found

    @cached
    def contiguities(self) -> tuple[np.ndarray, np.ndarray]:
        """Queen and rook, as dense matrices in which each area meets itself."""
        queen = shapely.intersects(self.shapes[:, None], self.shapes)
        rook, (one, other) = queen.copy(), np.nonzero(queen)
        rook[one, other] = shapely.length(shapely.intersection(self.shapes[one], self.shapes[other])) > 0
        return queen, rook

    @cached
    def _centres(self) -> np.ndarray:
        centres = np.zeros((len(self.shapes), 2))
        centres[self.drawn] = shapely.get_coordinates(shapely.centroid(self.shapes[self.drawn]))
        if not self._geographic:
            return centres
        east, north = np.radians(centres).T
        return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    @cached
    def _tree(self) -> KDTree:
        return KDTree(self._centres[self.drawn])


@dataclass(frozen=True, eq=False)
class LinksOnMap:
    layout: Layout
    keys: np.ndarray
    """One number for each link, sorted."""

    @classmethod
    def of(cls, layout: Layout, pairs: np.ndarray) -> "LinksOnMap":
        low, high = np.sort(pairs[layout.drawn[pairs].all(axis=1)], axis=1).T
        return cls(layout, np.unique((low * len(layout.shapes) + high)[low != high]))

    @cached
    def all_touch(self) -> bool:
        return bool(self.layout.boxes_meet(self._pairs).all())

    @property
    def fits(self) -> bool:
        """Whether the links are far shorter than chance would make them."""
        short = self._telling & (self._too_long <= _SHARE_OF_CHANCE * self._by_chance)
        return bool(short.any()) or self._is_second_order

    @property
    def misfits(self) -> bool:
        """Links that are very few, or that join nearly all areas, neither fit nor misfit."""
        if self.all_touch or self.fits:
            return False
        return bool(self._telling[_NEAREST] and self._too_long[_NEAREST] > _FERRIES)

    @property
    def share_apart(self) -> float:
        """The share of links between areas that neither touch nor are among each other's nearest."""
        return float(self._too_long[_NEAREST] / max(len(_some(self._pairs)), 1))

    @cached
    def misplaced(self) -> np.ndarray:
        """The areas that border on others, and yet are linked only to far ones."""
        pairs, layout = self._pairs, self.layout
        suspect = self._degree >= _LEAST_DEGREE
        suspect[pairs[layout.boxes_meet(pairs)]] = False
        pairs = pairs[suspect[pairs].any(axis=1)]
        suspect[pairs[layout.stretches(pairs, self._degree) <= _FAR]] = False
        if not suspect.any():
            return np.flatnonzero(suspect)
        areas = np.flatnonzero(suspect)
        one, other = shapely.STRtree(layout.shapes).query(layout.shapes[areas], predicate="intersects")
        return np.unique(areas[one][areas[one] != other])

    def beats(self, rival: "LinksOnMap") -> bool:
        """Judged by the links in which the two differ, so that two swapped areas show on a map of any size."""
        ours, theirs = self._too_long_without(rival), rival._too_long_without(self)
        return _leads(ours, theirs) and not _leads(theirs, ours)

    @cached
    def _is_second_order(self) -> bool:
        """On a small map, neighbours of neighbours are as far apart as any areas, and only their pattern tells."""
        if len(self.layout.shapes) > SMALL_MAP or not len(self.keys):
            return False
        return any(
            np.array_equal(np.flatnonzero(np.triu(pattern, 1)), self.keys)
            for first in self.layout.contiguities
            for pattern in (first @ first, first @ first & ~first)
        )

    def _too_long_without(self, other: "LinksOnMap") -> np.ndarray:
        own = self._pairs[~np.isin(self.keys, other.keys, assume_unique=True)]
        return _over_limits(self.layout.stretches(_some(own), self._degree))

    @cached
    def _pairs(self) -> np.ndarray:
        return np.column_stack(np.divmod(self.keys, len(self.layout.shapes)))

    @cached
    def _degree(self) -> np.ndarray:
        return np.bincount(self._pairs.ravel(), minlength=len(self.layout.shapes))

    @cached
    def _too_long(self) -> np.ndarray:
        return _over_limits(self.layout.stretches(_some(self._pairs), self._degree))

    @cached
    def _by_chance(self) -> np.ndarray:
        random, drawn, pairs = np.random.default_rng(0), np.flatnonzero(self.layout.drawn), _some(self._pairs)
        counts = []
        for _ in range(min(_SHUFFLES, _MOST_MEASURED // max(len(pairs), 1))):
            moved, degree = np.arange(len(self._degree)), np.zeros_like(self._degree)
            moved[drawn] = random.permutation(drawn)
            degree[moved] = self._degree
            counts.append(_over_limits(self.layout.stretches(moved[pairs], degree)))
        return np.mean(counts, axis=0)

    @property
    def _telling(self) -> np.ndarray:
        return self._by_chance >= _LEAST_BY_CHANCE


def _some(pairs: np.ndarray) -> np.ndarray:
    if len(pairs) <= _MOST_MEASURED:
        return pairs
    return pairs[np.random.default_rng(0).choice(len(pairs), _MOST_MEASURED, replace=False)]


def _over_limits(stretches: np.ndarray) -> np.ndarray:
    return (stretches[:, None] > _LIMITS).sum(axis=0)


def _leads(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return bool(((theirs >= _LEAST_LEAD) & (_LEAD_RATIO * ours <= theirs)).any())
