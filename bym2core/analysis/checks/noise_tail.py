"""What the nodes miss of the noise's tail towards zero, and what that does to DIC and WAIC.

Effects hardly change once the noise is small, so one node stands for that whole tail, or none. But a row's log
likelihood is theta / 2, half the noise's log precision, plus terms that level off. So with n rows,

    WAIC = 2 n (var(theta / 2) - log E[exp(theta / 2)]) + terms that the nodes do integrate
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bym2core.inference.ep.propagation import Propagator
from bym2core.inference.hyper.mode import find_mode
from bym2core.inference.integrated import Integrated
from bym2core.inference.linear.solvers import NumericalError
from bym2core.messages import no_progress
from bym2core.model.kinds import NOISE

_LEVELLED_OFF = 6.0  # In theta, past the grid's end: a 400th of the variance there, which the evidence cannot feel.
_TAIL_POINTS = 200  # The prior is smooth, and the tail at most 37 long in theta.


@dataclass(frozen=True)
class NoiseTail:
    waic_error: float = 0.0
    """About how far off WAIC is when taken from the nodes."""
    log_precision_shift: float = 0.0
    """The posterior mean of the noise's log precision, less the nodes' mean."""


def noise_tail(posterior: Integrated, propagator: Propagator) -> NoiseTail:
    space = posterior.space
    if NOISE not in space.names:
        return NoiseTail()
    axis, (points, mass) = space.names.index(NOISE), posterior.hyperparameters.points()
    theta, mass = points[mass > 0, axis], mass[mass > 0]
    beyond, log_mass_beyond = _beyond_the_grid(posterior, propagator, axis, theta.max())
    whole = _moments(np.r_[theta, beyond], np.r_[np.log(mass), log_mass_beyond])
    of_nodes = _moments(np.array([node.theta[space.free][axis] for node in posterior.nodes]), np.log(posterior.weights))
    mean, variance, log_mean_exp = whole - of_nodes
    return NoiseTail(2 * len(propagator.rows) * (abs(variance) + abs(log_mean_exp)), 2 * mean)


def _moments(theta: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """Of theta / 2: the mean, the variance and the log of the mean of its exponential."""
    half, log_mass = theta / 2, special.log_softmax(log_mass)
    mean = np.exp(log_mass) @ half
    return np.array([mean, np.exp(log_mass) @ (half - mean) ** 2, special.logsumexp(log_mass + half)])


def _beyond_the_grid(posterior: Integrated, propagator: Propagator, axis: int, end: float) -> tuple[np.ndarray, ...]:
    """Points past `end` and their log posterior masses: the prior, times the evidence of a model without noise."""
    problem, space, nothing = posterior.problem, posterior.space, (np.zeros(0), np.zeros(0))
    prior, rows = space.priors[axis], problem.rows
    if problem.time:  # There is no grid, and the points cover the prior's whole range.
        return nothing
    # With more rows than the effects and coefficients can pass through, there is certainly noise.
    if end >= prior.bounds[1] or len(rows) > len(rows.by_node.first_row) + len(problem.design.names):
        return nothing
    is_noise = np.array([hyper.name == NOISE for hyper in problem.hyperparameters])
    quiet = replace(
        space,
        priors=tuple(other for other in space.priors if other is not prior),
        free=space.free & ~is_noise,
        fixed_values=np.where(is_noise, min(end + _LEVELLED_OFF, prior.bounds[1]), space.fixed_values),
    )
    start = posterior.nodes[posterior.weights.argmax()].theta[quiet.free]
    try:
        mode = find_mode(propagator, quiet, no_progress, start)
    except NumericalError:
        return nothing
    theta, step = np.linspace(end, prior.bounds[1], _TAIL_POINTS, retstep=True)
    return theta, prior.log_density(theta) + np.log(step) + mode.peak.log_mass - posterior.hyperparameters.log_evidence
