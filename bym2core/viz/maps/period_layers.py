"""What is mapped of a fit over time: the effects in each period, and how they have changed."""

import numpy as np
import pandas as pd

from bym2core.analysis.estimate import Estimate
from bym2core.analysis.over_time import OverTime
from bym2core.model.scale import Scale as EffectScale
from bym2core.viz.maps.quantity import Quantity, Scale, Timeline
from bym2core.viz.wording import Words

# `assets/course.js` finds the parts of an area's course by these keys.
LASTING, TOTAL, RAW = "lasting", "period_total", "period_raw"
_AGAINST = {
    EffectScale.MULTIPLIER: "as a multiple of a typical area's rate",
    EffectScale.ODDS: "as a multiple of a typical area's odds",
    EffectScale.DIFFERENCE: "as a difference from a typical area",
}


def has_drift(estimate: Estimate) -> bool:
    return "p_rise" in estimate.areas


def has_shocks(estimate: Estimate) -> bool:
    assert estimate.over_time is not None
    table = estimate.over_time.area_periods
    return not np.allclose(table["total_sd"], table["lasting_sd"], rtol=1e-9, atol=0)


def period_titles(over_time: OverTime) -> dict[str, str]:
    return {str(period): f"{period}{' (forecast)' * ahead}" for period, ahead in over_time.periods["forecast"].items()}


def fits_one_scale(raw: np.ndarray, effects: np.ndarray, ratios: bool) -> bool:
    """Raw values that spread far wider than the effects would leave the smoothed map one flat colour."""
    with np.errstate(divide="ignore"):
        raw = np.log(raw) if ratios else raw
    raw = np.abs(raw[np.isfinite(raw)])
    return bool(len(raw) and np.quantile(raw, 0.95) <= 2 * np.quantile(np.abs(effects), 0.95))


def raw_values(table: pd.DataFrame, scale: EffectScale) -> np.ndarray:
    """Of either table by period. They are drawn beside the effects, so where those are odds, these are too."""
    raw = table["raw_ratio" if scale.multiplicative else "raw_difference"].to_numpy(dtype=float)
    if scale is not EffectScale.ODDS:
        return raw
    observed, trials = table[["observed", "exposure"]].to_numpy(dtype=float).T
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.maximum(raw * trials - observed, 0) / (trials - observed)
    return np.select([raw == 0, observed == trials], [0, np.inf], odds)


def timeline_of(estimate: Estimate, words: Words, two_stages: bool = False) -> Timeline | None:
    """It starts with the effect that changes. None for a fit without time."""
    over_time, ratios = estimate.over_time, estimate.scale.multiplicative
    if over_time is None:
        return None
    scale: Scale = "ratio" if ratios else "difference"
    against = f"{_AGAINST[estimate.scale]} in that period"

    def grid(column: str) -> np.ndarray:
        return over_time.grid(column).to_numpy(dtype=float)

    def effect(key: str, title: str, about: str, prefix: str) -> Quantity:
        summary = [grid(f"{prefix}_{name}") for name in ("q500", "q025", "q975")]
        values, lower, upper = map(np.exp, summary) if ratios else summary
        return Quantity(key, title, values, scale, about, lower, upper, shared="periods")

    lasting_about = (
        f"The level that lasts, {against}."
        if has_drift(estimate)
        else f"The area's level, {against}. This model has no drift, so it never changes."
    )
    effects = [effect(LASTING, "Lasting effect", lasting_about, "lasting")]
    if has_shocks(estimate):
        total = effect(TOTAL, "Total effect", f"The lasting effect with that period's shock, {against}.", "total")
        effects.insert(has_drift(estimate), total)

    raw = raw_values(over_time.area_periods, estimate.scale).reshape(-1, len(over_time.periods))
    comparable = fits_one_scale(raw, grid("total_q500"), ratios)
    title, about = {
        EffectScale.MULTIPLIER: ("Raw ratio", f"Observed over expected {words.events}"),
        EffectScale.ODDS: ("Raw odds ratio", "Observed over expected odds"),
        EffectScale.DIFFERENCE: ("Raw difference", "Observed less expected"),
    }[estimate.scale]
    about += " in that period, before smoothing." + " Note its wider scale." * (not comparable)
    about += " It is not known where a count is hidden." * ("observed_low" in over_time.area_periods)

    seen = ~over_time.periods["forecast"].to_numpy()
    has_data = grid("exposure") > 0
    # The first stage knows nothing of the whole map's course, which the raw ratio allows for.
    expected = "Expected by the first stage" if two_stages else f"Expected {words.events}"
    details = (
        {f"Observed {words.events}": "observed", expected: "expected"}
        if ratios
        else {"Observed": "observed", "Weight": "exposure"}
    )
    return Timeline(
        periods=tuple(over_time.periods.index),
        seen=int(seen.sum()),
        quantities=(*effects, Quantity(RAW, title, raw, scale, about, shared="periods" * comparable)),
        details={name: np.where(has_data, grid(column), np.nan) for name, column in details.items()},
        no_data=~has_data & seen,
    )


def trend_quantities(estimate: Estimate) -> list[Quantity]:
    """There are none unless the model has drift."""
    if estimate.over_time is None or not has_drift(estimate):
        return []
    areas, ratios, seen = estimate.areas, estimate.scale.multiplicative, estimate.over_time.seen
    summary = areas[["trend_q500", "trend_q025", "trend_q975"]].to_numpy().T
    values, lower, upper = np.exp(summary) if ratios else summary
    change = f"The lasting effect in {seen[-1]} {'over' if ratios else 'less'} that in {seen[0]}"
    return [
        Quantity(
            "trend",
            "Trend",
            values,
            "ratio" if ratios else "difference",
            f"{change}: the change beyond the whole map's.",
            lower,
            upper,
        ),
        Quantity(
            "p_rise",
            "Probability of a rise",
            areas["p_rise"].to_numpy(),
            "probability",
            f"The probability that the area rose against the whole map, from {seen[0]} to {seen[-1]}.",
        ),
    ]
