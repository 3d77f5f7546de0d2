"""A likelihood, bound to its rows. Other layers ask it, and never test a family's name."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from bym2core.model.grouping import Groups
from bym2core.model.scale import Scale


@dataclass(frozen=True)
class Likelihood(ABC):
    """p(y | eta) for each row, log-concave in the predictor `eta`. The class is the family.

    Every field has one entry per row. Methods take `eta` by row too, or as a matrix with the rows running across.
    The defaults describe totals: a `y` that adds up over a `size`, as events do over exposure.
    """

    y: np.ndarray
    size: np.ndarray
    """Exposure, trials or precision."""

    title: ClassVar[str]
    data_title: ClassVar[str]
    """What kind of data it is for, as the app offers it."""
    size_roles: ClassVar[tuple[str, ...]]
    """The settings that may name the size column."""
    size_title: ClassVar[str]
    """What the sizes are, in a sentence on the weights of a balance."""
    scale: ClassVar[Scale]
    conjugate: ClassVar[bool] = False
    """Whether it is Gaussian in `eta` already, so that EP has nothing to approximate."""
    measured: ClassVar[bool] = False
    """Whether `y` is a measurement in the predictor's own units. It is then centred, sets the scale of the priors
    and may have noise. Otherwise it is a total, which cannot be negative, and the priors are free of units."""
    whole_numbers: ClassVar[bool] = False
    two_stages: ClassVar[bool] = False
    """Whether `y` counts events that a Poisson GLM can predict, as expected counts, costs and cross-validation need."""
    largest_sigma: ClassVar[float] = 1.0
    """The default prior has P(sigma > this) = 0.01, in units of the response's scale. On a log scale, 1 already
    lets areas differ sevenfold from the average."""

    @classmethod
    def takes_exposure(cls) -> bool:
        """Whether the mean is proportional to an exposure, so that an offset is the log of one."""
        return "exposure" in cls.size_roles

    @staticmethod
    @abstractmethod
    def link(mean: np.ndarray) -> np.ndarray: ...

    @staticmethod
    @abstractmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        """The expected response per unit of size."""

    @abstractmethod
    def log_kernel(self, eta: np.ndarray) -> np.ndarray:
        """The terms of the log likelihood that depend on `eta`."""

    @abstractmethod
    def log_constant(self) -> np.ndarray:
        """The terms that do not."""

    @abstractmethod
    def derivatives(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's slope, and its curvature with the sign reversed."""

    @abstractmethod
    def pit(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """P(Y < y) + P(Y = y) / 2, where `eta` is normal with this mean and variance."""

    def log_density(self, eta: np.ndarray) -> np.ndarray:
        return self.log_kernel(eta) + self.log_constant()

    def largest(self) -> np.ndarray:
        """The largest `y` that is possible."""
        return np.full(np.shape(self.size), np.inf)

    def at_extreme(self) -> np.ndarray:
        """Where the likelihood keeps rising as `eta` goes to an infinity."""
        return (self.y <= 0) | (self.y >= self.largest())

    def poolable(self) -> np.ndarray:
        """The rows whose likelihoods, at one predictor, multiply to that of their `summed` row times a constant."""
        return np.ones(len(self.y), dtype=bool)

    def summed(self, groups: Groups) -> Self:
        """Each group's rows as one."""
        return replace(self.take(groups.first_row), y=groups.sums(self.y), size=groups.sums(self.size))

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def with_precision_times(self, factor: float) -> Self:
        """The rows under a noise precision, which is 1 for a model that has no such hyperparameter."""
        return self if factor == 1 else replace(self, size=self.size * factor)


Family = type[Likelihood]
