"""Expectation propagation at one value of the hyperparameters."""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.field import Field
from bym2core.inference.ep.map_conditional import Conditional, Latent
from bym2core.inference.ep.tilted import Marginals, Tilted, tilted_moments
from bym2core.inference.linear.solvers import NumericalError
from bym2core.model.observations import Observations
from bym2core.model.problem import Problem

MAX_SWEEPS = 150
_WORST_VARIANCE_ERROR = 0.01
_WIDE_COEFFICIENT, _CAUTIOUS_STEP = 25.0, 0.2
_LARGEST_MOVE = 3.0  # On the predictor's scale, in one update.


@dataclass(frozen=True)
class Sites:
    """Each row's stand-in for its log likelihood: linear eta - precision eta^2 / 2, with eta less its offset."""

    precision: np.ndarray
    linear: np.ndarray

    def plus_difference(self, one: "Sites", other: "Sites") -> "Sites | None":
        """None where the sites change too fast to be extrapolated."""
        precision = self.precision + one.precision - other.precision
        if not (np.abs(precision / self.precision - 1) < 0.6).all():
            return None
        return Sites(precision, self.linear + one.linear - other.linear)

    def towards(self, target: "Sites", share: np.ndarray | float) -> "Sites":
        return Sites(
            self.precision + share * (target.precision - self.precision),
            self.linear + share * (target.linear - self.linear),
        )


@dataclass(frozen=True)
class _Sweep:
    marginals: Marginals
    tilted: Tilted
    target: Sites
    pull: np.ndarray
    """The change in each site's slope."""
    response: Latent
    move: np.ndarray
    """The response, in each row's predictor."""
    mean_error: float
    variance_error: float


@dataclass(frozen=True)
class State:
    theta: np.ndarray
    conditional: Conditional
    mean: Latent
    marginals: Marginals
    tilted: Tilted
    log_evidence: float
    next_sites: Sites
    converged: bool


