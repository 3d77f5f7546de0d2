"""The tilted distributions: each row's marginal, with its Gaussian site swapped for its true likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from bym2core.model.families.base import Likelihood

_CELLS_AT_ONCE = 60_000  # Keeps the temporaries in the processor's cache.
# Each rule serves marginals up to a standard deviation. The trapezoid rules' points are at most half a unit of the
# predictor apart there, and span 12 standard deviations because a small count's left tail is only exponential.
_WIDTHS = np.array([0.15, 0.5, 1.5, 5.0, 16.0])
_HERMITE_POINTS, _TRAPEZOID_POINTS, _TRAPEZOID_SPAN = (7, 14), (73, 241, 769, 2401), 12.0
_MODE_RANGE, _BISECTIONS = 300.0, 42  # Wider than any predictor that exp can hold, and halved down to 1e-10.


@dataclass(frozen=True)
class Marginals:
    """Rows and the Gaussian marginals of their predictors.

    At a distance x from `mean`, a row's log site is site_slope x - site_precision x^2 / 2. The marginal divided by
    the site is the cavity: what all the other rows say of this one.
    """

    likelihood: Likelihood
    mean: np.ndarray
    variance: np.ndarray
    site_slope: np.ndarray
    site_precision: np.ndarray

    def take(self, rows: np.ndarray) -> "Marginals":
        parts = (self.mean, self.variance, self.site_slope, self.site_precision)
        return Marginals(self.likelihood.take(rows), *(part[rows] for part in parts))

    @property
    def cavity_precision(self) -> np.ndarray:
        return np.maximum(1 / self.variance - self.site_precision, 0.0)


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
    if level < len(_HERMITE_POINTS):
        points, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS[level])
        return points, np.log(weights) + points**2 / 2
    points = np.linspace(-_TRAPEZOID_SPAN, _TRAPEZOID_SPAN, _TRAPEZOID_POINTS[level - len(_HERMITE_POINTS)])
    return points, np.full(len(points), np.log(points[1] - points[0]))


@dataclass(frozen=True)
class _Quadrature:
    """For a batch of rows, which run across the matrices."""

    rows: np.ndarray
    points: np.ndarray
    log_kernel: np.ndarray
    weights: np.ndarray
    """The tilted distribution's, summing to 1 for each row."""
    log_normaliser: np.ndarray


def _quadratures(marginals: Marginals, centre: np.ndarray, width: np.ndarray) -> Iterator[_Quadrature]:
    """Each row's points are at centre + width * point from its marginal's mean."""
    levels, cavity = np.searchsorted(_WIDTHS, width), marginals.cavity_precision
    for level in np.flatnonzero(np.bincount(levels)):
        points, log_weights = _rule(int(level))
        chosen = np.flatnonzero(levels == level)
        for rows in np.array_split(chosen, 1 + len(chosen) * len(points) // _CELLS_AT_ONCE):
            x = points[:, None] * width[rows] + centre[rows]
            log_kernel = marginals.likelihood.take(rows).log_kernel(x + marginals.mean[rows])
            weights = log_kernel - x * (marginals.site_slope[rows] + 0.5 * cavity[rows] * x)
            weights += log_weights[:, None]
            top = weights.max(axis=0)
            weights -= top
            total = np.exp(weights, out=weights).sum(axis=0)
            weights /= total
            log_normaliser = top + np.log(total * width[rows] / np.sqrt(2 * np.pi * marginals.variance[rows]))
            yield _Quadrature(rows, points, log_kernel, weights, log_normaliser)


def _moments(marginals: Marginals, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Rows of the fields of `Tilted`."""
    found = np.empty((4, len(width)))
    for rule in _quadratures(marginals, centre, width):
        found[0, rule.rows] = rule.log_normaliser
        found[1:, rule.rows] = np.array([rule.points, rule.points**2, rule.points**3]) @ rule.weights
    _, first, second, third = found
    spread = second - first * first
    skew = third - first * (3 * spread + first * first)
    return np.array([found[0], centre + width * first, spread * width * width, skew * width * width * width])


def tilted_moments(marginals: Marginals) -> Tilted:
    width = np.sqrt(marginals.variance)
    found = _moments(marginals, np.zeros(len(width)), width)
    ratio = found[2] / marginals.variance
    # A rule placed on the marginal serves if the tilted mean is within one sd, and the variance within a factor of 2.
    missed = np.flatnonzero(~((np.abs(found[1]) < width) & (ratio > 0.5) & (ratio < 2)))
    if len(missed):
        # The sites are still far off here, so the rule is moved to where the tilted mass lies.
        distant = marginals.take(missed)
        mode, curvature = _mode(distant)
        # The curvature at the mode misjudges a lopsided distribution's width, so a first pass measures it.
        rough = _moments(distant, mode, np.minimum(curvature**-0.5, 100.0))
        found[:, missed] = _moments(distant, rough[1], np.sqrt(np.maximum(rough[2], 1e-3 / curvature)))
    return Tilted(*found)


def expectations(marginals: Marginals, functions: list[Callable[[np.ndarray], np.ndarray]]) -> np.ndarray:
    """Tilted expectations of functions of the full log likelihood, once the sites have converged."""
    constant = marginals.likelihood.log_constant()
    found = np.empty((len(functions), len(constant)))
    for rule in _quadratures(marginals, np.zeros(len(constant)), np.sqrt(marginals.variance)):
        log_density = rule.log_kernel + constant[rule.rows]
        found[:, rule.rows] = [(function(log_density) * rule.weights).sum(axis=0) for function in functions]
    return found


def _mode(marginals: Marginals) -> tuple[np.ndarray, np.ndarray]:
    """By bisection, which cannot overshoot as Newton's method does on an exponential."""
    cavity = marginals.cavity_precision
    low, high = np.full(len(cavity), -_MODE_RANGE), np.full(len(cavity), _MODE_RANGE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        slope, curvature = marginals.likelihood.derivatives(marginals.mean + middle)
        rising = slope - marginals.site_slope - cavity * middle > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return middle, np.maximum(curvature + cavity, 1e-12)
