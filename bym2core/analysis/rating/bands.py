"""Grouping areas into a few bands, or into contiguous territories."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bym2core.analysis.rating.territories import territories
from bym2core.graph.graph import Graph
from bym2core.messages import InputError

_MAX_BANDS = 500
_CANDIDATE_CUTS = 1_500


def assign_bands(factor: np.ndarray, weight: np.ndarray, count: int, method: str, graph: Graph) -> np.ndarray:
    """Each area's band, numbered from 1 in order of the bands' factors."""
    if not 1 <= count <= min(len(factor), _MAX_BANDS):
        raise InputError(f"The number of bands must be from 1 to {min(len(factor), _MAX_BANDS)}, not {count}.")
    weight = _positive(weight)
    if method == "contiguous":
        label = territories(factor, weight, count, graph)
    else:
        values, position = np.unique(factor, return_inverse=True)
        cut: Callable[..., np.ndarray] = _equal_weight if method == "exposure" else _least_variance
        label = cut(values, np.bincount(position, weight), count)[position]
    label = np.unique(label, return_inverse=True)[1]
    means = np.bincount(label, weight * factor) / np.bincount(label, weight)
    return np.argsort(np.argsort(means, kind="stable"))[label] + 1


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


def _equal_weight(values: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    return np.minimum(((np.cumsum(weight) - weight / 2) / weight.sum() * count).astype(int), count - 1)


def _least_variance(values: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    """Dynamic programming over the places to cut: all of them, or on a large map a fine selection."""
    cuts = np.arange(len(values) + 1)
    if len(values) > _CANDIDATE_CUTS:
        by_rank = np.linspace(0, len(values), _CANDIDATE_CUTS // 2).astype(int)
        cuts = np.union1d(by_rank, np.searchsorted(values, np.linspace(values[0], values[-1], _CANDIDATE_CUTS // 2)))
    mass, moment = (np.r_[0, np.cumsum(part)][cuts] for part in (weight, weight * (values - weight @ values)))
    span = mass - mass[:, None]
    explained = np.where(span > 0, (moment - moment[:, None]) ** 2 / np.where(span > 0, span, 1), -np.inf)
    best, choices = explained[0], []
    for _ in range(min(count, len(cuts) - 1) - 1):
        totals = best[:, None] + explained
        choices.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    ends = [len(cuts) - 1]
    for choice in reversed(choices):
        ends.append(choice[ends[-1]])
    return np.searchsorted(np.sort(cuts[ends]), np.arange(len(values)), side="right")
