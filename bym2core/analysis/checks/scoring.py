"""The arithmetic of held-out rows: deviance, the Gini index and lift."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from bym2core.graph.graph import Graph
from bym2core.model.families.base import LARGEST_ETA, Likelihood

NO_TERRITORY, DELIVERED, CURRENT = "No territory", "Delivered table", "Current table"
_LIFT_GROUPS = 10
_BISECTIONS = 40  # Halves the widest range of a predictor down to 1e-9.
_LEVEL_MARGIN = 20.0  # On the predictor's scale: how far hidden counts might put the level from their middles.
_TIED_DIGITS = 9  # Rows of one band differ by rounding error, which must not rank them.

Total = Callable[[np.ndarray], tuple[float, float]]
"""From values to their sum and its standard error."""


@dataclass(frozen=True)
class Validation:
    table: pd.DataFrame
    """By method: held-out `deviance` and `se`, `gain` over no territory and `gain_se`, `gini` and `gini_se`."""
    lift: pd.DataFrame
    verdict: str
    """It ends with `tested`."""
    notes: tuple[str, ...]
    folds: int = 5
    seed: int = 0
    held_out: str | None = None
    """With time, the period that was forecast from the earlier ones. There are then no folds."""
    by: str = "rows"
    """What was held out: rows, areas or period."""
    tested: str = ""
    """A sentence that names the table and how it was held out."""
    double_lift: pd.DataFrame | None = None
    """With a current table: `group`, `delivered`, `current`, `observed` and `exposure`."""
    band_counts: pd.DataFrame | None = None
    """By the number of `bands`: `variation_kept`, `gain` and `gain_se`."""

    @property
    def is_from_earlier_release(self) -> bool:
        return "gini" not in self.table


def total(values: np.ndarray) -> tuple[float, float]:
    """With the standard error of independent values."""
    return float(values.sum()), float(values.std(ddof=1) * np.sqrt(len(values)))


def total_on_map(graph: Graph, area: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """A storm makes neighbours' errors alike, so their covariances count too, where that widens the error."""
    (found, error), centred = total(values), np.zeros(len(graph))
    centred[area] = values - values.mean()
    return found, float(np.sqrt(error**2 + max(centred @ (graph.to_sparse() @ centred), 0)))


def best_level(rows: Likelihood, eta: np.ndarray) -> float:
    """The constant that fits the rows best. For counts it makes the predicted total the observed one."""
    mean = np.average(rows.y, weights=rows.size) if rows.measured else rows.y.sum() / rows.size.sum()
    centre, reach = rows.link(mean) - eta.mean(), 2 * np.ptp(eta) + _LEVEL_MARGIN
    return optimize.brentq(lambda level: rows.derivatives(eta + level)[0].sum(), centre - reach, centre + reach)


def saturated(rows: Likelihood) -> np.ndarray:
    """The predictor that suits each row best. Bisection serves for ranges and nil totals too."""
    if rows.measured:
        return rows.y
    eta, step = np.zeros(len(rows.y)), LARGEST_ETA
    for _ in range(_BISECTIONS):
        step /= 2
        eta += np.where(rows.derivatives(eta)[0] > 0, step, -step)
    return eta


def gini(observed: np.ndarray, base: np.ndarray, predicted: np.ndarray) -> tuple[float, np.ndarray]:
    """Twice the area between the diagonal and the ordered Lorenz curve, with each row's influence on it.

    Rows are ranked by predicted / base. The curve is the share of `observed` against the share of `base`, and is
    straight across ties. With y and p each row's shares of those, and Y and P the shares below it (ties count half),

        G = sum y (2 P - 1),    influence = y (2 P - 1 - G) + p (1 - 2 Y - G).

    The influences add up to nothing, and the standard error of their sum is that of G.
    """
    if observed.sum() <= 0:
        return np.nan, np.full(len(observed), np.nan)
    rank = np.unique(np.log(predicted / base).round(_TIED_DIGITS), return_inverse=True)[1]
    y, p = observed / observed.sum(), base / base.sum()
    y_below, p_below = ((np.cumsum(tied) - tied / 2)[rank] for tied in (np.bincount(rank, y), np.bincount(rank, p)))
    if not rank.any():
        return 0.0, np.zeros(len(y))
    index = float(y @ (2 * p_below - 1))
    return index, y * (2 * p_below - 1 - index) + p * (1 - 2 * y_below - index)


def lift(observed: np.ndarray, predicted: dict[str, np.ndarray]) -> pd.DataFrame:
    """Held-out rows in tenths of expected counts, ranked by each method's own relativity."""
    base = predicted[NO_TERRITORY]
    tables = [
        in_tenths(values / base, base, predicted=values, observed=observed).assign(method=name)
        for name, values in predicted.items()
        if name != NO_TERRITORY
    ]
    return pd.concat(tables, ignore_index=True)


def in_tenths(rank_by: np.ndarray, base: np.ndarray, **totals: np.ndarray) -> pd.DataFrame:
    """Each of the totals over the base's, in ten groups with equal shares of the base."""
    order = np.argsort(rank_by.round(_TIED_DIGITS), kind="stable")
    group = ((np.cumsum(base[order]) - base[order] / 2) / base.sum() * _LIFT_GROUPS).astype(int)
    sums = pd.DataFrame({name: values[order] for name, values in (totals | {"exposure": base}).items()})
    sums = sums.groupby(np.minimum(group, _LIFT_GROUPS - 1) + 1).sum().rename_axis("group").reset_index()
    sums[list(totals)] = sums[list(totals)].div(sums["exposure"], axis=0)
    return sums
