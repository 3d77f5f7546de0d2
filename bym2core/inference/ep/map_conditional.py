"""The Gaussian posterior of (u, v, beta), given the hyperparameters and a Gaussian site on each row.

With c an area's total site precision and d = 1 / (1 + t^2 c), integrating v out leaves Q + s^2 diag(c d) for u,
which has the graph's own pattern. Coefficients and constraints form its border.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.field import Field
from bym2core.inference.linear.bordered import Bordered, row_dot
from bym2core.model.problem import Problem

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Latent:
    """Values of the latent variables, one set per column."""

    u: np.ndarray
    v: np.ndarray
    beta: np.ndarray
    total: np.ndarray


@dataclass(frozen=True)
class AreaCombination:
    """A linear combination per area, split into three uncorrelated parts."""

    on_inner: np.ndarray
    on_border: np.ndarray
    on_own: np.ndarray
    covariance_with_border: np.ndarray


class Conditional:
    def __init__(self, problem: Problem, field: Field, theta: np.ndarray, precision: AreaPrecision) -> None:
        self._problem, self._field, self.precision = problem, field, precision
        self.structured, self.unstructured = s, t = problem.loadings(theta)
        self._kept = kept = 1 / (1 + t * t * precision.total)
        self._weight = weight = precision.total * kept
        on_total, weighted = field.constraints.on_total, weight[:, None] * precision.centre
        self.coefficients = p = weighted.shape[1]
        self._constrained = q = p + on_total.shape[1]
        self._damped_constraints = damped = kept[:, None] * on_total
        border = np.hstack([s * weighted, s * damped + field.on_structured(s), field.anchor_columns])
        corner, root = np.eye(border.shape[1]), problem.coefficient_prior.root
        corner[:p, :p] = precision.centre.T @ weighted + precision.within + root.T @ root
        corner[:p, p:q] = -t * t * weighted.T @ on_total
        corner[p:q, :p] = corner[:p, p:q].T
        corner[p:q, p:q] = -t * t * on_total.T @ damped
        factor = field.scaling.pattern.factorise(field.scale, field.diagonal + field.anchoring + s * s * weight)
        self._system = Bordered(factor, field.local, border, corner)

    def solve(self, on_areas: np.ndarray, within: np.ndarray, centred: bool = False) -> Latent:
        """The mean for linear terms on the areas' predictors and, within areas, on beta.

        `centred` sets the constraints' targets to zero, which gives the covariance with those linear terms.
        """
        return self._solve(on_areas, within, 0.0, 0.0, not centred)

    def deviations(self, count: int, random: np.random.Generator) -> Latent:
        """Draws less the mean: the response to noise with the covariance of the posterior precision."""
        field, root, precision = self._field, self._problem.structure.root, self.precision

        def noise(rows: int) -> np.ndarray:
            return random.standard_normal((rows, count))

        size, prior_root = root.shape[1], self._problem.coefficient_prior.root
        values, vectors = np.linalg.eigh(precision.within + prior_root.T @ prior_root)
        on_beta = (vectors * np.sqrt(np.maximum(values, 0))) @ noise(len(values))
        on_u = np.sqrt(field.scale)[:, None] * (root.T @ noise(root.shape[0]))
        on_u += np.sqrt(field.diagonal)[:, None] * noise(size)
        return self._solve(np.sqrt(precision.total)[:, None] * noise(size), on_beta, on_u, noise(size), False)

    def _solve(
        self,
        on_areas: np.ndarray,
        on_beta: np.ndarray,
        on_u: np.ndarray | float,
        on_v: np.ndarray | float,
        targets: bool,
    ) -> Latent:
        s, t, p, q = self.structured, self.unstructured, self.coefficients, self._constrained
        kept, weight, centre = self._kept[:, None], self._weight[:, None], self.precision.centre
        constraints = self._field.constraints
        passed = kept * on_areas - t * weight * on_v
        alone = kept * (t * on_areas + on_v)
        outer = np.zeros((len(self._system.border_covariance), on_areas.shape[1]))
        outer[:p] = on_beta + centre.T @ passed
        outer[p:q] = targets * constraints.target[:, None] - t * constraints.on_total.T @ alone
        u, border = self._system.solve(s * passed + on_u, outer)
        v = alone - t * weight * (s * u + centre @ border[:p])
        if q > p:
            v -= t * self._damped_constraints @ border[p:q]
        return Latent(u, v, border[:p], s * u + t * v)

    def log_evidence(self, mean: Latent) -> float:
        """The log of the integral of prior times sites, with each site scaled to 1 at the mean."""
        problem, field, u = self._problem, self._field, mean.u[:, 0]
        prior = problem.coefficient_prior
        differences = problem.structure.root @ (np.sqrt(field.scale) * u)
        squares = differences @ differences + field.diagonal @ u**2 + (mean.v**2).sum()
        squares += ((prior.root @ mean.beta) ** 2).sum()
        dimensions = len(u) - field.rank + self.coefficients - len(field.local) - len(field.constraints.target)
        log_determinant = self._system.log_determinant - np.log(self._kept).sum()
        normalisers = field.log_normaliser(self.structured, self.unstructured) + prior.log_constant
        return float(normalisers + 0.5 * (dimensions * np.log(2 * np.pi) - squares - log_determinant))

    def combination(self, of_u: float, of_unstructured: float, of_beta: np.ndarray | None = None) -> AreaCombination:
        """of_u u + of_unstructured t v + of_beta' beta, for each area."""
        t, p, q = self.unstructured, self.coefficients, self._constrained
        absorbed = of_unstructured * t * t * self._weight
        on_inner = of_u - self.structured * absorbed
        on_border = -on_inner[:, None] * self._system.solved_border
        on_border[:, :p] -= absorbed[:, None] * self.precision.centre - (0 if of_beta is None else of_beta)
        on_border[:, p:q] -= of_unstructured * t * t * self._damped_constraints
        on_own = of_unstructured * t * np.sqrt(self._kept)
        return AreaCombination(on_inner, on_border, on_own, on_border @ self._system.border_covariance)

    def covariance(self, one: AreaCombination, other: AreaCombination) -> np.ndarray:
        local = one.on_inner * other.on_inner * self._system.inner_variance + one.on_own * other.on_own
        whole = local + row_dot(one.covariance_with_border, other.on_border)
        # A constraint can cancel a variance down to rounding error, of either sign.
        return np.maximum(whole, _ROUNDING * local) if one is other and self._constrained > self.coefficients else whole

    @cached_property
    def predictor(self) -> AreaCombination:
        """b + centre' beta: the predictor at the area's mean covariates."""
        return self.combination(self.structured, 1.0, self.precision.centre)

    @property
    def coefficient_covariance(self) -> np.ndarray:
        return self._system.border_covariance[: self.coefficients, : self.coefficients]

    def row_covariance(self, one: AreaCombination) -> np.ndarray:
        """The covariance of each row's predictor with the combination for the row's own area."""
        rows = self.precision.rows
        with_beta = one.covariance_with_border[:, : self.coefficients]
        return self.covariance(one, self.predictor)[rows.node] + self.precision.departure_dot(with_beta)

    def row_variance(self) -> np.ndarray:
        with_beta = self.predictor.covariance_with_border[:, : self.coefficients]
        shared = self.covariance(self.predictor, self.predictor)[self.precision.rows.node]
        return shared + self.precision.departure_variance(with_beta, self.coefficient_covariance)
