"""y ~ Poisson(exposure exp(eta)). Counts need not be whole."""

import numpy as np
from scipy import special

from bym2core.model.families.counts import CountLikelihood
from bym2core.model.scale import Scale

_LARGEST_ETA = 200.0  # Wide quadrature rules reach past where exp overflows.


class Poisson(CountLikelihood):
    title, data_title = "Poisson", "Counts (Poisson)"
    size_roles, size_title = ("exposure",), "exposure"
    scale = Scale.MULTIPLIER
    two_stages = True

    @staticmethod
    def link(mean: np.ndarray) -> np.ndarray:
        return np.log(mean)

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def log_kernel(self, eta: np.ndarray) -> np.ndarray:
        return self.y * eta - self.size * self.mean(eta)

    def log_constant(self) -> np.ndarray:
        return self.y * np.log(self.size) - special.gammaln(self.y + 1)

    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = self.size * self.mean(eta)
        return self.y - expected, expected

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        return special.gammaincc(self.y + 1, self.size * self.mean(eta))

    def eta_at_tail(self, tail: np.ndarray) -> np.ndarray:
        return np.log(special.gammaincinv(self.y + 1, tail) / self.size)


FAMILY = Poisson
