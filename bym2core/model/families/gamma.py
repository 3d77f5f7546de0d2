"""The total cost y of a number of claims: the Tweedie likelihood at power 2. Nil claims are allowed."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bym2core.grouping import Groups
from bym2core.model.families.tweedie import Tweedie

# At a total of exactly nothing, the likelihood would rise without end as the mean fell, and on a thin map faster than
# any prior on sigma falls. So an area whose claims are all nil is given this share of one mean claim.
_OF_NIL_AREA = 0.1
_OF_NIL_ROW = 1e-3  # Of its claims' mean cost. It is enough to bound the coefficient of a category.


@dataclass(frozen=True)
class Gamma(Tweedie):
    power: float = 2.0
    padding: np.ndarray | None = None
    """Added to nil totals."""

    title: ClassVar[str] = "Gamma"
    data_title: ClassVar[str] = "Cost per claim (gamma)"
    size_title: ClassVar[str] = "claims"
    takes_power: ClassVar[bool] = False
    sized_in_claims: ClassVar[bool] = True

    def in_areas(self, areas: Groups) -> Self:
        of_area = np.where(areas.sums(self.y) > 0, 0.0, _OF_NIL_AREA / np.maximum(areas.sums(self.size), 1))
        share = np.maximum(of_area[areas.of_row], _OF_NIL_ROW * (self.y == 0))
        return replace(self, padding=share * self.size * (self.y.sum() / self.size.sum()))

    @property
    def _total(self) -> np.ndarray:
        return self.y if self.padding is None else self.y + self.padding

    def take(self, rows: np.ndarray) -> Self:
        return replace(super().take(rows), padding=None if self.padding is None else self.padding[rows])

    def summed(self, groups: Groups) -> Self:
        return replace(super().summed(groups), padding=None if self.padding is None else groups.sums(self.padding))

    def chance_of_nothing(self, eta: np.ndarray) -> np.ndarray:
        """For a nil total, the most that the dispersion allows (Cantelli's inequality, for each claim)."""
        return np.where(self.y > 0, 0.0, (self.dispersion / (1 + self.dispersion)) ** self.size)


FAMILY = Gamma
