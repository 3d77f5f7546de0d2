"""A column of periods, as equally spaced steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.messages import InputError, listing, quoted


@dataclass(frozen=True)
class Periods:
    """From the first period with data to the last. One without rows between them still counts."""

    of_row: np.ndarray
    """Each row's period, from 0. It is -1 for a row that has none, or that lies outside."""
    count: int
    first: int
    step: int
    notes: tuple[str, ...] = ()

    def labels(self, ahead: int = 0) -> list[str]:
        """Of these periods and of `ahead` more, written as the table writes them."""
        return [str(self.first + self.step * place) for place in range(self.count + ahead)]

    def place(self, label: str, ahead: int = 0) -> int:
        if label not in (labels := self.labels(ahead)):
            raise InputError(f"There is no period {quoted(label)}. Choose from {listing(labels)}.")
        return labels.index(label)

    def take(self, rows: np.ndarray) -> "Periods":
        return replace(self, of_row=self.of_row[rows])


def read_periods(column: pd.Series, usable: np.ndarray) -> Periods:
    """`usable` marks the rows with data, which alone decide the first period, the last and the step."""
    values = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
    seen = np.unique(values[usable & np.isfinite(values)]).astype(int)
    step = int(np.gcd.reduce(np.diff(seen)))
    place, count = (values - seen[0]) / step, int(seen[-1] - seen[0]) // step + 1
    inside = (place >= 0) & (place < count) & (place % 1 == 0)
    return Periods(np.where(inside, place, -1).astype(int), count, int(seen[0]), step)
