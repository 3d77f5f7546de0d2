"""Which quantities of a fit are mapped, and how each is described."""

from dataclasses import replace

import numpy as np

from bym2core.analysis.baseline.expected import has_two_stages
from bym2core.analysis.footing import smoothed_values
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.smoothing import PER, Smoothing
from bym2core.graph.graph import Graph
from bym2core.model.families import FAMILIES
from bym2core.model.scale import Scale as EffectScale
from bym2core.viz.maps.period_layers import fits_one_scale, timeline_of, trend_quantities
from bym2core.viz.maps.quantity import Quantity, Scale, Timeline
from bym2core.viz.maps.territories import band_colours, forms_territories
from bym2core.viz.wording import Words

_EFFECTS = {
    "total": ("Total effect", "The smoothed effect"),
    "structured": ("Structured part", "The part that the area shares with its neighbours"),
    "unstructured": ("Unstructured part", "The part that is the area's own"),
}
_ENDS = {"observed_low": "Partly hidden: at least", "observed_high": "Partly hidden: at most"}
_OUTLINED = ("band", "band_factor", "limited_factor")
_ALL_PERIODS = ", all periods"
_UNITS = {
    EffectScale.MULTIPLIER: "as a multiple of a typical area's rate",
    EffectScale.ODDS: "as a multiple of a typical area's odds",
    EffectScale.DIFFERENCE: "in the units of the response",
}


def _for_family(smoothing: Smoothing, words: Words) -> Words:
    return replace(words, events="cost") if FAMILIES[smoothing.settings.family].in_money else words


def result_quantities(smoothing: Smoothing, words: Words) -> list[Quantity]:
    estimate, settings, words = smoothing.estimate, smoothing.settings, _for_family(smoothing, words)
    areas, ratios = estimate.areas, estimate.scale.multiplicative
    scale: Scale = "ratio" if ratios else "difference"

    def shown(column: str) -> np.ndarray:
        return np.exp(areas[column].to_numpy()) if ratios else areas[column].to_numpy()

    quantities = [
        Quantity(
            key,
            title,
            shown(f"{key}_q500"),
            scale,
            f"{about}, {_UNITS[estimate.scale]} (posterior median).",
            shown(f"{key}_q025"),
            shown(f"{key}_q975"),
            shared="effects",
        )
        for key, (title, about) in _EFFECTS.items()
        if areas[f"{key}_sd"].any()
    ]
    raw_title, raw_about = (
        ("Raw ratio", f"Observed over expected {words.events}")
        if ratios
        else ("Raw difference", "Observed less expected")
    )
    comparable = fits_one_scale(estimate.raw.to_numpy(), areas["total_q500"].to_numpy(), ratios)
    raw_about += ", before smoothing." if comparable else ", before smoothing. Note its wider scale."
    raw_about += " It is not known where a count is hidden." * ("observed_low" in areas)
    if ratios:
        typical = np.median(smoothed_values(estimate) / shown("total_q500"))
        raw_about += f" A typical area has about {typical:.2g}." * bool(abs(np.log(typical)) > 0.1)
    limit = f"{np.exp(settings.threshold) if ratios else settings.threshold:.4g}"
    quantities += [
        Quantity("raw", raw_title, estimate.raw.to_numpy(), scale, raw_about, shared="effects" * comparable),
        Quantity(
            "uncertainty",
            "Uncertainty",
            areas["total_sd"].to_numpy(),
            "sequential",
            "Posterior standard deviation of the total effect"
            + (", on the log scale: 0.1 is about ±10%." if ratios else "."),
        ),
        Quantity(
            "p_exceed",
            "Exceedance probability",
            areas["p_exceed"].to_numpy(),
            "probability",
            f"The probability that the total effect is above {limit}.",
        ),
    ]
    quantities.append(_fitted(smoothing, words))
    if estimate.over_time is None:
        return quantities
    average, *others = quantities
    about = f"The area's effect on average over the periods, {_UNITS[estimate.scale]} (posterior median)."
    return [
        *trend_quantities(estimate),
        replace(average, title="Average effect", about=about),
        *(
            replace(each, title=each.title + _ALL_PERIODS, about=each.about.replace("total effect", "average effect"))
            for each in others
        ),
    ]


def result_timeline(smoothing: Smoothing, words: Words) -> Timeline | None:
    return timeline_of(smoothing.estimate, _for_family(smoothing, words), has_two_stages(smoothing.settings))


