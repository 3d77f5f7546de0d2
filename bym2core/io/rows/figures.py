"""What the checks of a table's arithmetic work on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.ids import distinct_ids
from bym2core.periods.columns import distinct_labels

_SAMPLE_ROWS = 20_000
_FEWEST_PLACES = 5
_MOST_IN_A_DIMENSION = 120
_FULL = 0.9  # Of places times levels.


@dataclass(frozen=True, eq=False)
class Figures:
    """Arrays have an entry for each row, and amounts are NaN where they are not known."""

    labels: pd.DataFrame
    """The columns that are neither amounts nor ids, as they were read."""
    place: np.ndarray
    """The row's area. Each id that matches no area has a number of its own, after those of the areas."""
    matched: np.ndarray
    events: np.ndarray
    exposure: np.ndarray | None
    wanted: np.ndarray | None = None
    """False for rows that the user left out, which are here only to complete the sums. None if there are none."""
    time: str | None = None
    """The column of periods, in a fit over time."""

    def __len__(self) -> int:
        return len(self.place)

    def take(self, rows: np.ndarray) -> "Figures":
        if rows.all():
            return self
        exposure, wanted = (None if part is None else part[rows] for part in (self.exposure, self.wanted))
        labels, place, matched, events = self.labels[rows], self.place[rows], self.matched[rows], self.events[rows]
        return Figures(labels, place, matched, events, exposure, wanted, self.time)

    def by_period(self) -> "Figures":
        """With each period of a place as a place of its own, in a fit over time."""
        if self.time is None or self.time not in self.labels:
            return self
        return replace(self, place=group_rows(self.place, distinct_labels(self.labels[self.time])[0]).of_row)

    def sample(self) -> "Figures":
        """All the rows of a few places, so that a table of millions with nothing wrong costs next to nothing."""
        if len(self) <= _SAMPLE_ROWS:
            return self
        sizes = np.bincount(self.place)
        order = np.random.default_rng(0).permutation(np.flatnonzero(sizes))
        chosen = np.zeros(len(sizes), dtype=bool)
        chosen[order[: max(_FEWEST_PLACES, np.searchsorted(np.cumsum(sizes[order]), _SAMPLE_ROWS))]] = True
        return self.take(chosen[self.place])

    def categories(self, most: int) -> Iterator[tuple[str, np.ndarray, pd.Index]]:
        """The name, each row's level and the levels, of every column that has from two to `most` of them."""
        for name, column in self.labels.items():
            try:
                few = column.nunique() <= most
            except TypeError:  # Cells such as lists.
                continue
            if few and len((found := distinct_ids(column))[1]) > 1:
                yield name, *found

    def dimensions(self) -> dict[str, np.ndarray]:
        """Each row's level in the columns that lay the table out: those whose levels recur in most places."""
        places = np.count_nonzero(np.bincount(self.place))
        screened = [name for name, _, _ in self.sample().categories(_MOST_IN_A_DIMENSION)]
        return {
            name: level
            for name, level, levels in replace(self, labels=self.labels[screened]).categories(_MOST_IN_A_DIMENSION)
            if len(group_rows(self.place, level)) >= _FULL * places * len(levels)
        }


@dataclass(frozen=True, eq=False)
class Excess:
    """Rows whose figures other rows already hold."""

    rows: np.ndarray
    reason: str
    """A phrase that can follow "Left out:"."""
    proved: np.ndarray
    """The rows that take part in a sum which comes out exactly."""
    column: str | None = None
    """The one that marks the total."""


def spread_over(part: np.ndarray, within: np.ndarray) -> np.ndarray:
    """A mask of the rows marked in `within`, as a mask of all rows."""
    whole = np.zeros(len(within), dtype=bool)
    whole[within] = part
    return whole


def tolerance(values: np.ndarray, sums: np.ndarray | float) -> np.ndarray | float:
    """How far sums of these values may miss by rounding alone. Whole numbers must add up exactly."""
    known = values[np.isfinite(values)]
    size = np.abs(sums)
    return 1e-9 * size if (known == np.round(known)).all() else np.minimum(0.02, 1e-3 * size) + 1e-6 * size


def surprise_of_equal_counts(counts: np.ndarray | float) -> np.ndarray | float:
    """Minus the log of the chance that two independent Poisson counts with this mean are equal."""
    return 0.5 * np.log1p(4 * np.pi * np.maximum(counts, 0))
