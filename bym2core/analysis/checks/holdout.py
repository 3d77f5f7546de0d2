"""The proof of a fit over time: forecast the last period from the earlier ones, beside simpler methods."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from bym2core.analysis.baseline.expected import complete_counts
from bym2core.analysis.baseline.losses import capped
from bym2core.analysis.checks.forecasts import FORECAST, LATEST, POOLED, Forecasts, Split, for_mean, forecasts
from bym2core.analysis.checks.scoring import NO_TERRITORY, Total, lift, score_table, total
from bym2core.analysis.checks.validation import Validation
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.graph.graph import Graph
from bym2core.grouping import Groups, group_rows
from bym2core.messages import InputError, Progress, counted, no_progress
from bym2core.model.families.base import LARGEST_ETA, Likelihood
from bym2core.model.kinds import NOISE
from bym2core.notes import Caution

FEWEST_PERIODS = 3  # Two to show a change, and one to forecast.
_FEWEST_AREAS = 5  # Standard errors come from the spread between areas.
_CLEAR = 2.0  # Standard errors.
_TAIL = 0.025
_BISECTIONS = 40  # Halves the widest range of a predictor down to 1e-9.
_LEVEL_MARGIN = 20.0  # On the predictor's scale: how far hidden counts might put the level from their middles.
_RIVALS = {POOLED: "pooling the periods", LATEST: "the latest period alone"}


def hold_out(smoothing: Smoothing, progress: Progress = no_progress) -> Validation:
    data = smoothing.data
    assert smoothing.estimate.over_time is not None
    labels = smoothing.estimate.over_time.seen
    split, rows = _split(smoothing.model, labels[-1])
    try:
        found = forecasts(split, progress)
    except InputError as error:
        raise InputError(f"The periods before {labels[-1]} cannot be fitted by themselves. {error.note.text}") from None
    scored = np.isfinite(np.sum(list(found.predictors.values()), axis=0))
    area = data.area[split.held_out][scored]
    _require_scorable(rows.take(scored), area, labels[-1])
    areas = group_rows(area)
    rows = rows.take(scored).in_areas(areas)
    predictors = {name: eta[scored] + _level(rows, eta[scored]) for name, eta in found.predictors.items()}
    best = rows.log_kernel(_saturated(rows))
    deviance = {name: areas.sums(2 * (best - rows.log_kernel(eta))) for name, eta in predictors.items()}
    summed = partial(_total_on_map, data.graph, area[areas.first_row])
    notes = (
        *_method_notes(split, labels, rows),
        _coverage_note(_forecast_pit(rows, areas, found, scored), rows),
        *_row_notes(split, scored),
        *found.notes,
    )
    verdict = _verdict(deviance, summed, labels[-1])
    return Validation(score_table(deviance, summed), _lift(rows, predictors), verdict, notes, 0, 0, labels[-1])


def _split(model: Model, label: str) -> tuple[Split, Likelihood]:
    """With the held-out rows, in the user's units."""
    data, settings = model.data, model.settings
    assert data.periods is not None
    given, period = complete_counts(data, settings), data.periods.of_row
    usable = given.usable & (period >= 0)
    if (count := np.count_nonzero(np.bincount(period[usable]))) < FEWEST_PERIODS:
        raise InputError(
            f"Holding out the last period needs {FEWEST_PERIODS} periods with data, two to learn the change from and "
            f"one to forecast, but there are only {count}. See the leave-one-out checks instead."
        )
    held_out = usable & (period == data.periods.count - 1)
    rows = given.rows.take(held_out)
    _require_scorable(rows, data.area[held_out], label)
    if rows.in_money and settings.large_loss is not None:
        claims = rows.size if rows.sized_in_claims else np.ones(len(rows.y))
        rows = replace(rows, y=capped(rows.y, claims, settings.large_loss)[0])
    return Split(model, usable & ~held_out, held_out, given.offset), rows


def _require_scorable(rows: Likelihood, area: np.ndarray, label: str) -> None:
    fix = "Leave that period's rows out, so that the one before it is held out."
    if (count := len(np.unique(area))) < _FEWEST_AREAS:
        raise InputError(
            f"The last period, {label}, has data in {counted(count, 'area')}, too few to judge a forecast by. {fix}",
            asks_for="where",
        )
    if not rows.measured and ((rows.low <= 0).all() or (rows.high >= rows.largest()).all()):
        raise InputError(
            f"In the last period, {label}, every row is nil or every row is at its largest, or may be, so it cannot "
            f"tell one forecast from another. {fix}",
            asks_for="where",
        )


def _level(rows: Likelihood, eta: np.ndarray) -> float:
    """The constant that fits the rows best. For counts it makes the predicted total the observed one."""
    mean = np.average(rows.y, weights=rows.size) if rows.measured else rows.y.sum() / rows.size.sum()
    centre, reach = rows.link(mean) - eta.mean(), 2 * np.ptp(eta) + _LEVEL_MARGIN
    return optimize.brentq(lambda level: rows.derivatives(eta + level)[0].sum(), centre - reach, centre + reach)


