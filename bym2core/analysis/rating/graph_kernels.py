"""Compiled walks over a graph, which is given as the `starts` and `ends` of its compressed rows."""

import heapq

import numpy as np

from bym2core.inference.runtime import compiled

_MOST_SWEEPS = 200  # Only rounding error could keep areas moving for longer.
_LEAST_GAIN = 1e-9  # Relative. Any less may be rounding error.


@compiled
def spanning_forest(
    starts: np.ndarray, ends: np.ndarray, cost: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Prim's, of the areas in the mask `inside`: those areas, parents first, and each one's parent's place or -1."""
    waiting, cheapest = inside.copy(), np.full(len(inside), np.inf)
    order, parent, placed = np.empty(len(inside), np.int64), np.empty(len(inside), np.int64), 0
    for root in range(len(inside)):
        if not waiting[root]:
            continue
        queue = [(0.0, root, -1)]
        while queue:
            _, area, above = heapq.heappop(queue)
            if not waiting[area]:
                continue
            waiting[area], order[placed], parent[placed] = False, area, above
            for link in range(starts[area], starts[area + 1]):
                other = ends[link]
                if waiting[other] and cost[link] < cheapest[other]:
                    cheapest[other] = cost[link]
                    heapq.heappush(queue, (cost[link], other, placed))
            placed += 1
    return order[:placed], parent[:placed]


@compiled
def branch_sums(parent: np.ndarray, values: np.ndarray, cut_at: float) -> np.ndarray:
    """Each place's value and all below it, but for the branches that reach `cut_at`, which are cut off."""
    sums = values.copy()
    for place in range(len(parent) - 1, -1, -1):
        if parent[place] >= 0 and sums[place] < cut_at:
            sums[parent[place]] += sums[place]
    return sums


@compiled
def heads(parent: np.ndarray, cut: np.ndarray) -> np.ndarray:
    """For each place, the nearest at or above it that is a root or in the mask `cut`."""
    head = np.arange(len(parent))
    for place in range(len(parent)):
        if parent[place] >= 0 and not cut[place]:
            head[place] = head[parent[place]]
    return head


@compiled
def _can_leave(
    starts: np.ndarray, ends: np.ndarray, label: np.ndarray, area: int, reach: int, seen: np.ndarray, queue: np.ndarray
) -> bool:
    """Whether its neighbours in its territory find each other without it, within `reach` areas.

    `seen` is all 0 before and after.
    """
    unfound = 0
    for link in range(starts[area], starts[area + 1]):
        if label[ends[link]] == label[area]:
            queue[0], seen[ends[link]] = ends[link], 1
            unfound += 1
    if not unfound:
        return False
    seen[area] = seen[queue[0]] = 2
    done, queued, unfound = 0, 1, unfound - 1
    while unfound and done < min(queued, reach):
        for link in range(starts[queue[done]], starts[queue[done] + 1]):
            other = ends[link]
            if seen[other] < 2 and label[other] == label[area]:
                unfound -= seen[other]
                seen[other], queue[queued] = 2, other
                queued += 1
        done += 1
    for place in range(queued):
        seen[queue[place]] = 0
    for link in range(starts[area], starts[area + 1]):
        seen[ends[link]] = 0
    seen[area] = 0
    return unfound == 0


@compiled
def move_borders(
    starts: np.ndarray,
    ends: np.ndarray,
    label: np.ndarray,
    factor: np.ndarray,
    weight: np.ndarray,
    share: np.ndarray,
    least: float,
    changed: np.ndarray,
    reach: int,
) -> None:
    """Moves areas to a neighbour's territory, in `label`, while that lowers the variance within territories.

    An area of weight w adds w m / (m + w) times its squared gap to a territory of mass m. Every territory stays
    connected and keeps a share of `least`. The mask `changed` has the territories to start from, and is used up.
    """
    mass, moment, held = np.zeros(len(changed)), np.zeros(len(changed)), np.zeros(len(changed))
    seen, queue = np.zeros(len(label), np.int64), np.empty(len(label), np.int64)
    for area in range(len(label)):
        mass[label[area]] += weight[area]
        moment[label[area]] += weight[area] * factor[area]
        held[label[area]] += share[area]
    for _ in range(_MOST_SWEEPS):
        active, moved = changed.copy(), False
        changed.fill(False)
        for area in range(len(label)):
            own, w, x = label[area], weight[area], factor[area]
            best, lowest = own, -1.0
            for link in range(starts[area], starts[area + 1]):
                other = label[ends[link]]
                if other == own or not (active[own] or active[other]):
                    continue
                if lowest < 0:
                    if held[own] - share[area] < least or mass[own] <= w:
                        break
                    lowest = mass[own] / (mass[own] - w) * (x - moment[own] / mass[own]) ** 2 * (1 - _LEAST_GAIN)
                added = mass[other] / (mass[other] + w) * (x - moment[other] / mass[other]) ** 2 + _LEAST_GAIN**2
                if added < lowest:
                    best, lowest = other, added
            if best != own and _can_leave(starts, ends, label, area, reach, seen, queue):
                for territory, sign in ((own, -1.0), (best, 1.0)):
                    mass[territory] += sign * w
                    moment[territory] += sign * w * x
                    held[territory] += sign * share[area]
                    changed[territory] = True
                label[area], moved = best, True
        if not moved:
            return
