"""What a latent model has to say about itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bym2core.model.kinds import is_share
from bym2core.model.structure import StructureBuilder


@dataclass(frozen=True)
class LatentModel:
    """b = s u + t v, where u has the structure's precision and v is standard normal."""

    title: str
    hyperparameters: tuple[str, ...]
    """By their names in `kinds.KINDS`."""
    loadings: Callable[..., tuple[np.ndarray | float, np.ndarray | float]]
    """(s, t) from the hyperparameters on their internal scale, in order."""
    structure: StructureBuilder
    structured: bool = True
    unstructured: bool = True
    on_lattice: bool = False

    @property
    def standardised(self) -> bool:
        """Whether the latent vector is (b, u). Otherwise it is (b, s u), or b alone with only one part."""
        return any(map(is_share, self.hyperparameters))


def standard_deviation(log_precision: np.ndarray | float) -> np.ndarray:
    return np.exp(-0.5 * np.asarray(log_precision))


def mixed_loadings(log_precision: np.ndarray, logit_phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sigma = standard_deviation(log_precision)
    return sigma / np.sqrt(1 + np.exp(-logit_phi)), sigma / np.sqrt(1 + np.exp(logit_phi))
