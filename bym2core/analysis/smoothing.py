"""One spatial fit of one table."""

import time
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import FirstStage
from bym2core.analysis.estimate import Estimate, summarise
from bym2core.analysis.hyperparameters import PROBABILITIES
from bym2core.analysis.over_time import OverTime
from bym2core.analysis.raw import coefficient_means
from bym2core.analysis.staging import Model, Staged, stage
from bym2core.analysis.tuning import tuned
from bym2core.inference.posterior import Posterior, posterior_of
from bym2core.inference.time.posterior import TimePosterior
from bym2core.messages import Progress, no_progress, part_of
from bym2core.model.assembly import Dataset
from bym2core.model.design import covariate_effect
from bym2core.model.kinds import NOISE
from bym2core.model.problem import Problem
from bym2core.notes import as_note
from bym2core.settings import ModelSettings

PER = 100_000


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A fitted model. One from a saved study has only its estimate, and computes the rest if something needs it."""

    model: Model
    estimate: Estimate
    severity: "Smoothing | None" = None
    _computed: list[tuple[Staged, Posterior | TimePosterior]] = field(default_factory=list, repr=False)
    """Shared with the copies that differ only in how they are summarised."""

    @property
    def data(self) -> Dataset:
        return self.model.data

    @property
    def settings(self) -> ModelSettings:
        return self.model.settings

    def _fitted(self) -> tuple[Staged, Posterior | TimePosterior]:
        if not self._computed:
            staged = tuned(stage(self.model))
            self._computed.append((staged, posterior_of(staged.problem)))
        return self._computed[0]

    @property
    def has_posterior(self) -> bool:
        return bool(self._computed)

    @property
    def staged(self) -> Staged:
        return self._fitted()[0]

    @property
    def posterior(self) -> Posterior | TimePosterior:
        return self._fitted()[1]

    @property
    def problem(self) -> Problem:
        """For its shape. Before the posterior is computed, its dispersion may still be a first guess."""
        return self.posterior.problem if self._computed else stage(self.model).problem

    @property
    def notes(self) -> tuple[str, ...]:
        of_severity = self.severity.notes if self.severity else ()
        return (*self.estimate.notes, *(as_note(note).prefixed("Severity: ") for note in of_severity))

    @property
    def converged(self) -> bool:
        return bool(self.estimate.facts["converged"]) and (self.severity is None or self.severity.converged)

    def with_notes(self, *notes: str) -> "Smoothing":
        return replace(self, estimate=replace(self.estimate, notes=(*self.estimate.notes, *notes)))

    def base_rates(self, leaving_out: tuple[str, ...] = ()) -> np.ndarray:
        """Each row's mean per unit of size without territory, up to a constant factor. For a log link."""
        first, design, beta = self.staged.first, self.posterior.problem.design, coefficient_means(self.posterior)
        terms = [name for name in self.settings.joint_terms if name not in leaving_out]
        return np.exp(covariate_effect(design, beta, self.data.frame[terms])) * (first.rate if first else 1.0)

    def base_totals(self, leaving_out: tuple[str, ...] = ()) -> np.ndarray:
        """The same times each row's size, and 0 for rows that were not fitted."""
        staged, totals = self.staged, np.zeros(len(self.data.area))
        totals[staged.used] = staged.given_rows.size * self.base_rates(leaving_out)[staged.used]
        return totals


def smooth(staged: Staged, progress: Progress = no_progress) -> Smoothing:
    """`staged` has been tuned."""
    start, model, first = time.perf_counter(), staged.model, staged.first
    posterior = posterior_of(staged.problem, part_of(progress, 0.02, 0.9))
    posterior = replace(
        posterior, integration=replace(posterior.integration, doubts=(*posterior.integration.doubts, *staged.doubts))
    )
    progress(0.9, "Summarising each area")
    estimate = summarise(posterior, model.settings.threshold)
    if first:
        estimate = replace(_in_user_units(estimate, model, first), relativities=first.relativities)
    notes = (*staged.notes, *(note for note in estimate.notes if note not in staged.silenced))
    facts = estimate.facts | {"seconds": {"prepare": staged.seconds, "fit": time.perf_counter() - start}}
    estimate = replace(estimate, parameters=_with_dispersion(estimate.parameters, staged), facts=facts, notes=notes)
    return Smoothing(model, estimate, None, [(staged, posterior)])


def at_threshold(smoothing: Smoothing, threshold: float) -> Smoothing:
    """The same fit, with `p_exceed` for another threshold."""
    if threshold == smoothing.settings.threshold:
        return smoothing
    areas = smoothing.estimate.areas.assign(p_exceed=smoothing.posterior.mixture("total").exceedance(threshold))
    return replace(
        smoothing,
        model=replace(smoothing.model, settings=replace(smoothing.settings, threshold=threshold)),
        estimate=replace(smoothing.estimate, areas=areas),
        severity=smoothing.severity and at_threshold(smoothing.severity, threshold),
    )


def _with_dispersion(parameters: pd.DataFrame, staged: Staged) -> pd.DataFrame:
    family = staged.problem.family
    powers = {"dispersion": 1.0} if family.in_money or staged.model.settings.dispersion is not None else {}
    powers |= {NOISE: 0.5} if family.sized_in_claims else {}
    parameters = parameters.rename(index={name: f"{name} (covariate)" for name in powers})
    for name, power in powers.items():
        parameters.loc[name] = staged.dispersion.summary(PROBABILITIES, power)
    return parameters


def _in_user_units(estimate: Estimate, model: Model, first: FirstStage) -> Estimate:
    """The spatial fit saw each row against its expectation. Users want their own totals and exposure."""
    data, over_time = model.data, estimate.over_time
    if over_time and data.periods:
        period = np.maximum(data.periods.of_row, 0)
        cells = _with_user_totals(
            over_time.area_periods, data.area * len(over_time.periods) + period, model, first, False
        )
        totals = cells[["observed", "exposure"]].groupby("period", sort=False).sum()
        periods = over_time.periods.assign(exposure=totals["exposure"])
        periods["observed"] = totals["observed"].where(periods["observed"].notna())
        over_time = OverTime(cells, periods)
    return replace(estimate, areas=_with_user_totals(estimate.areas, data.area, model, first), over_time=over_time)


def _with_user_totals(
    areas: pd.DataFrame, group: np.ndarray, model: Model, first: FirstStage, balanced: bool = True
) -> pd.DataFrame:
    """`group` is each row's place in the table, and `balanced` is as in `raw_columns`."""

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, np.where(first.usable, values, 0), len(areas))

    seen, areas = areas, areas.assign(expected=sums(first.expected), exposure=sums(first.exposure))
    if first.rows.in_money:
        areas["observed"] = np.where(seen["observed"].isna(), np.nan, sums(first.rows.y))
        # The fit weighs rows by their information, but a ratio that people check must be one of money.
        with_covariates = areas["expected"] * seen["expected"] / seen["exposure"]
        balance = with_covariates.sum() / areas["observed"].sum() if balanced else 1.0
        areas["raw_ratio"] = areas["observed"] / with_covariates * balance
    elif model.settings.strata:
        overall = PER * areas["expected"].sum() / areas["exposure"].sum()
        areas["crude_rate_per_100k"] = PER * areas["observed"] / areas["exposure"]
        for name, source in (("", "mean"), ("_q025", "q025"), ("_q975", "q975")):
            areas[f"rate_per_100k{name}"] = overall * areas[f"fitted_{source}"]
    return areas
