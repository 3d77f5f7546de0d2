"""A cheap log evidence times the exact priors, integrated by importance sampling on a fixed set of points.

Each hyperparameter is replaced by its normal score under its prior. That shortens the long tails, towards sigma = 0 and
phi = 1, in which the evidence is flat.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import CubicSpline

from bym2core.inference.ep.cubature import Proposal, Scores, effective_count, weighted_quantiles
from bym2core.inference.hyper.integration import Histogram
from bym2core.inference.hyper.priors import ResolvedPrior
from bym2core.inference.hyper.space import Space

LogEvidence = Callable[[np.ndarray], np.ndarray]
"""Of the free hyperparameters, one point to a row."""

_FLAT_SHARE = 1e-3  # Mixed into a prior for its scores, so that they reach wherever the data may overrule it.
_POINTS_TO_ADAPT, _POINTS_PER_SLICE = 2**11, 2**10
_MOST_ADAPTATIONS, _LITTLE_GAIN = 12, 1.15  # In the effective number of points.
_SLICES = np.r_[-7, -5.5, np.linspace(-4.125, 4.125, 16), 5.5, 7]  # In the proposal's standard deviations.
_DEPTH, _OVERSHOOT = 30.0, 0.5  # In log density: where a slice is of no account, and a peak between two.
_CURVE_POINTS, _BINS, _BLUR = 601, 64, 1.5


@dataclass(frozen=True)
class PriorScale:
    """Between theta and its score. The density that defines the score is constant between the points of `theta`."""

    theta: np.ndarray
    below: np.ndarray
    log_density: np.ndarray
    log_ratio: np.ndarray
    """Of the prior to that density, at each point."""

    @classmethod
    def of(cls, prior: ResolvedPrior) -> "PriorScale":
        theta = np.unique(np.round(np.r_[prior.theta, np.linspace(*prior.bounds, len(prior.theta))], 9))
        log_prior = prior.log_density(theta)
        density = np.exp(log_prior) + _FLAT_SHARE / np.ptp(prior.bounds)
        below = np.r_[0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(theta))]
        log_density = np.log(density / below[-1])
        return cls(theta, below / below[-1], log_density, log_prior - log_density)

    def score(self, theta: np.ndarray) -> np.ndarray:
        return special.ndtri(np.clip(np.interp(theta, self.theta, self.below), 1e-12, 1 - 1e-12))

    def log_slope(self, theta: np.ndarray) -> np.ndarray:
        """Of the score, up to a constant."""
        return np.interp(theta, self.theta, self.log_density) + self.score(theta) ** 2 / 2

    def at(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """theta, and the score's log prior density."""
        theta = np.interp(special.ndtr(score), self.below, self.theta)
        return theta, np.interp(theta, self.theta, self.log_ratio) - (score**2 + np.log(2 * np.pi)) / 2


@cache
def _scores(count: int, dimensions: int) -> Scores:
    return Scores.additive(count, dimensions)


