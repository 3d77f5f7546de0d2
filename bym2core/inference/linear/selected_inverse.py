"""The diagonal of the inverse from L D L', by the Takahashi recursion on supernodes.

A supernode is a run of columns J with the same rows I below them. With Z the inverse and U = L_IJ L_JJ^-1,

    Z_IJ = -Z_II U,    Z_JJ = L_JJ^-T D^-1 L_JJ^-1 - U' Z_IJ.

Z_II is part of the parent's dense front (its Z on J and I), so the tree is walked from the root with the fronts
on a stack. The heaviest child goes last and takes its parent's place, which keeps the stack shallow.
"""

from typing import NamedTuple

import numpy as np

from bym2core.inference.linear.solvers import RawFactor
from bym2core.inference.runtime import compiled


class Plan(NamedTuple):
    """What depends on the pattern alone. Arrays are by supernode."""

    first: np.ndarray
    front_size: np.ndarray
    parent: np.ndarray
    visit: np.ndarray
    offset: np.ndarray
    relative_start: np.ndarray
    relative: np.ndarray
    """Where each row of I stands in the parent's front."""


def plan_for(factor: RawFactor) -> Plan:
    count = factor.ends - factor.starts
    size = len(count)
    above = np.where(count > 0, np.append(factor.rows, 0)[factor.starts], -1)
    continues = (above[:-1] == np.arange(1, size)) & (count[:-1] == count[1:] + 1)
    first = np.flatnonzero(np.r_[True, ~continues, True])
    last = first[1:] - 1
    parent = np.searchsorted(first, above[last], side="right") - 1
    front_size = count[first[:-1]] + 1
    relative_start = np.r_[0, np.cumsum(count[last])]
    relative = np.empty(relative_start[-1], dtype=np.uint32)
    visit, offset = np.empty((2, len(parent)), dtype=np.int64)
    _relate(factor.starts, factor.ends, factor.rows, first, parent, relative_start, relative)
    _schedule(parent, front_size, visit, offset, np.zeros((4, len(parent)), dtype=np.int64))
    return Plan(first, front_size, parent, visit, offset, relative_start, relative)


def inverse_diagonal(factor: RawFactor, plan: Plan) -> np.ndarray:
    stack = np.empty(int((plan.offset + plan.front_size**2).max()))
    scratch = np.empty(int(plan.front_size.max()) ** 2)
    permuted, diagonal = np.empty((2, len(factor.pivots)))
    _descend(factor.starts, factor.values, factor.pivots, *plan, stack, scratch, permuted)
    diagonal[factor.order] = permuted
    return diagonal


@compiled
def _relate(
    starts: np.ndarray,
    ends: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    parent: np.ndarray,
    relative_start: np.ndarray,
    relative: np.ndarray,
) -> None:
    for node in range(len(parent)):
        last, top, place = first[node + 1] - 1, first[parent[node]], 0
        for entry in range(starts[last], ends[last]):
            while (top if place == 0 else rows[starts[top] + place - 1]) != rows[entry]:
                place += 1
            relative[relative_start[node] + entry - starts[last]] = place


@compiled
def _schedule(
    parent: np.ndarray, front_size: np.ndarray, visit: np.ndarray, offset: np.ndarray, work: np.ndarray
) -> None:
    subtree, heaviest, position, free = work[0], work[1], work[2], work[3]
    for node in range(len(parent)):  # Children come before their parents.
        subtree[node] += 1
        up = parent[node]
        if up >= 0:
            if subtree[up] == 0 or subtree[node] > subtree[heaviest[up]]:
                heaviest[up] = node
            subtree[up] += subtree[node]
    next_root = 0
    for node in range(len(parent) - 1, -1, -1):
        up = parent[node]
        if up < 0:
            position[node], offset[node] = next_root, 0
            next_root += subtree[node]
        elif heaviest[up] == node:
            position[node], offset[node] = position[up] + subtree[up] - subtree[node], offset[up]
        else:
            position[node], offset[node] = free[up], offset[up] + front_size[up] ** 2
            free[up] += subtree[node]
        free[node] = position[node] + 1
        visit[position[node]] = node


@compiled
def _descend(
    starts: np.ndarray,
    values: np.ndarray,
    pivots: np.ndarray,
    first: np.ndarray,
    front_size: np.ndarray,
    parent: np.ndarray,
    visit: np.ndarray,
    offset: np.ndarray,
    relative_start: np.ndarray,
    relative: np.ndarray,
    stack: np.ndarray,
    scratch: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    index = np.uint64  # Unsigned indices spare the check for negative ones, so that the loops vectorise.
    for node in visit:
        top, size, base = first[node], front_size[node], offset[node]
        width = first[node + 1] - top
        height, places = size - width, relative_start[node]
        for a in range(height):
            row = index(offset[parent[node]] + relative[places + a] * front_size[parent[node]])
            for b in range(height):
                scratch[index(a * height + b)] = stack[row + relative[index(places + b)]]
        for a in range(height):
            for b in range(height):
                stack[index(base + (width + a) * size + width + b)] = scratch[index(a * height + b)]
        if width >= 8 and height >= 32:  # Smaller blocks do not repay the overhead of a BLAS call.
            below = scratch[: height * height].reshape(height, height)
            front = stack[base : base + size * size].reshape(size, size)
            _by_blocks(starts[top : top + width], values, pivots[top : top + width], below, front)
        else:
            for j in range(width - 1, -1, -1):
                column, own = starts[top + j] - j - 1, 1.0 / pivots[top + j]
                for a in range(j + 1, size):
                    total = 0.0
                    for b in range(j + 1, size):
                        total -= stack[index(base + a * size + b)] * values[index(column + b)]
                    stack[index(base + a * size + j)] = stack[index(base + j * size + a)] = total
                    own -= total * values[index(column + a)]
                stack[base + j * size + j] = own
        for j in range(width):
            diagonal[top + j] = stack[base + j * size + j]


@compiled
def _by_blocks(
    starts: np.ndarray, values: np.ndarray, pivots: np.ndarray, below: np.ndarray, front: np.ndarray
) -> None:
    width, height = len(starts), len(below)
    panel = np.empty((width, height))  # L_IJ'
    inverse, scaled = np.zeros((width, width)), np.empty((width, width))  # L_JJ^-T, and that times D^-1
    for j in range(width - 1, -1, -1):
        inverse[j, j] = 1.0
        for k in range(j + 1, width):
            entry = values[starts[j] + k - j - 1]
            for b in range(k, width):
                inverse[j, np.uint64(b)] -= entry * inverse[k, np.uint64(b)]
        for b in range(width):
            scaled[j, b] = inverse[j, b] / pivots[b]
        for a in range(height):
            panel[j, a] = values[starts[j] + width - j - 1 + a]
    solved = np.dot(inverse, panel)
    cross = np.dot(solved, below)
    own, inherited = np.dot(scaled, inverse.T), np.dot(cross, solved.T)
    for j in range(width):
        for b in range(width):
            front[j, b] = own[j, b] + inherited[j, b]
        for a in range(height):
            front[j, width + a] = front[width + a, j] = -cross[j, a]
