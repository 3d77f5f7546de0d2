"""Smoothed values on the same footing as the raw ones."""

import numpy as np
from scipy import optimize, special

from bym2core.analysis.estimate import Estimate
from bym2core.model.scale import Scale


def smoothed_values(estimate: Estimate) -> np.ndarray:
    """The total effect on the raw values' footing, so that an area with ample data keeps its raw value.

    Raw ratios are relative to the overall rate, and effects to the intercept, which is lower where areas differ much.
    """
    areas = estimate.areas
    total = areas["total_q500"].to_numpy()
    if not estimate.scale.multiplicative:
        return total
    ratio, expected = np.exp(total), np.nan_to_num(areas["expected"].to_numpy())
    if estimate.scale is Scale.MULTIPLIER:
        return ratio / np.average(ratio, weights=expected)
    trials = areas["exposure"].to_numpy()
    chance = np.divide(expected, trials, out=np.full(len(trials), expected.sum() / trials.sum()), where=trials > 0)
    chance = np.clip(chance, 1e-12, 1 - 1e-12)
    logit = special.logit(chance) + total
    level = optimize.brentq(lambda shift: trials @ (special.expit(logit + shift) - chance), -100, 100)
    return special.expit(logit + level) / chance
