"""A few weighted points with the moments of many."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

_CANDIDATES = 600
# How much each order of moment counts where not all can be met. Errors of the mean pass straight to every result.
_OF_TOTAL, _OF_MEAN, _OF_THIRD, _OF_FOURTH = 100.0, 10.0, 0.2, 0.3
_NEGLIGIBLE_WEIGHT = 1e-4


@dataclass(frozen=True)
class Moments:
    """The means and covariances of some values, each one's skewness, and their joint kurtosis."""

    mean: np.ndarray
    sd: np.ndarray
    target: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Moments":
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        unset = cls(mean, np.where(sd > 1e-9 * np.abs(mean), sd, 0), np.zeros(0))
        return cls(mean, unset.sd, weights @ unset._powers(values))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        varies = self.sd > 0
        return (values - self.mean)[:, varies] / self.sd[varies]

    def _powers(self, values: np.ndarray) -> np.ndarray:
        z = self.standardised(values)
        one, other = np.triu_indices(z.shape[1])
        squares = z * z
        kurtosis = squares.mean(axis=1) ** 2
        total = np.full(len(z), _OF_TOTAL)
        return np.column_stack(
            [total, _OF_MEAN * z, z[:, one] * z[:, other], _OF_THIRD * z * squares, _OF_FOURTH * kurtosis]
        )

    def weights_for(self, values: np.ndarray) -> np.ndarray:
        """No more are positive than there are moments."""
        weights = optimize.nnls(self._powers(values).T, self.target, maxiter=100 * len(self.target))[0]
        weights[weights < _NEGLIGIBLE_WEIGHT] = 0
        return weights / weights.sum()

    def error(self, values: np.ndarray, weights: np.ndarray) -> float:
        """The worst of the means' errors, in standard deviations, and of the standard deviations' own."""
        z = self.standardised(values)
        return float(max(np.abs(weights @ z).max(initial=0), np.abs(np.sqrt(weights @ z**2) - 1).max(initial=0)))


def candidates(weights: np.ndarray) -> np.ndarray:
    """Places among weighted points, by systematic resampling."""
    return np.unique(np.searchsorted(np.cumsum(weights), (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES))
