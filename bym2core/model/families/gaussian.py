"""y ~ N(eta, 1 / precision)."""

import numpy as np

from bym2core.model.families.base import Family


class Gaussian(Family):
    title = "Gaussian"
    size_roles = ("se", "weights")
    counts = False

    def link(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def log_likelihood(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return -0.5 * size * (y - eta) ** 2

    def log_constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return 0.5 * np.log(size / (2 * np.pi))

    def derivatives(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return size * (y - eta), size


FAMILY = Gaussian()
