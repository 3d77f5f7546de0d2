"""Seeded maps and data of any size. With the same size and seed, the graph and the polygons share ids and centres."""

import numpy as np
import pandas as pd
import qdldl
import shapely
from geopandas import GeoDataFrame
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian, minimum_spanning_tree
from scipy.spatial import Delaunay
from scipy.special import digamma

from bym2core.graph.graph import Graph

LONGEST_LINK = 3.5
"""In units of the mean spacing. Only edges along the hull are much longer."""
SCALING_DRAWS = 48
METRES_PER_UNIT = 1_000
BASE_RATE = 0.1
# Each level's multiplier of the claim frequency.
RATING_FACTORS = {
    "driver_age": {"18-24": 1.9, "25-34": 1.3, "35-44": 1.0, "45-54": 0.95, "55-69": 0.85, "70+": 1.05},
    "vehicle_group": dict(zip("ABCDEFGH", np.geomspace(0.7, 1.6, 8), strict=True)),
    "cover": {"comprehensive": 1.0, "fire and theft": 0.85, "third party": 0.7},
    "fuel": {"petrol": 1.0, "diesel": 1.15, "electric": 1.05},
    "mileage": {"low": 0.75, "medium": 1.0, "high": 1.2, "very high": 1.45},
}


def planar_graph(n: int, seed: int = 0) -> Graph:
    """A connected Delaunay graph of random points, with about six neighbours each."""
    points = _centres(n, seed)
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    pairs = np.column_stack([np.repeat(np.arange(n), np.diff(starts)), neighbours])
    lengths = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
    tree = minimum_spanning_tree(sparse.csr_matrix((lengths, tuple(pairs.T)), shape=(n, n)))
    return Graph(_ids(n), np.vstack([pairs[lengths < LONGEST_LINK], np.column_stack(tree.nonzero())]))


def polygons(n: int, vertices_per_area: int = 30, seed: int = 0) -> GeoDataFrame:
    """Voronoi cells of about a square kilometre, with wiggly shared edges. The index, `area`, holds the ids."""
    frame = shapely.box(0, 0, np.sqrt(n), np.sqrt(n))
    diagram = shapely.voronoi_polygons(shapely.multipoints(_centres(n, seed)), extend_to=frame, ordered=True)
    cells = shapely.intersection(shapely.get_parts(diagram), frame)
    # A cell has six edges on average, and cutting each into whole pieces adds half a vertex to it.
    step = shapely.length(cells).mean() / max(vertices_per_area - 3, 1)
    points, owner = _densified(cells, step)
    # Shears never fold the plane, so the cells stay a partition.
    for wavelength in (7 * step, 19 * step):
        for axis in (0, 1):
            points[:, axis] += 0.06 * min(wavelength, 1) * np.sin(2 * np.pi * points[:, 1 - axis] / wavelength)
    points = (points - np.sqrt(n) / 2) * METRES_PER_UNIT + (4_321_000, 3_210_000)
    shapes = shapely.polygons(shapely.linearrings(points, indices=owner))
    return GeoDataFrame(geometry=shapes, index=pd.Index(_ids(n), name="area"), crs="EPSG:3035")


def counts(
    graph: Graph, mean_events: float = 10.0, sigma: float = 0.3, phi: float = 0.8, seed: int = 0
) -> pd.DataFrame:
    """One row per area: `area`, `events` and `exposure`, the events expected without the area's effect."""
    random = np.random.default_rng(seed)
    multiplier = np.exp(_effect(graph, sigma, phi, random))
    exposure = random.lognormal(0, 0.6, len(graph))
    exposure *= mean_events / exposure.mean()
    return pd.DataFrame({"area": graph.ids, "events": random.poisson(exposure * multiplier), "exposure": exposure})


