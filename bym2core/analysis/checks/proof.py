"""The delivered table, made again from each trial's fit and scored on the rows that the fit never saw."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.checks import verdicts
from bym2core.analysis.checks.holdout import period_trial
from bym2core.analysis.checks.refits import before_limits
from bym2core.analysis.checks.scoring import (
    CURRENT,
    DELIVERED,
    NO_TERRITORY,
    Validation,
    gini,
    in_tenths,
    lift,
    total,
    total_on_map,
)
from bym2core.analysis.checks.splits import HELD_OUT_BY
from bym2core.analysis.checks.trials import Trials
from bym2core.analysis.checks.validation import fold_trials, spatial_title
from bym2core.analysis.rating.delivery import CurrentFactors, delivered
from bym2core.analysis.rating.factors import Factors, uncapped_factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.cache import cached
from bym2core.graph.graph import Graph
from bym2core.messages import InputError, Progress, counted, no_progress, require_choice
from bym2core.notes import Caution
from bym2core.settings import FactorSettings

BAND_COUNTS = (2, 3, 5, 8, 12, 20, 30, 50)
_DEFAULT_BANDS = 8

Predictors = list[np.ndarray]
"""One method's, for each trial."""


@dataclass(frozen=True)
class _Scorer:
    trials: Trials
    graph: Graph

    @cached
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        units, of_row = np.unique(np.concatenate([trial.unit for trial in self.trials.each]), return_inverse=True)
        return units, of_row

    def summed(self, values: np.ndarray) -> tuple[float, float]:
        """The sum of a value for each held-out row, and its standard error."""
        units, of_row = self._units
        by_unit = np.bincount(of_row, values)
        return total(by_unit) if self.trials.by == "rows" else total_on_map(self.graph, units, by_unit)

    def rival(self, name: str) -> Predictors:
        return [trial.rivals[name] for trial in self.trials.each]

    def under(self, tables: Iterable[np.ndarray]) -> Predictors:
        return [trial.predictor(values) for trial, values in zip(self.trials.each, tables, strict=True)]

    def deviance(self, predictors: Predictors) -> np.ndarray:
        return np.concatenate([trial.deviance(eta) for trial, eta in zip(self.trials.each, predictors, strict=True)])

    def totals(self, predictors: Predictors) -> np.ndarray:
        return np.concatenate([trial.totals(eta) for trial, eta in zip(self.trials.each, predictors, strict=True)])


def trials_of(
    smoothing: Smoothing, basis: FactorSettings, folds: int, seed: int, by: str, progress: Progress = no_progress
) -> Trials:
    """The slow part, which limits and bands do not change."""
    if not smoothing.settings.time:
        return fold_trials(smoothing, basis, folds, seed, by, progress)
    require_choice("way to hold data out", by, HELD_OUT_BY)
    if by == "areas":
        raise InputError(
            "A fit over time is tested by forecasting its last period. With whole areas held out, their neighbours "
            "would show that period in advance. To test areas without data, pool the periods.",
            asks_for="time",
        )
    return period_trial(smoothing, basis, progress)


def validate(
    smoothing: Smoothing, current: CurrentFactors | None, settings: FactorSettings, folds: int, seed: int, by: str
) -> Validation:
    """All the steps at once."""
    uncapped, any_count = uncapped_factors(smoothing, settings), for_any_count(settings)
    table = delivered(uncapped, smoothing, current, settings)
    trials = trials_of(smoothing, before_limits(settings), folds, seed, by)
    kept = variation_by_count(uncapped, smoothing, current, any_count)
    return scored(
        table, trials, smoothing, current, settings, gain_by_count(kept, trials, smoothing, current, any_count)
    )


def for_any_count(settings: FactorSettings) -> FactorSettings:
    """A move belongs to the bands that it was made in."""
    return replace(settings, bands=None, move=())


def variation_by_count(
    uncapped: Factors, smoothing: Smoothing, current: CurrentFactors | None, settings: FactorSettings
) -> pd.DataFrame:
    """For each of a few numbers of bands that can be formed."""
    kept, bare = {}, Factors(uncapped.table, None, uncapped.scale, None, uncapped.notes)
    for count in BAND_COUNTS:
        with suppress(InputError):
            found = delivered(bare, smoothing, current, replace(settings, bands=count))
            if found.bands is not None and len(found.bands) == count:
                kept[count] = found.variation_kept
    return pd.DataFrame({"variation_kept": pd.Series(kept, dtype=float)}).rename_axis("bands")


