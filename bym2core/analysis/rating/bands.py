"""Grouping areas into a few bands or contiguous territories."""

import heapq
from collections.abc import Callable

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.messages import InputError, counted

_MAX_BANDS = 500
_CANDIDATE_CUTS = 1_500


def assign_bands(factor: np.ndarray, weight: np.ndarray, count: int, method: str, graph: Graph) -> np.ndarray:
    """Each area's band, numbered from 1 in order of the bands' factors."""
    if not 1 <= count <= min(len(factor), _MAX_BANDS):
        raise InputError(f"The number of bands must be from 1 to {min(len(factor), _MAX_BANDS)}, not {count}.")
    weight = _positive(weight)
    if method == "contiguous":
        label = _territories(factor, weight, count, graph)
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


def _territories(factor: np.ndarray, weight: np.ndarray, count: int, graph: Graph) -> np.ndarray:
    """Ward's method on the graph: merge the two neighbouring territories that add the least variance."""
    if graph.n_components > count:
        raise InputError(
            f"The map has {counted(graph.n_components, 'separate part')}, so {count} contiguous territories cannot "
            "cover it. Ask for more, or link islands and components to their nearest neighbours."
        )
    mean, mass = factor.tolist(), weight.tolist()
    touching: dict[int, set[int]] = {area: set() for area in range(len(mean))}
    for one, other in graph._pairs.tolist():
        touching[one].add(other)
        touching[other].add(one)

    def candidate(one: int, other: int) -> tuple[float, int, int]:
        return mass[one] * mass[other] / (mass[one] + mass[other]) * (mean[one] - mean[other]) ** 2, one, other

    queue = sorted(candidate(one, other) for one, other in graph._pairs.tolist())
    merged_into = list(range(len(mean)))
    while len(touching) > count:
        _, one, other = heapq.heappop(queue)
        if one not in touching or other not in touching:
            continue
        new = merged_into[one] = merged_into[other] = len(mean)
        merged_into.append(new)
        mass.append(mass[one] + mass[other])
        mean.append((mass[one] * mean[one] + mass[other] * mean[other]) / mass[new])
        touching[new] = (touching.pop(one) | touching.pop(other)) - {one, other}
        for neighbour in touching[new]:
            touching[neighbour] -= {one, other}
            touching[neighbour].add(new)
            heapq.heappush(queue, candidate(neighbour, new))
    for territory in reversed(range(len(merged_into))):
        merged_into[territory] = merged_into[merged_into[territory]]
    return np.array(merged_into[: len(factor)])
