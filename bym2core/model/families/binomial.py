"""y ~ Binomial(trials, logistic(eta))."""

import numpy as np
from scipy import special

from bym2core.model.families.counts import CountLikelihood
from bym2core.model.scale import Scale


class Binomial(CountLikelihood):
    title, data_title = "Binomial", "Events out of trials (binomial)"
    size_roles, size_title = ("trials",), "trials"
    scale = Scale.ODDS

    @staticmethod
    def link(mean: np.ndarray) -> np.ndarray:
        return special.logit(mean)

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return special.expit(eta)

    def log_kernel(self, eta: np.ndarray) -> np.ndarray:
        return self.y * eta - self.size * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))

    def log_constant(self) -> np.ndarray:
        return special.gammaln(self.size + 1) - special.gammaln(self.y + 1) - special.gammaln(self.size - self.y + 1)

    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = self.size * special.expit(eta)
        return self.y - expected, expected * special.expit(-eta)

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        return special.betainc(self.size - self.y, self.y + 1, special.expit(-eta))

    def eta_at_tail(self, tail: np.ndarray) -> np.ndarray:
        return special.logit(special.betaincinv(self.y + 1, self.size - self.y, tail))

    def largest(self) -> np.ndarray:
        return self.size


FAMILY = Binomial
