"""What a likelihood has to say about itself."""

from abc import ABC, abstractmethod

import numpy as np


class Family(ABC):
    """A log-concave likelihood for a response `y` with a `size` (exposure, trials or precision) and predictor `eta`."""

    title: str
    size_roles: tuple[str, ...]
    """The settings that may name the size column."""
    counts = True
    """Whether rows with the same predictor can be pooled by adding their responses and their sizes."""

    @abstractmethod
    def link(self, mean: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The expected response per unit of size."""

    @abstractmethod
    def log_likelihood(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The terms that depend on `eta`."""

    @abstractmethod
    def log_constant(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The terms that do not."""

    @abstractmethod
    def derivatives(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's slope, and its curvature with the sign reversed."""

    def at_extreme(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Where the likelihood keeps rising as `eta` goes to an infinity."""
        return np.zeros(np.shape(y), dtype=bool)


class CountFamily(Family):
    @abstractmethod
    def cdf(self, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """P(Y <= y), for 0 <= y < the largest possible count."""

    @abstractmethod
    def eta_at_tail(self, y: np.ndarray, size: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """The `eta` at which P(Y > y) = tail."""

    @abstractmethod
    def largest(self, size: np.ndarray) -> np.ndarray:
        """The largest possible count."""

    def at_extreme(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return (y <= 0) | (y >= self.largest(size))
