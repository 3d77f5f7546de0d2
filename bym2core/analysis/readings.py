"""What the numbers mean, in sentences."""

import pandas as pd


def phi_reading(posterior: pd.Series, prior_interval: tuple[float, float] | None) -> str:
    """`posterior` is phi's row of the parameter table, and `prior_interval` the prior's own 95% interval."""
    mean, low, high = posterior[["mean", "q025", "q975"]]
    if posterior["sd"] == 0:
        return f"φ was held at {mean:.2f}, so the data had no say in how much of the variation follows the map."
    figures = f"φ is {mean:.2f} (95% interval {low:.2f} to {high:.2f})."
    if low > 0.5:
        meaning = "Most of the variation between areas follows the map, so neighbours tell a great deal about an area."
    elif high < 0.3:
        meaning = "Little of the variation follows the map. Areas are pulled to the overall level, not to neighbours."
    elif high - low < 0.45:
        meaning = "The variation is partly a spatial pattern and partly each area's own; smoothing keeps both."
    elif mean > 0.6:
        meaning = "The variation probably follows the map for the most part, but the data leave the share uncertain."
    else:
        meaning = "The evidence for a spatial pattern is weak and uncertain, so read the structured map with caution."
    if prior_interval and abs(low - prior_interval[0]) + abs(high - prior_interval[1]) < 0.06:
        meaning += " The posterior is much like the prior: these data say little about φ."
    return f"{figures} {meaning}"


def moran_reading(statistic: float, p_value: float, residual: bool) -> str:
    if p_value > 0.05:
        return "No spatial pattern is left over." if residual else "The raw values show no clear spatial pattern."
    if not residual:
        return f"Neighbours' raw values are more {'alike' if statistic > 0 else 'unlike'} than chance would make them."
    if statistic > 0:
        return "Neighbours' residuals are still alike: the model has missed some spatial pattern."
    return "Neighbours' residuals tend to have opposite signs, which is usual after smoothing."


def calibration_reading(outside: float, areas: int) -> str:
    """`outside` is the share of areas beyond their 95% leave-out interval."""
    margin = 3 * (0.05 * 0.95 / areas) ** 0.5
    figures = f"{outside:.1%} of areas fall outside the 95% range predicted from the other areas; about 5% should."
    if outside > 0.05 + margin:
        return f"{figures} The model is too sure of itself: look for outliers or a missing covariate."
    if outside < 0.05 - margin:
        return f"{figures} Fewer is usual where counts are small."
    return f"{figures} That is in line with chance."
