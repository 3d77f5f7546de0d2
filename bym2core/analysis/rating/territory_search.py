"""Contiguous territories that each hold a least share, improved by seeded local search.

A trial merges two neighbouring territories, cuts a spanning tree of one territory in two, and moves border areas while
that helps. It is kept if it leaves less variance within territories. Finding the best partition is NP-hard, and so is
deciding whether any meets the minimum, so neither is proved.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bym2core.analysis.rating.graph_kernels import branch_sums, heads, move_borders, spanning_forest
from bym2core.analysis.rating.territories import territories
from bym2core.graph.graph import Graph

_FEWEST_TRIALS, _MOST_TRIALS, _TRIALS_TIMES_AREAS = 60, 1_000, 2_000_000
_TRIALS_PER_AREA = 20  # A small map has few partitions to try.
_PATIENCE = 4  # Failed trials for each territory, after which a worse one is taken, to leave a local optimum.
_FEW_AREAS = 50  # Among so few, a minimum can block every small step, so a stuck search starts afresh.
_NEARBY = 100  # In areas. During trials, a move is refused if its territory holds together only by a longer way round.
_BISECTIONS = 40
_EQUAL_FACTORS = 1e-6  # In standard deviations. A gap added to every link, so that chance orders those between ties.
_LEAST_GAIN = 1e-9

CutScore = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From a tree's areas and parents, how good a cut above each place is, and -inf where none is allowed."""


