"""Weighted points that stand for a distribution which is far from Gaussian: one fixed Sobol' set, transported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

# Some of the scores are spread wider, since the mean rate of a category without events lies in its last thousandth.
_WIDE_SD, _MOST_WIDE = 2.0, 0.5
_SCORES = np.linspace(-12, 12, 2401)  # Six of the wide standard deviations.
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)
_LADDER = 2.0 ** np.arange(-1, 16)  # In EP's standard deviations, of which a vague prior can span thousands.
_DEPTH, _STRAIGHT = 25.0, 0.01  # In log density: how far down a line is resolved, and how closely.
_HALVINGS, _PIECES = 30, 8  # Enough to find a wall at the ladder's end; and the pieces summed between two points.
_KNOTS = np.arange(-2.0, 3.0)  # Normal scores. Further out, a few hundred points no longer fix a quantile.
_POINTS_PER_AXIS = 20  # Effective ones, that fitting a proposal needs.
_TEMPERING = 0.7  # The power to which weights are raised, again and again, until they leave that many.


@dataclass(frozen=True)
class Weighted:
    """Points that stand for the distributions of the variables at `places`, with a row of values for each."""

    places: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    """One row for all the variables, or one for each. A row sums to 1."""

    def cumulants(self) -> np.ndarray:
        found = np.empty((3, len(self.places)))
        for place, (row, mass) in enumerate(
            zip(self.values, np.broadcast_to(self.weights, self.values.shape), strict=True)
        ):
            gap = row - (mean := np.average(row, weights=mass))
            found[:, place] = mean, (weighted := mass * gap) @ gap, (weighted * gap) @ gap
        return found

    def exceedance(self, threshold: float) -> np.ndarray:
        return np.minimum(np.sum(np.broadcast_to(self.weights, self.values.shape), 1, where=self.values > threshold), 1)

    def summary(self, probabilities: Sequence[float]) -> np.ndarray:
        """Rows of means, standard deviations, and the quantile at each probability."""
        mean, variance, _ = self.cumulants()
        return np.vstack([mean, np.sqrt(variance), weighted_quantiles(self.values, self.weights, probabilities)])


@dataclass(frozen=True)
class Scores:
    """Independent standard normal scores, one point to a row. The log weights of any columns add."""

    values: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def sobol(cls, count: int, dimensions: int) -> "Scores":
        from scipy.stats import qmc  # Slow to import, and ordinary fits never need it.

        return cls._from_uniform(qmc.Sobol(dimensions, seed=0).random(count))

    @classmethod
    def additive(cls, count: int, dimensions: int) -> "Scores":
        """From multiples of the roots of primes, in up to 8 dimensions. They need no slow import."""
        return cls._from_uniform((0.5 + np.outer(np.arange(1, count + 1), np.sqrt(_PRIMES[:dimensions]))) % 1)

    @classmethod
    def _from_uniform(cls, uniform: np.ndarray) -> "Scores":
        # The more dimensions, the fewer wide scores in each, so that a point's weight stays below e.
        wide = min(_MOST_WIDE, 1 / uniform.shape[1])
        below = (1 - wide) * special.ndtr(_SCORES) + wide * special.ndtr(_SCORES / _WIDE_SD)
        values = np.interp(uniform, below, _SCORES)
        excess = np.exp(values**2 * (1 - _WIDE_SD**-2) / 2) / _WIDE_SD
        return cls(values, -np.log(1 - wide + wide * excess))

    def take(self, points: slice) -> "Scores":
        return Scores(self.values[points], self.log_weights[points])


def line_quantiles(log_density: Callable[[np.ndarray], np.ndarray], scores: np.ndarray) -> np.ndarray:
    """Of a log-concave density on a line, at normal scores. Intervals are halved until its log is straight in each."""
    x = np.r_[-_LADDER[::-1], 0.0, _LADDER]
    height, bent = log_density(x), np.ones(len(x) - 1, dtype=bool)
    for _ in range(_HALVINGS):
        split = np.flatnonzero(bent & (np.maximum(height[:-1], height[1:]) > height.max() - _DEPTH))
        if not len(split):
            break
        middle = (x[split] + x[split + 1]) / 2
        found = log_density(middle)
        bent[split] = np.abs(found - (height[split] + height[split + 1]) / 2) > _STRAIGHT
        x, height = np.insert(x, split + 1, middle), np.insert(height, split + 1, found)
        bent = np.insert(bent, split + 1, bent[split])
    fine = np.interp(np.arange((len(x) - 1) * _PIECES + 1) / _PIECES, np.arange(len(x)), x)
    fine = fine[np.interp(fine, x, height) > height.max() - _DEPTH]
    mass = np.diff(fine) * np.exp(np.interp((fine[1:] + fine[:-1]) / 2, x, height) - height.max())
    return np.interp(special.ndtr(scores), np.r_[0.0, np.cumsum(mass)] / mass.sum(), fine)


@dataclass(frozen=True)
class Proposal:
    """For importance weights: correlated normal scores, each carried to its axis by a broken line."""

    root: np.ndarray
    """Of the scores' correlations."""
    quantiles: np.ndarray
    """At the knots, one axis to a column."""

    @classmethod
    def standard(cls, dimensions: int) -> "Proposal":
        return cls(np.eye(dimensions), np.tile(_KNOTS[:, None], dimensions))

    @classmethod
    def fitted_to(cls, points: np.ndarray, log_weights: np.ndarray) -> "Proposal":
        wanted = min(_POINTS_PER_AXIS * points.shape[1], len(points) / 4)
        while effective_count(weights := special.softmax(log_weights)) < wanted:
            log_weights = _TEMPERING * log_weights
        quantiles = weighted_quantiles(points.T, weights, special.ndtr(_KNOTS))
        scores = np.array([np.interp(axis, knots, _KNOTS) for axis, knots in zip(points.T, quantiles.T, strict=True)])
        scores -= (scores @ weights)[:, None]
        covariance = (scores * weights) @ scores.T
        correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        noise = len(scores) / effective_count(weights)  # Shrunk by this, as chance alone gives as much.
        return cls(np.linalg.cholesky((correlation + noise * np.eye(len(scores))) / (1 + noise)), quantiles)

    def transport(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points for independent standard normal scores, and their log density up to a constant."""
        correlated, axes = scores @ self.root.T, np.arange(len(self.root))
        piece = np.searchsorted(_KNOTS[1:-1], correlated)
        slope = (np.diff(self.quantiles, axis=0) / np.diff(_KNOTS)[:, None])[piece, axes]
        points = self.quantiles[piece, axes] + slope * (correlated - _KNOTS[piece])
        return points, -(scores**2 / 2 + np.log(slope)).sum(axis=1)

    def log_marginal(self, axis: int, correlated: np.ndarray) -> np.ndarray:
        """The log density, up to a constant, of the points that one axis makes of these scores."""
        slope = np.diff(self.quantiles[:, axis]) / np.diff(_KNOTS)
        return -(correlated**2) / 2 - np.log(slope[np.searchsorted(_KNOTS[1:-1], correlated)])


def effective_count(weights: np.ndarray) -> float:
    """Kish's, for weights that sum to 1."""
    return float(1 / (weights @ weights))


def weighted_quantiles(
    values: np.ndarray, weights: np.ndarray, probabilities: Sequence[float] | np.ndarray
) -> np.ndarray:
    """A row for each probability, and a column for each row of `values`."""
    found = np.empty((len(probabilities), len(values)))
    for place, (row, mass) in enumerate(zip(values, np.broadcast_to(weights, values.shape), strict=True)):
        order = np.argsort(row)
        below = np.cumsum(mass[order], dtype=float)
        found[:, place] = np.interp(probabilities, (below - mass[order] / 2) / below[-1], row[order])
    return found
