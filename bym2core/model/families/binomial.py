"""y ~ Binomial(trials, logistic(eta))."""

import numpy as np
from scipy import special

from bym2core.model.families.base import CountFamily


class Binomial(CountFamily):
    title = "Binomial"
    size_roles = ("trials",)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return special.logit(mean)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def log_likelihood(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return y * eta - size * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))

    def log_constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return special.gammaln(size + 1) - special.gammaln(y + 1) - special.gammaln(size - y + 1)

    def derivatives(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = size * special.expit(eta)
        return y - expected, expected * special.expit(-eta)

    def cdf(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return special.betainc(size - y, y + 1, special.expit(-eta))

    def eta_at_tail(self, y: np.ndarray, size: np.ndarray, tail: np.ndarray) -> np.ndarray:
        return special.logit(special.betaincinv(y + 1, size - y, tail))

    def largest(self, size: np.ndarray) -> np.ndarray:
        return size


FAMILY = Binomial()
