"""The risk table's columns, as quantities to map."""

from bym2core.analysis.risks import Risks
from bym2core.viz.maps.quantity import Quantity, Scale


def risk_quantities(risks: Risks, period: str | None = None) -> list[Quantity]:
    (raw, smoothed), table, ratios = risks.columns, risks.table, risks.scale.multiplicative
    scale: Scale = "ratio" if ratios else "difference"
    title = ("Relative risk" if ratios else "Smoothed difference") + (f", {period}" if period else "")
    values, lower, upper, p_above = (table[name].to_numpy() for name in (smoothed, "lower", "upper", "p_above"))
    raw_title = "SMR" if raw == "smr" else f"Observed {'over' if ratios else 'less'} expected"
    against = f"Against {risks.reference}"
    return [
        Quantity("risk", title, values, scale, f"{against} (posterior mean).", lower, upper),
        Quantity("smr", raw_title, table[raw].to_numpy(), scale, f"{against}, before smoothing."),
        Quantity("p_above", "Probability of an excess", p_above, "probability", f"{against}."),
    ]
