"""The mode of the hyperparameters' posterior, by Newton steps with the average information.

For a term a = loading * field with mean m, the log evidence's gradient in the log loading is

    score = site_slope' m - site_precision' cov(a, predictor)

and the average of observed and expected information (as in AI-REML) between two terms is
2 m1' (C - C V C) m2, with C the sites' precision and V the predictors' covariance. So one EP state gives both for a
few more solves, and a step costs a single factorisation. The integration that follows corrects what is approximate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from bym2core.inference.ep.conditional import ConditionalType
from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.ep.sites import Sites
from bym2core.inference.hyper.space import Space
from bym2core.inference.hyper.starts import first_start
from bym2core.inference.linear.solvers import NumericalError
from bym2core.messages import Progress

_MAX_STEPS = 40  # Over twice what it takes to cross the whole range of a hyperparameter at the longest step.
_LONGEST_STEP = 2.5  # In theta: a factor of 3.5 in a standard deviation. The quadratic is not trusted further.
_STEP_SIZES = (1.0, 0.4, 0.1)  # Backtracking. Each try costs a factorisation, so there are few.
_SMALL_GAIN, _SMALL_STEP = 0.1, 0.5  # The integration recentres itself, so the search may stop this far off.
_ROUGH_STEPS = 2  # The first states are rough, and so are their heights: a small fall is no reason to backtrack.
# EP's error need only be small beside the gain that a step expects. These are factors on its tolerance.
_TOLERANCE_PER_GAIN, _TIGHTEST, _LOOSEST = 100, 10, 1e4
_ONLY_NODE = 1e-3  # With every hyperparameter fixed there is one run to make, so it may as well be tight.
_MOST_EXTRA_CURVATURE, _LEAST_PRIOR_CURVATURE = 4.0, 0.05  # They keep steps from stalling, and from being endless.
_LOADING_DIFFERENCE, _PRIOR_DIFFERENCE = 1e-4, 0.02  # Finite differences. A prior may be a spline, or have a kink.


@dataclass(frozen=True, eq=False)
class Peak:
    theta: np.ndarray
    """The free hyperparameters."""
    curvature: np.ndarray
    """Of the negative log posterior."""
    log_mass: float
    """Laplace's approximation to the integral of evidence times prior around it."""
    sites: Sites


@dataclass(frozen=True)
class Mode(Generic[ConditionalType]):
    state: State[ConditionalType]
    peak: Peak
    rivals: tuple[Peak, ...] = ()
    """Lower peaks that the integral must cover as well."""
    has_every_peak: bool = True


def find_mode(
    propagator: Propagator[ConditionalType], space: Space, progress: Progress, start: np.ndarray | None = None
) -> Mode[ConditionalType]:
    """The peak that lies uphill from `start`, or from the initial values. `peaks.py` looks for others."""
    if space.priors:
        return Search(propagator, space, start).climb(progress)
    state = propagator.run(space.fixed_values, Sites.initial(propagator.rows), _ONLY_NODE)
    return Mode(state, Peak(np.zeros(0), np.zeros((0, 0)), state.log_evidence, state.next_sites))


def settled(propagator: Propagator[ConditionalType], mode: Mode[ConditionalType]) -> Mode[ConditionalType]:
    """A search may stop with EP too rough for its peak's mass to be compared with another's."""
    state = propagator.run(mode.state.theta, mode.state.next_sites)
    log_mass = mode.peak.log_mass + state.log_evidence - mode.state.log_evidence
    return Mode(state, replace(mode.peak, log_mass=log_mass, sites=state.next_sites))


class Search(Generic[ConditionalType]):
    """One ascent. It is given up before any step for which `is_needless(theta, step)`."""

    def __init__(
        self,
        propagator: Propagator[ConditionalType],
        space: Space,
        start: np.ndarray | None = None,
        is_needless: Callable[[np.ndarray, np.ndarray], bool] = lambda theta, step: False,
    ) -> None:
        self._propagator, self._space, self._is_needless = propagator, space, is_needless
        self.path = [first_start(propagator, space) if start is None else start]
        self.given_up, self._is_first = False, start is None

    def climb(self, progress: Progress) -> Mode[ConditionalType]:
        propagator, space, theta = self._propagator, self._space, self.path[0]
        state = propagator.run(space.full(theta), Sites.initial(propagator.rows), _LOOSEST)
        if not (state.converged or self._is_first):
            raise NumericalError("EP does not settle at this start.")
        for iteration in range(_MAX_STEPS):
            progress(1 - 0.75**iteration, "Finding the most likely σ and φ")
            gradient, curvature = _derivatives(propagator, space, state)
            step = _newton_step(theta, gradient, curvature, space.bounds)
            expected_gain = float(gradient @ step) / 2
            if expected_gain < _SMALL_GAIN and np.abs(step).max(initial=0) < _SMALL_STEP:
                break
            self.given_up = self._is_needless(theta, step)
            allowed_fall = 0.5 * expected_gain if iteration < _ROUGH_STEPS else 0
            if self.given_up or not (trial := self._line_search(state, step, expected_gain, allowed_fall)):
                break
            theta, state = trial.theta[space.free], trial
            self.path.append(theta)
        if not propagator.rows.one_per_node and not self.given_up:
            # The areas' mean covariates are taken from this state, and the search may have left it rough.
            state = propagator.run(state.theta, state.next_sites, _TIGHTEST)
        log_volume = -np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2
        return Mode(state, Peak(theta, curvature, self._height(state) + log_volume, state.next_sites))

    def _height(self, state: State) -> float:
        return float(state.log_evidence + _log_search_prior(self._space, state.theta[self._space.free]).sum())

    def _line_search(
        self, state: State, step: np.ndarray, expected_gain: float, allowed_fall: float
    ) -> State[ConditionalType] | None:
        space, lowest = self._space, self._height(state) - allowed_fall
        tolerance_factor = np.clip(_TOLERANCE_PER_GAIN * expected_gain, _TIGHTEST, _LOOSEST)
        for step_size in _STEP_SIZES:
            moved = np.clip(state.theta[space.free] + step_size * step, *space.bounds)
            try:
                trial = self._propagator.run(space.full(moved), state.next_sites, tolerance_factor)
            except NumericalError:
                continue
            if self._height(trial) > lowest:
                return trial
        return None


