"""The tilted distributions: each row's marginal, with its Gaussian site swapped for its true likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from bym2core.model.families.base import Family

_CELLS_AT_ONCE = 60_000  # Keeps the temporaries in the processor's cache.
_WIDTHS = np.array([0.15, 0.5, 1.5, 5.0, 16.0])


@dataclass(frozen=True)
class Marginals:
    """Rows and their Gaussian marginals. Around `mean`, a site is slope x - precision x^2 / 2."""

    family: Family
    y: np.ndarray
    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    slope: np.ndarray
    precision: np.ndarray

    def take(self, rows: np.ndarray) -> "Marginals":
        parts = (self.y, self.size, self.mean, self.variance, self.slope, self.precision)
        return Marginals(self.family, *(part[rows] for part in parts))

    @property
    def cavity_precision(self) -> np.ndarray:
        return np.maximum(1 / self.variance - self.precision, 0.0)


@dataclass(frozen=True)
class Tilted:
    log_normaliser: np.ndarray
    """log E[likelihood / site] under the marginal, without the likelihood's constant."""
    shift: np.ndarray
    """The tilted mean less the marginal's."""
    variance: np.ndarray
    third: np.ndarray


@cache
def _rule(level: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and log weights for integrating over a standardised variable.

    A count's likelihood has a wall about one unit of the predictor wide. Gauss-Hermite steps over it in a wide
    marginal, so those get a trapezoid rule that is fine on the predictor's own scale.
    """
    if level < 2:
        points, weights = np.polynomial.hermite_e.hermegauss((7, 14)[level])
        return points, np.log(weights) + points**2 / 2
    points = np.linspace(-12.0, 12.0, (73, 241, 769, 2401)[level - 2])
    return points, np.full(len(points), np.log(points[1] - points[0]))


def _grids(
    marginals: Marginals, centre: np.ndarray, width: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """For each batch: rows, points, log likelihoods, weights that sum to 1, and log normalisers. Rows run across."""
    levels, cavity = np.searchsorted(_WIDTHS, width), marginals.cavity_precision
    for level in np.flatnonzero(np.bincount(levels)):
        points, log_weights = _rule(int(level))
        chosen = np.flatnonzero(levels == level)
        for rows in np.array_split(chosen, 1 + len(chosen) * len(points) // _CELLS_AT_ONCE):
            x = points[:, None] * width[rows] + centre[rows]
            log_likelihood = marginals.family.log_likelihood(
                marginals.y[rows], marginals.size[rows], x + marginals.mean[rows]
            )
            weights = log_likelihood - x * (marginals.slope[rows] + 0.5 * cavity[rows] * x)
            weights += log_weights[:, None]
            top = weights.max(axis=0)
            weights -= top
            total = np.exp(weights, out=weights).sum(axis=0)
            weights /= total
            log_normaliser = top + np.log(total * width[rows] / np.sqrt(2 * np.pi * marginals.variance[rows]))
            yield rows, points, log_likelihood, weights, log_normaliser


def _moments(marginals: Marginals, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    found = np.empty((4, len(width)))
    for rows, points, _, weights, log_normaliser in _grids(marginals, centre, width):
        found[0, rows] = log_normaliser
        found[1:, rows] = np.array([points, points**2, points**3]) @ weights
    _, first, second, third = found
    spread = second - first * first
    skew = third - first * (3 * spread + first * first)
    return np.array([found[0], centre + width * first, spread * width * width, skew * width * width * width])


def tilted_moments(marginals: Marginals) -> Tilted:
    width = np.sqrt(marginals.variance)
    found = _moments(marginals, np.zeros(len(width)), width)
    ratio = found[2] / marginals.variance
    missed = np.flatnonzero(~((np.abs(found[1]) < width) & (ratio > 0.5) & (ratio < 2)))
    if len(missed):
        # The sites are still far off here, so the rule is moved to where the tilted mass lies.
        astray = marginals.take(missed)
        mode, curvature = _mode(astray)
        rough = _moments(astray, mode, np.minimum(curvature**-0.5, 100.0))
        found[:, missed] = _moments(astray, rough[1], np.sqrt(np.maximum(rough[2], 1e-3 / curvature)))
    return Tilted(*found)


def expectations(marginals: Marginals, functions: list[Callable[[np.ndarray], np.ndarray]]) -> np.ndarray:
    """Tilted expectations of functions of the full log likelihood, once the sites have converged."""
    found = np.empty((len(functions), len(marginals.y)))
    constant = marginals.family.log_constant(marginals.y, marginals.size)
    for rows, _, log_likelihood, weights, _ in _grids(marginals, np.zeros(len(constant)), np.sqrt(marginals.variance)):
        found[:, rows] = [(function(log_likelihood + constant[rows]) * weights).sum(axis=0) for function in functions]
    return found


def _mode(marginals: Marginals) -> tuple[np.ndarray, np.ndarray]:
    """By bisection, which cannot overshoot as Newton's method does on an exponential."""
    cavity = marginals.cavity_precision
    low, high = np.full(len(cavity), -300.0), np.full(len(cavity), 300.0)
    for _ in range(42):
        middle = (low + high) / 2
        slope, curvature = marginals.family.derivatives(marginals.y, marginals.size, marginals.mean + middle)
        rising = slope - marginals.slope - cavity * middle > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return middle, np.maximum(curvature + cavity, 1e-12)
