"""Integration over more hyperparameters than a grid can take.

A surrogate of the evidence is fitted, integrated, and tested in the tails of the result, until the result stands still.
The nodes are then a few dozen points with its moments. They test the surrogate once more.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from bym2core.inference.ep.cubature import effective_count, weighted_quantiles
from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.ep.sites import Sites
from bym2core.inference.hyper.integration import EP_DID_NOT_SETTLE, Integration, Summary
from bym2core.inference.hyper.matching import Moments, candidates
from bym2core.inference.hyper.mode import Mode, loading_score
from bym2core.inference.hyper.sampled import Sampled, Sampler
from bym2core.inference.hyper.space import Space
from bym2core.inference.hyper.surrogate import Evaluations, Surrogate
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import WORKERS, in_parallel
from bym2core.messages import Progress, part_of

_FIRST_REACH, _LONGEST_FIRST_STEP = 2.0, 3.0  # In Laplace's standard deviations, and in theta.
_TAIL = 0.01  # The share of the posterior beyond a probe.
_MOST_PROBE_ROUNDS, _MOST_NODE_ROUNDS, _REFINEMENTS = 8, 4, 2
_FEW_POINTS, _MANY_POINTS, _FEWEST_EFFECTIVE = 2**12, 2**14, 300
# In the loadings' posterior standard deviations. Effects move by a small fraction of what the loadings do.
_STILL, _MATCHED = 0.15, 0.1
_WORST_MISFIT = 0.3  # Of the log evidence at the nodes, as a root mean square.
_FALL_THAT_HALVES = 5.0  # A point so far below the highest, in log evidence, counts half in the surrogate.
_TOO_UNSETTLED = 0.002


@dataclass(frozen=True)
class _Point(Generic[Summary]):
    theta: np.ndarray
    log_evidence: float
    score: np.ndarray
    converged: bool
    summary: Summary | None


@dataclass(frozen=True)
class Emulation:
    """An `Integrator`."""

    signal_to_noise: np.ndarray
    """Of typical contrasts of the data, one to a row: what each squared loading adds to a noise variance of 1."""
    tolerance_factor: float
    parallel: bool

    def __call__(
        self,
        propagator: Propagator,
        space: Space,
        mode: Mode,
        summarise: Callable[[State], Summary],
        progress: Progress,
    ) -> Integration[Summary]:
        design = _Design(self, propagator, space, mode, summarise)
        posterior, still = design.explore(part_of(progress, 0.0, 0.4))
        moments = design.moments(posterior)
        for done in range(_MOST_NODE_ROUNDS):
            chosen = posterior.theta[candidates(posterior.weights)]
            chosen = chosen[moments.weights_for(design.loadings(chosen)) > 0]
            step = part_of(progress, 1 - 0.6 * 0.2**done, 1 - 0.6 * 0.2 ** (done + 1))
            design.evaluate(chosen, step, "Averaging over the hyperparameters", summarised=True)
            posterior = design.refit(_MANY_POINTS)
            moments, nodes = design.moments(posterior), [point for point in design.points if point.summary is not None]
            if not nodes:
                raise NumericalError("No node could be evaluated.")
            at_nodes = design.loadings(np.array([node.theta for node in nodes]))
            weights = moments.weights_for(at_nodes)
            if matched := moments.error(at_nodes, weights) < _MATCHED:
                break
        gap = np.array([node.log_evidence for node in nodes]) - design.surrogate(at_nodes**2)
        misfit = np.sqrt(weights @ (gap - weights @ gap) ** 2)
        doubts = {
            "the hyperparameters' posterior kept moving as it was explored": not (still or done) or not matched,
            "the hyperparameters' posterior is too rough to be followed": misfit > _WORST_MISFIT
            or effective_count(posterior.weights) < _FEWEST_EFFECTIVE,
            "the algebra broke down at hyperparameters that matter": design.failed_nodes > 0,
            EP_DID_NOT_SETTLE: weights @ [not node.converged for node in nodes] > _TOO_UNSETTLED,
        }
        kept = [
            node.summary for node, weight in zip(nodes, weights, strict=True) if weight and node.summary is not None
        ]
        reasons = tuple(reason for reason, holds in doubts.items() if holds)
        return Integration(posterior, kept, weights[weights > 0], len(design.points), reasons)


class _Design(Generic[Summary]):
    """The points at which the evidence is known, and the surrogate through them."""

    surrogate: Surrogate

    def __init__(
        self, how: Emulation, propagator: Propagator, space: Space, mode: Mode, summarise: Callable[[State], Summary]
    ) -> None:
        self._how, self._propagator, self._space, self._summarise = how, propagator, space, summarise
        present = how.signal_to_noise * (propagator.prior.loadings(mode.state.theta) > 0)
        self._contrasts = np.unique(np.column_stack([present, np.ones(len(present))]), axis=0)
        state = propagator.run(mode.state.theta, mode.peak.sites, how.tolerance_factor)
        self._sites: Sites = state.next_sites
        self.points: list[_Point[Summary]] = [self._point(state, summarised=False)]
        self.failed_nodes = 0
        covariance = np.linalg.inv(mode.peak.curvature)
        sds = np.sqrt(np.diag(covariance))
        self._sampler = Sampler(space, mode.peak.theta, np.minimum(sds, _LONGEST_FIRST_STEP))
        steps = covariance / sds[:, None] * np.minimum(_FIRST_REACH, _LONGEST_FIRST_STEP / sds)[:, None]
        self._first = np.clip(mode.peak.theta + np.vstack([steps, -steps]), *space.bounds)
        self._sds = np.ptp(self.loadings(self._first) ** 2, axis=0) / (2 * _FIRST_REACH)

    def loadings(self, theta: np.ndarray) -> np.ndarray:
        """The prior's, and then the noise's standard deviation, for each row of free hyperparameters."""
        every = self._space.full(theta)
        return np.column_stack([self._propagator.prior.loadings(every), self._propagator.problem.noise_sd(every)])

    def moments(self, posterior: Sampled) -> Moments:
        return Moments.of(self.loadings(posterior.theta), posterior.weights)

    def _point(self, state: State, summarised: bool) -> _Point[Summary]:
        score, summary = loading_score(self._propagator, state)[0], self._summarise(state) if summarised else None
        return _Point(state.theta[self._space.free], state.log_evidence, score, state.converged, summary)

    def evaluate(self, thetas: np.ndarray, progress: Progress, words: str, summarised: bool = False) -> None:
        def at(theta: np.ndarray) -> _Point[Summary] | None:
            try:
                state = self._propagator.run(self._space.full(theta), self._sites, self._how.tolerance_factor)
                return self._point(state, summarised)
            except (NumericalError, np.linalg.LinAlgError):
                return None

        for first in range(0, len(thetas), WORKERS):
            progress(first / len(thetas), words)
            found = in_parallel(at, thetas[first : first + WORKERS], self._how.parallel)
            self.points += [point for point in found if point is not None]
            self.failed_nodes += summarised * found.count(None)

    def refit(self, count: int) -> Sampled:
        theta, log_evidence, scores = (
            np.array([getattr(point, name) for point in self.points]) for name in ("theta", "log_evidence", "score")
        )
        known = Evaluations(self.loadings(theta) ** 2, log_evidence, scores / 2, len(self._propagator.rows))
        fall = log_evidence[0] - log_evidence
        weights = 1 / (1 + (np.abs(fall - min(fall.min(), 0)) / _FALL_THAT_HALVES) ** 2)
        surrogate = Surrogate.fitted(self._contrasts, known, weights, self._sds)
        for seed in range(_REFINEMENTS):
            surrogate = surrogate.refined(known, weights, self._sds, seed)
        self.surrogate = surrogate
        posterior = self._sampler.posterior(lambda theta: surrogate(self.loadings(theta) ** 2), count)
        self._sds = Moments.of(self.loadings(posterior.theta) ** 2, posterior.weights).sd
        return posterior

    def explore(self, progress: Progress) -> tuple[Sampled, bool]:
        """The posterior, and whether the last probes left it where it was."""
        words = "Exploring the hyperparameters"
        self.evaluate(self._first, part_of(progress, 0.0, 0.45), words)
        posterior = self.refit(_FEW_POINTS)
        for done in range(_MOST_PROBE_ROUNDS):
            step = part_of(progress, 1 - 0.55 * 0.2**done, 1 - 0.55 * 0.2 ** (done + 1))
            self.evaluate(_probes(posterior), step, words)
            before, posterior = posterior, self.refit(_FEW_POINTS)
            moved = self.moments(posterior).error(self.loadings(before.theta), before.weights)
            if moved < _STILL:
                return self.refit(_MANY_POINTS), True
        return self.refit(_MANY_POINTS), False


def _probes(posterior: Sampled) -> np.ndarray:
    """The middle of each tail of each hyperparameter."""
    probes = []
    for theta in posterior.theta.T:
        low, high = weighted_quantiles(theta[None], posterior.weights, [2 * _TAIL, 1 - 2 * _TAIL])[:, 0]
        for tail in (theta <= low, theta >= high):
            weights = np.maximum(posterior.weights[tail], 1e-300)
            probes.append(weighted_quantiles(posterior.theta[tail].T, weights, [0.5])[0])
    return np.array(probes)
