"""Which quantities of a fit are mapped, and how each is described."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.smoothing import PER, Smoothing
from bym2core.viz.maps.quantity import Quantity, Scale
from bym2core.viz.wording import Words

_EFFECTS = {
    "total": ("Total effect", "The smoothed effect"),
    "structured": ("Structured part", "The part that the area shares with its neighbours"),
    "unstructured": ("Unstructured part", "The part that is the area's own"),
}


def result_quantities(smoothing: Smoothing, words: Words) -> list[Quantity]:
    areas, settings = smoothing.estimate.areas, smoothing.settings
    counts = "raw_ratio" in areas
    scale: Scale = "ratio" if counts else "difference"
    unit = {"poisson": "as a multiple of a typical area's rate", "binomial": "as a multiple of a typical area's odds"}

    def shown(column: str) -> np.ndarray:
        return np.exp(areas[column].to_numpy()) if counts else areas[column].to_numpy()

    quantities = [
        Quantity(
            key,
            title,
            shown(f"{key}_q500"),
            scale,
            f"{about}, {unit.get(settings.family, 'in the units of the response')} (posterior median).",
            shown(f"{key}_q025"),
            shown(f"{key}_q975"),
            shared="effects",
        )
        for key, (title, about) in _EFFECTS.items()
        if areas[f"{key}_sd"].any()
    ]
    raw_title, raw_about = (
        ("Raw ratio", f"Observed over expected {words.events}")
        if counts
        else ("Raw difference", "Observed less expected")
    )
    comparable = _fits_one_scale(areas)
    raw_about += ", before smoothing." if comparable else ", before smoothing. Note its wider scale."
    if counts:
        typical = np.median(smoothed_values(areas, settings.family == "binomial") / shown("total_q500"))
        raw_about += f" A typical area has about {typical:.2g}." * bool(abs(np.log(typical)) > 0.1)
    limit = f"{np.exp(settings.threshold) if counts else settings.threshold:.4g}"
    quantities += [
        Quantity("raw", raw_title, raw_values(areas), scale, raw_about, shared="effects" * comparable),
        Quantity(
            "uncertainty",
            "Uncertainty",
            areas["total_sd"].to_numpy(),
            "sequential",
            "Posterior standard deviation of the total effect"
            + (", on the log scale: 0.1 is about ±10%." if counts else "."),
        ),
        Quantity(
            "p_exceed",
            "Exceedance probability",
            areas["p_exceed"].to_numpy(),
            "probability",
            f"The probability that the total effect is above {limit}.",
        ),
    ]
    return [*quantities, _fitted(smoothing, words)]


def _fits_one_scale(areas: pd.DataFrame) -> bool:
    """Raw values that spread far wider than the effects would leave the smoothed map one flat colour."""
    with np.errstate(divide="ignore"):
        raw = np.log(raw_values(areas)) if "raw_ratio" in areas else raw_values(areas)
    raw, smoothed = np.abs(raw[np.isfinite(raw)]), np.abs(areas["total_q500"].to_numpy())
    return bool(len(raw) and np.quantile(raw, 0.95) <= 2 * np.quantile(smoothed, 0.95))


def raw_values(areas: pd.DataFrame) -> np.ndarray:
    return areas["raw_ratio" if "raw_ratio" in areas else "raw_difference"].to_numpy()


def smoothed_values(areas: pd.DataFrame, odds: bool = False) -> np.ndarray:
    """The total effect on the raw values' footing, so that an area with ample data keeps its raw value.

    Raw ratios are relative to the overall rate, and effects to the intercept, which is lower where areas differ much.
    `odds` says that the effects multiply odds, as they do for binomial data.
    """
    total = areas["total_q500"].to_numpy()
    if "raw_ratio" not in areas:
        return total
    ratio, expected = np.exp(total), np.nan_to_num(areas["expected"].to_numpy())
    if not odds:
        return ratio / np.average(ratio, weights=expected)
    trials = areas["exposure"].to_numpy()
    chance = np.divide(expected, trials, out=np.full(len(trials), expected.sum() / trials.sum()), where=trials > 0)
    chance = np.clip(chance, 1e-12, 1 - 1e-12)
    logit = special.logit(chance) + total
    level = optimize.brentq(lambda shift: trials @ (special.expit(logit + shift) - chance), -100, 100)
    return special.expit(logit + level) / chance


def _fitted(smoothing: Smoothing, words: Words) -> Quantity:
    areas, settings = smoothing.estimate.areas, smoothing.settings
    columns, times = ["fitted_mean", "fitted_q025", "fitted_q975"], 1.0
    title, about = "Fitted value", "The fitted response, covariates included."
    if "rate_per_100k" in areas:
        columns = ["rate_per_100k", "rate_per_100k_q025", "rate_per_100k_q975"]
        title, about = "Rate per 100,000", "Smoothed and indirectly standardised."
    elif settings.expected or settings.rating_factors:
        title, about = "Fitted observed/expected", f"Smoothed {words.events} over expected {words.events}."
    elif settings.family != "gaussian":
        times = PER if areas["fitted_mean"].median() < 0.01 else 1.0
        title = "Fitted rate" + " per 100,000" * (times > 1)
        size = settings.exposure or settings.trials or words.exposure
        about = f"Smoothed {words.events} per {'100,000' if times > 1 else 'unit'} of {size}."
    values, lower, upper = (times * areas[column].to_numpy() for column in columns)
    return Quantity("fitted", title, values, "sequential", about, lower, upper)


def area_details(smoothing: Smoothing, words: Words) -> dict[str, np.ndarray]:
    areas = smoothing.estimate.areas
    if "raw_ratio" not in areas:
        moved = areas["total_q500"] - areas["raw_difference"]
        return {
            "Observed": areas["observed"].to_numpy(),
            "Weight": areas["exposure"].to_numpy(),
            "Moved by smoothing": moved.to_numpy(),
        }
    smoothed = smoothed_values(areas, smoothing.settings.family == "binomial")
    return {
        f"Observed {words.events}": areas["observed"].to_numpy(),
        f"Expected {words.events}": areas["expected"].to_numpy(),
        str(smoothing.settings.exposure or smoothing.settings.trials or words.exposure): areas["exposure"].to_numpy(),
        "Smoothed ratio": smoothed,
        "Ratio moved by smoothing": smoothed - raw_values(areas),
    }


def factor_quantities(factors: Factors, words: Words) -> list[Quantity]:
    table = factors.table
    scale: Scale = "ratio" if factors.multiplicative else "difference"
    title = words.factor.capitalize() if factors.scale == "multiplier" else factors.scale.capitalize()
    values, lower, upper = (table[name].to_numpy() for name in ("factor", "lower", "upper"))
    quantities = [Quantity("factor", title, values, scale, f"Posterior mean {factors.scale}.", lower, upper, "factors")]
    for column, name in (
        ("band_factor", "Band's value"),
        ("frequency_factor", "Frequency factor"),
        ("severity_factor", "Severity factor"),
        ("current", "Current factor"),
    ):
        if column in table:
            quantities.append(Quantity(column, name, table[column].to_numpy(), scale, shared="factors"))
    if "band" in table:
        quantities.append(
            Quantity("band", "Band", table["band"].to_numpy(dtype=float), "category", "Band 1 is the lowest.")
        )
    if "change" in table:
        change = table["change"].to_numpy() + factors.multiplicative
        about = f"New {'over' if factors.multiplicative else 'less'} current, at the same overall level."
        quantities.append(Quantity("change", "Change from current", change, scale, about))
    return quantities