def gain_by_count(
    kept: pd.DataFrame,
    trials: Trials,
    smoothing: Smoothing,
    current: CurrentFactors | None,
    settings: FactorSettings,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """`kept`, with the held-out gain of each number of bands that every trial can form."""
    scorer, found = _Scorer(trials, smoothing.data.graph), kept.assign(gain=np.nan, gain_se=np.nan)
    plain = scorer.deviance(scorer.rival(NO_TERRITORY))
    for done, count in enumerate(kept.index):
        progress(done / len(kept), f"Scoring {count} bands")
        chosen = replace(settings, bands=int(count))
        with suppress(InputError):
            tables = [delivered(trial.uncapped, smoothing, current, chosen).values for trial in trials.each]
            found.loc[count, ["gain", "gain_se"]] = scorer.summed(plain - scorer.deviance(scorer.under(tables)))
    return found


def with_chosen(counts: pd.DataFrame, table: Factors, *gain: float) -> pd.DataFrame:
    """With a row for the bands that are delivered."""
    if table.bands is None:
        return counts
    counts = counts.copy()
    counts.loc[len(table.bands)] = [table.variation_kept, *gain]
    return counts.sort_index()


def scored(
    table: Factors,
    trials: Trials,
    smoothing: Smoothing,
    current: CurrentFactors | None,
    settings: FactorSettings,
    counts: pd.DataFrame,
) -> Validation:
    """`table` is the one that is delivered. Of `smoothing`, which saw every row, the trials' tables use the graph."""
    scorer, first = _Scorer(trials, smoothing.data.graph), trials.each[0]
    methods = {name: scorer.rival(name) for name in first.rivals}
    tables, unmoved = _delivered_in(trials, smoothing, current, settings)
    if spatial_title(smoothing.settings) in methods:
        methods |= _in_bands(scorer, smoothing, settings)
    methods[DELIVERED], notes = scorer.under(tables), list(trials.notes)
    if current is not None:
        methods[CURRENT] = scorer.under([_current_values(table)] * len(tables))
        notes += verdicts.current_notes(table)
    if unmoved:
        where = "the hold-out" if trials.held_out else counted(unmoved, "fold")
        notes.append(Caution(f"In {where} the bands differ so that the moves cannot be made, and are left out."))
    deviance = {name: scorer.deviance(predictors) for name, predictors in methods.items()}
    predicted = {name: scorer.totals(predictors) for name, predictors in methods.items()}
    observed, measured = np.concatenate([trial.observed() for trial in trials.each]), first.rows.measured
    if measured:
        predicted[NO_TERRITORY] = np.concatenate([trial.rows.size for trial in trials.each])
    base, rows = predicted[NO_TERRITORY], {}
    for name, values in deviance.items():
        index, influence = (np.nan, np.nan * base) if measured else gini(observed, base, predicted[name])
        gain = scorer.summed(deviance[NO_TERRITORY] - values)
        rows[name] = [*scorer.summed(values), *gain, index, scorer.summed(influence)[1]]
    columns = ["deviance", "se", "gain", "gain_se", "gini", "gini_se"]
    scores = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")
    double_lift = None
    if current is not None:
        new, old = predicted[DELIVERED], predicted[CURRENT]
        apart = (new - old) / base if measured else new / old
        double_lift = in_tenths(apart, base, delivered=new, current=old, observed=observed)
    tested = verdicts.tested(trials, smoothing, settings, unmoved)
    verdict = verdicts.verdict(trials, smoothing.settings, settings, deviance, scorer.summed)
    return Validation(
        table=scores,
        lift=lift(observed, predicted),
        verdict=f"{verdict} {tested}",
        notes=(*notes, verdicts.gini_note(measured)),
        folds=trials.folds,
        seed=trials.seed,
        held_out=trials.held_out,
        by=trials.by,
        tested=tested,
        double_lift=double_lift,
        band_counts=with_chosen(counts, table, *rows[DELIVERED][2:4]),
    )


def _delivered_in(
    trials: Trials, smoothing: Smoothing, current: CurrentFactors | None, settings: FactorSettings
) -> tuple[list[np.ndarray], int]:
    """Each trial's table, and how many of them had to do without the user's moves."""
    tables, unmoved = [], 0
    for trial in trials.each:
        if settings.move:
            with suppress(InputError):
                tables.append(delivered(trial.uncapped, smoothing, current, settings).values)
                continue
            unmoved += 1
        try:
            tables.append(delivered(trial.uncapped, smoothing, current, replace(settings, move=())).values)
        except InputError as error:
            raise InputError(error.note.prefixed("Without the held-out data, this table cannot be made. ")) from None
    return tables, unmoved


def _in_bands(scorer: _Scorer, smoothing: Smoothing, settings: FactorSettings) -> dict[str, Predictors]:
    """Bands with no other limit, to show what they alone cost."""
    count = settings.bands or min(_DEFAULT_BANDS, len(scorer.graph))
    chosen = FactorSettings(bands=count, band_method=settings.band_method)
    with suppress(InputError):
        spatial = [trial.spatial or trial for trial in scorer.trials.each]
        predictors = [each.predictor(delivered(each.uncapped, smoothing, None, chosen).values) for each in spatial]
        return {f"{spatial_title(smoothing.settings)} in {count} bands": predictors}
    return {}


def _current_values(table: Factors) -> np.ndarray:
    """An area that the current table lacks takes its average."""
    values = table.table["current"].to_numpy()
    known = ~np.isnan(values)
    return np.where(known, values, np.average(values[known], weights=table.weights[known]))