def _log_search_prior(space: Space, theta: np.ndarray) -> np.ndarray:
    """Each log prior, with a share's penalised towards its ends, where a flat tail would give the grid no scale."""
    return np.array(
        [
            prior.log_density(np.asarray(value)) - prior.hyperparameter.is_share * np.log(np.cosh(value / 2))
            for prior, value in zip(space.priors, theta, strict=True)
        ]
    )


def _newton_step(theta: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    moving = ~(((theta <= bounds[0]) & (gradient < 0)) | ((theta >= bounds[1]) & (gradient > 0)))
    step = np.zeros(len(theta))
    try:
        step[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], gradient[moving])
    except np.linalg.LinAlgError:  # The information can be so large that the prior's curvature is lost in rounding.
        raise NumericalError("The curvature is singular.") from None
    return step / max(1.0, np.abs(step).max(initial=0) / _LONGEST_STEP)


def _derivatives(propagator: Propagator, space: Space, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior's gradient, and its curvature with the sign reversed, in the free hyperparameters."""
    theta = state.theta[space.free]
    score, means = loading_score(propagator, state)
    information = _information(state, means)
    # A variance that the data would rather not have curves the evidence by more than the information shows.
    information = information + np.diag(np.minimum(2 * np.maximum(-score, 0), _MOST_EXTRA_CURVATURE))
    differences = [
        _log_loadings(propagator, space.full(theta + h)) - _log_loadings(propagator, space.full(theta - h))
        for h in _LOADING_DIFFERENCE * np.eye(len(theta))
    ]
    jacobian, h = np.array(differences) / (2 * _LOADING_DIFFERENCE), _PRIOR_DIFFERENCE
    inside = np.clip(theta, space.bounds[0] + h, space.bounds[1] - h)
    below, at, above = (_log_search_prior(space, inside + shift) for shift in (-h, 0, h))
    prior_curvature = np.maximum((2 * at - below - above) / h**2, _LEAST_PRIOR_CURVATURE)
    return jacobian @ score + (above - below) / (2 * h), jacobian @ information @ jacobian.T + np.diag(prior_curvature)


def _log_loadings(propagator: Propagator, theta: np.ndarray) -> np.ndarray:
    """The prior's loadings, then the noise's standard deviation. One that the model lacks is a constant."""
    loadings = [*propagator.prior.loadings(theta), propagator.problem.noise_precision(theta) ** -0.5]
    return np.log(np.maximum(loadings, 1e-300))


def loading_score(propagator: Propagator, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The evidence's gradient in `_log_loadings`, and each term's mean in each row."""
    conditional, marginals = state.conditional, state.marginals
    precision = marginals.site_precision
    terms = conditional.terms(state.mean, precision)
    # The mean has moved on since the slopes were taken, to where the next sites' slopes apply.
    eta = conditional.predictors(state.mean)[:, 0]
    means = np.column_stack([*(term.mean for term in terms), np.zeros(len(eta))])
    score = state.next_sites.slope_at(eta) @ means
    score[:-1] -= [term.trace for term in terms]
    score[:-1] += propagator.prior.loading_powers
    if propagator.problem.estimates_noise:
        means[:, -1] = residual = marginals.likelihood.y - eta
        score[-1] = precision @ (residual**2 + marginals.variance) - len(eta)
    return score, means


def _information(state: State, means: np.ndarray) -> np.ndarray:
    conditional, weighted = state.conditional, state.marginals.site_precision[:, None] * means
    information = 2 * weighted.T @ (means - conditional.predictors(conditional.mean_shift(weighted)))
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    return (vectors * np.maximum(values, 0)) @ vectors.T
