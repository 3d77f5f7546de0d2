"""The ground that a set of points covers.

Voronoi cells at the edge run on without end, and there they meet the cells of points that are far away. Cutting them
to the footprint leaves only the links between points that are near each other for that part of the map.
"""

import numpy as np
import shapely
from scipy import sparse, spatial
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

_NEAREST = 3  # A point's spacing is the distance to its third nearest, so that one close pair does not set it.
_FLAT = 1e-6  # Points lie on a line, and make no triangles, if their hull is this thin for its length.
_REMOTE = 0.2  # Of the distance across the map. A group of points that is nearer to the rest stays joined to it.
_GAP = 3.0  # In spacings. Points that are scattered at random are seldom this far from a natural neighbour.


def footprint(sites: np.ndarray) -> shapely.Geometry:
    """The Delaunay triangles, less the bays and straits between them, with a margin of half a spacing."""
    spacing = spatial.KDTree(sites).query(sites, [min(_NEAREST + 1, len(sites))])[0][:, 0]
    margin = float(np.median(spacing)) / 2
    hull = shapely.convex_hull(shapely.multipoints(sites))
    if hull.area <= _FLAT * hull.length**2:
        return hull.buffer(margin, quad_segs=2)
    mesh = spatial.Delaunay(sites)
    # Villages are close-knit but far apart, so the mean spacing over the whole map is never a gap.
    spacing = np.maximum(spacing, np.sqrt(hull.area / len(sites)))
    # Side k of a triangle faces its corner k, as does its neighbour k.
    sides = mesh.simplices[:, [[1, 2], [2, 0], [0, 1]]]
    lengths = np.linalg.norm(sites[sides[..., 0]] - sites[sides[..., 1]], axis=-1)
    is_gap = lengths > _GAP * spacing[sides].max(axis=-1)
    is_gap &= ~(_in_spanning_tree(sides, lengths) & (lengths < _REMOTE * np.hypot(*np.ptp(sites, axis=0))))
    is_open = _open_to_outside(mesh.neighbors, is_gap)
    on_edge = (mesh.neighbors < 0) | is_open[:, None]
    shores = shapely.linestrings(sites[np.unique(np.sort(sides[on_edge & ~is_gap]), axis=0)])
    # No inland patch is open, so whatever the shores enclose is covered.
    inland = shapely.get_parts(shapely.polygonize(shores))
    passed_over = shapely.points(sites[mesh.coplanar[:, 0]])
    return shapely.union_all([*inland, *shapely.buffer([*shores, *passed_over], margin, cap_style="square")])


def _in_spanning_tree(sides: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Which sides are among the shortest that keep all the points joined."""
    size = int(sides.max()) + 1
    keys = sides.min(axis=-1).astype(np.int64) * size + sides.max(axis=-1)
    distinct, first = np.unique(keys, return_index=True)
    tree = minimum_spanning_tree(sparse.coo_array((lengths.ravel()[first], np.divmod(distinct, size)), (size, size)))
    one, other = tree.nonzero()
    return np.isin(keys, np.minimum(one, other).astype(np.int64) * size + np.maximum(one, other))


def _open_to_outside(neighbours: np.ndarray, is_gap: np.ndarray) -> np.ndarray:
    """Which triangles can be reached from outside by crossing only gaps. An empty patch inland is not among them."""
    outside = len(neighbours)
    triangle, beyond = np.nonzero(is_gap)[0], np.where(neighbours < 0, outside, neighbours)[is_gap]
    crossings = sparse.coo_array((np.ones(len(triangle)), (triangle, beyond)), shape=(outside + 1, outside + 1))
    labels = connected_components(crossings, directed=False)[1]
    return labels[:-1] == labels[-1]