def _fitted(smoothing: Smoothing, words: Words) -> Quantity:
    areas, settings = smoothing.estimate.areas, smoothing.settings
    columns, times = ["fitted_mean", "fitted_q025", "fitted_q975"], 1.0
    title, about = "Fitted value", "The fitted response, covariates included."
    if "rate_per_100k" in areas:
        columns = ["rate_per_100k", "rate_per_100k_q025", "rate_per_100k_q975"]
        title, about = "Rate per 100,000", "Smoothed and indirectly standardised."
    elif has_two_stages(settings):
        title, about = "Fitted observed/expected", f"Smoothed {words.events} over expected {words.events}."
    elif smoothing.estimate.scale.multiplicative:
        times = PER if areas["fitted_mean"].median() < 0.01 else 1.0
        title = f"Fitted {'cost' if FAMILIES[settings.family].in_money else 'rate'}" + " per 100,000" * (times > 1)
        size = settings.exposure or settings.trials or words.exposure
        about = f"Smoothed {words.events} per {'100,000' if times > 1 else 'unit'} of {size}."
    values, lower, upper = (times * areas[column].to_numpy() for column in columns)
    return Quantity("fitted", title, values, "sequential", about, lower, upper)


def area_details(smoothing: Smoothing, words: Words) -> dict[str, np.ndarray]:
    details = _details(smoothing, words)
    if smoothing.estimate.over_time is None:
        return details
    # Drift and shocks are in an area's raw value but not in its average effect, so the gap is not all smoothing.
    return {title + _ALL_PERIODS: values for title, values in details.items() if "smooth" not in title.lower()}


def _details(smoothing: Smoothing, words: Words) -> dict[str, np.ndarray]:
    areas, words = smoothing.estimate.areas, _for_family(smoothing, words)
    if not smoothing.estimate.scale.multiplicative:
        moved = areas["total_q500"] - areas["raw_difference"]
        return {
            "Observed": areas["observed"].to_numpy(),
            "Weight": areas["exposure"].to_numpy(),
            "Moved by smoothing": moved.to_numpy(),
        }
    smoothed = smoothed_values(smoothing.estimate)
    return {
        f"Observed {words.events}": areas["observed"].to_numpy(),
        **{
            title: areas[name].where(areas["observed"].isna()).to_numpy()
            for name, title in _ENDS.items()
            if name in areas
        },
        f"Expected {words.events}": areas["expected"].to_numpy(),
        str(smoothing.settings.exposure or smoothing.settings.trials or words.exposure): areas["exposure"].to_numpy(),
        "Smoothed ratio": smoothed,
        "Ratio moved by smoothing": smoothed - smoothing.estimate.raw.to_numpy(),
    }


def factor_quantities(
    factors: Factors, words: Words, period: str | None = None, graph: Graph | None = None
) -> list[Quantity]:
    """`period` is the title of the one that the factors are for. With `graph`, whole bands get outlines."""
    table = factors.table
    scale: Scale = "ratio" if factors.multiplicative else "difference"
    title = words.factor.capitalize() if factors.scale is EffectScale.MULTIPLIER else factors.scale.capitalize()
    values, lower, upper = (factors.shown[name].to_numpy() for name in ("factor", "lower", "upper"))
    about = f"Posterior mean {factors.scale}."
    quantities = [Quantity("factor", title, values, scale, about, lower, upper, "factors")]
    if "uncapped_lower" in table:
        quantities = [
            Quantity("factor", title, table["factor"].to_numpy(), scale, "Within the limits set.", shared="factors"),
            Quantity("uncapped", "Uncapped estimate", values, scale, about, lower, upper),
        ]
    for column, name in (
        ("limited_factor", "Limited value (to use)"),
        ("band_factor", "Band's value" if factors.column == "band_factor" else "Band's value (the target)"),
        ("frequency_factor", "Frequency factor"),
        ("severity_factor", "Severity factor"),
        ("current", "Current factor"),
    ):
        if column in table:
            quantities.append(Quantity(column, words.said(name), table[column].to_numpy(), scale, shared="factors"))
    if factors.bands is not None:
        band, about = table["band"].to_numpy(), "Band 1 is the lowest. Colours follow the bands' values."
        colours = band_colours(factors.bands["factor"].to_numpy(), factors.multiplicative)
        quantities.append(Quantity("band", "Band", band.astype(float), "category", about, colours=colours))
        if graph is not None and forms_territories(band, graph):
            quantities = [replace(each, bands=band) if each.key in _OUTLINED else each for each in quantities]
    if "change" in table:
        change = table["change"].to_numpy() + factors.multiplicative
        about = f"New {'over' if factors.multiplicative else 'less'} current, at the same overall level."
        quantities.append(Quantity("change", "Change from current", change, scale, about))
    return [
        replace(each, title=f"{each.title}, {period}") if period and each.key != "current" else each
        for each in quantities
    ]
