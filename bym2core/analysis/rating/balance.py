"""What factors are balanced to, so that putting them on a tariff leaves its total as it was."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import has_two_stages
from bym2core.analysis.smoothing import Smoothing
from bym2core.model.families import FAMILIES


@dataclass(frozen=True)
class Basis:
    weights: np.ndarray
    column: str
    """Of the factor table."""
    title: str


def basis_of(smoothing: Smoothing, target: str, folded: list[str], period: int | None = None) -> Basis:
    """`folded` are the covariates that go into the factors, and so are no part of the tariff.

    Over time, `period` is the one whose rows weigh the areas.
    """
    areas, family, severity = totals_in(smoothing, period), FAMILIES[smoothing.settings.family], smoothing.severity
    if severity and target == "severity":
        return Basis(totals_in(severity, period)["exposure"].to_numpy(), "claims", "claim counts")
    if severity and target == "pure-premium" and FAMILIES[severity.settings.family].in_money:
        return _in_money(smoothing.base_totals(tuple(folded)) * severity.base_rates(tuple(folded)), severity, period)
    if family.in_money:
        return _in_money(smoothing.base_totals(tuple(folded)), smoothing, period)
    if has_two_stages(smoothing.settings):
        return Basis(areas["expected"].to_numpy(), "expected", "expected counts")
    return Basis(areas["exposure"].to_numpy(), "exposure", family.size_title)


def totals_in(smoothing: Smoothing, period: int | None) -> pd.DataFrame:
    """Each area's row of the results, in one period or in all."""
    estimate = smoothing.estimate
    if period is None or estimate.over_time is None:
        return estimate.areas
    return estimate.over_time.area_periods.iloc[period :: len(estimate.over_time.periods)].set_axis(
        estimate.areas.index
    )


def _in_money(tariff: np.ndarray, of_costs: Smoothing, period: int | None) -> Basis:
    periods = of_costs.data.periods
    by_area = of_costs.data.sums(np.nan_to_num(tariff) * (periods.of_row == period if periods else 1))
    return Basis(by_area * (totals_in(of_costs, period)["observed"].sum() / by_area.sum()), "expected", "expected cost")
