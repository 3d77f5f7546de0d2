"""A posterior over time, summarised as tables."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class OverTime:
    """Periods are text, as ids are. Both tables hold the forecast periods too, with `forecast` set."""

    area_periods: pd.DataFrame
    """By id and period, for every pair: summaries of `total_`, `lasting_` and `fitted_`, and the raw values."""
    periods: pd.DataFrame
    """By period: the summary of the whole map's course, g, and the raw values."""

    @property
    def seen(self) -> pd.Index:
        return self.periods.index[~self.periods["forecast"]]

    def grid(self, column: str) -> pd.DataFrame:
        """One of the columns of `area_periods`, with an area to a row and a period to a column."""
        count = len(self.periods)
        ids = self.area_periods.index.get_level_values("id")[::count]
        return pd.DataFrame(self.area_periods[column].to_numpy().reshape(-1, count), ids, self.periods.index)