class Sampler:
    """It keeps its proposal from one evidence to the next, since each is much like the last."""

    def __init__(self, space: Space, centre: np.ndarray, sds: np.ndarray) -> None:
        self.space, self.scales = space, [PriorScale.of(prior) for prior in space.priors]
        ends = [scale.score(at + np.array([-sd, sd])) for scale, at, sd in zip(self.scales, centre, sds, strict=True)]
        standard = Proposal.standard(len(centre))
        width = np.maximum(np.ptp(ends, axis=1) / 2, 1e-4)
        self.proposal = Proposal(standard.root, np.mean(ends, axis=1) + standard.quantiles * width)

    def weigh(self, evidence: LogEvidence, proposal: Proposal, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """The points as scores and as theta, and the log of the posterior over the proposal."""
        points, log_proposal = proposal.transport(scores)
        theta, log_prior = np.array(
            [scale.at(axis) for scale, axis in zip(self.scales, points.T, strict=True)]
        ).T.swapaxes(0, 1)
        log_proposal -= np.log(np.diag(proposal.root)).sum() + len(self.scales) * np.log(2 * np.pi) / 2
        return points, theta, evidence(theta) + log_prior.sum(axis=1) - log_proposal

    def posterior(self, evidence: LogEvidence, count: int) -> "Sampled":
        scores, best = _scores(_POINTS_TO_ADAPT, len(self.scales)), 0.0
        for _ in range(_MOST_ADAPTATIONS):
            points, _, log_weights = self.weigh(evidence, self.proposal, scores.values)
            log_weights += scores.log_weights.sum(axis=1)
            effective = effective_count(special.softmax(log_weights))
            self.proposal = Proposal.fitted_to(points, log_weights)
            if _POINTS_TO_ADAPT / 10 < effective < _LITTLE_GAIN * best or effective > _POINTS_TO_ADAPT / 3:
                break
            best = max(best, effective)
        scores = _scores(count, len(self.scales))
        points, theta, log_weights = self.weigh(evidence, self.proposal, scores.values)
        log_weights += scores.log_weights.sum(axis=1)
        log_evidence = float(special.logsumexp(log_weights) - np.log(count))
        return Sampled(self, self.proposal, evidence, points, theta, special.softmax(log_weights), log_evidence)


class Sampled:
    """A `HyperPosterior`."""

    def __init__(
        self,
        sampler: Sampler,
        proposal: Proposal,
        evidence: LogEvidence,
        scores: np.ndarray,
        theta: np.ndarray,
        weights: np.ndarray,
        log_evidence: float,
    ) -> None:
        self._sampler, self._proposal, self._evidence = sampler, proposal, evidence
        self.scores, self.theta, self.weights, self.log_evidence = scores, theta, weights, log_evidence
        self._marginals: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return self.theta, self.weights

    def marginal(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        if name not in self._marginals:
            self._marginals[name] = self._marginal(self._sampler.space.names.index(name))
        return self._marginals[name]

    def _marginal(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Slices across the axis are integrated on the same points, so the curve is smooth where a histogram is not."""
        sampler, proposal = self._sampler, self._proposal
        scale, along, scores = (
            sampler.scales[axis],
            proposal.root[axis],
            _scores(_POINTS_PER_SLICE, len(sampler.scales)),
        )
        across = scores.values - np.outer(scores.values @ along, along)
        moved = (across + _SLICES[:, None, None] * along).reshape(-1, len(along))
        points, _, log_weights = sampler.weigh(self._evidence, proposal, moved)
        log_weights = log_weights.reshape(len(_SLICES), -1) + scores.log_weights.sum(axis=1)
        knots = points[::_POINTS_PER_SLICE, axis]
        log_density = special.logsumexp(log_weights, axis=1) + proposal.log_marginal(axis, _SLICES)
        # On the scores a prior's kinks are gone, so it is there that the density is interpolated.
        kept = np.convolve(log_density > log_density.max() - _DEPTH, [1, 1, 1], "same") > 0
        knots, log_density = knots[kept], np.maximum(log_density - log_density.max(), -2 * _DEPTH)[kept]
        between = np.interp(np.linspace(0, len(knots) - 1, _CURVE_POINTS), np.arange(len(knots)), knots)
        theta = scale.at(between)[0]
        theta = np.union1d(theta, np.linspace(theta[0], theta[-1], _CURVE_POINTS)[1:-1])
        score = np.clip(scale.score(theta), knots[0], knots[-1])
        # A spline can swing wide beside a cliff.
        ceiling = np.maximum(log_density[1:], log_density[:-1])[np.searchsorted(knots[1:-1], score)] + _OVERSHOOT
        log_density = np.minimum(CubicSpline(knots, log_density)(score), ceiling) + scale.log_slope(theta)
        density = np.exp(log_density - log_density.max())
        return theta, density / np.trapezoid(density, theta)

    def pair(self, one: str, other: str) -> Histogram:
        axes = [self._sampler.space.names.index(name) for name in (one, other)]
        ends = weighted_quantiles(self.scores.T[axes], self.weights, [1e-4, 1 - 1e-4]).T
        edges = [np.linspace(low, high, _BINS + 1) for low, high in ends]
        mass = ndimage.gaussian_filter(np.histogramdd(self.scores[:, axes], edges, weights=self.weights)[0], _BLUR)
        first, second = (self._sampler.scales[axis].at(at)[0] for axis, at in zip(axes, edges, strict=True))
        return Histogram((first, second), mass / mass.sum())
