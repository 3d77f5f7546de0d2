"""Contiguous territories, by Ward's method on the graph: merge the two neighbours that add the least variance."""

import heapq

import numpy as np

from bym2core.graph.graph import Graph
from bym2core.messages import InputError, counted

Merge = tuple[float, int, int]
"""The variance that it adds, and the older and the newer territory's numbers."""


def territories(factor: np.ndarray, weight: np.ndarray, count: int, graph: Graph) -> np.ndarray:
    """Each area's territory, under any labels."""
    if graph.n_components > count:
        raise InputError(
            f"The map has {counted(graph.n_components, 'separate part')}, so {count} contiguous territories cannot "
            "cover it. Ask for more, or link islands and components to their nearest neighbours."
        )
    state = _Territories(factor, weight, graph)
    queue = sorted(zip(state.added_variance(*graph._pairs.T).tolist(), *graph._pairs.T.tolist(), strict=True))
    # A merged territory can border thousands, so only its best merge is queued, and renewed if that partner goes.
    while len(state.slot) > count:
        _, older, newer = heapq.heappop(queue)
        if newer not in state.slot:
            continue
        if older in state.slot:
            newer = state.merge(older, newer)
        if newer >= len(factor) and (best := state.best_merge(newer)):
            heapq.heappush(queue, best)
    return state.labels()


class _Territories:
    """Areas are the first territories, and each merge takes the next number. Arrays are by slot.

    A merged territory keeps the slot of the part with more neighbours, so that only the other's need telling.
    """

    def __init__(self, factor: np.ndarray, weight: np.ndarray, graph: Graph) -> None:
        self._mean, self._mass, self._number = factor.astype(float), weight.astype(float), np.arange(len(factor))
        adjacency = graph.to_sparse()
        self._neighbours = [set(part.tolist()) for part in np.split(adjacency.indices, adjacency.indptr[1:-1])]
        self._merged_into = list(range(len(factor)))
        self.slot = {number: number for number in range(len(factor))}
        """Of each territory that still stands, by its number."""

    def added_variance(self, one: np.ndarray, other: np.ndarray | int) -> np.ndarray:
        mass, mean = self._mass, self._mean
        return mass[one] * mass[other] / (mass[one] + mass[other]) * (mean[one] - mean[other]) ** 2

    def best_merge(self, number: int) -> Merge | None:
        """With an older neighbour. A newer one answers for the pair itself."""
        slot = self.slot[number]
        near = np.fromiter(self._neighbours[slot], dtype=int)
        near = near[self._number[near] < number]
        if not len(near):
            return None
        added = self.added_variance(near, slot)
        return float(added.min()), int(self._number[near[added == added.min()]].min()), number

    def merge(self, older: int, newer: int) -> int:
        mass, mean, neighbours, number = self._mass, self._mean, self._neighbours, len(self._merged_into)
        gone, kept = sorted((self.slot.pop(older), self.slot.pop(newer)), key=lambda slot: len(neighbours[slot]))
        mean[kept] = (mass[kept] * mean[kept] + mass[gone] * mean[gone]) / (mass[kept] + mass[gone])
        mass[kept] += mass[gone]
        for other in neighbours[gone]:
            neighbours[other].discard(gone)
            neighbours[other].add(kept)
        neighbours[kept] |= neighbours[gone]
        neighbours[kept].discard(kept)
        neighbours[gone].clear()
        self._merged_into[older] = self._merged_into[newer] = self._number[kept] = number
        self._merged_into.append(number)
        self.slot[number] = kept
        return number

    def labels(self) -> np.ndarray:
        final = list(self._merged_into)
        for number in reversed(range(len(final))):
            final[number] = final[final[number]]
        return np.array(final[: len(self._mean)])
