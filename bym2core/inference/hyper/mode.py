"""Finding the bulk of the hyperparameters' posterior, by Newton steps with the average information.

One EP state gives the evidence's gradient in the log loadings and, for a few more solves, its curvature,
so a step costs a single factorisation. The grid that follows corrects whatever is approximate here.
"""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.hyper.priors import ResolvedPrior
from bym2core.inference.linear.solvers import NumericalError
from bym2core.messages import Progress
from bym2core.model.hyperparameters import NOISE

_MAX_STEPS = 40
_LONGEST_STEP = 2.5


@dataclass(frozen=True)
class Space:
    """The free hyperparameters among all of them."""

    priors: tuple[ResolvedPrior, ...]
    free: np.ndarray
    held: np.ndarray

    def full(self, theta: np.ndarray) -> np.ndarray:
        every = self.held.copy()
        every[self.free] = theta
        return every

    @property
    def bounds(self) -> np.ndarray:
        return np.array([prior.bounds for prior in self.priors]).reshape(-1, 2).T


def starting_point(propagator: Propagator, space: Space) -> np.ndarray:
    """The user's initial values, or standard deviations from the spread of the areas' raw rates."""
    problem, rows = propagator.problem, propagator.rows
    sigma = 0.6
    if problem.family.counts:
        events, size = np.bincount(rows.node, rows.y), np.bincount(rows.node, rows.size)
        slope, information = problem.family.derivatives(events, size, problem.family.link(events.sum() / size.sum()))
        excess = (slope @ slope - information.sum()) / (information @ information)
        sigma = float(np.sqrt(np.log1p(np.clip(excess, 0.01, 5.0))))
    guesses = [
        hyper.initial if hyper.initial is not None else 0.5 if hyper.is_share else -2 * np.log(sigma * hyper.scale)
        for hyper in (prior.hyperparameter for prior in space.priors)
    ]
    return np.clip(guesses, *space.bounds)


def climb(propagator: Propagator, space: Space, progress: Progress) -> tuple[State, np.ndarray]:
    """The state near the peak, and the curvature there."""
    theta = starting_point(propagator, space)
    state = propagator.run(space.full(theta), propagator.first_sites(), slack=1e4)
    for iteration in range(_MAX_STEPS):
        progress(1 - 0.75**iteration, "Finding the most likely σ and φ")
        gradient, curvature = _derivatives(propagator, space, state)
        step = _newton_step(theta, gradient, curvature, space.bounds)
        expected_gain = float(gradient @ step) / 2
        if expected_gain < 0.1 and np.abs(step).max(initial=0) < 0.5:
            break
        height = state.log_evidence + _log_guide(space, theta).sum()
        for length in (1.0, 0.4, 0.1):
            moved = np.clip(theta + length * step, *space.bounds)
            try:
                trial = propagator.run(space.full(moved), state.next_sites, np.clip(100 * expected_gain, 10, 1e4))
            except NumericalError:
                continue
            # The first states are rough, and so are their heights.
            if trial.log_evidence + _log_guide(space, moved).sum() > height - (
                0.5 * expected_gain if iteration < 2 else 0
            ):
                theta, state = moved, trial
                break
        else:
            break
    return state, curvature


def _log_guide(space: Space, theta: np.ndarray) -> np.ndarray:
    """Each log prior, with phi's pulled away from its ends, where a flat tail would give the grid no scale."""
    return np.array(
        [
            prior.log_density(np.asarray(value)) - prior.hyperparameter.is_share * np.log(np.cosh(value / 2))
            for prior, value in zip(space.priors, theta, strict=True)
        ]
    )


def _newton_step(theta: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    moving = ~(((theta <= bounds[0]) & (gradient < 0)) | ((theta >= bounds[1]) & (gradient > 0)))
    step = np.zeros(len(theta))
    step[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], gradient[moving])
    return step / max(1.0, np.abs(step).max(initial=0) / _LONGEST_STEP)


def _derivatives(propagator: Propagator, space: Space, state: State) -> tuple[np.ndarray, np.ndarray]:
    theta = state.theta[space.free]
    score, information = _in_log_loadings(propagator, state)
    # A variance that the data would rather not have curves the evidence by more than the information shows.
    information = information + np.diag(np.minimum(2 * np.maximum(-score, 0), 4.0))
    nudges = 1e-4 * np.eye(len(theta))
    jacobian = (
        np.array(
            [
                _log_loadings(propagator, space.full(theta + h)) - _log_loadings(propagator, space.full(theta - h))
                for h in nudges
            ]
        ).reshape(len(theta), 3)
        / 2e-4
    )
    h = 0.02
    inside = np.clip(theta, space.bounds[0] + h, space.bounds[1] - h)
    below, at, above = (_log_guide(space, inside + shift) for shift in (-h, 0, h))
    bend = np.maximum((2 * at - below - above) / h**2, 0.05)
    return jacobian @ score + (above - below) / (2 * h), jacobian @ information @ jacobian.T + np.diag(bend)


def _log_loadings(propagator: Propagator, theta: np.ndarray) -> np.ndarray:
    problem = propagator.problem
    return np.log(np.maximum([*problem.loadings(theta), problem.noise_precision(theta) ** -0.5], 1e-300))


def _in_log_loadings(propagator: Propagator, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The evidence's gradient and average information in (log s, log t, log noise sd)."""
    conditional, marginals, node = state.conditional, state.marginals, propagator.rows.node
    s, t, precision = conditional.structured, conditional.unstructured, marginals.precision
    # The mean has moved on since the slopes were taken, to where the next sites' slopes apply.
    eta = propagator.predictors(state.mean)[:, 0]
    slope = state.next_sites.linear - state.next_sites.precision * eta
    parts = np.zeros((len(node), 3))
    parts[:, 0], parts[:, 1] = s * state.mean.u[node, 0], t * state.mean.v[node, 0]
    combinations = (conditional.combination(s, 0.0), conditional.combination(0.0, 1.0))
    score = slope @ parts - [*(precision @ conditional.row_covariance(part) for part in combinations), 0.0]
    score[0] += propagator.field.loading_power
    if propagator.problem.hyperparameters[-1].name == NOISE:
        parts[:, 2] = marginals.y - eta
        score[2] = precision @ (parts[:, 2] ** 2 + marginals.variance) - len(node)
    weighted = precision[:, None] * parts
    response = conditional.solve(*conditional.precision.linear_terms(weighted), centred=True)
    information = 2 * weighted.T @ (parts - propagator.predictors(response))
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    return score, (vectors * np.maximum(values, 0)) @ vectors.T
