"""Contiguous territories, by Ward's method on the graph: merge the two neighbours that add the least variance."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bym2core.graph.graph import Graph
from bym2core.messages import InputError, counted

Merge = tuple[float, int, int]
"""The variance that it adds, and the older and the newer territory's numbers."""

_LONG_BORDER = 256
"""With fewer neighbours than this, pricing them all is as quick as keeping a shortlist. One this long is redrawn."""
_SHORTLISTED = 64
"""Enough to last for dozens of merges, and few enough to price in one cheap step."""
_ROUNDING = 1e-9


def territories(factor: np.ndarray, weight: np.ndarray, count: int, graph: Graph) -> np.ndarray:
    """Each area's territory, under any labels."""
    if graph.n_components > count:
        raise InputError(
            f"The map has {counted(graph.n_components, 'separate part')}, so {count} contiguous bands cannot "
            "cover it. Ask for more, or link islands and components to their nearest neighbours.",
            asks_for=("bands", "connect"),
        )
    state = _Territories(factor, weight, graph)
    queue: list[Merge] = []
    merges = _cheapest_first(state.added_variance(*graph._pairs.T), graph._pairs, queue)
    # A merged territory can border thousands, so only its best merge is queued, and renewed if that partner goes.
    while len(state.slot) > count:
        _, older, newer = next(merges)
        if newer not in state.slot:
            continue
        if older in state.slot:
            newer = state.merge(older, newer)
        if newer >= len(factor) and (best := state.best_merge(newer)):
            heapq.heappush(queue, best)
    return state.labels()


def _cheapest_first(added: np.ndarray, pairs: np.ndarray, queue: list[Merge]) -> Iterator[Merge]:
    """The merges of two areas, and those put on the queue meanwhile. Sorting the first once keeps the queue short."""
    order = np.lexsort((pairs[:, 1], pairs[:, 0], added))
    for merge in zip(added[order].tolist(), *pairs[order].T.tolist(), strict=True):
        while queue and queue[0] < merge:
            yield heapq.heappop(queue)
        yield merge
    while queue:
        yield heapq.heappop(queue)


@dataclass(frozen=True)
class _Shortlist:
    """The cheapest of a territory's neighbours when it was drawn up, and all that are new or have changed since.

    A merge adds m1 m2 / (m1 + m2) times the squared gap between the means. The masses m only grow, so for the other
    neighbours it can fall only as far as the territory's own mean has closed that gap.
    """

    slots: set[int]
    mean: float
    others_least_added: float
    others_least_gap: float

    def others_add_at_least(self, mean_now: float) -> float:
        gap_left = self.others_least_gap - abs(mean_now - self.mean)
        if gap_left <= 0:
            return 0.0
        return self.others_least_added * (gap_left / self.others_least_gap) ** 2 * (1 - _ROUNDING)


class _Territories:
    """Areas are the first territories, and each merge takes the next number. Arrays are by slot.

    A merged territory keeps the slot of the part with more neighbours, so that only the other's need telling.
    """

    def __init__(self, factor: np.ndarray, weight: np.ndarray, graph: Graph) -> None:
        self._mean, self._mass, self._number = factor.astype(float), weight.astype(float), np.arange(len(factor))
        adjacency = graph.to_sparse()
        self._neighbours = [set(part.tolist()) for part in np.split(adjacency.indices, adjacency.indptr[1:-1])]
        self._shortlists: dict[int, _Shortlist] = {}
        self._merged_into = list(range(len(factor)))
        self.slot = {number: number for number in range(len(factor))}
        """Of each territory that still stands, by its number."""

    def added_variance(self, one: np.ndarray, other: np.ndarray | int) -> np.ndarray:
        mass, mean = self._mass, self._mean
        return mass[one] * mass[other] / (mass[one] + mass[other]) * (mean[one] - mean[other]) ** 2

    def best_merge(self, number: int) -> Merge | None:
        """With an older neighbour. A newer one answers for the pair itself."""
        slot = self.slot[number]
        neighbours = self._neighbours[slot]
        shortlist = self._shortlists.pop(slot, None)
        if shortlist and len(shortlist.slots) < _LONG_BORDER:
            best = self._best_among(shortlist.slots & neighbours, slot)
            if best and best[0] < shortlist.others_add_at_least(self._mean[slot]):
                self._shortlists[slot] = shortlist
                return best
        if len(neighbours) >= _LONG_BORDER:
            self._shortlists[slot] = self._shortlist(slot)
        return self._best_among(neighbours, slot)

    def _shortlist(self, slot: int) -> _Shortlist:
        near = np.fromiter(self._neighbours[slot], dtype=int)
        added = self.added_variance(near, slot)
        cheapest, others = np.split(np.argpartition(added, _SHORTLISTED), [_SHORTLISTED])
        gap = np.abs(self._mean[near[others]] - self._mean[slot])
        return _Shortlist(set(near[cheapest].tolist()), self._mean[slot], added[others].min(), gap.min())

    def _best_among(self, slots: set[int], slot: int) -> Merge | None:
        number, near = int(self._number[slot]), np.fromiter(slots, dtype=int)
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
        self._shortlist_changes(kept, gone)
        neighbours[gone].clear()
        self._merged_into[older] = self._merged_into[newer] = self._number[kept] = number
        self._merged_into.append(number)
        self.slot[number] = kept
        return number

    def _shortlist_changes(self, kept: int, gone: int) -> None:
        self._shortlists.pop(gone, None)
        if kept in self._shortlists:
            self._shortlists[kept].slots.update(self._neighbours[gone])
        for other in self._shortlists.keys() & self._neighbours[kept]:
            self._shortlists[other].slots.add(kept)

    def labels(self) -> np.ndarray:
        final = list(self._merged_into)
        for number in reversed(range(len(final))):
            final[number] = final[final[number]]
        return np.array(final[: len(self._mean)])
