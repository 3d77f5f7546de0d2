"""y ~ Poisson(exposure exp(eta)). Counts need not be whole."""

import numpy as np
from scipy import special

from bym2core.model.families.base import CountFamily

_LARGEST_ETA = 200.0  # Wide quadrature rules reach past where exp overflows.


class Poisson(CountFamily):
    title = "Poisson"
    size_roles = ("exposure",)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(mean)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def log_likelihood(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return y * eta - size * self.mean(eta)

    def log_constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return y * np.log(size) - special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = size * self.mean(eta)
        return y - expected, expected

    def cdf(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.gammaincc(y + 1, size * self.mean(eta))

    def eta_at_tail(self, y: np.ndarray, size: np.ndarray, tail: np.ndarray) -> np.ndarray:
        return np.log(special.gammaincinv(y + 1, tail) / size)

    def largest(self, size: np.ndarray) -> np.ndarray:
        return np.full(np.shape(size), np.inf)


FAMILY = Poisson()
