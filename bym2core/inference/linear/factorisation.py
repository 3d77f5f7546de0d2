"""A sparse symmetric matrix whose diagonal changes, and its factors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bym2core.inference.linear.selected_inverse import Plan, inverse_diagonal, plan_for
from bym2core.inference.linear.solvers import SOLVERS, NumericalError, RawFactor, solver_name
from bym2core.inference.runtime import compiled


class Pattern:
    """Factorises diag(scale) A + diag(extra) for one A. `scale` is constant on each connected part of A."""

    def __init__(self, matrix: sparse.sparray) -> None:
        upper = sparse.csc_matrix(sparse.triu(matrix, k=1) + sparse.eye_array(matrix.shape[0]))
        upper.sort_indices()
        self._upper = upper
        self._rows, self._pointers = upper.indices.astype(np.int32), upper.indptr.astype(np.int32)
        self._diagonal = matrix.diagonal()
        self._solver = SOLVERS[solver_name()](self._matrix(np.ones(len(self._diagonal)), 1.0))
        self._plan: Plan | None = None

    def _matrix(self, scale: np.ndarray, extra: np.ndarray | float) -> sparse.csc_matrix:
        values = self._upper.data * scale[self._rows]
        values[self._pointers[1:] - 1] = self._diagonal * scale + extra
        return sparse.csc_matrix((values, self._rows, self._pointers), shape=self._upper.shape)

    def factorise(self, scale: np.ndarray, extra: np.ndarray | float) -> "Factor":
        raw = self._solver.factorise(self._matrix(scale, extra))
        if not (raw.pivots > 0).all() or not np.isfinite(raw.pivots).all():
            raise NumericalError("The matrix is not positive definite.")
        if self._plan is None:
            self._plan = plan_for(raw)
        return Factor(raw, self._plan)


@dataclass(frozen=True)
class Factor:
    raw: RawFactor
    plan: Plan

    def log_determinant(self) -> float:
        return float(np.log(self.raw.pivots).sum())

    def inverse_diagonal(self) -> np.ndarray:
        return inverse_diagonal(self.raw, self.plan)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        raw, solved = self.raw, np.array(columns.T, dtype=float, order="C")
        _solve(raw.order, raw.starts, raw.ends, raw.rows.view(np.uint32), raw.values, raw.pivots, solved)
        return solved.T


@compiled
def _solve(
    order: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    pivots: np.ndarray,
    vectors: np.ndarray,
) -> None:
    size = len(order)
    x = np.empty(size)
    for k in range(len(vectors)):
        for j in range(size):
            x[j] = vectors[k, order[j]]
        for j in range(size):
            known = x[j]
            if known != 0.0:
                for entry in range(np.uint64(starts[j]), np.uint64(ends[j])):
                    x[rows[entry]] -= values[entry] * known
        for j in range(size - 1, -1, -1):
            total = x[j] / pivots[j]
            for entry in range(np.uint64(starts[j]), np.uint64(ends[j])):
                total -= values[entry] * x[rows[entry]]
            x[j] = vectors[k, order[j]] = total
