"""Links that join islands and separate components to the rest of the map."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from bym2core.graph.graph import Graph
from bym2core.ids import as_ids
from bym2core.messages import InputError, listing


def nearest_links(graph: Graph, areas: GeoDataFrame, islands_only: bool) -> list[tuple[str, str]]:
    position = as_ids(areas.index).get_indexer(graph.ids)
    if (position < 0).any():
        raise InputError(f"The boundaries lack the graph's areas {listing(graph.ids[position < 0])}.")
    shapes = areas.geometry.to_numpy()[position]
    drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    geographic = areas.crs is not None and areas.crs.is_geographic
    bounds, component = shapely.bounds(shapes), graph._components.copy()
    sizes = np.bincount(component)
    links = []
    for label in np.argsort(sizes, kind="stable"):
        if islands_only and sizes[label] > 1:
            break
        inside = np.flatnonzero((component == label) & drawn)
        outside = np.flatnonzero((component != label) & drawn)
        if len(inside) and len(outside):
            one, other = _closest(shapes, bounds, inside, outside, geographic)
            links.append((graph.ids[min(one, other)], graph.ids[max(one, other)]))
            if not islands_only:
                component[component == label] = component[other]
    return list(dict.fromkeys(links))


def _closest(
    shapes: np.ndarray, bounds: np.ndarray, inside: np.ndarray, outside: np.ndarray, geographic: bool
) -> tuple[int, int]:
    """The closest pair, edge to edge. Degrees of longitude are shortened to their length at this latitude."""
    squeeze = np.array([np.cos(np.radians(bounds[inside][:, [1, 3]].mean())) if geographic else 1.0, 1.0])
    best = (np.inf, 0, 0)
    for turn in (0, -360, 360) if geographic else (0,):
        shift = np.array([turn, 0])
        low, high = bounds[inside, :2].min(axis=0) + shift, bounds[inside, 2:].max(axis=0) + shift
        gaps = np.maximum(np.maximum(bounds[outside, :2] - high, low - bounds[outside, 2:]), 0)
        at_least = np.hypot(*(gaps * squeeze).T)
        if at_least.min() >= best[0]:
            continue
        tree = shapely.STRtree(_moved(shapes[inside], shift, squeeze))
        order = np.argsort(at_least, kind="stable")
        for batch in np.array_split(order, -(-len(order) // 32)):
            if at_least[batch[0]] >= best[0]:
                break
            (others, ones), distance = tree.query_nearest(
                _moved(shapes[outside[batch]], np.zeros(2), squeeze), return_distance=True
            )
            pick = distance.argmin()
            best = min(best, (distance[pick], inside[ones[pick]], outside[batch[others[pick]]]))
    return best[1], best[2]


def _moved(shapes: np.ndarray, shift: np.ndarray, squeeze: np.ndarray) -> np.ndarray:
    return shapely.transform(shapes, lambda points: (points + shift) * squeeze)
