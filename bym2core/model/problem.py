"""A model and its data, checked and ready for the engine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core.cache import cached
from bym2core.model.design import Design
from bym2core.model.families.base import Family
from bym2core.model.hyperparameters import Hyperparameter
from bym2core.model.kinds import NOISE
from bym2core.model.latent.base import LatentModel
from bym2core.model.observations import Observations
from bym2core.model.structure import Structure
from bym2core.model.time import TimeModel
from bym2core.periods import Periods


@dataclass(frozen=True)
class FieldOptions:
    constrained: bool = True
    scaled: bool = True
    by_component: bool = True
    diagonal: float = 0.0
    flat_in_u: bool = False
    """R-INLA's convention for a standardised u's free directions. Otherwise they are flat in the effect, s u."""


@dataclass(frozen=True)
class Constraints:
    """on_total' b + on_second' x = target, where x is the second half of the latent vector."""

    on_total: np.ndarray
    on_second: np.ndarray
    target: np.ndarray


@dataclass(frozen=True)
class CoefficientPrior:
    """root beta is standard normal. Directions that `root` does not see are flat."""

    root: np.ndarray
    log_constant: float
    flat_intercept: bool
    texts: dict[str, str]
    block_sds: tuple[float, ...] = ()
    """For each of the design's blocks."""


@dataclass(frozen=True)
class Problem:
    ids: pd.Index
    latent: LatentModel
    structure: Structure
    options: FieldOptions
    constraints: Constraints
    rankdef: int | None
    hyperparameters: tuple[Hyperparameter, ...]
    design: Design
    coefficient_prior: CoefficientPrior
    rows: Observations
    """A Gaussian response is held less its offset and less `level`."""
    usable: np.ndarray
    """For each row of the table, whether it is among `rows`."""
    row_labels: pd.Index
    spare_rows: Observations
    """Rows that add no likelihood, kept for their covariates."""
    area_design: np.ndarray | None
    """By area, the design's columns that are known without rows, and NaN for the others."""
    level: float
    noiseless: bool
    """Gaussian data in which the unstructured part holds the noise."""
    notes: tuple[str, ...]
    scale: float = 1.0
    """The size of effect that the response suggests."""
    time: TimeModel | None = None
    periods: Periods | None = None
    """With these, a row's node is its cell: its area times the number of periods, plus its period."""

    @property
    def period_count(self) -> int:
        return self.periods.count if self.periods else 1

    @property
    def size(self) -> int:
        """The number of nodes that rows can have."""
        return self.structure.size * self.period_count

    @property
    def row_places(self) -> np.ndarray:
        """Each row's node of the map, whatever its period."""
        return self.rows.node // self.period_count

    def over_periods(self, by_node: np.ndarray) -> np.ndarray:
        """Each area's mean over the periods."""
        return by_node.reshape(-1, self.period_count).mean(axis=1)[self.structure.node_of_area]

    @cached
    def level_design(self) -> np.ndarray | None:
        """By node, the columns whose coefficients are part of its effect. None without `component_levels`."""
        if not (is_level := self.design.is_level).any():
            return None
        assert self.area_design is not None
        return np.where(is_level, self.area_design, 0.0)

    def with_dispersion(self, dispersion: float) -> "Problem":
        return replace(self, rows=replace(self.rows, likelihood=replace(self.rows.likelihood, dispersion=dispersion)))

    def with_block_sds(self, sds: tuple[float, ...]) -> "Problem":
        prior, ratio = self.coefficient_prior, np.ones(len(self.design.names))
        for block, old, new in zip(self.design.blocks, prior.block_sds, sds, strict=True):
            ratio[block.columns] = old / new
        log_constant = prior.log_constant + float(np.log(ratio).sum())
        prior = replace(prior, root=prior.root * ratio, log_constant=log_constant, block_sds=sds)
        return replace(self, coefficient_prior=prior)

    @property
    def family(self) -> Family:
        return type(self.rows.likelihood)

    def named(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """`theta` has all the hyperparameters on their internal scale, along its last axis."""
        return {hyper.name: theta[..., place] for place, hyper in enumerate(self.hyperparameters)}

    def loadings(self, theta: np.ndarray) -> tuple[Any, Any]:
        """s and t in b = s u + t v."""
        values = self.named(theta)
        return self.latent.loadings(*(values[name] for name in self.latent.hyperparameters))

    @property
    def estimates_noise(self) -> bool:
        return any(hyper.name == NOISE for hyper in self.hyperparameters)

    def noise_precision(self, theta: np.ndarray) -> float:
        return float(np.exp(self.named(theta).get(NOISE, 0.0)))

    def noise_sd(self, theta: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * self.named(theta).get(NOISE, np.zeros(theta.shape[:-1])))

    def area_sums(self, values: np.ndarray) -> np.ndarray:
        """A value per row, added up by area."""
        return np.bincount(self.row_places, values, self.structure.size)[self.structure.node_of_area]
