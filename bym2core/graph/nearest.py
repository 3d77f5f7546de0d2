"""Links that join islands and separate components to the rest of the map.

Each group in turn, the smallest first, takes the shortest link out of it and joins the group at the other end. That
gives the minimum spanning tree of the components, whatever the order.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
import shapely

# Islands listed in a line would each take on all those before, and search with them. So a group that has grown by
# this many waits until the others have had their turn.
_MOST_JOINED = 32
_BATCH = 32  # Exact distances are taken this many at a time, the nearest boxes first.
_WIDENING = 4  # Of the search radius, while nothing lies within it.


@dataclass
class _Group:
    members: list[int]
    joined: int = 1


def nearest_links(
    shapes: np.ndarray, component: np.ndarray, geographic: bool, islands_only: bool
) -> list[tuple[int, int]]:
    """Pairs of positions, the lower first. Areas without a shape get none."""
    drawn = np.flatnonzero(~(shapely.is_missing(shapes) | shapely.is_empty(shapes)))
    label, sizes = component.copy(), np.bincount(component)
    groups: dict[int, _Group] = {}
    for area, name in zip(drawn.tolist(), label[drawn].tolist(), strict=True):
        groups.setdefault(name, _Group([])).members.append(area)
    if len(groups) < 2:
        return []
    search, links = _Search(shapes, drawn, label, geographic), []
    waiting = deque(name for name in np.argsort(sizes, kind="stable").tolist() if sizes[name] == 1 or not islands_only)
    while waiting and len(groups) > 1:
        name = waiting.popleft()
        if (group := groups.get(name)) is None:
            continue
        if group.joined > _MOST_JOINED:
            group.joined = 1
            waiting.append(name)
            continue
        one, other = search.closest(np.sort(group.members))
        links.append((min(one, other), max(one, other)))
        if not islands_only:
            host, label[group.members] = groups[label[other]], label[other]
            host.members += groups.pop(name).members
            host.joined += group.joined
    return list(dict.fromkeys(links))


class _Search:
    """`label` is read as it stands at each search."""

    def __init__(self, shapes: np.ndarray, drawn: np.ndarray, label: np.ndarray, geographic: bool) -> None:
        self._shapes, self._label, self._geographic = shapes, label, geographic
        self._tree, self._bounds = shapely.STRtree(shapes), shapely.bounds(shapes)
        extents = self._bounds[drawn, 2:] - self._bounds[drawn, :2]
        self._first_radius = float(np.median(np.hypot(*extents.T))) or 1.0

    def closest(self, inside: np.ndarray) -> tuple[int, int]:
        """The closest pair, edge to edge. Degrees of longitude are shortened to their length at this latitude."""
        bounds = self._bounds[inside]
        squeeze = np.array([np.cos(np.radians(bounds[:, [1, 3]].mean())) if self._geographic else 1.0, 1.0])
        corners = np.array([bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)])
        radius = self._first_radius
        while np.isinf((best := self._closest_within(radius, inside, corners, squeeze))[0]):
            radius *= _WIDENING
        if best[0] > radius:  # A nearer one may lie just outside the window.
            best = min(self._closest_within(best[0], inside, corners, squeeze), best, key=lambda found: found[0])
        return int(best[1]), int(best[2])

    def _closest_within(
        self, radius: float, inside: np.ndarray, corners: np.ndarray, squeeze: np.ndarray
    ) -> tuple[float, int, int]:
        """The distance and the pair, among the areas whose boxes come within the radius of the group's box."""
        best = (np.inf, 0, 0)
        for turn in (0, -360, 360) if self._geographic else (0,):
            shift = np.array([turn, 0])
            low, high = corners + shift
            near = np.sort(self._tree.query(shapely.box(*(low - radius / squeeze), *(high + radius / squeeze))))
            outside = near[self._label[near] != self._label[inside[0]]]
            gaps = np.maximum(np.maximum(self._bounds[outside, :2] - high, low - self._bounds[outside, 2:]), 0)
            at_least = np.hypot(*(gaps * squeeze).T)
            if at_least.min(initial=np.inf) >= best[0]:
                continue
            tree = shapely.STRtree(_moved(self._shapes[inside], shift, squeeze))
            order = np.argsort(at_least, kind="stable")
            for batch in np.array_split(order, -(-len(order) // _BATCH)):
                if at_least[batch[0]] >= best[0]:
                    break
                others = _moved(self._shapes[outside[batch]], np.zeros(2), squeeze)
                (other, one), distance = tree.query_nearest(others, return_distance=True)
                pick = distance.argmin()
                best = min(best, (distance[pick], inside[one[pick]], outside[batch[other[pick]]]))
        return best


def _moved(shapes: np.ndarray, shift: np.ndarray, squeeze: np.ndarray) -> np.ndarray:
    return shapely.transform(shapes, lambda points: (points + shift) * squeeze)
