"""The data beside what the model expects of them, before any smoothing."""

import numpy as np

from bym2core.inference.integrated import Integrated
from bym2core.inference.time.posterior import TimePosterior


def coefficient_means(posterior: Integrated) -> np.ndarray:
    """On the design's own scale."""
    means = posterior.mixture("coefficients").cumulants()[0]
    means[:1] -= posterior.problem.level
    return np.linalg.solve(posterior.problem.design.to_user, means)


def row_predictors(posterior: Integrated) -> np.ndarray:
    """The posterior mean, for each of the problem's rows."""
    # The components' levels are in the total effect already.
    beta = coefficient_means(posterior) * ~posterior.problem.design.is_level
    return posterior.problem.rows.predictor(posterior.node_effects(), beta)


def without_area_effects(posterior: Integrated) -> np.ndarray:
    """Each row's predictor from its covariates and its period alone."""
    problem = posterior.problem
    fixed = problem.rows.design @ (coefficient_means(posterior) * ~problem.design.is_level)
    if isinstance(posterior, TimePosterior):
        fixed = fixed + posterior.mean("course")[problem.rows.node % problem.period_count]
    return fixed


def raw_columns(
    posterior: Integrated, group: np.ndarray, count: int, baseline: np.ndarray, balanced: bool = True
) -> dict[str, np.ndarray]:
    """By `group`: observed over what the predictors `baseline`, with the offset, expect; for Gaussian data, less it.

    If `balanced`, the expected total is made the observed one. Otherwise a ratio compares with exp(effect).
    """
    problem, rows = posterior.problem, posterior.problem.rows

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, count)

    y, size = rows.likelihood.y, np.ones(len(rows)) if problem.noiseless else rows.likelihood.size
    exposure = sums(size)
    held = np.where(exposure > 0, exposure, np.nan)
    if problem.family.measured:
        observed = sums(size * (y + rows.offset)) / held + problem.level
        return {"observed": observed, "exposure": exposure, "raw_difference": sums(size * (y - baseline)) / held}
    observed = np.where(exposure > 0, sums(y), np.nan)
    expected = sums(size * problem.family.mean(baseline + rows.offset))
    ends, total = {}, y.sum()
    if rows.likelihood.hidden.any():
        for name, end in (("observed_low", rows.likelihood.low), ("observed_high", rows.likelihood.high)):
            ends[name] = np.where(exposure > 0, sums(end), np.nan)
        observed[ends["observed_low"] < ends["observed_high"]] = np.nan
        total = rows.likelihood.completed(row_predictors(posterior)).sum()
    if balanced:
        expected *= total / expected.sum()
    with np.errstate(all="ignore"):
        ratio = observed / expected
    return {"observed": observed, **ends, "exposure": exposure, "expected": expected, "raw_ratio": ratio}
