"""A posterior over time, summarised as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.analysis.hyperparameters import SUMMARY_COLUMNS, describe
from bym2core.analysis.raw import raw_columns, row_predictors, without_area_effects
from bym2core.analysis.readings import change_reading
from bym2core.analysis.summaries import summary_columns, summary_of
from bym2core.inference.time.posterior import TimePosterior
from bym2core.model.time import Part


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


def time_tables(posterior: TimePosterior) -> OverTime:
    problem = posterior.problem
    assert problem.time is not None and problem.periods is not None
    count, ahead, rows = problem.period_count, problem.time.forecast, problem.rows
    labels = pd.Index(problem.periods.labels(ahead), name="period")
    is_forecast, period = np.arange(len(labels)) >= count, rows.node % count
    columns: dict[str, np.ndarray] = {}
    for name in ("total", "lasting", "fitted"):
        response_of = problem.family if name == "fitted" else None
        seen = summary_of(posterior.mixture(f"cell_{name}"), response_of).reshape(-1, len(problem.ids), count)
        later = [summary_of(posterior.in_period(name, count + step), response_of) for step in range(ahead)]
        columns |= summary_columns(f"{name}_", np.dstack([seen, *later]).reshape(len(seen), -1))
    cell = problem.row_places * len(labels) + period
    columns |= raw_columns(
        posterior, cell, len(problem.ids) * len(labels), without_area_effects(posterior), balanced=False
    )
    index = pd.MultiIndex.from_product([problem.ids, labels], names=["id", "period"])
    area_periods = pd.DataFrame(columns | {"forecast": np.tile(is_forecast, len(problem.ids))}, index)
    without_course = row_predictors(posterior) - rows.offset - posterior.mean("course")[period]
    raw = raw_columns(posterior, period, len(labels), without_course, balanced=False)
    raw.pop("expected", None)
    course = summary_columns("", summary_of(posterior.course(ahead)))
    return OverTime(area_periods, pd.DataFrame(course | raw | {"forecast": is_forecast}, labels))


def trend_columns(posterior: TimePosterior) -> dict[str, np.ndarray]:
    """Of the last period's drift less the first's."""
    if "trend" not in posterior.likeliest.moments:
        return {}
    trend = posterior.mixture("trend")
    return summary_columns("trend_", summary_of(trend)) | {"p_rise": trend.exceedance(0.0)}


def time_reading(posterior: TimePosterior) -> str:
    """Drift and shocks are compared by the variance that each gives an area about its own average."""
    problem, count = posterior.problem, posterior.problem.period_count
    assert problem.time is not None
    points, mass = posterior.hyperparameters.points()
    squares = posterior.prior.loadings(posterior.space.full(points))[:, :-1].reshape(len(mass), len(Part), 2) ** 2
    about_average = posterior.prior.walk.spectra[:, 1:].sum(axis=1) / count
    _, drift, shock = (squares.sum(axis=2) * about_average).T
    size = describe(np.sqrt(drift + shock), mass)[SUMMARY_COLUMNS.index("q500")]
    share = describe(drift / np.maximum(drift + shock, 1e-300), mass)
    return change_reading(size, problem.family.scale, drift.any(), shock.any(), pd.Series(share, SUMMARY_COLUMNS))
