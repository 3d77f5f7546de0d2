"""Terms that the model lacks: levels for the map's parts, curves for its covariates, and a backfitted first stage."""

from dataclasses import replace

import numpy as np
from scipy import special

from bym2core.analysis.dispersion import Spread
from bym2core.analysis.misfit.rows import FALSE_ALARMS
from bym2core.analysis.raw import row_predictors
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.tuning import expected_change
from bym2core.inference.modal import Addition, Modal, at_likeliest_node, at_mode
from bym2core.messages import listing, quoted
from bym2core.model.penalised import FEWEST_CURVE_VALUES
from bym2core.notes import Caution, Remedy

# On average, or in any one area. They are of a log factor; for measured values, of their standard deviation.
_LEAST_MEAN_SHIFT, _LEAST_SHIFT = 0.015, 0.05
_LEAST_SHARE_OF_SD = 0.25  # A shift within this much of the posterior's own spread changes no decision.
_PARTS_TESTED, _BINS, _ROWS_PER_BIN = 10, 10, 8
_ROUNDS_TRIED, _LATER_ROUNDS_ADD = 4, 2.0  # Backfitting's steps shrink by about half each round.


def term_cautions(smoothing: Smoothing, spread: Spread | None) -> list[str]:
    problem, settings = smoothing.problem, smoothing.settings
    tied = not settings.component_levels and len(smoothing.posterior.field.local) and problem.structure.component.any()
    straight = [
        place
        for place, (name, source) in enumerate(zip(problem.design.names, problem.design.source, strict=True))
        if name == source and name not in settings.smooth
    ]
    if not (tied or straight):
        return []
    modal = at_likeliest_node(smoothing.posterior)
    excess = max(spread.ratio / smoothing.staged.dispersion.value, 1.0) if spread else 1.0
    cautions = _level_cautions(smoothing, modal) if tied else []
    for place in straight:
        cautions += _curve_cautions(smoothing, modal, place, excess, len(straight))
    return cautions


def _is_needed(addition: Addition, tests: int) -> bool:
    return bool(addition.degrees and special.chdtrc(addition.degrees, addition.statistic) < FALSE_ALARMS / tests)


def _stake(smoothing: Smoothing, change: np.ndarray) -> str | None:
    """How far the factors would move, in words; None if too little to matter."""
    areas = smoothing.estimate.areas
    shift = np.abs(change - np.average(change, weights=areas["exposure"]))
    scale, noise = smoothing.problem.scale, _LEAST_SHARE_OF_SD * areas["total_sd"].to_numpy()
    broad = shift.mean() > max(_LEAST_MEAN_SHIFT * scale, noise.mean())
    if not (broad or (shift > np.maximum(_LEAST_SHIFT * scale, noise)).any()):
        return None
    if smoothing.estimate.scale.multiplicative:
        return f"about {np.expm1(shift.mean()):.1%} on average, and up to {np.expm1(shift.max()):.0%}"
    return f"about {shift.mean():.2g} on average, and up to {shift.max():.2g}"


def _level_cautions(smoothing: Smoothing, modal: Modal) -> list[str]:
    """The parts with the most information are tried against the first of them."""
    component, node = modal.problem.structure.component, modal.rows.node // modal.problem.period_count
    information = np.bincount(component[node], modal.state.marginals.site_precision)
    parts = np.argsort(-information, kind="stable")[: min(_PARTS_TESTED, np.count_nonzero(information))]
    if len(parts) < 2:
        return []
    addition = modal.adding((component[node, None] == parts).astype(float)[:, 1:])
    change = modal.problem.over_periods(addition.effect_change)
    change += (component[:, None] == parts)[:, 1:] @ addition.coefficients
    if not (_is_needed(addition, 1) and (stake := _stake(smoothing, change))):
        return []
    return [
        Caution(
            "The map's separate parts differ in level, but the model holds each to the same average. Levels of their "
            f"own would move the areas' effects by {stake}.",
            [Remedy.of("Give each part its own level", component_levels=True)],
        )
    ]


def _curve_cautions(smoothing: Smoothing, modal: Modal, place: int, excess: float, tests: int) -> list[str]:
    """The covariate is cut into bins of equal information, and a line with a bend at each cut is tried."""
    values, weight = modal.rows.design[:, [place]].toarray()[:, 0], modal.state.marginals.site_precision
    distinct, count = np.unique(values), min(_BINS, len(values) // _ROWS_PER_BIN)
    if len(distinct) < FEWEST_CURVE_VALUES or count < 2:
        return []
    cuts = np.quantile(values, np.arange(1, count) / count, weights=weight, method="inverted_cdf")
    cuts = np.unique(np.clip(cuts, distinct[1], distinct[-2]))
    addition, name = modal.adding(np.maximum(values[:, None] - cuts, 0)), modal.problem.design.names[place]
    change = modal.problem.over_periods(addition.effect_change)
    needed = _is_needed(replace(addition, statistic=addition.statistic / excess), tests)
    if not (needed and (stake := _stake(smoothing, change))):
        return []
    return [
        Caution(
            f"The effect of {quoted(name)} is not a straight line, and the map takes up what the line misses. A curve "
            f"would move the areas' effects by {stake}.",
            [Remedy.of(f"Fit {quoted(name)} as a curve", smooth=(*smoothing.settings.smooth, name))],
        )
    ]


def confounding_cautions(smoothing: Smoothing) -> list[str]:
    """One round of backfitting is cheap, and shows whether a few more, each with a fit, are worth trying."""
    staged, settings = smoothing.staged, smoothing.settings
    if settings.backfit or staged.first is None or staged.first.cells is None:
        return []
    again = staged.backfitted(row_predictors(smoothing.posterior))
    if not _stake(smoothing, _LATER_ROUNDS_ADD * expected_change(staged, again)):
        return []
    before = modal = at_mode(staged.problem)
    for _ in range(_ROUNDS_TRIED):
        again = again.backfitted((modal := at_mode(modal.starting_here(again.problem))).predictor())
    change = staged.problem.over_periods((modal.state.mean.total - before.state.mean.total)[:, 0])
    if not (stake := _stake(smoothing, change)):
        return []
    assert again.first is not None
    cells, used = staged.first.cells, staged.used & again.used
    weight = cells.groups.sums(np.where(used, staged.first.expected, 0))
    moved = cells.groups.sums(np.where(used, again.first.expected, 0)) - weight
    by_term = {term.name: np.abs(np.bincount(term.code, moved)).sum() for term in cells.terms}
    names = [name for name, amount in by_term.items() if amount > max(by_term.values()) / 2]
    return [
        Caution(
            f"The mix of {listing(names)} moves with the area effect, so the first stage takes part of that "
            f"effect for its own. Fitting the two together would move the factors by {stake}.",
            [Remedy.of("Backfit the first stage", backfit=True)],
        )
    ]
