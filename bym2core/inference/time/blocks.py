"""Small dense matrices, one for each area. Sets of vectors have the axes (set, area, period)."""

import numpy as np

from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import compiled

_LANES = 16  # Areas that are inverted side by side, so that the innermost loop vectorises.


def inverted(matrices: np.ndarray, diagonals: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse of matrix + diag(diagonal) for each area, and their total log determinant. One matrix may serve all.

    LAPACK's cost for each call is several times that of the arithmetic at these sizes.
    """
    count, size = diagonals.shape
    inverses, pivots = np.empty((count, size, size)), np.empty((count, size))
    _invert(np.ascontiguousarray(matrices).reshape(-1, size, size), np.ascontiguousarray(diagonals), inverses, pivots)
    if not (pivots > 0).all():
        raise NumericalError("An area's covariance over time is not positive definite.")
    return inverses, float(np.log(pivots).sum())


def each_times(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Each area's vectors times its own matrix."""
    found = np.empty((*vectors.shape[:2], matrices.shape[2]))
    np.matmul(vectors.transpose(1, 0, 2), matrices, out=found.transpose(1, 0, 2))
    return found


def times(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """All the vectors times one matrix, as a single product."""
    return (vectors.reshape(-1, len(matrix)) @ matrix).reshape(*vectors.shape[:-1], matrix.shape[1])


def flat(vectors: np.ndarray) -> np.ndarray:
    """One row for each set."""
    return vectors.reshape(len(vectors), vectors.shape[1] * vectors.shape[2])


def mixed(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Combinations of the sets, one for each row of the matrix."""
    return (matrix @ flat(vectors)).reshape(len(matrix), *vectors.shape[1:])


def outer_sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of the outer products of all the vectors."""
    return one.reshape(-1, one.shape[-1]).T @ other.reshape(-1, other.shape[-1])


@compiled
def _invert(matrices: np.ndarray, diagonals: np.ndarray, inverses: np.ndarray, pivots: np.ndarray) -> None:
    """By the sweep operator on the lower triangle, which leaves minus the inverse."""
    count, size = diagonals.shape
    work, column, scaled = np.empty((size, size, _LANES)), np.empty((size, _LANES)), np.empty((size, _LANES))
    for first in range(0, count, _LANES):
        for lane in range(_LANES):
            area = min(first + lane, count - 1)
            given = matrices[area % len(matrices)]
            for a in range(size):
                for b in range(a + 1):
                    work[a, b, lane] = given[a, b]
                work[a, a, lane] += diagonals[area, a]
        for k in range(size):
            for a in range(size):
                row, place = max(a, k), min(a, k)
                for lane in range(_LANES):
                    column[a, lane] = work[row, place, lane]
            for lane in range(_LANES):
                pivots[min(first + lane, count - 1), k] = column[k, lane]
                scaled[k, lane] = -1.0 / column[k, lane]
            for a in range(size):
                if a != k:
                    for lane in range(_LANES):
                        scaled[a, lane] = -column[a, lane] * scaled[k, lane]
            for a in range(size):
                for b in range(a + 1):
                    for lane in range(_LANES):
                        work[a, b, lane] -= scaled[a, lane] * column[b, lane]
            for a in range(size):
                row, place = max(a, k), min(a, k)
                for lane in range(_LANES):
                    work[row, place, lane] = scaled[a, lane]
        for lane in range(min(_LANES, count - first)):
            for a in range(size):
                for b in range(a + 1):
                    inverses[first + lane, a, b] = inverses[first + lane, b, a] = -work[a, b, lane]
