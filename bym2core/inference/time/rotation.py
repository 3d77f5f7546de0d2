"""The rotation of the fields that leaves the areas' precisions on them most nearly diagonal."""

import math

import numpy as np

from bym2core.inference.runtime import compiled
from bym2core.inference.time.blocks import flat

_GROUPS = 5
_MOST_SWEEPS, _SMALLEST_ANGLE = 50, 1e-7


def rotated(root: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """`root` times an orthogonal matrix. `weights` are the areas' W, and `sizes` say how much data each has.

    Diagonalising the mean alone would mix two fields wherever their means are alike, though small and large areas
    weigh them quite differently. So the means of a few groups, by size, are diagonalised together.
    """
    if root.shape[1] == 1:
        return root
    group = np.argsort(np.argsort(sizes, kind="stable")) * _GROUPS // len(sizes)
    means = root.T @ ((np.arange(_GROUPS)[:, None] == group) @ flat(weights)).reshape(_GROUPS, len(root), -1) @ root
    # What couples two fields matters less once the data rule both.
    means /= (len(sizes) / _GROUPS + np.trace(means, axis1=1, axis2=2) / len(root))[:, None, None]
    rotation = np.linalg.eigh(means.sum(axis=0))[1].copy()
    _diagonalise_jointly(rotation.T @ means @ rotation, rotation)
    return root @ rotation


@compiled
def _diagonalise_jointly(matrices: np.ndarray, rotation: np.ndarray) -> None:
    """By Jacobi's angles, which lower the squares off all the diagonals (Cardoso and Souloumiac 1996)."""
    size = len(rotation)
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for p in range(size):
            for q in range(p):
                on = off = 0.0
                for matrix in matrices:
                    gap, both = matrix[p, p] - matrix[q, q], 2 * matrix[p, q]
                    on, off = on + gap * gap - both * both, off + 2 * gap * both
                angle = math.atan2(off, on) / 4
                largest = max(largest, abs(angle))
                if abs(angle) > _SMALLEST_ANGLE:
                    cosine, sine = math.cos(angle), math.sin(angle)
                    for matrix in matrices:
                        for k in range(size):
                            one, other = matrix[p, k], matrix[q, k]
                            matrix[p, k], matrix[q, k] = cosine * one + sine * other, cosine * other - sine * one
                        for k in range(size):
                            one, other = matrix[k, p], matrix[k, q]
                            matrix[k, p], matrix[k, q] = cosine * one + sine * other, cosine * other - sine * one
                    for k in range(size):
                        one, other = rotation[k, p], rotation[k, q]
                        rotation[k, p], rotation[k, q] = cosine * one + sine * other, cosine * other - sine * one
        if largest <= _SMALLEST_ANGLE:
            return
