"""Queen and rook contiguity with a snapping tolerance.

libpysal's fuzzy contiguity finds the areas that touch, T-junctions included. Digitised neighbours often stand a hair
apart, and libpysal would close such gaps by buffering every polygon, which is slow on a national map. So a distance
query over the pairs that are left adds those links.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from scipy import sparse

from bym2core import limits
from bym2core.graph.seams import Hairline, seam_cautions
from bym2core.messages import InputError, counted, listing, require_choice
from bym2core.notes import Caution, Remedy

RELATIVE_TOLERANCE = 1e-5  # Of a typical area's width: above the rounding of coordinates, below any real strip of land.
_USUAL_NEIGHBOURS = 4.0  # A map without gaps has close to six neighbours per area.


def typical_width(shapes: np.ndarray) -> float:
    sizes = shapely.area(shapes)
    return float(np.sqrt(np.median(sizes[sizes > 0])))


def default_tolerance(areas: GeoDataFrame) -> float:
    return RELATIVE_TOLERANCE * typical_width(areas.geometry.to_numpy())


def contiguity(areas: GeoDataFrame, rule: str, tolerance: float | None) -> tuple[np.ndarray, list[str]]:
    """The links, as pairs of the areas' positions, and notes on them."""
    require_choice("contiguity rule", rule, ("queen", "rook"))
    if not isinstance(areas, GeoDataFrame) or not (shapely.area(areas.geometry.to_numpy()) > 0).any():
        raise InputError("Contiguity needs a GeoDataFrame of polygons. Read one with read_areas().")
    tolerance = default_tolerance(areas) if tolerance is None else tolerance
    if not 0 <= tolerance < np.inf:
        raise InputError(f"The tolerance must be zero or more, not {tolerance}.")
    shapes, owner = _with_copies_across_antimeridian(areas, tolerance)
    hairline = Hairline.of(typical_width(shapes), areas.crs)
    reach = max(tolerance, hairline.widest)
    candidates, touching = _within_reach(shapes, reach), _touching(shapes)
    apart = candidates[~np.isin(_pair_keys(candidates, len(shapes)), _pair_keys(touching, len(shapes)))]
    near = apart[shapely.dwithin(*shapes[apart].T, reach)]
    closed = shapely.dwithin(*shapes[near].T, tolerance)
    pairs = np.vstack([touching, near[closed]])
    of_gaps = _gap_cautions(shapes, pairs, tolerance) or seam_cautions(
        shapes, areas.index[owner], near[~closed], hairline
    )
    cautions = of_gaps + _overlap_cautions(areas, shapes, owner, pairs)
    kept = _share_an_edge(shapes, pairs, tolerance) if rule == "rook" else np.ones(len(pairs), dtype=bool)
    links = _links(owner[pairs[kept]])
    added = len(links) - len(_links(owner[touching[kept[: len(touching)]]]))
    said = f"{rule.capitalize()} contiguity, with gaps of up to {tolerance:.3g} map units closed."
    if added:
        said += f" That added {counted(added, 'link')} to the {len(links) - added:,} between areas that touch."
    return links, [said, *cautions]


def _pair_keys(pairs: np.ndarray, size: int) -> np.ndarray:
    return pairs[:, 0] * size + pairs[:, 1]


def _links(pairs: np.ndarray) -> np.ndarray:
    """Each once. An area that spans the antimeridian touches its own copy."""
    size = pairs.max(initial=0) + 1
    keys = _pair_keys(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), size)
    return np.column_stack(np.divmod(np.unique(keys), size))


