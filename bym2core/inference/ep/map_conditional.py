"""The Gaussian posterior of (u, v, beta), given the hyperparameters and a Gaussian site on each row.

With c an area's total site precision, integrating v out attenuates it by d = 1 / (1 + t^2 c) to the weight c d.
That leaves Q + s^2 diag(c d) for u, which has the graph's own pattern. Coefficients and constraints form its border.
"""

from dataclasses import dataclass

import numpy as np

from bym2core.cache import cached
from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.conditional import Latent, Term
from bym2core.inference.ep.field import Field
from bym2core.inference.linear.bordered import Bordered, row_dot
from bym2core.model.observations import Observations
from bym2core.model.problem import Problem

_ROUNDING = 1e-13  # The relative error of a difference of variances: a few hundred units in the last place.


@dataclass(frozen=True)
class MapPrior:
    """b = s u + t v over a map, as a `LatentPrior`."""

    problem: Problem
    field: Field
    rows: Observations

    @property
    def size(self) -> int:
        return self.problem.structure.size

    @property
    def loading_powers(self) -> np.ndarray:
        return np.array([self.field.loading_power, 0])

    def loadings(self, theta: np.ndarray) -> np.ndarray:
        return np.array(self.problem.loadings(theta), dtype=float)

    def condition(self, theta: np.ndarray, site_precision: np.ndarray) -> "MapConditional":
        return MapConditional(self.problem, self.field, theta, AreaPrecision.of(self.rows, site_precision, self.size))


@dataclass(frozen=True)
class AreaCombination:
    """A linear combination per area, split into three uncorrelated parts.

    They are u given the border (inner), the border's unknowns, and v given all the rest (own).
    """

    on_inner: np.ndarray
    on_border: np.ndarray
    on_own: np.ndarray
    covariance_with_border: np.ndarray


