"""The proof of a fit over time: forecast the last period from the earlier ones, beside simpler methods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import complete_counts
from bym2core.analysis.checks import refits
from bym2core.analysis.checks.forecasts import (
    FORECAST,
    Forecasts,
    Split,
    for_mean,
    forecasts,
    of_mean_cost,
    severity_of,
)
from bym2core.analysis.checks.scoring import best_level
from bym2core.analysis.checks.splits import FEWEST_AREAS
from bym2core.analysis.checks.trials import Trial, Trials
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.grouping import group_rows
from bym2core.messages import InputError, Progress, counted, no_progress, part_of
from bym2core.model.families.base import Likelihood
from bym2core.model.kinds import NOISE
from bym2core.notes import Caution
from bym2core.settings import FactorSettings

FEWEST_PERIODS = 3  # Two to show a change, and one to forecast.
_TAIL = 0.025


def period_trial(smoothing: Smoothing, basis: FactorSettings, progress: Progress = no_progress) -> Trials:
    data, settings, target = smoothing.data, smoothing.settings, refits.target_of(smoothing.settings, basis)
    assert smoothing.estimate.over_time is not None
    labels = smoothing.estimate.over_time.seen
    split, counts = _split(smoothing.model, labels[-1])
    try:
        parts, fit = _forecasts(split, target, progress)
    except InputError as error:
        raise InputError(f"The periods before {labels[-1]} cannot be fitted by themselves. {error.note.text}") from None
    assert fit.estimate.over_time is not None
    uncapped = refits.bare_table(fit, replace(basis, period=fit.estimate.over_time.periods.index[-1]))
    folded = refits.folded_terms(fit, basis)
    other_terms = np.sum([refits.apart_from_areas(part.over_time, folded)[split.held_out] for part in parts], axis=0)
    names = [name for name in parts[0].predictors if name in parts[-1].predictors]
    predictors = {name: np.sum([part.predictors[name] for part in parts], axis=0) for name in names}
    expected = np.isfinite(np.sum([other_terms, *predictors.values()], axis=0))
    every_row = refits.outcomes(counts, data.frame[split.held_out], settings, target)
    scored = expected & (every_row.size > 0)
    area = data.area[split.held_out][scored]
    _require_scorable(every_row.take(scored), area, labels[-1])
    rows = every_row.take(scored).in_areas(group_rows(area))
    rivals = {name: eta[scored] + best_level(rows, eta[scored]) for name, eta in predictors.items()}
    trial = Trial(rows, area, area, rivals, other_terms[scored], uncapped, None)
    if target != "frequency" and settings.severity_model == "lognormal":
        trial = replace(trial, rivals=rivals | {FORECAST: trial.predictor(uncapped.values)})
    notes = _method_notes(split, labels, rows)
    if target != "severity":
        of_counts = counts if target != "frequency" else every_row
        pit = _forecast_pit(of_counts.take(scored), area, parts[0], scored)
        notes.append(_coverage_note(pit, rows, "the number of claims" if settings.cost else "what was observed"))
    notes += [*refits.outcome_notes(every_row, settings, target), *_row_notes(split, expected)]
    notes += dict.fromkeys(note for part in parts for note in part.notes)
    how = f"{labels[-1]}, forecast from the earlier periods"
    return Trials((trial,), "period", how, tuple(notes), held_out=labels[-1])


def _forecasts(split: Split, target: str, progress: Progress) -> tuple[list[Forecasts], Smoothing]:
    """Those that add up to the target's, and the fit that the table is made from."""
    counts = forecasts(split, part_of(progress, 0.0, 1.0 if target == "frequency" else 0.5))
    if target == "frequency":
        return [counts], counts.over_time
    costs = forecasts(of_mean_cost(split), part_of(progress, 0.5, 1.0))
    on_logs = split.model.settings.severity_model == "lognormal"
    severity = refits.refitted(severity_of(split)) if on_logs else costs.over_time
    return [costs] if target == "severity" else [counts, costs], replace(counts.over_time, severity=severity)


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
    return Split(model, usable & ~held_out, held_out), rows


def _require_scorable(rows: Likelihood, area: np.ndarray, label: str) -> None:
    fix = "Leave that period's rows out, so that the one before it is held out."
    if (count := len(np.unique(area))) < FEWEST_AREAS:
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


def _forecast_pit(rows: Likelihood, area: np.ndarray, found: Forecasts, scored: np.ndarray) -> np.ndarray:
    """Of each area's total, given the period's overall level."""
    areas = group_rows(area)
    rows = rows.in_areas(areas)
    fit, mean, variance = found.over_time, found.total_mean[scored], found.total_variance[scored]
    mean = mean + best_level(rows, for_mean(mean, variance, rows.scale))
    rows = replace(rows, dispersion=fit.staged.dispersion.value)
    if fit.problem.estimates_noise:
        rows = rows.with_precision_times(fit.estimate.parameters.loc[NOISE, "mean"] ** -2)
    elif fit.problem.noiseless:
        rows = rows.with_precision_times(fit.problem.rows.likelihood.size.mean() / rows.size.mean())
    if rows.two_stages:
        rows, mean = rows.relative_to(np.exp(mean)), np.zeros(len(mean))
    totals = rows.summed(areas)
    return totals.pit(rows.link(areas.sums(rows.size * rows.mean(mean)) / totals.size), variance[areas.first_row])


def _coverage_note(pit: np.ndarray, rows: Likelihood, subject: str) -> str:
    inside = int((np.minimum(pit, 1 - pit) >= _TAIL).sum())
    small = "" if rows.measured else " More is usual where events are few, or counts are hidden."
    return (
        f"Given that level, the forecast's 95% predictive intervals, which allow for shocks and chance, hold "
        f"{subject} in {inside:,} of {len(pit):,} areas ({inside / len(pit):.1%}).{small}"
    )


def _method_notes(split: Split, labels: pd.Index, rows: Likelihood) -> list[str]:
    settings = split.model.settings
    level = "its total" if rows.whole_numbers else "the level that fits it best"
    notes: list[str] = [
        f"{labels[-1]} is held out, in place of random folds. Every method is fitted to {labels[0]} to "
        f"{labels[split.latest]}, or to {labels[split.latest]} alone, and the forecast is of the lasting effect, "
        f"{counted(split.ahead, 'period')} on. Lower {rows.title} deviance is better.",
        f"Each method's predictions for {labels[-1]} are brought to {level}, so that areas are judged and the "
        "whole map's course is not.",
        "Standard errors are over areas, and allow for neighbours being alike. Compare methods by the gain, whose "
        "error is far smaller. They are for this one period: another may rank close methods differently.",
    ]
    if rows.hidden.any():
        notes.append("Hidden counts are scored by their ranges. The lift takes them at rates without area effects.")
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
