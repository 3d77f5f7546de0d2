"""A sparse system with constraints and a few dense unknowns around it.

    [ K   B ] [ u ]   [ r ]
    [ B'  C ] [ z ] = [ q ]

A column of B may be a coefficient, a constraint (0 in C), or the release of an anchor (1 in C). An anchor is
a unit added to K's diagonal so that it can be factorised where the structure is singular and the data are
weak; releasing it takes the unit out again, exactly. Components are disjoint, so all their sum-to-zero
constraints and anchors together cost two solves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bym2core.cache import cached
from bym2core.inference.linear.factorisation import Factor
from bym2core.inference.linear.solvers import NumericalError


@dataclass(frozen=True)
class ComponentSums:
    """Components that each sum to zero and each have an anchor."""

    label: np.ndarray
    """Each node's row of `sums`. Any valid row will do for nodes outside these components."""
    sums: sparse.csr_array
    """One unit-length row per component."""
    anchors: np.ndarray

    @classmethod
    def of(cls, component: np.ndarray, chosen: np.ndarray) -> "ComponentSums":
        """`chosen` says, for each component, whether it is constrained."""
        members = np.flatnonzero(chosen[component])
        label = np.maximum(np.cumsum(chosen) - 1, 0)[component]
        weight = np.bincount(component)[component[members]] ** -0.5
        sums = sparse.csr_array((weight, (label[members], members)), shape=(int(chosen.sum()), len(component)))
        return cls(label, sums, np.unique(component, return_index=True)[1][chosen])

    def __len__(self) -> int:
        return len(self.anchors)

    @cached
    def columns(self) -> np.ndarray:
        both = np.column_stack([self.sums.sum(axis=0), np.zeros(len(self.label))])
        both[self.anchors, 1] = 1.0
        return both


def unit_columns(size: int, nodes: np.ndarray) -> np.ndarray:
    columns = np.zeros((size, len(nodes)))
    columns[nodes, np.arange(len(nodes))] = 1.0
    return columns


def row_dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)


class Bordered:
    """`factor` is K's, `border` is B and `corner` is C. With S = C - B' K^-1 B, z has covariance S^-1."""

    def __init__(self, factor: Factor, local: ComponentSums, border: np.ndarray, corner: np.ndarray) -> None:
        self._factor, self._local = factor, local
        self.log_determinant = factor.log_determinant()
        if len(local):
            self._along_sum, self._along_anchor = factor.solve(local.columns).T
            both_sums, mixed = -(local.sums @ self._along_sum), -self._along_sum[local.anchors]
            both_anchors = 1 - self._along_anchor[local.anchors]
            determinant = both_sums * both_anchors - mixed**2
            self._local_inverse = np.array([both_anchors, -mixed, both_sums]) / determinant
            self.log_determinant += float(np.log(np.abs(determinant)).sum())
        self.solved_border = self.solve_inner(border)
        schur = corner - border.T @ self.solved_border
        sign, log_determinant = np.linalg.slogdet(schur)
        if sign == 0 or not np.isfinite(log_determinant + self.log_determinant):
            raise NumericalError("The constraints or coefficients are not determined.")
        inverse = np.linalg.inv(schur)
        self.border_covariance = (inverse + inverse.T) / 2
        self.log_determinant += float(log_determinant)

    def solve_inner(self, columns: np.ndarray) -> np.ndarray:
        """With the border's unknowns at zero."""
        solved, local = self._factor.solve(columns), self._local
        if len(local):
            sums, mixed, anchors = self._local_inverse[:, :, None]
            totals, anchored = local.sums @ solved, solved[local.anchors]
            solved += self._along_sum[:, None] * (sums * totals + mixed * anchored).take(local.label, axis=0)
            solved += self._along_anchor[:, None] * (mixed * totals + anchors * anchored).take(local.label, axis=0)
        return solved

    def solve(self, inner: np.ndarray, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        border = self.border_covariance @ (outer - self.solved_border.T @ inner)
        return self.solve_inner(inner) - self.solved_border @ border, border

    @cached
    def inner_variance(self) -> np.ndarray:
        """The variance of u + solved_border z, which is uncorrelated with z."""
        variance = self._factor.inverse_diagonal()
        if len(self._local):
            sums, mixed, anchors = self._local_inverse.take(self._local.label, axis=1)
            one, other = self._along_sum, self._along_anchor
            variance += (sums * one + 2 * mixed * other) * one + anchors * other**2
        return variance

    def variance(self) -> np.ndarray:
        return self.inner_variance + row_dot(self.solved_border @ self.border_covariance, self.solved_border)
