"""The charts of a fit, chosen and labelled once for the app and the report."""

import numpy as np
from matplotlib.figure import Figure

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.estimate import Estimate
from bym2core.viz.charts import plots as charts
from bym2core.viz.maps.layers import raw_values, smoothed_values
from bym2core.viz.wording import SYMBOLS


def hyperparameter_chart(estimate: Estimate, name: str, dark: bool = False) -> Figure:
    return charts.density_chart(estimate.curves[name], SYMBOLS.get(name, name), dark)


def joint_chart(estimate: Estimate, dark: bool = False) -> Figure | None:
    if estimate.joint is None:
        return None
    y_label, x_label = (SYMBOLS.get(name, name) for name in list(estimate.curves)[:2])
    return charts.joint_chart(estimate.joint, x_label, y_label, dark)


def shrinkage_chart(estimate: Estimate, dark: bool = False, odds: bool = False) -> Figure:
    areas, ratio = estimate.areas, "raw_ratio" in estimate.areas
    smoothed = smoothed_values(areas, odds)
    return charts.shrinkage_chart(
        raw_values(areas), smoothed, areas["expected" if ratio else "exposure"].to_numpy(), ratio, dark
    )


def ranked_chart(estimate: Estimate, dark: bool = False) -> Figure:
    centre, lower, upper = _effects(estimate)
    return charts.ranked_chart(centre, lower, upper, "raw_ratio" in estimate.areas, dark)


def pit_chart(diagnostics: Diagnostics, dark: bool = False) -> Figure:
    return charts.pit_chart(diagnostics.areas["pit"].dropna().to_numpy(), dark)


def moran_chart(diagnostics: Diagnostics, of: str, dark: bool = False) -> Figure | None:
    """`of` is raw or residual."""
    pairs = diagnostics.areas[[of, f"{of}_neighbours"]].dropna()
    if pairs.empty:
        return None
    values, lagged = pairs.to_numpy().T
    return charts.moran_chart(values, lagged, "Raw value" if of == "raw" else "Residual", dark)


def _effects(estimate: Estimate) -> np.ndarray:
    effects = estimate.areas[["total_q500", "total_q025", "total_q975"]].to_numpy().T
    return np.exp(effects) if "raw_ratio" in estimate.areas else effects
