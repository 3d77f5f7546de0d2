"""What EP and the search for the mode need of a latent Gaussian model, whatever its structure.

`map_conditional.py` implements it for a map, and `time/conditional.py` for a map over time.
"""

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np


@dataclass(frozen=True)
class Latent:
    """Values of the latent variables, one set per column."""

    u: np.ndarray
    v: np.ndarray
    beta: np.ndarray
    total: np.ndarray
    """The effect that u and v make up: b."""

    def __add__(self, other: "Latent") -> "Latent":
        return Latent(self.u + other.u, self.v + other.v, self.beta + other.beta, self.total + other.total)


@dataclass(frozen=True)
class Term:
    """A loading times its field, such as s u, as it enters each row's predictor."""

    mean: np.ndarray
    trace: float
    """The sum over rows of the site's precision times the term's covariance with the predictor."""


class Conditional(Protocol):
    """The Gaussian posterior of the latent variables, given the hyperparameters and the sites' precisions.

    `linear` has one row for each row of the data, and a column for each set of linear terms on their predictors.
    """

    def mean(self, linear: np.ndarray) -> Latent: ...

    def mean_shift(self, linear: np.ndarray) -> Latent:
        """How far the mean moves if `linear` is added to the sites: the covariance times those terms."""

    def predictors(self, latent: Latent) -> np.ndarray:
        """Each row's predictor, less its offset."""

    def row_variance(self) -> np.ndarray:
        """The variance of each row's predictor."""

    @property
    def coefficient_covariance(self) -> np.ndarray: ...

    def log_evidence(self, mean: Latent) -> float:
        """The log of the integral of prior times sites, with each site scaled to 1 at the mean."""

    def terms(self, mean: Latent, site_precision: np.ndarray) -> list[Term]:
        """One for each of the prior's loadings."""


ConditionalType = TypeVar("ConditionalType", bound=Conditional, covariant=True)


class LatentPrior(Protocol[ConditionalType]):
    """The prior of the latent variables, bound to the rows whose predictors they make."""

    @property
    def size(self) -> int:
        """The number of effects."""

    @property
    def loading_powers(self) -> np.ndarray:
        """The evidence has a factor loading^power for each loading, where directions are flat."""

    def loadings(self, theta: np.ndarray) -> np.ndarray:
        """The standard deviation by which each term's field is multiplied."""

    def condition(self, theta: np.ndarray, site_precision: np.ndarray) -> ConditionalType: ...
