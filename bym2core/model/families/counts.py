"""What the likelihoods of whole numbers share."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from bym2core.model.families.base import Likelihood

# A trapezoid rule for a standard normal, which leaves out 2e-8 of its mass.
_SCORES = np.linspace(-5.6, 5.6, 17)[:, None]
_SCORE_WEIGHTS = np.exp(-0.5 * _SCORES[:, 0] ** 2) / np.exp(-0.5 * _SCORES**2).sum()


class CountLikelihood(Likelihood):
    whole_numbers = True

    @abstractmethod
    def cdf(self, eta: np.ndarray) -> np.ndarray:
        """P(Y <= y), for 0 <= y < the largest possible count."""

    @abstractmethod
    def eta_at_tail(self, tail: np.ndarray) -> np.ndarray:
        """The `eta` at which P(Y > y) = tail."""

    def pit(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        sd = np.sqrt(variance)
        return (self._mean_cdf(mean, sd) + replace(self, y=self.y - 1)._mean_cdf(mean, sd)) / 2

    def _mean_cdf(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """A count's cdf is a step in the predictor. Integrate over whichever is narrower: that step, or the normal."""
        y, largest = self.y, self.largest()
        cdf, inside = (y >= 0).astype(float), (y >= 0) & (y < largest)
        sharp = sd**2 * (y + 1) * (1 - y / largest) > 1
        k = inside & ~sharp
        cdf[k] = _SCORE_WEIGHTS @ self.take(k).cdf(mean[k] + sd[k] * _SCORES)
        k = inside & sharp
        cdf[k] = _SCORE_WEIGHTS @ special.ndtr((self.take(k).eta_at_tail(special.ndtr(_SCORES)) - mean[k]) / sd[k])
        return cdf