class Propagator:
    def __init__(self, problem: Problem, field: Field, rows: Observations) -> None:
        self.problem, self.field, self.rows = problem, field, rows
        self.cost = problem.structure.size + len(rows) // 4
        """The work of one sweep, in areas."""
        # Squared errors, in posterior variances, summed over all rows: so a large map is no looser per area.
        self._tolerance = float(np.clip(self.cost * 2e-6, 1e-3, 0.03))
        self._log_constant = 0.0
        if problem.family.counts:
            self._log_constant = float(problem.family.log_constant(problem.rows.y, problem.rows.size).sum())

    def first_sites(self) -> Sites:
        """A quadratic at each row's own rate, pulled towards the overall rate by one event."""
        rows, family = self.rows, self.problem.family
        if not family.counts:
            return Sites(rows.size, rows.size * rows.y)
        overall = rows.y.sum() / rows.size.sum()
        pull = 1 / family.derivatives(overall, np.ones(1), family.link(overall))[1]
        eta = family.link((rows.y + overall * pull) / (rows.size + pull))
        slope, curvature = family.derivatives(rows.y, rows.size, eta)
        return Sites(curvature, slope + curvature * (eta - rows.offset))

    def predictors(self, latent: Latent) -> np.ndarray:
        return latent.total.take(self.rows.node, axis=0) + self.rows.design @ latent.beta

    def run(self, theta: np.ndarray, sites: Sites, slack: float = 1.0) -> State:
        """Iterate from `sites` until the errors are within `slack` times the tolerance."""
        with np.errstate(all="ignore"):
            state = self._iterate(theta, sites, slack) if self.problem.family.counts else self._exact(theta)
        if not np.isfinite(state.log_evidence):
            raise NumericalError("The evidence is not finite.")
        return state

    def _condition(self, theta: np.ndarray, sites: Sites) -> tuple[Conditional, Latent]:
        precision = AreaPrecision.of(self.rows, sites.precision, self.problem.structure.size)
        conditional = Conditional(self.problem, self.field, theta, precision)
        return conditional, conditional.solve(*precision.linear_terms(sites.linear[:, None]))

    def _exact(self, theta: np.ndarray) -> State:
        y, family = self.rows.y, self.problem.family
        precision = self.rows.size * self.problem.noise_precision(theta)
        sites = Sites(precision, precision * y)
        conditional, mean = self._condition(theta, sites)
        eta, variance, zeros = self.predictors(mean)[:, 0], conditional.row_variance(), np.zeros(len(y))
        log_likelihood = family.log_likelihood(y, precision, eta)
        evidence = conditional.log_evidence(mean) + (log_likelihood + family.log_constant(y, precision)).sum()
        marginals = Marginals(family, y, precision, eta, variance, precision * (y - eta), precision)
        return State(
            theta, conditional, mean, marginals, Tilted(log_likelihood, zeros, variance, zeros), evidence, sites, True
        )

    def _iterate(self, theta: np.ndarray, sites: Sites, slack: float) -> State:
        tolerance = slack * self._tolerance
        conditional, mean = self._condition(theta, sites)
        variance, step, last_error = conditional.row_variance(), 1.0, np.inf
        for _ in range(MAX_SWEEPS):
            sweep = self._sweep(conditional, mean, variance, sites)
            error, caution = max(sweep.mean_error, sweep.variance_error), self._caution(conditional)
            evidence = conditional.log_evidence(mean) + float(sweep.tilted.log_normaliser.sum()) + self._log_constant
            converged, corrected = error <= tolerance, _moved(mean, sweep.response)
            state = State(
                theta,
                conditional,
                corrected if converged else mean,
                sweep.marginals,
                sweep.tilted,
                evidence,
                sites.towards(sweep.target, caution),
                converged,
            )
            if converged:
                break
            step = max(step / 2, 0.1) if error > last_error else min(1.0, 1.25 * step)
            last_error = error
            if sweep.variance_error <= tolerance and step == 1.0 and np.abs(sweep.move).max() < 0.5:
                # Only the means are off, and moving them needs no new factorisation.
                sites, mean = Sites(sites.precision, sites.linear + sweep.pull), corrected
                continue
            reach = (np.abs(sweep.move) / np.maximum(1.0, np.sqrt(variance))).max()
            sites = sites.towards(sweep.target, caution * min(step, _LARGEST_MOVE / reach))
            conditional, mean = self._condition(theta, sites)
            variance = conditional.row_variance()
        return state

    def _sweep(self, conditional: Conditional, mean: Latent, variance: np.ndarray, sites: Sites) -> _Sweep:
        rows = self.rows
        if not (variance > 0).all():
            raise NumericalError("A marginal variance is not positive.")
        eta = self.predictors(mean)[:, 0]
        slope = sites.linear - sites.precision * eta
        marginals = Marginals(
            self.problem.family, rows.y, rows.size, eta + rows.offset, variance, slope, sites.precision
        )
        tilted = tilted_moments(marginals)
        # A log-concave likelihood has a positive site precision, rounding apart.
        precision = np.maximum(1 / tilted.variance - marginals.cavity_precision, 1e-12 / variance)
        pull = tilted.shift / tilted.variance
        # The sites pull together, so the error in the mean is measured by the whole system's response.
        response = conditional.solve(*conditional.precision.linear_terms(pull[:, None]), centred=True)
        move = self.predictors(response)[:, 0]
        change = np.bincount(rows.node, (precision - sites.precision) * variance)
        worst = (np.abs(change).max() / _WORST_VARIANCE_ERROR) ** 2 * self._tolerance
        errors = abs(float(pull @ move)), max(float(change @ change), worst)
        if not np.isfinite(errors).all():
            raise NumericalError("The sites are not finite.")
        return _Sweep(
            marginals, tilted, Sites(precision, slope + pull + precision * eta), pull, response, move, *errors
        )

    def _caution(self, conditional: Conditional) -> np.ndarray | float:
        """The share of its update that each site takes.

        The rows of a category without events all press on one wide coefficient, and overshoot if each goes all the way.
        """
        spread = np.diag(conditional.coefficient_covariance)
        if spread.max(initial=0) < _WIDE_COEFFICIENT:
            return 1.0
        return np.where(self.rows.design.power(2) @ spread > _WIDE_COEFFICIENT, _CAUTIOUS_STEP, 1.0)


def _moved(mean: Latent, by: Latent) -> Latent:
    return Latent(mean.u + by.u, mean.v + by.v, mean.beta + by.beta, mean.total + by.total)
