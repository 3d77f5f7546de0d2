"""The hyperparameters that are integrated over, among all of a model's."""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.hyper.priors import ResolvedPrior, resolve_prior
from bym2core.inference.linear.scaling import Scaling
from bym2core.model.hyperparameters import Hyperparameter


@dataclass(frozen=True)
class Space:
    priors: tuple[ResolvedPrior, ...]
    """One for each axis: the free hyperparameters, in the model's order."""
    free: np.ndarray
    fixed_values: np.ndarray
    """Of all the hyperparameters, with NaN for the free ones."""

    @classmethod
    def of(cls, hyperparameters: tuple[Hyperparameter, ...], scaling: Scaling) -> "Space":
        return cls(
            priors=tuple(resolve_prior(hyper, scaling) for hyper in hyperparameters if not hyper.fixed),
            free=np.array([not hyper.fixed for hyper in hyperparameters]),
            fixed_values=np.array([hyper.initial if hyper.fixed else np.nan for hyper in hyperparameters], dtype=float),
        )

    @property
    def names(self) -> list[str]:
        return [prior.hyperparameter.name for prior in self.priors]

    @property
    def is_share(self) -> np.ndarray:
        return np.array([prior.hyperparameter.is_share for prior in self.priors], dtype=bool)

    @property
    def bounds(self) -> np.ndarray:
        return np.array([prior.bounds for prior in self.priors]).reshape(-1, 2).T

    def full(self, theta: np.ndarray) -> np.ndarray:
        """All the hyperparameters, from the free ones along the last axis."""
        every = np.tile(self.fixed_values, (*theta.shape[:-1], 1))
        every[..., self.free] = theta
        return every
