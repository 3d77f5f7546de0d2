"""Rows against their own area's fit: their spread, their total, nil claims and large losses."""

import numpy as np

from bym2core.analysis.dispersion import Spread
from bym2core.analysis.raw import row_predictors
from bym2core.analysis.smoothing import Smoothing
from bym2core.messages import counted, listing
from bym2core.notes import Caution, Remedy
from bym2core.setting_kinds import AUTO

_LEAST_EXCESS = 1.3  # Of the variance. Below it, intervals are under an eighth too narrow.
_STANDARD_ERRORS = 3.5
_OUTLIERS = 2e-4  # Of the rows. A claim on a day's exposure has a huge residual, and says nothing of the rest.
_LARGE_QUANTILE, _LARGE_MULTIPLE = 0.99, 5.0  # A large loss is among the top hundredth, and far above the mean.
FALSE_ALARMS = 0.002  # The chance of one from each kind of test.
_LARGEST_TOTAL_RATIO = 1.25
_MANY_NIL, _WIDE_SEVERITY = 0.2, 0.4  # A share of areas, and a spread of log effects that real severities seldom reach.
_LEAST_SHIFT = 0.1  # Of an area's log factor.


def spread_of(smoothing: Smoothing) -> Spread | None:
    """None also where the rows' spread was estimated by the fit itself."""
    staged = smoothing.staged
    if staged.problem.estimates_noise or staged.dispersion.source != "given" or np.bincount(staged.node).max() == 1:
        return None
    return staged.spread(row_predictors(smoothing.posterior), smoothing.posterior.node_effects())


def spread_cautions(smoothing: Smoothing, spread: Spread | None) -> list[str]:
    assumed = smoothing.staged.dispersion.value
    if spread is None:
        return []
    bulk = np.sort(spread.terms / assumed)[: -1 - int(_OUTLIERS * len(spread.terms))]
    error = max(np.sqrt(2 * spread.degrees), bulk.std() * np.sqrt(len(bulk)) * spread.degrees / max(bulk.sum(), 1e-300))
    if bulk.sum() < max(_LEAST_EXCESS * spread.degrees, spread.degrees + _STANDARD_ERRORS * error):
        return []
    excess, measured = spread.ratio / assumed, smoothing.problem.family.measured
    unit = "area and period" if smoothing.problem.time else "area"
    allowed = "their standard errors allow" if measured else "the model allows"
    return [
        Caution(
            f"Rows of the same {unit} vary {excess:.3g} times as much as {allowed}. Chance is then taken for "
            f"differences between areas, and intervals should be up to {np.sqrt(excess):.2g} times as wide.",
            [
                Remedy.of("Estimate the noise", se=None)
                if measured
                else Remedy.of("Estimate the dispersion", dispersion=AUTO)
            ],
        )
    ]


def total_cautions(smoothing: Smoothing) -> list[str]:
    """Counts add up by themselves. A cost's likelihood hardly resists a high mean, so thin data leave a long tail."""
    staged, estimate = smoothing.staged, smoothing.estimate
    if not staged.problem.family.in_money:
        return []
    fitted = estimate.areas["fitted_mean"].to_numpy()[staged.area]
    if estimate.over_time:
        fitted = estimate.over_time.grid("fitted_mean").to_numpy()[
            staged.area, staged.node % staged.problem.period_count
        ]
    ratio = fitted @ staged.rows.size / staged.rows.y.sum()
    if 1 / _LARGEST_TOTAL_RATIO < ratio < _LARGEST_TOTAL_RATIO:
        return []
    return [
        Caution(
            f"The fitted mean costs add up to {ratio:.2g} times the observed ones. So few claims, or so few large "
            "ones, bear on them that far tails rule the means. Read the medians and intervals.",
            asks_for="large_loss",
        )
    ]


def nil_cautions(smoothing: Smoothing) -> list[str]:
    """With a claim's coefficient of variation c, at most c^2 / (1 + c^2) of claims can be nil."""
    areas, dispersion = smoothing.estimate.areas, smoothing.staged.dispersion.value
    if not smoothing.problem.family.sized_in_claims:
        return []
    chance = (dispersion / (1 + dispersion)) ** areas["exposure"]
    if not (nil := (areas["observed"] == 0) & (chance < FALSE_ALARMS / len(areas))).any():
        share, spread = (areas["observed"].dropna() == 0).mean(), areas["total_mean"].std()
        if share < _MANY_NIL or spread < _WIDE_SEVERITY:
            return []
        return [
            Caution(
                f"In {share:.0%} of the areas with claims, all cost nothing. That alone can make areas seem to differ, "
                f"here by a factor of {np.exp(spread):.2g} as a rule. Count only the claims that were paid, or model "
                "the cost per exposure by the Tweedie family."
            )
        ]
    return [
        Caution(
            f"Every claim cost nothing in {counted(int(nil.sum()), 'area')} ({listing(areas.index[nil])}), and "
            f"{areas['exposure'][nil].sum():,.0f} claims are too many for chance. Such areas get factors near 0, and "
            "all others are smoothed less. If these costs are not known, leave them empty."
        )
    ]


def large_loss_cautions(smoothing: Smoothing) -> list[str]:
    """To first order, a loss moves its area's effect by its part of the score times the effect's variance."""
    staged = smoothing.staged
    if not staged.problem.family.in_money:
        return []
    given = staged.given_rows
    claims, paid = np.maximum(given.size, 1) if given.sized_in_claims else np.ones(len(given.y)), given.y > 0
    # Totals by area show no single loss, nor do rows of so much exposure that most have one.
    if paid.sum() < 2 * len(np.unique(staged.node[paid])) or (paid.mean() > 0.5 and not given.sized_in_claims):
        return []
    sizes = (given.y / claims)[paid]
    limit = float(f"{max(np.quantile(sizes, _LARGE_QUANTILE), _LARGE_MULTIPLE * sizes.mean()):.2g}")
    excess = np.maximum(1 - limit * claims / np.where(paid, given.y, 1), 0) * paid
    eta, areas = row_predictors(smoothing.posterior)[staged.summed_into], smoothing.estimate.areas
    observed_part = staged.rows.derivatives(eta)[0] + staged.rows.information(eta)
    shift = np.bincount(staged.area, excess * observed_part, len(areas))
    shift *= areas["total_sd"].to_numpy() ** 2
    if not (moved := shift > _LEAST_SHIFT).any():
        return []
    count = counted(int(((excess > 0) & moved[staged.area]).sum()), "loss", "losses")
    worst = areas.index[np.argsort(-shift, kind="stable")[: moved.sum()]]
    return [
        Caution(
            f"A few losses decide the factors of {counted(len(worst), 'area')}: {listing(worst)}. With just {count} "
            f"there capped at {limit:,.10g}, they would be up to {-np.expm1(-shift.max()):.0%} lower.",
            [Remedy.of(f"Cap each loss at {limit:,.10g}", large_loss=limit)],
        )
    ]
