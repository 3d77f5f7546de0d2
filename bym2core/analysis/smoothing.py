"""One spatial fit of one table, after a first stage if it has one."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import FirstStage, first_stage, has_two_stages, second_stage
from bym2core.analysis.estimate import Estimate, summarise
from bym2core.inference.posterior import Posterior, infer
from bym2core.messages import InputError, Progress, listing, no_progress, part_of
from bym2core.model.assembly import Dataset, assemble
from bym2core.model.problem import Problem
from bym2core.model.responses import read_responses
from bym2core.notes import as_note
from bym2core.settings import ModelSettings

PER = 100_000


@dataclass(frozen=True)
class Model:
    """What is to be fitted."""

    data: Dataset
    settings: ModelSettings
    extraconstr: Any = None
    source_notes: tuple[str, ...] | None = None
    """Set where the rows were made from another table: what there is to say of that table's rows."""


@dataclass(frozen=True)
class Staged:
    """A model that has been checked, and taken through its first stage."""

    model: Model
    first: FirstStage | None
    problem: Problem
    row_notes: tuple[str, ...]
    """What there is to say of the user's rows, where the fit sees rows that we made."""
    silenced: tuple[str, ...]
    """What the fit will say of our rows, which would mean nothing to the user."""
    seconds: float


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A fitted model. One from a saved study has only its estimate, and computes the rest if something needs it."""

    model: Model
    estimate: Estimate
    severity: "Smoothing | None" = None
    _computed: dict[str, Posterior] = field(default_factory=dict, repr=False)
    """Shared with the copies that differ only in how they are summarised."""

    @property
    def data(self) -> Dataset:
        return self.model.data

    @property
    def settings(self) -> ModelSettings:
        return self.model.settings

    @property
    def posterior(self) -> Posterior:
        if not self._computed:
            self._computed["posterior"] = infer(self.problem)
        return self._computed["posterior"]

    @property
    def problem(self) -> Problem:
        return self.posterior.problem if self._computed else stage(self.model).problem

    @property
    def notes(self) -> tuple[str, ...]:
        of_severity = self.severity.notes if self.severity else ()
        return (*self.estimate.notes, *(as_note(note).prefixed("Severity: ") for note in of_severity))

    @property
    def converged(self) -> bool:
        return bool(self.estimate.facts["converged"]) and (self.severity is None or self.severity.converged)

    @property
    def balance_weights(self) -> np.ndarray:
        """What factors are balanced to: expected counts in two stages, and exposure otherwise."""
        return self.estimate.areas["expected" if has_two_stages(self.settings) else "exposure"].to_numpy()


def stage(model: Model) -> Staged:
    start, data, settings = time.perf_counter(), model.data, model.settings
    explaining = (*settings.covariates, *settings.rating_factors)
    if unused := [name for name in settings.categorical if name not in explaining]:
        raise InputError(f"{listing(unused)} is marked categorical, but is not a covariate or a rating factor.")
    first = first_stage(data, settings) if has_two_stages(settings) else None
    if first:
        data, settings = second_stage(data, settings, first)
    problem = assemble(data, settings, model.extraconstr)
    row_notes = first.notes if first else model.source_notes
    silenced = () if row_notes is None else read_responses(data.frame, data.area, data.graph.ids, settings).notes
    return Staged(model, first, problem, row_notes or (), tuple(silenced), time.perf_counter() - start)


def smooth(staged: Staged, progress: Progress = no_progress) -> Smoothing:
    start, model, first = time.perf_counter(), staged.model, staged.first
    posterior = infer(staged.problem, part_of(progress, 0.02, 0.9))
    progress(0.9, "Summarising each area")
    estimate = summarise(posterior, model.settings.threshold)
    if first:
        estimate = replace(
            estimate, areas=_with_exposure(estimate.areas, model, first), relativities=first.relativities
        )
    notes = (*staged.row_notes, *(note for note in estimate.notes if note not in staged.silenced))
    facts = estimate.facts | {"seconds": {"prepare": staged.seconds, "fit": time.perf_counter() - start}}
    return Smoothing(model, replace(estimate, facts=facts, notes=notes), None, {"posterior": posterior})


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


def _with_exposure(areas: pd.DataFrame, model: Model, first: FirstStage) -> pd.DataFrame:
    """The spatial fit's exposure was the expected count; users want their own beside it."""
    areas = areas.assign(
        expected=areas["exposure"], exposure=model.data.sums(np.where(first.usable, first.exposure, 0))
    )
    if model.settings.strata:
        overall = PER * areas["expected"].sum() / areas["exposure"].sum()
        areas["crude_rate_per_100k"] = PER * areas["observed"] / areas["exposure"]
        for name, source in (("", "mean"), ("_q025", "q025"), ("_q975", "q975")):
            areas[f"rate_per_100k{name}"] = overall * areas[f"fitted_{source}"]
    return areas