class TerritorySearch:
    """`share` sums to 1. Labels run from 0."""

    def __init__(self, graph: Graph, share: np.ndarray) -> None:
        self._graph, self._share, adjacency = graph, np.array(share, dtype=float), graph._adjacency
        self._rows = adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int64)
        self._from, self._to = np.repeat(np.arange(len(share)), np.diff(adjacency.indptr)), self._rows[1]
        trials = min(_TRIALS_TIMES_AREAS // len(share), _TRIALS_PER_AREA * len(share))
        self._trials = int(np.clip(trials, _FEWEST_TRIALS, _MOST_TRIALS))

    def best(self, factor: np.ndarray, weight: np.ndarray, count: int, least: float) -> np.ndarray | None:
        """None if no territories were found that each hold `least`. They are whenever `most_even` holds it."""
        scaled = (factor - weight @ factor) / (factor.std() or 1.0)
        gap = np.abs(scaled[self._from] - scaled[self._to]) + _EQUAL_FACTORS
        pieces = self._pieces(self._forest(gap), least) if least > 0 else np.arange(len(factor))
        label = self._merged(pieces, factor, weight, count) if pieces.max() + 1 >= count else self.most_even(count)
        if self.smallest(label) < least:
            return None
        random, score = np.random.default_rng(0), partial(self._variance_explained, scaled, weight, least)

        def settle(label: np.ndarray, changed: np.ndarray, reach: int) -> float:
            move_borders(*self._rows, label, scaled, weight, self._share, least, changed, reach)
            mean = np.bincount(label, weight * scaled) / np.bincount(label, weight)
            return float(weight @ (scaled - mean[label]) ** 2)

        lost = settle(label, np.ones(count, bool), _NEARBY)
        best, least_lost, failures = label, lost, 0
        for _ in range(self._trials):
            failures += 1
            found = None
            if failures > _PATIENCE * count and len(label) <= _FEW_AREAS and least > 0:
                pieces = self._pieces(self._forest(random.random(len(gap))), least)
                if pieces.max() + 1 >= count:
                    found = self._merged(pieces, factor, weight, count), np.ones(count, bool)
            if found := found or self._redrawn(label, gap, score, random):
                trial_lost = settle(*found, _NEARBY)
                stuck = failures > _PATIENCE * count and trial_lost > lost * (1 + _LEAST_GAIN)
                if stuck or trial_lost < lost * (1 - _LEAST_GAIN):
                    label, lost, failures = found[0], trial_lost, 0
                if lost < least_lost * (1 - _LEAST_GAIN):
                    best, least_lost = label, lost
        settle(best, np.ones(count, bool), len(best))
        return best

    def most_even(self, count: int) -> np.ndarray:
        """The territories with the largest least share that the search finds, whatever the factors."""
        random, alike = np.random.default_rng(0), np.ones(len(self._to))
        forest, low, high = self._forest(random.random(len(alike))), 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._pieces(forest, middle).max() + 1 >= count else (low, middle)
        pieces = self._pieces(forest, low)
        label = self._merged(pieces, np.zeros(len(pieces)), np.ones(len(pieces)), count)
        shares = sorted(np.bincount(label, self._share))
        for _ in range(2 * self._trials):
            found = self._redrawn(label, alike, self._smaller_side, random)
            if found and (trial := sorted(np.bincount(found[0], self._share))) >= shares:
                label, shares = found[0], trial
        return label

    def smallest(self, label: np.ndarray) -> float:
        return float(np.bincount(label, self._share).min())

    def _forest(self, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return spanning_forest(*self._rows, cost, np.ones(len(self._share), bool))

    def _pieces(self, forest: tuple[np.ndarray, np.ndarray], least: float) -> np.ndarray:
        """As many as the forest can be cut into, by cutting off each branch as soon as it holds `least`."""
        order, parent = forest
        cut = branch_sums(parent, self._share[order], least) >= least
        # What is left at a root may be too little, and then joins one of the branches that were cut from it.
        below_root = np.flatnonzero(cut & (parent >= 0))
        above, first = np.unique(heads(parent, cut)[parent[below_root]], return_index=True)
        cut[below_root[first[~cut[above]]]] = False
        label = np.empty(len(order), np.int64)
        label[order] = np.unique(heads(parent, cut), return_inverse=True)[1]
        return label

    def _merged(self, pieces: np.ndarray, factor: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
        graph, mass = self._graph, np.bincount(pieces, weight)
        if len(mass) == len(pieces):
            label = territories(factor, weight, count, graph)
        else:
            pairs = np.unique(np.sort(pieces[graph._pairs], axis=1), axis=0)
            of_pieces = Graph(map(str, range(len(mass))), pairs[pairs[:, 0] != pairs[:, 1]])
            label = territories(np.bincount(pieces, weight * factor) / mass, mass, count, of_pieces)[pieces]
        return np.unique(label, return_inverse=True)[1].astype(np.int64)

    def _redrawn(
        self, label: np.ndarray, gap: np.ndarray, score: CutScore, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """New labels and a mask of the territories that changed, after one merge and one split."""
        borders, count = np.flatnonzero(label[self._from] != label[self._to]), label.max() + 1
        if not len(borders):
            return None
        link = borders[random.integers(len(borders))]
        kept, freed = label[self._from[link]], label[self._to[link]]
        trial = np.where(label == freed, kept, label)
        split = kept if random.random() < 0.5 else trial[random.integers(len(trial))]
        order, parent = spanning_forest(*self._rows, gap * random.random(len(gap)), trial == split)
        scores = score(order, parent)[1:]
        if not np.isfinite(scores).any():
            return None
        trial[order[heads(parent, np.arange(len(order)) == scores.argmax() + 1) > 0]] = freed
        changed = np.zeros(count, bool)
        changed[[kept, freed, split]] = True
        return trial, changed

    def _smaller_side(self, order: np.ndarray, parent: np.ndarray) -> np.ndarray:
        held = branch_sums(parent, self._share[order], np.inf)
        return np.minimum(held, held[0] - held)

    def _variance_explained(
        self, factor: np.ndarray, weight: np.ndarray, least: float, order: np.ndarray, parent: np.ndarray
    ) -> np.ndarray:
        mass, moment = (branch_sums(parent, part, np.inf) for part in (weight[order], weight[order] * factor[order]))
        allowed = (self._smaller_side(order, parent) >= least) & (mass < mass[0])
        with np.errstate(all="ignore"):
            explained = (moment - mass * moment[0] / mass[0]) ** 2 / (mass * (mass[0] - mass))
        return np.where(allowed, explained, -np.inf)
