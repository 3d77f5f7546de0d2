"""y ~ N(eta, 1 / precision)."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from bym2core.grouping import Groups
from bym2core.model.families.base import Likelihood
from bym2core.model.scale import Scale


class Gaussian(Likelihood):
    title, data_title = "Gaussian", "Measured values (Gaussian)"
    size_roles, size_title = ("se", "weights"), "the rows' precision"
    scale = Scale.DIFFERENCE
    conjugate = measured = True
    largest_sigma = 3.0  # Areas may well explain all of the response's spread, so the prior must leave room above it.

    @staticmethod
    def link(mean: np.ndarray) -> np.ndarray:
        return mean

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return eta

    @staticmethod
    def mean_slope(eta: np.ndarray) -> np.ndarray:
        return np.ones_like(eta)

    def log_kernel(self, eta: np.ndarray) -> np.ndarray:
        return -0.5 * self.size * (self.y - eta) ** 2

    def log_constant(self) -> np.ndarray:
        return 0.5 * np.log(self.size / (2 * np.pi))

    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.size * (self.y - eta), self.size

    def pit(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return special.ndtr((self.y - mean) / np.sqrt(variance + 1 / self.size))

    def at_extreme(self) -> np.ndarray:
        return np.zeros(len(self.y), dtype=bool)

    def poolable(self) -> np.ndarray:
        """None: their scatter about their mean is what tells the noise."""
        return np.zeros(len(self.y), dtype=bool)

    def summed(self, groups: Groups) -> Self:
        """Each group's weighted mean."""
        precision = groups.sums(self.size)
        return replace(self, y=groups.sums(self.y * self.size) / precision, size=precision)


FAMILY = Gaussian
