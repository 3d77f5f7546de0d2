"""One effect for each area, and what needs all of them at once: contrasts and draws."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bym2core.inference.hyper.mixture import Mixture, skewed
from bym2core.inference.integrated import Integrated

MANY_AREAS = 500  # In effect, by their weights. An average of so many hardly varies, so one node's covariances serve.
_CELLS_AT_ONCE = 2_000_000  # Draws times areas, which bounds the memory of a batch.
_LARGEST_SCORE = 8  # No true normal score gets here.


@dataclass(frozen=True)
class Draws:
    """One draw per row."""

    theta: np.ndarray
    coefficients: np.ndarray
    total: np.ndarray
    structured: np.ndarray


class Effects(Protocol):
    @property
    def posterior(self) -> Integrated: ...

    @property
    def covariates(self) -> np.ndarray:
        """Each area's row of the design."""

    def mixture(self) -> Mixture: ...

    def contrast(self, reference: np.ndarray, covariates: np.ndarray | None = None) -> Mixture:
        """Each area's effect, plus its covariates' if given, less the average of all under the weights `reference`."""

    def draws(self, count: int, seed: int) -> Draws: ...


def against_average(moments: np.ndarray, shared: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The moments of each effect less the weighted average, with which it has the covariance `shared`."""
    (mean, variance, third), of_reference = moments, reference @ shared
    with np.errstate(all="ignore"):
        own = np.nan_to_num(third * (1 - shared / variance) ** 3)
        theirs = np.nan_to_num((reference**3 @ third) * (1 - shared / of_reference) ** 3)
    return np.array([mean - reference @ mean, np.maximum(variance - 2 * shared + of_reference, 0), own - theirs])


def batches(draws: np.ndarray, size: int) -> list[np.ndarray]:
    return np.array_split(draws, min(len(draws), 1 + len(draws) * size // _CELLS_AT_ONCE))


def with_margins(moments: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Gaussian draws less their mean, carried to the distributions with these moments."""
    # Where a constraint leaves no variance, the score is one rounding error over another.
    scores = np.clip(deviations / np.sqrt(np.maximum(moments[1], 1e-200)), -_LARGEST_SCORE, _LARGEST_SCORE)
    return skewed(moments, scores)