def _with_copies_across_antimeridian(areas: GeoDataFrame, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    shapes, owner = areas.geometry.to_numpy(), np.arange(len(areas))
    west, _, east, _ = shapely.bounds(shapes).T
    if areas.crs is None or not areas.crs.is_geographic:
        return shapes, owner
    wrapped = np.flatnonzero(west + 360 <= np.nanmax(east) + tolerance)
    copies = shapely.transform(shapes[wrapped], lambda points: np.add(points, [360, 0]))
    return np.r_[shapes, copies], np.r_[owner, wrapped]


def _touching(shapes: np.ndarray) -> np.ndarray:
    """Pairs of positions, the lower first."""
    from libpysal.graph import Graph as PysalGraph

    index = PysalGraph.build_fuzzy_contiguity(GeoSeries(shapes)).adjacency.index
    pairs = np.column_stack([index.get_level_values(level) for level in ("focal", "neighbor")]).astype(np.int64)
    return pairs[pairs[:, 0] < pairs[:, 1]]


def _within_reach(shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """The pairs whose bounding boxes are within the tolerance, found in batches so that too many are refused early."""
    boxes = shapely.box(*(shapely.bounds(shapes) + tolerance * np.array([-1, -1, 1, 1])).T)
    tree, found, total = shapely.STRtree(shapes), [], 0
    for start in range(0, len(shapes), 500):
        first, second = tree.query(boxes[start : start + 500])
        found.append(np.column_stack([first + start, second])[first + start < second])
        total += len(found[-1])
        limits.require_within(total, limits.LINKS, "pairs of areas that may touch", "Lower the tolerance.")
    return np.vstack(found)


def _cells(points: np.ndarray, tolerance: float) -> np.ndarray:
    """A label for each point, shared only by points that are within the tolerance of each other."""
    points = points - points.min(axis=0)
    if tolerance > points.max() / 2**30:
        across, up = np.floor(points / (tolerance / 1.5)).astype(np.int64).T
        return pd.factorize(across * 2**31 + up)[0]
    return np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)[1]


def _have_in_common(labels: np.ndarray, shape_of: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    if not len(pairs) or not len(labels):
        return np.zeros(len(pairs), dtype=bool)
    size = (max(shape_of.max(), pairs.max()) + 1, labels.max() + 1)
    holds = sparse.csr_array((np.ones(len(labels), dtype=np.float32), (shape_of, labels)), shape=size)
    return (holds @ holds.T)[pairs[:, 0], pairs[:, 1]] > 0


def _share_an_edge(shapes: np.ndarray, pairs: np.ndarray, tolerance: float) -> np.ndarray:
    """Areas that meet at a corner also run within the tolerance of each other, but only for a few tolerances."""
    width = typical_width(shapes)
    reach = max(tolerance, 1e-12 * width)
    shortest = min(50 * reach, max(6 * reach, 1e-3 * width))
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    cells = _cells(points, tolerance)
    long = (ring_of[1:] == ring_of[:-1]) & (np.hypot(*np.diff(points, axis=0).T) > shortest)
    ends = np.sort(np.column_stack([cells[:-1], cells[1:]])[long], axis=1)
    segments = np.unique(ends[:, 0] * len(points) + ends[:, 1], return_inverse=True)[1]
    shared = _have_in_common(segments, shape_of_part[part_of_ring[ring_of[:-1][long]]], pairs)
    one, other = shapes[pairs[~shared]].T
    near_other = shapely.buffer(other, reach, quad_segs=2)
    along = shapely.length(shapely.intersection(shapely.boundary(one), near_other))
    shared[~shared] = (along > shortest) | shapely.contains(one, other)
    return shared


def _gap_cautions(shapes: np.ndarray, pairs: np.ndarray, tolerance: float) -> list[str]:
    if 2 * len(pairs) >= _USUAL_NEIGHBOURS * len(shapes) and len(np.unique(pairs)) == len(shapes):
        return []
    wider = 1e-2 * typical_width(shapes)
    if wider <= tolerance:
        return []
    sample = np.arange(0, len(shapes), max(1, len(shapes) // 500))
    near = shapely.STRtree(shapes).query(shapes[sample], predicate="dwithin", distance=wider)
    possible, actual = (sample[near[0]] != near[1]).sum(), np.isin(pairs, sample).sum()
    if possible <= 1.15 * actual + 2:
        return []
    return [
        Caution(
            f"About {1 - actual / possible:.0%} of the pairs of areas that lie within {wider:.2g} map units of each "
            f"other do not touch. If these gaps are not real, raise the tolerance to {wider:.2g}.",
            [Remedy.of(f"Close gaps of up to {wider:.2g}", tolerance=float(f"{wider:.2g}"))],
        )
    ]


def _overlap_cautions(areas: GeoDataFrame, shapes: np.ndarray, owner: np.ndarray, pairs: np.ndarray) -> list[str]:
    """An outline of the whole region among the areas would be everybody's neighbour."""
    both = np.vstack([pairs, pairs[:, ::-1]])
    x, y = shapely.get_coordinates(shapely.point_on_surface(shapes[np.unique(both)])).T
    place = np.searchsorted(np.unique(both), both[:, 1])
    west, south, east, north = shapely.bounds(shapes)[both[:, 0]].T
    boxed = (west < x[place]) & (x[place] < east) & (south < y[place]) & (y[place] < north)
    outer = both[boxed, 0]
    covering = np.unique(owner[outer[shapely.contains_xy(shapes[outer], x[place][boxed], y[place][boxed])]])
    if not len(covering):
        return []
    return [
        Caution(
            f"Areas that overlap count as neighbours. Found {counted(len(covering), 'area')} on top of others: "
            f"{listing(areas.index[covering])}. Remove any that are outlines or duplicates."
        )
    ]
