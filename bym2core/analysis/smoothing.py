"""One analysis of one table: an optional first stage, the spatial fit, and an optional severity fit."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import FirstStage, first_stage, has_two_stages, second_stage
from bym2core.analysis.estimate import Estimate, summarise
from bym2core.analysis.rating.severity import severity_model
from bym2core.inference.posterior import Posterior, infer
from bym2core.messages import InputError, Progress, listing, no_progress, part_of
from bym2core.model.assembly import Dataset, assemble
from bym2core.model.problem import Problem
from bym2core.model.responses import read_responses
from bym2core.settings import ModelSettings

PER = 100_000


class Smoothing:
    """Stored estimates stand in for fitting. The posterior is then computed only if something needs it."""

    def __init__(
        self, data: Dataset, settings: ModelSettings, extraconstr: Any = None, stored: tuple[Estimate, ...] = ()
    ) -> None:
        self.data, self.settings, self.extraconstr = data, settings, extraconstr
        self._stored = stored
        self._estimate = stored[0] if stored else None
        self._posterior: Posterior | None = None
        self._source_notes: list[str] | None = None
        """Set where the rows were made from another table: what there is to say of that table's rows."""

    def run(self, progress: Progress = no_progress) -> "Smoothing":
        if self._estimate is not None:
            return self
        start, share = time.perf_counter(), 0.5 if self.settings.cost else 1.0
        progress(0.0, "Checking the data")
        problem, severity = self.problem, self.severity
        try:
            _ = severity and severity.problem
        except InputError as error:
            raise InputError(f"In the severity fit, which has only the rows with claims: {error}") from None
        prepared = time.perf_counter()
        self._posterior = infer(problem, part_of(progress, 0.02, 0.9 * share))
        progress(0.9 * share, "Summarising each area")
        estimate = summarise(self._posterior, self.settings.threshold)
        first, notes = self.first_stage, estimate.notes
        source_notes = first.notes if first else self._source_notes
        if source_notes is not None:
            # The fit sees rows that we made, so what it says of them would mean nothing to the user.
            data, settings = self._fitted_rows
            of_our_rows = read_responses(data.frame, data.area, data.graph.ids, settings).notes
            notes = (*source_notes, *(note for note in notes if note not in of_our_rows))
        if first:
            estimate = replace(
                estimate, areas=self._with_exposure(estimate.areas, first), relativities=first.relativities
            )
        seconds = {"prepare": prepared - start, "fit": time.perf_counter() - prepared}
        if severity:
            severity.run(part_of(progress, share, 1.0))
        self._estimate = replace(estimate, facts=estimate.facts | {"seconds": seconds}, notes=notes)
        return self

    @property
    def estimate(self) -> Estimate:
        estimate = self.run()._estimate
        assert estimate is not None
        return estimate

    @property
    def posterior(self) -> Posterior:
        if self.run()._posterior is None:
            self._posterior = infer(self.problem)
        assert self._posterior is not None
        return self._posterior

    @cached_property
    def first_stage(self) -> FirstStage | None:
        return first_stage(self.data, self.settings) if has_two_stages(self.settings) else None

    @cached_property
    def problem(self) -> Problem:
        return assemble(*self._fitted_rows, self.extraconstr)

    @cached_property
    def _fitted_rows(self) -> tuple[Dataset, ModelSettings]:
        data, settings = self.data, self.settings
        if unused := [
            name for name in settings.categorical if name not in (*settings.covariates, *settings.rating_factors)
        ]:
            raise InputError(f"{listing(unused)} is marked categorical, but is not a covariate or a rating factor.")
        return second_stage(data, settings, self.first_stage) if self.first_stage else (data, settings)

    @cached_property
    def severity(self) -> "Smoothing | None":
        if not self.settings.cost:
            return None
        data, settings, notes = severity_model(self.data, self.settings)
        severity = Smoothing(data, settings, self.extraconstr, self._stored[1:])
        severity._source_notes = notes
        return severity

    @property
    def notes(self) -> tuple[str, ...]:
        of_severity = self.severity.notes if self.severity else ()
        return (*self.estimate.notes, *(type(note)(f"Severity: {note}") for note in of_severity))

    @property
    def converged(self) -> bool:
        return bool(self.estimate.facts["converged"]) and (self.severity is None or self.severity.converged)

    @property
    def balance_weights(self) -> np.ndarray:
        """What factors are balanced to: expected counts in two stages, and exposure otherwise."""
        return self.estimate.areas["expected" if has_two_stages(self.settings) else "exposure"].to_numpy()

    def _with_exposure(self, areas: pd.DataFrame, first: FirstStage) -> pd.DataFrame:
        """The spatial fit's exposure was the expected count; users want their own beside it."""
        areas = areas.assign(
            expected=areas["exposure"], exposure=self.data.sums(np.where(first.usable, first.exposure, 0))
        )
        if self.settings.strata:
            overall = PER * areas["expected"].sum() / areas["exposure"].sum()
            areas["crude_rate_per_100k"] = PER * areas["observed"] / areas["exposure"]
            for name, source in (("", "mean"), ("_q025", "q025"), ("_q975", "q975")):
                areas[f"rate_per_100k{name}"] = overall * areas[f"fitted_{source}"]
        return areas
