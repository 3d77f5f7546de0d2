"""The fit and what follows from it."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis.checks.diagnostics import Diagnostics, diagnose, prior_sensitivity
from bym2core.analysis.checks.validation import Validation, cross_validate
from bym2core.analysis.rating.application import against_current
from bym2core.analysis.rating.factors import Factors, balance_weights, finished_factors, uncapped_factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.io.joins.columns import suggest_column
from bym2core.io.source import ChoiceNeeded
from bym2core.io.tables.numbers import numbers
from bym2core.io.tables.reading import Table, read_source
from bym2core.messages import InputError, Progress, no_progress, part_of, require_column
from bym2core.model.latent import MODELS
from bym2core.settings import FactorSettings, ModelSettings, Settings, TableSettings
from bym2core.workflow.preparation import Preparation

_LATENT_OPTIONS = (
    "model",
    "priors",
    "prior",
    "initial",
    "fixed",
    "constr",
    "scale_model",
    "adjust_components",
    "diagonal",
    "rankdef",
    "row",
    "column",
)


@dataclass(frozen=True)
class Pipeline(Preparation):
    """Results are found by the inputs and settings that made them, so old numbers never appear under new settings."""

    def _key(self, step: str) -> Hashable:
        if step in ("merge_areas", "edit_graph"):
            return self._areas_key if step == "merge_areas" else self._graph_key
        if step == "factors":
            return self.data_key, self.settings.factors, self.inputs.key("current")
        if step == "validation":
            return self.data_key, self.settings.factors.bands, self.settings.factors.band_method
        return self.data_key

    def finished(self, step: str) -> Any:
        """The fit, factors, diagnostics, sensitivity or validation, if that is done for these very settings."""
        try:
            return self.memo.of(step).peek(self._key(step))
        except InputError:
            return None

    def restore(self, step: str, value: object) -> None:
        self.memo.of(step).put(self._key(step), value)

    @property
    def is_stale(self) -> bool:
        """Whether there has been a fit, but not with these inputs and settings."""
        return self.finished("fit") is None and bool(self.memo.of("fit").values())

    def fit(self, progress: Progress = no_progress) -> Smoothing:
        def run() -> Smoothing:
            progress(0.0, "Reading the data and building the graph")
            return Smoothing(self.prepared().data, self.settings.model).run(progress)

        return self.memo.get("fit", self.data_key, run)

    def factors(self) -> Factors:
        smoothing, chosen = self.fit(), self.settings.factors

        def build() -> Factors:
            basis = FactorSettings(chosen.factor_of, chosen.base, chosen.with_covariates, chosen.level)
            plain = self.memo.get("uncapped", (self.data_key, basis), lambda: uncapped_factors(smoothing, basis))
            factors = finished_factors(plain, smoothing, chosen)
            if not self.inputs.current:
                return factors
            current, notes = self._current_factors()
            factors = against_current(factors, current, balance_weights(smoothing, chosen))
            return replace(factors, notes=(*factors.notes, *(type(note)(f"Current factors: {note}") for note in notes)))

        return self.memo.get("factors", self._key("factors"), build)

    def current_table(self) -> Table:
        source = self.inputs.current
        assert source is not None
        return self.memo.get("read_current", self.inputs.key("current"), lambda: read_source(source, TableSettings()))

    def _current_factors(self) -> tuple[pd.Series, list[str]]:
        table, chosen = self.current_table(), self.settings.factors
        id_column = chosen.current_id or suggest_column(table.frame, self.graph().ids)
        if id_column is None:
            raise ChoiceNeeded(
                "Choose the id column of the current factors (--current-id).", "current_id", table.frame.columns
            )
        others = [name for name in table.frame if name != id_column]
        column = chosen.current_factor or (others[0] if len(others) == 1 else "factor")
        if chosen.current_factor is None and column not in others:
            raise ChoiceNeeded("Choose the column of current factors (--current-factor).", "current_factor", others)
        for name in (id_column, column):
            require_column(name, table.frame.columns, "the current factors")
        values, notes = numbers(table.frame[column], table.decimal)
        if np.isinf(values).any():
            raise InputError("The current factors hold an infinite value. Correct it or leave it empty.")
        return values.set_axis(table.frame[id_column]), [*table.notes, *notes]

    def diagnostics(self, progress: Progress = no_progress) -> Diagnostics:
        smoothing = self.fit()
        found = self.memo.get("diagnostics", self.data_key, lambda: diagnose(smoothing, progress))
        means = smoothing.estimate.parameters["mean"].reindex(["sigma", "phi"]).to_dict()
        scores = {name: found.scores[name] for name in ("log_marginal_likelihood", "loo_log_score", "dic", "waic")}
        row = {"model": _described(self.settings), **means, **scores}
        self.memo.of("comparison").put(self.data_key, (self._scored_rows(), row))
        return found

    def _scored_rows(self) -> Hashable:
        """Scores can be compared only between fits to the very same observations."""
        problem, model = self.fit().problem, self.settings.model
        labels = hashlib.sha256(pd.util.hash_pandas_object(problem.row_labels).to_numpy().tobytes()).digest()
        events = round(float(problem.rows.y.sum()), 6) if problem.family.counts else None
        return model.family, model.response, model.trials, self._table_key, self._areas_key, labels, events

    def comparison(self) -> pd.DataFrame:
        """Every diagnosed fit to these observations, side by side."""
        self.diagnostics()
        scored = self._scored_rows()
        return pd.DataFrame([row for key, row in self.memo.of("comparison").values() if key == scored]).set_index(
            "model"
        )

    def compare_models(self, progress: Progress = no_progress) -> pd.DataFrame:
        """Adds the other models that need only the graph to the comparison, with their default options."""
        defaults = {name: getattr(ModelSettings(), name) for name in (*_LATENT_OPTIONS, "cost") if name != "priors"}
        names = [name for name, model in MODELS.items() if not model.on_lattice and name != self.settings.model.model]
        for done, name in enumerate(names):
            other = self.aside("fit", "diagnostics", "rows").updated(**defaults | {"model": name})
            other.fit(part_of(progress, done / len(names), (done + 0.5) / len(names)))
            other.diagnostics(part_of(progress, (done + 0.5) / len(names), (done + 1) / len(names)))
        return self.comparison()

    def sensitivity(self, progress: Progress = no_progress) -> pd.DataFrame:
        smoothing = self.fit()
        return self.memo.get("sensitivity", self.data_key, lambda: prior_sensitivity(smoothing, progress))

    def validate(self, folds: int = 5, seed: int = 0, progress: Progress = no_progress) -> Validation:
        validation = cross_validate(self.fit(), self.settings.factors, folds, seed, progress)
        self.restore("validation", validation)
        return validation

    def notes(self) -> list[str]:
        """Everything said on the way to the fit."""
        stored = self.finished("notes")
        return list(stored or dict.fromkeys([*self.data_notes(), *self.graph_notes(), *self.fit().notes]))


def _described(settings: Settings) -> str:
    shown = {*settings.model.values(), *settings.neighbours.values()} - {"model", "response", "family", "cost"}
    changed = {name: value for name, value in settings.changed().items() if name in shown}
    parts = [
        f"{name.replace('_', ' ')} {', '.join(map(str, value)) if isinstance(value, tuple) else value}"
        for name, value in changed.items()
    ]
    return "; ".join([MODELS[settings.model.model].title, *parts])
