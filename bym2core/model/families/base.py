"""A likelihood, bound to its rows. Other layers ask it, and never test a family's name."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bym2core.grouping import Groups
from bym2core.model.scale import Scale

LARGEST_ETA = 200.0  # Wide quadrature rules reach past where exp overflows.


@dataclass(frozen=True)
class Likelihood(ABC):
    """p(y | eta) for each row, log-concave in the predictor `eta`. The class is the family.

    Every array has one entry per row. Methods take `eta` by row too, or as a matrix with the rows running across.
    The defaults describe totals: a `y` that adds up over a `size`, as events do over exposure.
    """

    y: np.ndarray
    size: np.ndarray
    """Exposure, trials or precision."""
    margin: np.ndarray | None = None
    """A hidden count lies within this of `y`, the middle of its range. None where no row is hidden."""
    dispersion: float = 1.0
    """Divides the log likelihood."""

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
    """Whether `y` is a count, and so may be hidden in a range."""
    two_stages: ClassVar[bool] = False
    """Whether the mean is a product, of which a first stage can give one part."""
    in_money: ClassVar[bool] = False
    """Whether `y` is a cost. Its dispersion is then unknown, and factors balance on expected cost."""
    sized_in_claims: ClassVar[bool] = False
    takes_power: ClassVar[bool] = False
    largest_sigma: ClassVar[float] = 1.0
    """The default prior has P(sigma > this) = 0.01, in units of the response's scale. On a log scale, 1 already
    lets areas differ sevenfold from the average."""

    @classmethod
    def takes_exposure(cls) -> bool:
        """Whether the mean is proportional to an exposure, so that an offset is the log of one."""
        return "exposure" in cls.size_roles and not cls.in_money

    @classmethod
    def counts_claims(cls) -> bool:
        """Whether `y` can be the number of claims behind a cost."""
        return cls.two_stages and cls.whole_numbers

    @staticmethod
    @abstractmethod
    def link(mean: np.ndarray) -> np.ndarray: ...

    @staticmethod
    @abstractmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        """The expected response per unit of size."""

    @staticmethod
    @abstractmethod
    def mean_slope(eta: np.ndarray) -> np.ndarray: ...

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

    @property
    def has_constant(self) -> bool:
        """Whether `log_density` is a true density, as the marginal likelihood and other scores need."""
        return True

    @property
    def variance_power(self) -> float:
        """For two stages: the variance goes as the mean to this power."""
        return 1.0

    @property
    def hidden(self) -> np.ndarray:
        return np.zeros(len(self.y), dtype=bool) if self.margin is None else self.margin > 0

    @property
    def low(self) -> np.ndarray:
        return self.y if self.margin is None else self.y - self.margin

    @property
    def high(self) -> np.ndarray:
        return self.y if self.margin is None else self.y + self.margin

    def completed(self, eta: np.ndarray) -> np.ndarray:
        """`y`, with each hidden count at its expected value given its range."""
        if self.margin is None:
            return self.y
        return np.where(self.hidden, self.size * self.mean(eta) + self.dispersion * self.derivatives(eta)[0], self.y)

    def information(self, eta: np.ndarray) -> np.ndarray:
        """The variance of the slope, were nothing hidden. This is for a canonical link."""
        return self.size * self.mean_slope(eta) / self.dispersion

    def in_areas(self, areas: Groups) -> Self:
        """The rows that are to be fitted, once it is known which share an area."""
        return self

    def relative_to(self, rate: np.ndarray) -> Self:
        """For two stages: rows with the same likelihood, whose mean is a multiple of `rate`."""
        return replace(self, size=self.size * rate)

    def log_density(self, eta: np.ndarray) -> np.ndarray:
        return self.log_kernel(eta) + self.log_constant()

    def largest(self) -> np.ndarray:
        """The largest `y` that is possible."""
        return np.full(np.shape(self.size), np.inf)

    def at_extreme(self) -> np.ndarray:
        """Where the likelihood keeps rising as `eta` goes to an infinity."""
        return (self.low <= 0) | (self.high >= self.largest())

    def poolable(self) -> np.ndarray:
        """The rows whose likelihoods, at one predictor, multiply to that of their `summed` row times a constant."""
        return ~self.hidden

    def summed(self, groups: Groups) -> Self:
        """Each group's rows as one."""
        margin = None if self.margin is None else groups.sums(self.margin)
        return replace(self, y=groups.sums(self.y), size=groups.sums(self.size), margin=margin)

    def take(self, rows: np.ndarray) -> Self:
        margin = None if self.margin is None else self.margin[rows]
        return replace(self, y=self.y[rows], size=self.size[rows], margin=margin)

    def with_precision_times(self, factor: float) -> Self:
        """The rows under a noise precision, which is 1 for a model that has no such hyperparameter."""
        return self if factor == 1 else replace(self, size=self.size * factor)


class LogLink:
    """For a mean of exp(eta) per unit of exposure."""

    size_roles: ClassVar[tuple[str, ...]] = ("exposure",)
    scale: ClassVar[Scale] = Scale.MULTIPLIER
    two_stages: ClassVar[bool] = True

    @staticmethod
    def link(mean: np.ndarray) -> np.ndarray:
        return np.log(mean)

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, LARGEST_ETA))

    mean_slope = mean


Family = type[Likelihood]
