"""Grouping areas into a few bands, or into contiguous territories."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bym2core.analysis.rating.band_minimum import earliest_cuts, least_share, refusal_in_order, refusal_on_map
from bym2core.analysis.rating.territory_search import TerritorySearch
from bym2core.graph.graph import Graph
from bym2core.messages import InputError

_MAX_BANDS = 500
_CANDIDATE_CUTS = 1_500


def assign_bands(
    factor: np.ndarray,
    weight: np.ndarray,
    count: int,
    method: str,
    graph: Graph,
    exposure: np.ndarray | None = None,
    minimum: float | None = None,
) -> np.ndarray:
    """Each area's band, numbered from 1 in order of the bands' factors.

    With a `minimum` there are exactly `count` bands, and each has that share of `exposure`, or else of `weight`.
    """
    if not 1 <= count <= min(len(factor), _MAX_BANDS):
        raise InputError(f"The number of bands must be from 1 to {min(len(factor), _MAX_BANDS)}, not {count}.")
    exposure = weight if exposure is None else exposure
    share, least = exposure / exposure.sum(), least_share(minimum)
    if method == "contiguous":
        label = TerritorySearch(graph, share).best(factor, _positive(weight), count, least)
        if label is None:
            raise refusal_on_map(graph, share, count, minimum or 0.0)
    else:
        values, position = np.unique(factor, return_inverse=True)
        mass, share = np.bincount(position, _positive(weight)), np.bincount(position, share)
        if minimum and len(earliest_cuts(share, least, count)) < count:
            raise refusal_in_order(share, count, minimum, tied=len(values) < len(factor))
        label = _in_order(values, mass, share, count, least, method)[position]
    return numbered(factor, weight, label)


def numbered(factor: np.ndarray, weight: np.ndarray, label: np.ndarray) -> np.ndarray:
    """The same groups, numbered from 1 in order of their factors."""
    label, weight = np.unique(label, return_inverse=True)[1], _positive(weight)
    means = np.bincount(label, weight * factor) / np.bincount(label, weight)
    return np.argsort(np.argsort(means, kind="stable"))[label] + 1


def pieces_by_band(band: np.ndarray, graph: Graph) -> np.ndarray:
    """By band number, how many separate pieces of the map it is in."""
    one, other = graph._pairs[band[graph._pairs[:, 0]] == band[graph._pairs[:, 1]]].T
    links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(len(band), len(band)))
    return np.bincount(band[np.unique(connected_components(links, directed=False)[1], return_index=True)[1]])


def band_factors(factor: np.ndarray, weight: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Each area's band's weighted mean, so that a balanced table stays balanced."""
    weight = np.where(np.bincount(band, weight)[band] > 0, weight, 1.0)
    return np.bincount(band, weight * factor)[band] / np.bincount(band, weight)[band]


def variation_kept(factor: np.ndarray, weight: np.ndarray, banded: np.ndarray) -> float:
    whole = weight @ (factor - np.average(factor, weights=weight)) ** 2
    return float(1 - weight @ (factor - banded) ** 2 / whole) if whole > 0 else 1.0


def band_table(table: pd.DataFrame) -> pd.DataFrame:
    bands = table.groupby("band").agg(
        factor=("band_factor", "first"),
        lowest=("factor", "min"),
        highest=("factor", "max"),
        areas=("factor", "size"),
        exposure=("exposure", "sum"),
    )
    return bands.assign(exposure_share=bands["exposure"] / bands["exposure"].sum())


def _positive(weight: np.ndarray) -> np.ndarray:
    """Areas without exposure still need a band, and should join the one nearest to their factor."""
    return np.maximum(weight / weight.sum(), 1e-9 / len(weight))


def _in_order(
    values: np.ndarray, weight: np.ndarray, share: np.ndarray, count: int, least: float, method: str
) -> np.ndarray:
    """Bands of consecutive values, by dynamic programming over the places to cut: all, or a fine selection."""
    if method == "exposure":
        label = np.minimum(((np.cumsum(weight) - weight / 2) / weight.sum() * count).astype(int), count - 1)
        if least <= 0 or np.bincount(label, share, count).min() >= least:
            return label
    cuts = np.arange(len(values) + 1)
    if len(values) > _CANDIDATE_CUTS:
        by_rank = np.linspace(0, len(values), _CANDIDATE_CUTS // 2).astype(int)
        cuts = np.union1d(by_rank, np.searchsorted(values, np.linspace(values[0], values[-1], _CANDIDATE_CUTS // 2)))
        if least > 0:
            cuts = np.union1d(cuts, earliest_cuts(share, least, count))
    parts = weight, weight * (values - weight @ values), share
    mass, moment, held = (np.r_[0, np.cumsum(part)][cuts] for part in parts)
    span = mass - mass[:, None]
    # Weights with a fixed total are most nearly equal where their squares sum to least.
    score = -(span**2) if method == "exposure" else (moment - moment[:, None]) ** 2 / np.where(span > 0, span, 1)
    explained = np.where((span > 0) & (held >= held[:, None] + least), score, -np.inf)
    best, choices = explained[0], []
    for _ in range(min(count, len(cuts) - 1) - 1):
        totals = best[:, None] + explained
        choices.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    ends = [len(cuts) - 1]
    for choice in reversed(choices):
        ends.append(choice[ends[-1]])
    return np.searchsorted(np.sort(cuts[ends]), np.arange(len(values)), side="right")
