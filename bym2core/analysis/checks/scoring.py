"""What cross-validation and the hold-out of a period share: terms for part of the rows, and the tables of scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.model.penalised import FEWEST_CURVE_VALUES
from bym2core.settings import ModelSettings

NO_TERRITORY, DELIVERED, CURRENT = "No territory", "Delivered table", "Current table"
_LIFT_GROUPS = 10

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


def terms_for(settings: ModelSettings, rows: pd.DataFrame) -> dict[str, list[str]]:
    """A rare value may be held out altogether, which leaves its covariate constant or its curve short of values."""
    values = {name: rows[name].nunique() for name in settings.joint_terms}
    varying = [name for name, count in values.items() if count > 1 or not settings.intercept]
    return {
        "covariates": varying,
        "smooth": [name for name in settings.smooth if values[name] >= FEWEST_CURVE_VALUES],
        "categorical": [name for name in settings.categorical if name in (*varying, *settings.rating_factors)],
    }


def total(values: np.ndarray) -> tuple[float, float]:
    """With the standard error of independent values."""
    return float(values.sum()), float(values.std(ddof=1) * np.sqrt(len(values)))


def score_table(deviance: dict[str, np.ndarray], summed: Total = total) -> pd.DataFrame:
    rows = {name: [*summed(values), *summed(deviance[NO_TERRITORY] - values)] for name, values in deviance.items()}
    columns = ["deviance", "se", "gain", "gain_se"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")


def lift(observed: np.ndarray, predicted: dict[str, np.ndarray]) -> pd.DataFrame:
    """Held-out rows in tenths of expected counts, ranked by each method's own relativity."""
    base, tables = predicted[NO_TERRITORY], []
    for name, values in predicted.items():
        if name != NO_TERRITORY:
            order = np.argsort(values / np.maximum(base, 1e-300), kind="stable")
            group = ((np.cumsum(base[order]) - base[order] / 2) / base.sum() * _LIFT_GROUPS).astype(int)
            sums = pd.DataFrame({"predicted": values[order], "observed": observed[order], "exposure": base[order]})
            sums = sums.groupby(np.minimum(group, _LIFT_GROUPS - 1) + 1).sum().rename_axis("group").reset_index()
            sums[["predicted", "observed"]] = sums[["predicted", "observed"]].div(sums["exposure"], axis=0)
            tables.append(sums.assign(method=name))
    return pd.concat(tables, ignore_index=True)