class MapConditional:
    """A `Conditional`. The border's unknowns are the p coefficients, the constraints up to q, then the anchors."""

    def __init__(self, problem: Problem, field: Field, theta: np.ndarray, precision: AreaPrecision) -> None:
        self._problem, self._field, self.precision = problem, field, precision
        self.structured, self.unstructured = s, t = tuple(map(float, problem.loadings(theta)))
        self._attenuation = attenuation = 1 / (1 + t * t * precision.total)
        self._weight = weight = precision.total * attenuation
        on_total, weighted = field.constraints.on_total, weight[:, None] * precision.centre
        self.coefficients = p = weighted.shape[1]
        self._constrained = q = p + on_total.shape[1]
        self._attenuated_constraints = attenuated = attenuation[:, None] * on_total
        border = np.hstack([s * weighted, s * attenuated + field.on_structured(s), field.anchor_columns])
        corner, root = np.eye(border.shape[1]), problem.coefficient_prior.root
        corner[:p, :p] = precision.centre.T @ weighted + precision.within + root.T @ root
        corner[:p, p:q] = -t * t * weighted.T @ on_total
        corner[p:q, :p] = corner[:p, p:q].T
        corner[p:q, p:q] = -t * t * on_total.T @ attenuated
        factor = field.scaling.pattern.factorise(field.scale, field.diagonal + field.anchoring + s * s * weight)
        self._system = Bordered(factor, field.local, border, corner)

    def mean(self, linear: np.ndarray) -> Latent:
        return self._solve(*self.precision.linear_terms(linear), with_targets=True)

    def mean_shift(self, linear: np.ndarray) -> Latent:
        return self._solve(*self.precision.linear_terms(linear))

    def predictors(self, latent: Latent) -> np.ndarray:
        rows = self.precision.rows
        return latent.total.take(rows.node, axis=0) + rows.design @ latent.beta

    def terms(self, mean: Latent, site_precision: np.ndarray) -> list[Term]:
        s, t, node = self.structured, self.unstructured, self.precision.rows.node
        return [
            Term(s * mean.u[node, 0], site_precision @ self.row_covariance(self.combination(s, 0.0))),
            Term(t * mean.v[node, 0], site_precision @ self.row_covariance(self.combination(0.0, 1.0))),
        ]

    def covariance_with_average(self, weights: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """For contrasts: each effect's covariance with their weighted sum. An effect is b + covariates' beta."""
        shift = self._solve(weights[:, None], (covariates - self.precision.centre).T @ weights[:, None])
        return (shift.total + covariates @ shift.beta)[:, 0]

    def deviations(self, count: int, random: np.random.Generator) -> Latent:
        """Draws less the mean: the solution for noise whose covariance is the posterior precision."""
        field, root, precision = self._field, self._problem.structure.root, self.precision

        def noise(rows: int) -> np.ndarray:
            return random.standard_normal((rows, count))

        size, prior_root = root.shape[1], self._problem.coefficient_prior.root
        values, vectors = np.linalg.eigh(precision.within + prior_root.T @ prior_root)
        on_beta = (vectors * np.sqrt(np.maximum(values, 0))) @ noise(len(values))
        on_u = np.sqrt(field.scale)[:, None] * (root.T @ noise(root.shape[0]))
        on_u += np.sqrt(field.diagonal)[:, None] * noise(size)
        return self._solve(np.sqrt(precision.total)[:, None] * noise(size), on_beta, on_u, noise(size))

    def _solve(
        self,
        on_areas: np.ndarray,
        on_beta: np.ndarray,
        on_u: np.ndarray | float = 0.0,
        on_v: np.ndarray | float = 0.0,
        with_targets: bool = False,
    ) -> Latent:
        """The mode under these linear terms: on the areas' predictors, on beta within areas, and on u and v.

        Without the constraints' targets, that is the covariance times the terms.
        """
        s, t, p, q = self.structured, self.unstructured, self.coefficients, self._constrained
        attenuation, weight, centre = self._attenuation[:, None], self._weight[:, None], self.precision.centre
        constraints = self._field.constraints
        reduced = attenuation * on_areas - t * weight * on_v
        v_given_zero = attenuation * (t * on_areas + on_v)
        outer = np.zeros((len(self._system.border_covariance), on_areas.shape[1]))
        outer[:p] = on_beta + centre.T @ reduced
        outer[p:q] = with_targets * constraints.target[:, None] - t * constraints.on_total.T @ v_given_zero
        u, border = self._system.solve(s * reduced + on_u, outer)
        v = v_given_zero - t * weight * (s * u + centre @ border[:p])
        if q > p:
            v -= t * self._attenuated_constraints @ border[p:q]
        return Latent(u, v, border[:p], s * u + t * v)

    def log_evidence(self, mean: Latent) -> float:
        problem, field, u = self._problem, self._field, mean.u[:, 0]
        prior = problem.coefficient_prior
        differences = problem.structure.root @ (np.sqrt(field.scale) * u)
        squares = differences @ differences + field.diagonal @ u**2 + (mean.v**2).sum()
        squares += ((prior.root @ mean.beta) ** 2).sum()
        dimensions = len(u) - field.rank + self.coefficients - len(field.local) - len(field.constraints.target)
        log_determinant = self._system.log_determinant - np.log(self._attenuation).sum()
        normalisers = field.log_normaliser(self.structured, self.unstructured) + prior.log_constant
        return float(normalisers + 0.5 * (dimensions * np.log(2 * np.pi) - squares - log_determinant))

    def combination(self, of_u: float, of_unstructured: float, of_beta: np.ndarray | None = None) -> AreaCombination:
        """of_u u + of_unstructured t v + of_beta' beta, for each area."""
        t, p, q = self.unstructured, self.coefficients, self._constrained
        absorbed = of_unstructured * t * t * self._weight
        on_inner = of_u - self.structured * absorbed
        on_border = -on_inner[:, None] * self._system.solved_border
        on_border[:, :p] -= absorbed[:, None] * self.precision.centre - (0 if of_beta is None else of_beta)
        on_border[:, p:q] -= of_unstructured * t * t * self._attenuated_constraints
        on_own = of_unstructured * t * np.sqrt(self._attenuation)
        return AreaCombination(on_inner, on_border, on_own, on_border @ self._system.border_covariance)

    def covariance(self, one: AreaCombination, other: AreaCombination) -> np.ndarray:
        local = one.on_inner * other.on_inner * self._system.inner_variance + one.on_own * other.on_own
        whole = local + row_dot(one.covariance_with_border, other.on_border)
        # A constraint can cancel a variance down to rounding error, of either sign.
        return np.maximum(whole, _ROUNDING * local) if one is other and self._constrained > self.coefficients else whole

    @cached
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
