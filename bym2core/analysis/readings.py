"""What the numbers mean, in sentences."""

import math

import pandas as pd

from bym2core.model.scale import Scale

# Shares of the variance. Under the first a part is as good as absent, and under the second it is small.
_NEXT_TO_NONE, _LITTLE = 0.1, 0.3
_LEANING = 0.1  # How far from a half the estimate of φ must be to favour one side.
_WIDE = 0.5  # An interval for φ that spans more than half of its range does not settle the share.
_LARGE_CHANGE = 0.6  # In the log. Beyond this a rise and a fall are too unlike for one percentage.
_LIKE_THE_PRIOR = 0.06  # The two ends of the interval have moved by less than this between them.


def phi_reading(posterior: pd.Series, prior_interval: tuple[float, float] | None) -> str:
    """`posterior` is phi's row of the parameter table, and `prior_interval` the prior's own 95% interval."""
    mean, low, high = posterior[["mean", "q025", "q975"]]
    if posterior["sd"] == 0:
        return f"φ was held at {mean:.2f}, so the data had no say in how much of the variation follows the map."
    reading = f"φ is {mean:.2f} (95% interval {low:.2f} to {high:.2f}). {_phi_meaning(mean, low, high)}"
    if prior_interval and abs(low - prior_interval[0]) + abs(high - prior_interval[1]) < _LIKE_THE_PRIOR:
        reading += " The posterior is much like the prior: these data say little about φ."
    return reading


def _phi_meaning(mean: float, low: float, high: float) -> str:
    """The interval decides what is asserted. The mean only says which way an open question leans."""
    if low > 0.5:
        return "Most of the variation between areas follows the map, so neighbours tell a great deal about an area."
    if high < _LITTLE:
        return "Little of the variation follows the map. Areas are pulled mainly to the overall level."
    if high < 0.5:
        pattern = "there may be next to no spatial pattern" if low < _NEXT_TO_NONE else "some of it follows the map"
        return f"Most of the variation is each area's own, and {pattern}."
    if low < _NEXT_TO_NONE:
        if mean > 0.5 + _LEANING:
            return "The estimate leans towards the map, but the share is uncertain and could be next to none."
        return "The evidence for a spatial pattern is weak and uncertain, so read the structured map with caution."
    if high > 1 - _NEXT_TO_NONE:
        meaning = "Some of the variation follows the map, and perhaps nearly all of it."
    else:
        meaning = "The variation is partly a spatial pattern and partly each area's own; smoothing keeps both."
    if abs(mean - 0.5) > _LEANING:
        side = "the map" if mean > 0.5 else "each area's own part"
        return f"{meaning} The estimate leans towards {side}, but which part is larger is uncertain."
    return f"{meaning} The share is uncertain." if high - low > _WIDE else meaning


def moran_reading(statistic: float, p_value: float, residual: bool) -> str:
    if p_value > 0.05:
        return "No spatial pattern is left over." if residual else "The raw values show no clear spatial pattern."
    if not residual:
        return f"Neighbours' raw values are more {'alike' if statistic > 0 else 'unlike'} than chance would make them."
    if statistic > 0:
        return "Neighbours' residuals are still alike: the model has missed some spatial pattern."
    return "Neighbours' residuals tend to have opposite signs, which is usual after smoothing."


def calibration_reading(outside: float, areas: int, noun: str = "areas") -> str:
    """`outside` is the share of areas beyond their 95% leave-out interval."""
    margin = 3 * (0.05 * 0.95 / areas) ** 0.5
    figures = f"{outside:.1%} of {noun} fall outside the 95% range predicted from the other {noun}; about 5% should."
    if outside > 0.05 + margin:
        return f"{figures} The model is too sure of itself: look for outliers or a missing covariate."
    if outside < 0.05 - margin:
        return f"{figures} Fewer is usual where counts are small."
    return f"{figures} That is in line with chance."


def change_reading(size: float, scale: Scale, has_drift: bool, has_shocks: bool, lasting: pd.Series) -> str:
    """`size` is an area's standard deviation about its own average, and `lasting` the summary of drift's share."""
    if not (has_drift or has_shocks):
        return "In this model the whole map moves together, and no area changes against the others."
    amount = f"{100 * math.expm1(size):.2g}%" if scale.multiplicative and size < _LARGE_CHANGE else f"{size:.2g}"
    unit = " on the log scale" if scale.multiplicative and size >= _LARGE_CHANGE else ""
    found = f"Beyond the whole map's course, an area typically lies {amount}{unit} from its own average."
    if not has_shocks:
        return f"{found} This model takes all of that for lasting change, and none for passing shocks."
    if not has_drift:
        return f"{found} This model takes all of that for passing shocks, and none for lasting change."
    mean, low, high = lasting[["mean", "q025", "q975"]]
    found += (
        f" Of that variance {mean:.0%} is lasting change (95% interval {low:.0%} to {high:.0%}); the rest is shocks."
    )
    if low > 0.5:
        return f"{found} So recent periods are the better guide to the next."
    if high < 0.5:
        return f"{found} So an unusual period says little about the next."
    return f"{found} The data do not settle which is the larger."
