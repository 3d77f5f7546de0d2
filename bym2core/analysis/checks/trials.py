"""What is kept of fits that never saw some rows: enough to score any limits and bands, and no posterior."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bym2core.analysis.checks.scoring import NO_TERRITORY, best_level, saturated
from bym2core.analysis.rating.factors import Factors
from bym2core.cache import cached
from bym2core.grouping import group_rows
from bym2core.model.families.base import Likelihood


@dataclass(frozen=True)
class Training:
    """The training rows, pooled as far as the level of a table allows."""

    rows: Likelihood
    area: np.ndarray
    other_terms: np.ndarray

    @classmethod
    def of(cls, rows: Likelihood, area: np.ndarray, other_terms: np.ndarray) -> Self:
        used = (rows.size > 0) & np.isfinite(other_terms)
        rows, area, eta = rows.take(used), area[used], other_terms[used]
        if rows.two_stages:
            rows, eta = replace(rows, size=rows.size * np.exp(eta)), 0 * eta
        elif rows.measured:
            rows, eta = replace(rows, y=rows.y - eta), 0 * eta
        alike = group_rows(area, pd.factorize(eta)[0])
        return cls(rows.summed(alike), area[alike.first_row], eta[alike.first_row])

    def level(self, effect: np.ndarray) -> float:
        """The constant with which these effects of the areas give the training rows' total."""
        rows, eta = self.rows, self.other_terms + effect[self.area]
        return float(np.log(rows.y.sum() / (rows.size @ np.exp(eta)))) if rows.two_stages else best_level(rows, eta)


@dataclass(frozen=True)
class Trial:
    """One split. Arrays are for its held-out rows, and predictors are on the scale of the link."""

    rows: Likelihood
    area: np.ndarray
    unit: np.ndarray
    """The row or the area that counts as one observation in a standard error."""
    rivals: dict[str, np.ndarray]
    """The predictors that no setting of the table changes."""
    other_terms: np.ndarray
    """The predictor that a table is applied to."""
    uncapped: Factors
    training: Training | None
    """It sets a table's level. Without it the held-out rows do, as for a period that is forecast."""
    spatial: "Trial | None" = None
    """The same trial of BYM2, where the user's own model has no map."""

    def predictor(self, values: np.ndarray) -> np.ndarray:
        """Under a table with these values."""
        effect = np.log(values) if self.uncapped.multiplicative else values
        eta = self.other_terms + effect[self.area]
        return eta + (self.training.level(effect) if self.training else best_level(self.rows, eta))

    def deviance(self, eta: np.ndarray) -> np.ndarray:
        return 2 * (self._best_kernel - self.rows.log_kernel(eta))

    @cached
    def _best_kernel(self) -> np.ndarray:
        return self.rows.log_kernel(saturated(self.rows))

    def totals(self, eta: np.ndarray) -> np.ndarray:
        """Each row's predicted total. Measured values count by their weighted difference from no territory."""
        rows = self.rows
        return rows.size * (eta - self.rivals[NO_TERRITORY] if rows.measured else rows.mean(eta))

    def observed(self) -> np.ndarray:
        rows = self.rows
        return self.totals(rows.y) if rows.measured else rows.completed(self.rivals[NO_TERRITORY])


@dataclass(frozen=True)
class Trials:
    each: tuple[Trial, ...]
    by: str
    """Rows, areas or period."""
    how: str
    """The same in words, with the folds and the seed."""
    notes: tuple[str, ...]
    folds: int = 0
    seed: int = 0
    held_out: str | None = None
