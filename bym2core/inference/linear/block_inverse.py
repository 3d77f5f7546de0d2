"""The diagonal blocks of the inverse of A x I + blockdiag(P), by dense fronts on A's own supernodes.

It is `selected_inverse.py`'s recursion with a block for each entry, after a multifrontal elimination. With blocks of
size r it costs r^3 times as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bym2core.inference.linear.factorisation import Factor
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import compiled


@dataclass(frozen=True)
class _Front:
    own: np.ndarray
    below: np.ndarray
    entries: np.ndarray
    """A's, from the own nodes to all of the front's."""
    in_parent: np.ndarray
    parent: int


@dataclass(frozen=True)
class BlockInverse:
    blocks: np.ndarray
    solved: np.ndarray
    """The inverse times the given columns."""
    log_determinant: float


class BlockPattern:
    def __init__(self, matrix: sparse.csr_array, factor: Factor) -> None:
        """`factor` is of any matrix with A's pattern."""
        raw, plan = factor.raw, factor.plan
        self._visit, self._fronts = plan.visit, []
        for node, (first, end) in enumerate(zip(plan.first, plan.first[1:], strict=False)):
            own, below = raw.order[first:end], raw.order[raw.rows[raw.starts[end - 1] : raw.ends[end - 1]]]
            in_parent = plan.relative[plan.relative_start[node] : plan.relative_start[node + 1]].astype(np.int64)
            entries = matrix[own].toarray()[:, np.r_[own, below]]
            self._fronts.append(_Front(own, below, entries, in_parent, int(plan.parent[node])))

    def inverse(self, blocks: np.ndarray, columns: np.ndarray) -> BlockInverse:
        """`columns` has the axes (node, place in the block, column)."""
        size, solved, log_determinant = blocks.shape[1], columns.copy(), 0.0
        waiting: dict[int, np.ndarray] = {}
        eliminated: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for node in self._visit[::-1]:
            front = self._fronts[node]
            width, whole = len(front.own) * size, self._front_matrix(waiting, node, size)
            _add_entries(whole, front.entries, blocks[front.own])
            root, failed = lapack.dpotrf(whole[:width, :width], lower=True)
            if failed:
                raise NumericalError("The matrix is not positive definite.")
            log_determinant += 2 * np.log(root.diagonal()).sum()
            half = lapack.dtrtri(root, lower=True)[0]
            across, own = half @ whole[:width, width:], half @ solved[front.own].reshape(width, -1)
            eliminated[node] = half.T @ half, half.T @ across
            solved[front.own] = (half.T @ own).reshape(len(front.own), size, -1)
            if len(front.below):
                solved[front.below] -= (across.T @ own).reshape(len(front.below), size, -1)
                update = whole[width:, width:] - across.T @ across
                _move(update, self._front_matrix(waiting, front.parent, size, keep=True), front.in_parent, True)
        return BlockInverse(self._descend(eliminated, solved), solved, float(log_determinant))

    def _front_matrix(self, waiting: dict[int, np.ndarray], node: int, size: int, keep: bool = False) -> np.ndarray:
        if node not in waiting:
            waiting[node] = np.zeros([self._fronts[node].entries.shape[1] * size] * 2)
        return waiting[node] if keep else waiting.pop(node)

    def _descend(self, eliminated: dict[int, tuple[np.ndarray, np.ndarray]], solved: np.ndarray) -> np.ndarray:
        """From the root down, which finishes the solve too."""
        size = solved.shape[1]
        blocks, path = np.empty((len(solved), size, size)), list[tuple[int, np.ndarray]]()
        for node in self._visit:
            front, (own, across) = self._fronts[node], eliminated.pop(node)
            while path and path[-1][0] != front.parent:
                path.pop()
            width, whole = len(own), np.empty([sum(across.shape)] * 2)
            if len(front.below):
                below = np.empty([across.shape[1]] * 2)
                _move(below, path[-1][1], front.in_parent, False)
                whole[width:, width:], whole[:width, width:] = below, -across @ below
                whole[width:, :width] = whole[:width, width:].T
                own -= whole[:width, width:] @ across.T
                known = solved[front.below].reshape(across.shape[1], -1)
                solved[front.own] -= (across @ known).reshape(len(front.own), size, -1)
            whole[:width, :width] = own
            blocks[front.own] = np.einsum("iaib->iab", own.reshape(len(front.own), size, -1, size))
            path.append((node, whole))
        return blocks


@compiled
def _add_entries(whole: np.ndarray, entries: np.ndarray, blocks: np.ndarray) -> None:
    """To the own nodes' rows, which alone are read."""
    size = blocks.shape[1]
    for i in range(len(blocks)):
        for a in range(size):
            for j in range(entries.shape[1]):
                whole[i * size + a, j * size + a] += entries[i, j]
            for b in range(size):
                whole[i * size + a, i * size + b] += blocks[i, a, b]


@compiled
def _move(part: np.ndarray, whole: np.ndarray, places: np.ndarray, adding: bool) -> None:
    """Adds a child's matrix to its parent's, or else reads it from there."""
    size, index = len(part) // len(places), np.uint64  # Unsigned indices let the loops vectorise.
    for row in range(len(part)):
        line = whole[places[row // size] * size + row % size]
        for j in range(len(places)):
            for b in range(size):
                if adding:
                    line[index(places[j] * size + b)] += part[row, index(j * size + b)]
                else:
                    part[row, index(j * size + b)] = line[index(places[j] * size + b)]