def _saturated(rows: Likelihood) -> np.ndarray:
    """The predictor that suits each row best. Bisection serves for ranges and nil totals too."""
    if rows.measured:
        return rows.y
    eta, step = np.zeros(len(rows.y)), LARGEST_ETA
    for _ in range(_BISECTIONS):
        step /= 2
        eta += np.where(rows.derivatives(eta)[0] > 0, step, -step)
    return eta


def _total_on_map(graph: Graph, area: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """A storm makes neighbours' errors alike, so their covariances count too, where that widens the error."""
    (found, error), centred = total(values), np.zeros(len(graph))
    centred[area] = values - values.mean()
    return found, float(np.sqrt(error**2 + max(centred @ (graph.to_sparse() @ centred), 0)))


def _lift(rows: Likelihood, predictors: dict[str, np.ndarray]) -> pd.DataFrame:
    """Against no territory: as a ratio, or for measured values as a difference."""
    base = predictors[NO_TERRITORY]
    if rows.measured:
        differences = {name: rows.size * (eta - base) for name, eta in predictors.items()}
        return lift(rows.size * (rows.y - base), differences | {NO_TERRITORY: rows.size})
    return lift(rows.completed(base), {name: rows.size * rows.mean(eta) for name, eta in predictors.items()})


def _forecast_pit(rows: Likelihood, areas: Groups, found: Forecasts, scored: np.ndarray) -> np.ndarray:
    """Of each area's total, given the period's overall level."""
    fit, mean, variance = found.over_time, found.total_mean[scored], found.total_variance[scored]
    mean = mean + _level(rows, for_mean(mean, variance, rows.scale))
    rows = replace(rows, dispersion=fit.staged.dispersion.value)
    if fit.problem.estimates_noise:
        rows = rows.with_precision_times(fit.estimate.parameters.loc[NOISE, "mean"] ** -2)
    elif fit.problem.noiseless:
        rows = rows.with_precision_times(fit.problem.rows.likelihood.size.mean() / rows.size.mean())
    if rows.two_stages:
        rows, mean = rows.relative_to(np.exp(mean)), np.zeros(len(mean))
    totals = rows.summed(areas)
    return totals.pit(rows.link(areas.sums(rows.size * rows.mean(mean)) / totals.size), variance[areas.first_row])


def _coverage_note(pit: np.ndarray, rows: Likelihood) -> str:
    inside = int((np.minimum(pit, 1 - pit) >= _TAIL).sum())
    small = "" if rows.measured else " More is usual where events are few, or counts are hidden."
    return (
        f"Given that level, the forecast's 95% predictive intervals, which allow for shocks and chance, hold what was "
        f"observed in {inside:,} of {len(pit):,} areas ({inside / len(pit):.1%}).{small}"
    )


def _method_notes(split: Split, labels: pd.Index, rows: Likelihood) -> list[str]:
    settings = split.model.settings
    level = "its total" if rows.whole_numbers else "the level that fits it best"
    notes: list[str] = [
        f"{labels[-1]} is held out, in place of random folds. Every method is fitted to {labels[0]} to "
        f"{labels[split.latest]}, or to {labels[split.latest]} alone, and the forecast is of the lasting effect, "
        f"{counted(split.ahead, 'period')} on. Lower {rows.title} deviance is better.",
        f"Each method's predictions for {labels[-1]} are brought to {level}, so that territory is judged and the "
        "whole map's course is not.",
        "Standard errors are over areas, and allow for neighbours being alike. Compare methods by the gain, whose "
        "error is far smaller. They are for this one period: another may rank close methods differently.",
    ]
    if rows.hidden.any():
        notes.append("Hidden counts are scored by their ranges. The lift takes them at rates without territory.")
    if settings.cost:
        notes.append("Only claim frequency is validated, not severity.")
    if settings.expected:
        notes.append(f"Your expected values are used as given. If {labels[-1]} went into them, all methods gain by it.")
    return notes


def _row_notes(split: Split, scored: np.ndarray) -> list[str]:
    area, notes = split.model.data.area, list[str]()
    if new := len(np.setdiff1d(area[split.held_out], area[split.training])):
        notes.append(f"{counted(new, 'area')} had no earlier data, and each method predicts them from its map alone.")
    if not scored.all():
        rows = counted(int((~scored).sum()), "held-out row")
        notes.append(Caution(f"Not scored: {rows} for which the first stage expects nothing, under every method."))
    return notes


def _verdict(deviance: dict[str, np.ndarray], summed: Total, label: str) -> str:
    def against(method: str, words: str) -> str:
        gain, error = summed(deviance[method] - deviance[FORECAST])
        figures = f"{_figure(abs(gain), error)} in deviance (standard error {_figure(error, error)})"
        if abs(gain) > _CLEAR * error:
            return f"is {'better' if gain > 0 else 'worse'} than {words}, by {figures}."
        return f"cannot be told apart from {words}: it is {'ahead' if gain >= 0 else 'behind'} by {figures}."

    rivals = [f"It {against(method, words)}" for method, words in _RIVALS.items() if method in deviance]
    return " ".join([f"For {label}, the forecast {against(NO_TERRITORY, 'no territory')}", *rivals])


def _figure(value: float, error: float) -> str:
    """A deviance of measured values or of costs has their units, and so may be of any size."""
    return f"{value:,.1f}" if error >= 1 else f"{value:.3g}"
