"""Typed rows on their way to the model, with an account of each that leaves or merges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.grouping import Groups, group_rows
from bym2core.io.rows.cancellations import net_sums
from bym2core.io.rows.figures import Figures
from bym2core.model.responses import range_columns
from bym2core.settings import ModelSettings
from bym2core.workflow.rows import AMOUNTS, columns_in, size_column


@dataclass(frozen=True, eq=False)
class Counted:
    frame: pd.DataFrame
    """The model's columns."""
    labels: pd.DataFrame
    """The columns that are neither amounts nor ids, as they were read."""
    area: np.ndarray
    settings: ModelSettings

    def __len__(self) -> int:
        return len(self.area)

    def take(self, rows: np.ndarray) -> "Counted":
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, frame=self.frame.iloc[rows], labels=self.labels.iloc[rows], area=self.area[rows])

    def values(self, name: str | None) -> np.ndarray | None:
        return self.frame[name].to_numpy() if name in self.frame else None

    def figures(self, place: np.ndarray | None = None) -> Figures:
        events, exposure = self.values(self.settings.response), self.values(size_column(self.settings))
        events = np.full(len(self), np.nan) if events is None else _finite(events)
        exposure = None if exposure is None else _finite(exposure)
        place = self.area if place is None else place
        return Figures(self.labels, place, self.area >= 0, events, exposure, time=self.settings.time)

    def sums(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Rows, events and exposure, for the ledger."""
        amounts = (self.values(name) for name in (self.settings.response, size_column(self.settings)))
        return np.array([len(self.area[rows]), *(0 if part is None else known_sum(part[rows]) for part in amounts)])

    def column(self, name: str) -> pd.Series:
        return (self.frame if name in self.frame else self.labels)[name]

    def with_columns(self, source: pd.DataFrame, rows: np.ndarray) -> "Counted":
        """`rows` has each row's position in `source`."""
        return replace(self, frame=self.frame.assign(**source.iloc[rows].set_axis(self.frame.index)))

    def codes(self, names: Sequence[str]) -> list[np.ndarray]:
        return [pd.factorize(self.column(name))[0] for name in names]

    def cells(self, names: Sequence[str]) -> Groups:
        return group_rows(self.area, *self.codes(names))

    def merged(self, groups: Groups, once: Sequence[str] = (), empty_is_zero: bool = False) -> "Counted":
        """A row for each group, in the order of their first rows. Amounts add up, except those in `once`."""
        first, response = self.take(groups.first_row), self.settings.response
        columns = {}
        for name in set(columns_in(self.settings, AMOUNTS)).intersection(self.frame).difference(once):
            values = self.frame[name].to_numpy()
            blank = np.isnan(values) & (groups.sums(~np.isnan(values)) > 0)[groups.of_row]
            if not empty_is_zero:  # Then only the cost of a row with no claim is.
                blank &= (name == self.settings.cost) & (self.values(response) == 0)
            columns[name] = net_sums(groups, np.where(blank, 0, values))
        for end in range_columns(response or ""):
            if end in self.frame:
                hidden = groups.sums(self.frame[end].notna().to_numpy()) > 0
                columns[end] = np.where(hidden, groups.sums(self.frame[end].fillna(self.frame[response])), np.nan)
                columns[response or ""] = np.where(hidden, np.nan, columns[response or ""])
        return replace(first, frame=first.frame.assign(**columns)).take(np.argsort(groups.first_row))


def _finite(values: np.ndarray) -> np.ndarray:
    """The model refuses an infinite amount, in its own words."""
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


def known_sum(values: np.ndarray) -> float:
    return float(np.sum(values, where=np.isfinite(values)))
