"""The charts of a fit, chosen and labelled once for the app and the report."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.footing import smoothed_values
from bym2core.analysis.hyperparameters import prior_curve
from bym2core.inference.hyper.priors import ResolvedPrior
from bym2core.viz.charts import plots
from bym2core.viz.wording import SYMBOLS


def hyperparameter_chart(estimate: Estimate, name: str, dark: bool = False) -> Figure:
    return plots.density_chart(estimate.curves[name], SYMBOLS.get(name, name), dark)


def joint_chart(estimate: Estimate, dark: bool = False) -> Figure | None:
    if estimate.joint is None:
        return None
    y_label, x_label = (SYMBOLS.get(name, name) for name in list(estimate.curves)[:2])
    return plots.joint_chart(estimate.joint, x_label, y_label, dark)


def curve_chart(estimate: Estimate, name: str, dark: bool = False) -> Figure:
    assert estimate.terms is not None
    curve, ratio = estimate.terms[estimate.terms["term"] == name], estimate.scale.multiplicative
    effects = curve[["q500", "q025", "q975"]].to_numpy().T
    return plots.curve_chart(curve["value"].to_numpy(), np.exp(effects) if ratio else effects, name, ratio, dark)


def shrinkage_chart(estimate: Estimate, dark: bool = False) -> Figure:
    areas, ratio = estimate.areas, estimate.scale.multiplicative
    smoothed = smoothed_values(estimate)
    return plots.shrinkage_chart(
        estimate.raw.to_numpy(), smoothed, areas["expected" if ratio else "exposure"].to_numpy(), ratio, dark
    )


def ranked_chart(estimate: Estimate, dark: bool = False) -> Figure:
    centre, lower, upper = _effects(estimate)
    return plots.ranked_chart(centre, lower, upper, estimate.scale.multiplicative, dark)


def pit_chart(diagnostics: Diagnostics, dark: bool = False) -> Figure:
    table = diagnostics.areas if diagnostics.area_periods is None else diagnostics.area_periods
    return plots.pit_chart(table["pit"].dropna().to_numpy(), dark)


def moran_chart(diagnostics: Diagnostics, of: str, dark: bool = False) -> Figure | None:
    """`of` is raw or residual."""
    pairs = diagnostics.areas[[of, f"{of}_neighbours"]].dropna()
    if pairs.empty:
        return None
    values, lagged = pairs.to_numpy().T
    return plots.moran_chart(values, lagged, "Raw value" if of == "raw" else "Residual", dark)


def prior_chart(priors: Mapping[str, ResolvedPrior], name: str, dark: bool = False) -> Figure:
    return plots.density_chart(prior_curve(priors[name]), SYMBOLS.get(name, name), dark)


def _effects(estimate: Estimate) -> np.ndarray:
    effects = estimate.areas[["total_q500", "total_q025", "total_q975"]].to_numpy().T
    return np.exp(effects) if estimate.scale.multiplicative else effects