def counts_over_time(graph: Graph, periods: int, mean_events: float = 10.0, seed: int = 0) -> pd.DataFrame:
    """As `counts`, with a row for each area and `period`. The map drifts as a random walk, and has shocks."""
    random = np.random.default_rng(seed)
    steps, shocks = (
        np.column_stack([_effect(graph, sigma, 0.8, random) for _ in range(periods)])
        for sigma in (0.25 / np.sqrt(periods), 0.1)
    )
    effect = _effect(graph, 0.3, 0.8, random)[:, None] + steps.cumsum(axis=1) + shocks + np.linspace(0, 0.2, periods)
    exposure = random.lognormal(0, 0.6, len(graph)).repeat(periods)
    exposure *= mean_events / exposure.mean()
    cells = pd.MultiIndex.from_product([graph.ids, range(1, periods + 1)], names=["area", "period"])
    return cells.to_frame(index=False).assign(
        events=random.poisson(exposure * np.exp(effect.ravel())), exposure=exposure
    )


def policies(graph: Graph, rows: int, seed: int = 0) -> pd.DataFrame:
    """One row per policy: `area`, `claims`, `exposure` in years, and the five categorical `RATING_FACTORS`."""
    random = np.random.default_rng(seed)
    multiplier = np.exp(_effect(graph, 0.3, 0.8, random))
    size = random.lognormal(0, 0.6, len(graph))
    area = np.searchsorted(np.cumsum(size)[:-1], random.uniform(0, size.sum(), rows))
    exposure = np.round(np.minimum(random.uniform(0.05, 2.5, rows), 1), 3)
    expected = BASE_RATE * exposure * multiplier[area]
    factors = {}
    for name, levels in RATING_FACTORS.items():
        codes = random.integers(len(levels), size=rows, dtype=np.int8)
        expected *= np.array(list(levels.values()))[codes]
        factors[name] = pd.Categorical.from_codes(codes, list(levels))
    areas = pd.Categorical.from_codes(area, graph.ids)
    return pd.DataFrame({"area": areas, "claims": random.poisson(expected), "exposure": exposure, **factors})


def _ids(n: int) -> list[str]:
    return [f"A{index:06d}" for index in range(n)]


def _centres(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0, np.sqrt(n), (n, 2))


def _densified(cells: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells' vertices with more along each edge, and the cell of each. Neighbours get identical points."""
    corners, cell = shapely.get_coordinates(cells, return_index=True)
    corners = corners.round(9)
    edge = cell[:-1] == cell[1:]
    start, end, cell = corners[:-1][edge], corners[1:][edge], cell[1:][edge]
    pieces = np.ceil(np.hypot(*(end - start).T) / step).astype(int)
    of = np.repeat(np.arange(len(pieces)), pieces)
    done, whole = (np.arange(len(of)) - (np.cumsum(pieces) - pieces)[of])[:, None], pieces[of, None]
    # Symmetric in the two ends, so rounding does not depend on the direction of travel.
    return start[of] * ((whole - done) / whole) + end[of] * (done / whole), cell[of]


def _effect(graph: Graph, sigma: float, phi: float, random: np.random.Generator) -> np.ndarray:
    """A draw of the BYM2 effect. The scaling is estimated from further draws, so sigma is right to a few percent.

    With R = D'D for the differences D along the links, the centred solution of Rx = D'z has covariance pinv(R).
    """
    n, adjacency = len(graph), graph.to_sparse()
    one, other = sparse.triu(adjacency, format="coo").coords
    component = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(component)
    pinned = np.zeros(n)
    pinned[np.unique(component, return_index=True)[1]] = 1
    solver = qdldl.Solver(sparse.csc_matrix(laplacian(adjacency) + sparse.diags_array(pinned)))

    def component_mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(component, values) / sizes)[component]

    def draw() -> np.ndarray:
        noise = random.standard_normal(len(one))
        field = solver.solve(np.bincount(one, noise, n) - np.bincount(other, noise, n).astype(float))
        return np.where(sizes[component] > 1, field - component_mean(field), random.standard_normal(n))

    squares = sum(draw() ** 2 for _ in range(SCALING_DRAWS))
    log_variance = np.log(squares / 2) - digamma(SCALING_DRAWS / 2)
    structured = draw() / np.where(sizes[component] > 1, np.exp(component_mean(log_variance) / 2), 1)
    return sigma * (np.sqrt(phi) * structured + np.sqrt(1 - phi) * random.standard_normal(n))
