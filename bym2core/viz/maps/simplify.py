"""Fewer vertices without gaps: a vertex that one area keeps is kept by every area that has it."""

import numpy as np
import shapely


def kept_vertices(
    xy: np.ndarray, ring: np.ndarray, ring_area: np.ndarray, tolerance: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """A mask over the whole-number vertices of closed rings, by Douglas-Peucker between junctions.

    `tolerance` and `shapes` have an entry for each area.
    """
    _, point, uses = np.unique(xy[:, 0] << 32 | xy[:, 1], return_inverse=True, return_counts=True)
    first = np.flatnonzero(np.diff(ring, prepend=-1))
    last = np.append(first[1:], len(ring)) - 1
    kept = _junctions(point, first, last)

    # An arc runs from one junction to the next in its ring.
    cuts = np.flatnonzero(kept[point])
    bends = (ring[cuts[:-1]] == ring[cuts[1:]]) & (np.diff(cuts) > 1)
    start, end = cuts[:-1][bends], cuts[1:][bends]
    if not len(start):
        return kept[point]
    area = ring_area[ring[start]]
    middle = (start + end) // 2
    allowed = tolerance[area]
    alone = np.flatnonzero(uses[point[middle]] == 1)
    allowed[alone[_beside_another(xy[middle[alone]], area[alone], shapes)]] = 1

    lengths = end - start + 1
    arc = np.repeat(np.arange(len(start)), lengths)
    vertex = np.arange(len(arc)) + np.repeat(start - (np.cumsum(lengths) - lengths), lengths)
    # The third coordinate carries each point's number through the simplification.
    lines = shapely.linestrings(np.column_stack([xy[vertex], point[vertex]]).astype(float), indices=arc)
    simple = shapely.simplify(lines, allowed, preserve_topology=False)
    kept[shapely.get_coordinates(simple, include_z=True)[:, 2].astype(np.int64)] = True

    # An area too thin for its tolerance keeps everything, so that none vanishes.
    drawable = np.add.reduceat(kept[point].astype(np.int64), first) >= 4
    vanished = np.bincount(ring_area, drawable) == 0
    kept[point[vanished[ring_area[ring]]]] = True
    return kept[point]


def _junctions(point: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For each distinct point, whether a ring starts there or the rings through it part ways."""
    before, after = np.roll(point, 1), np.roll(point, -1)
    sides = np.minimum(before, after) << 32 | np.maximum(before, after)
    seen = np.empty(point.max() + 1, dtype=np.int64)
    seen[point] = sides
    junction = np.zeros(len(seen), dtype=bool)
    junction[point[seen[point] != sides]] = True
    junction[point[first]] = junction[point[last]] = True
    return junction


def _beside_another(xy: np.ndarray, area: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Which points touch another area. Such a border has different vertices on each side, so must stay as it is."""
    # The areas are the query because only that side is prepared.
    other, which = shapely.STRtree(shapely.points(xy.astype(float))).query(shapes, predicate="dwithin", distance=2)
    return np.unique(which[other != area[which]])
