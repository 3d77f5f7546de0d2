"""The risk table's columns, as quantities to map."""

import numpy as np

from bym2core.analysis.risks import Risks
from bym2core.viz.maps.period_layers import fits_one_scale
from bym2core.viz.maps.quantity import Quantity, Scale


def risk_quantities(risks: Risks, period: str | None = None) -> list[Quantity]:
    (raw, smoothed), table, ratios = risks.columns, risks.table, risks.scale.multiplicative
    scale: Scale = "ratio" if ratios else "difference"
    title, when = "Relative risk" if ratios else "Smoothed difference", f", {period}" if period else ""
    values, lower, upper, p_above = (table[name].to_numpy() for name in (smoothed, "lower", "upper", "p_above"))
    raw_title = "SMR" if raw == "smr" else f"Observed {'over' if ratios else 'less'} expected"
    against = f"Against {risks.reference}"
    # With classes of its own, each map would use the same colours for other values, and hide what smoothing did.
    unsmoothed = table[raw].to_numpy()
    shared = "risks" * fits_one_scale(unsmoothed, np.log(values) if ratios else values, ratios)
    raw_about = f"{against}, before smoothing." + " Note its wider scale." * (not shared)
    return [
        Quantity("risk", title + when, values, scale, f"{against} (posterior mean).", lower, upper, shared),
        Quantity("smr", raw_title + when, unsmoothed, scale, raw_about, shared=shared),
        Quantity("p_above", f"Probability of an excess{when}", p_above, "probability", f"{against}."),
    ]
