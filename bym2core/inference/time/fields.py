"""Independent copies of the map's structured field, as one sparse system, and conjugate gradients on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bym2core.cache import BoundedCache, cached
from bym2core.inference.ep.field import Field
from bym2core.inference.linear.block_inverse import BlockPattern
from bym2core.inference.linear.bordered import Bordered, ComponentSums, row_dot
from bym2core.inference.linear.factorisation import Factor, Pattern
from bym2core.inference.linear.solvers import NumericalError, solver_name
from bym2core.inference.time.blocks import flat

CACHE: BoundedCache["Fields"] = BoundedCache(2)  # Ordering the system takes as long as several factorisations.
_MOST_ITERATIONS = 500  # Five are usual. A map on which most areas miss different periods takes some dozens.


def fields_of(field: Field, copies: int) -> "Fields":
    return CACHE.get((field.scaling.structure.key, copies, solver_name()), lambda: Fields(field, copies))


class Fields:
    """Each copy has the covariance U, whose precision is Q where each component sums to zero."""

    def __init__(self, field: Field, copies: int) -> None:
        scaling, structure = field.scaling, field.scaling.structure
        self.copies, self._scaling, self.map_sums = copies, scaling, field.local
        self.root = sparse.vstack(
            [structure.root * np.sqrt(field.scale), sparse.eye_array(structure.size, format="csr")[scaling.island]],
            format="csr",
        )
        """Q = root' root."""
        self.variance = scaling.variance / field.scale
        """The diagonal of U."""
        self._prior = scaling.without_null_space(field.scale)
        self._pattern = Pattern(sparse.kron(self.root.T @ self.root, sparse.eye_array(copies), format="csr"))
        component = (structure.component[:, None] * copies + np.arange(copies)).ravel()
        self._sums = ComponentSums.of(component, np.repeat(scaling.sizes > 1, copies))

    @property
    def log_prior_determinant(self) -> float:
        return self.copies * self._prior.log_determinant

    @cached
    def _map_factor(self) -> Factor:
        return self._scaling.pattern.factorise(np.ones(len(self.variance)), 1.0)

    @cached
    def block_pattern(self) -> BlockPattern:
        """For the copies coupled within each area."""
        return BlockPattern(sparse.csr_array(self.root.T @ self.root), self._map_factor)

    @property
    def block_cost(self) -> tuple[float, float]:
        """The multiplications that factorising it takes, and the numbers in its factor."""
        heights = 1.0 + self._map_factor.raw.ends - self._map_factor.raw.starts
        return float(heights @ heights) * self.copies**3, float(heights.sum()) * self.copies**2

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        """U times each column."""
        return self._prior.solve(columns, np.zeros((0, columns.shape[1])))[0]

    def weighted(self, weights: np.ndarray) -> "WeightedFields":
        """With an independent precision on each area of each copy."""
        extra, size = weights.ravel().copy(), weights.size
        extra[self._sums.anchors] += 1
        factor = self._pattern.factorise(np.ones(size), extra)
        system = Bordered(factor, self._sums, np.zeros((size, 0)), np.zeros((0, 0)))
        return WeightedFields(system, weights, system.log_determinant - self.log_prior_determinant)


@dataclass(frozen=True)
class WeightedFields:
    system: Bordered
    weights: np.ndarray
    log_determinant: float
    """Of I + U diag(weights)."""

    @property
    def variance(self) -> np.ndarray:
        return self.system.inner_variance.reshape(self.weights.shape)

    def solve(self, linear: np.ndarray) -> np.ndarray:
        return self.system.solve_inner(flat(linear).T).T.reshape(linear.shape)

    def solve_coupled(
        self,
        linear: np.ndarray,
        precision_times: Callable[[np.ndarray], np.ndarray],
        tolerance: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """x and Q x, where (Q + precision) x = linear and the weights stand in for that precision.

        It stops once each set's squared error, in posterior variances, is within `tolerance` of its x' linear.
        """
        found, prior_part, residual = np.zeros(linear.shape), np.zeros(linear.shape), linear.copy()
        gained, last_error = np.zeros(len(linear)), np.ones(len(linear))
        direction = of_prior = np.zeros((1, 1, 1))
        for _ in range(_MOST_ITERATIONS):
            solved = self.solve(residual)
            error = row_dot(flat(residual), flat(solved))
            if not (moving := error > tolerance(gained)).any():
                if np.isfinite(error).all():
                    return found, prior_part
                break
            kept = np.where(moving, error / last_error, 0)[:, None, None]
            # The solve has just found Q times its result, so no product with Q is needed.
            direction, of_prior = solved + kept * direction, residual - self.weights * solved + kept * of_prior
            change = precision_times(direction)
            change += of_prior
            step = np.divide(error, row_dot(flat(direction), flat(change)), out=np.zeros(len(error)), where=moving)
            gained, last_error, step = gained + step * error, np.where(moving, error, np.inf), step[:, None, None]
            found += step * direction
            prior_part += step * of_prior
            residual -= step * change
        raise NumericalError("Conjugate gradients did not settle.")
