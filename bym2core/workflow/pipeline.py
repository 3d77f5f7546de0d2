"""Which step is made from which: the whole way from files to results, in one place."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bym2core.analysis.checks import proof
from bym2core.analysis.checks.diagnostics import Diagnostics, diagnose
from bym2core.analysis.checks.refits import before_limits
from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.checks.sensitivity import prior_sensitivity
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.rating.delivery import CurrentFactors, delivered
from bym2core.analysis.rating.factors import Factors, uncapped_factors
from bym2core.analysis.risks import Risks, has_risks, risk_table
from bym2core.analysis.smoothing import Smoothing, at_threshold
from bym2core.graph.graph import Graph
from bym2core.inference.warm_up import warm_up
from bym2core.io.joins.placement import Placement
from bym2core.io.joins.rows import Join
from bym2core.io.rows.edits import edited_table
from bym2core.io.tables.reading import may_hold_several
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, Progress, no_progress
from bym2core.settings import FactorSettings, ModelSettings, NeighbourSettings, Settings
from bym2core.workflow import factor_tables, joining, map_ids, neighbours, preparation, results
from bym2core.workflow.dataset import Prepared, prepare
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.population import Population, placed_population, population_table
from bym2core.workflow.rows import Rows
from bym2core.workflow.standard import standard_table, with_standard
from bym2core.workflow.steps import PROGRESS, Memo, Step
from bym2core.workflow.tally import Account, Tally, account, audit_join, tally

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries, Layer
    from bym2core.viz.maps.outline import Outline


@dataclass(frozen=True)
class Pipeline:
    """Files and settings, with a `Step` for everything that follows from them: `pipeline.factors()` computes one.

    It never changes, so a fit may run on one while the user goes on to another. Copies share the memo.
    """

    inputs: Inputs = field(default_factory=Inputs)
    settings: Settings = field(default_factory=Settings)
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)

    def updated(self, **settings: Any) -> Pipeline:
        return replace(self, settings=self.settings.updated(settings))

    def with_inputs(self, **sources: Any) -> Pipeline:
        return replace(self, inputs=replace(self.inputs, **sources))

    def aside(self) -> Pipeline:
        """A copy whose results do not push this one's out of the memo."""
        return replace(self, memo=Memo(self.memo))

    # The files.

    @property
    def layer(self) -> Step[Layer]:
        return self.memo.step(preparation.layer, self.inputs.areas, replace(self.settings.boundaries, id=None))

    @property
    def _found_sheet(self) -> Step[str | None] | None:
        """Where a file's tables look alike, the columns that are asked for may tell which is meant."""
        source, chosen, model = self.inputs.data, self.settings.table, self.settings.model
        columns = tuple(filter(None, (model.response, model.exposure or model.trials, self.settings.join.data_id)))
        if source is None or chosen.sheet is not None or not columns or not may_hold_several(source):
            return None
        unaided = self.memo.step(preparation.table, source, chosen, None)
        rivals = self.memo.step(preparation.rival_tables, source, chosen, preparation.Attempt(unaided.key, unaided))
        return rivals.then(preparation.sheet_with, columns)

    @property
    def table_as_read(self) -> Step[Table]:
        sheet = found.output_by_value if (found := self._found_sheet) else None
        return self.memo.step(preparation.table, self.inputs.data, self.settings.table, sheet)

    @property
    def table(self) -> Step[Table]:
        """With the rows that the user chose, and the user's corrections."""
        return self.table_as_read.then(edited_table, self.settings.rows)

    @property
    def lookup_table(self) -> Step[Table]:
        return self.memo.step(joining.lookup_table, self.inputs.lookup, self.settings.join.lookup_options)

    @property
    def boundaries(self) -> Step[Boundaries]:
        column, join = self.settings.boundaries.id, self.settings.join
        if column is None and self.inputs.areas and self.inputs.data and not join.coordinates:
            table, chosen = (self.lookup_table, join.lookup_area) if self.inputs.lookup else (self.table, join.data_id)
            column = self.layer.then(map_ids.overlapping_id, table.output, chosen, join.area_key).output_by_value
        return self.layer.then(preparation.boundaries, column)

    @property
    def _any_boundaries(self) -> Boundaries | None:
        return self.boundaries.output if self.inputs.areas else None

    @property
    def outline(self) -> Step[Outline]:
        return self.boundaries.then(preparation.outline)

    @property
    def names(self) -> Step[list[str] | None]:
        return self.memo.step(preparation.names, self._any_boundaries, self.settings.display.label)

    # The graph.

    @property
    def unedited_graph(self) -> Step[Graph]:
        chosen = self.settings.neighbours
        rule = NeighbourSettings(chosen.rule, chosen.tolerance, chosen.numbering)
        if self.inputs.graph:
            return self.memo.step(neighbours.graph_from_file, self.inputs.graph, self._any_boundaries, rule)
        if self.inputs.areas:
            return self.boundaries.then(neighbours.graph_of_areas, rule)
        rows = self.rows.output if self.inputs.data else None
        return self.memo.step(neighbours.graph_of_lattice, rows, self.settings.model.for_rows(), rule)

    @property
    def graph(self) -> Step[Graph]:
        return self.unedited_graph.then(neighbours.edited_graph, self._any_boundaries, self.settings.neighbours)

    @property
    def graph_notes(self) -> Step[list[str]]:
        return self.graph.then(neighbours.graph_notes)

    # The rows.

    @property
    def _ids(self) -> Step[pd.Index]:
        if self.inputs.areas:
            return self.boundaries.then(preparation.ids_of_areas)
        return self.unedited_graph.then(preparation.ids_of_graph)

    @property
    def placement(self) -> Step[Placement]:
        """Of every row of `table`."""
        return self.table.then(
            joining.placement,
            self._ids.output,
            self._any_boundaries,
            bool(self.inputs.areas) and self.settings.boundaries.id is None,
            replace(self.settings.join, drop_unmatched=False),
            self.lookup_table.output if self.inputs.lookup else None,
        )

    @property
    def _any_placement(self) -> Placement | None:
        """A lattice may come with neither boundaries nor a graph, and then its rows make the areas."""
        return self.placement.output if self.inputs.areas or self.inputs.graph else None

    @property
    def data_id(self) -> Step[str]:
        return self.table.then(joining.data_id, self._any_placement, self.settings.join.data_id)

    def _rows_for(self, model: ModelSettings) -> Step[Rows]:
        chosen, edits = self.settings.join.data_id, self.settings.rows
        if self.inputs.data:
            areas = self._any_boundaries
            return self.table.then(preparation.rows_of_table, self._any_placement, chosen, areas, model, edits)
        return self.memo.step(preparation.rows_of_areas, self._any_boundaries, chosen, edits)

    @property
    def rows(self) -> Step[Rows]:
        return self._rows_for(self.settings.model.for_rows())

    @property
    def join(self) -> Step[Join]:
        """The audit alone, which does not stop at unmatched rows."""
        model = self.settings.model
        amounts = ModelSettings(model.response, model.family, model.exposure, trials=model.trials)
        return self._rows_for(amounts).then(audit_join, self._ids.output, amounts, self.settings.counting)

    @property
    def population_table(self) -> Step[Table]:
        options, where = self.settings.counting.population_options, self.settings.rows.where
        return self.memo.step(population_table, self.inputs.population, options, where)

    @property
    def population(self) -> Step[Population]:
        counting = self.settings.counting
        chosen = counting.population_id, counting.population_options
        return self.population_table.then(placed_population, self._ids.output, self._any_boundaries, *chosen)

    @property
    def tally(self) -> Step[Tally]:
        settings = self.settings
        people = self.population.output if self.inputs.population else None
        model, agreed = settings.model.for_rows(), bool(people) and settings.join.drop_unmatched
        return self.rows.then(tally, self._ids.output, model, settings.counting, agreed, people)

    @property
    def account(self) -> Step[Account]:
        return self.tally.then(account)

    @property
    def prepared(self) -> Step[Prepared]:
        model, join = self.settings.model.for_rows(), self.settings.join
        found = self.rows.then(prepare, self.tally.output, self.graph.output, model, join.drop_unmatched)
        if source := self.inputs.standard:
            model = replace(model, bins=self.settings.model.bins)
            return found.then(with_standard, self.standard_table.output, source.name, model, self.settings.counting)
        return found

    @property
    def standard_table(self) -> Step[Table]:
        return self.memo.step(standard_table, self.inputs.standard, self.settings.counting.standard_options)

    @property
    def data_notes(self) -> Step[list[str]]:
        settings = self.settings
        return self.memo.step(
            preparation.data_notes,
            self._any_boundaries,
            self.rows.output,
            self.prepared.output,
            settings.model.for_rows(),
            settings.join.data_id is None or (bool(self.inputs.areas) and settings.boundaries.id is None),
        )

    # The fit.

    @property
    def engine(self) -> Step[None]:
        """Loads it. A fit would do so anyway, but this way its time is told apart."""
        return self.memo.step(warm_up)

    @property
    def smoothing(self) -> Step[Smoothing]:
        """The slow step. It serves every threshold, so `p_exceed` is to be read from `fit`."""
        return self.prepared.then(results.smoothing, self.settings.model.for_fit(), PROGRESS)

    @property
    def fit(self) -> Step[Smoothing]:
        return self.smoothing.then(at_threshold, self.settings.model.threshold)

    @property
    def is_fitted(self) -> bool:
        return self.smoothing.finished() is not None

    @property
    def is_stale(self) -> bool:
        """Whether there has been a fit, but not with these inputs and settings."""
        return not self.is_fitted and bool(self.smoothing.recent())

    @property
    def estimate(self) -> Step[Estimate]:
        return self.fit.then(results.estimate)

    @property
    def severity_estimate(self) -> Step[Estimate]:
        return self.fit.then(results.severity_estimate)

    @property
    def notes(self) -> Step[tuple[str, ...]]:
        """Everything said on the way to the fit."""
        return self.data_notes.then(results.notes, self.graph_notes.output, self.smoothing.output)

    @property
    def versions(self) -> Step[dict[str, str]]:
        return self.smoothing.then(results.versions)

    # What follows from it.

    @property
    def current_table(self) -> Step[Table]:
        return self.memo.step(factor_tables.current_table, self.inputs.current, self.settings.factors.current_options)

    @property
    def uncapped_factors(self) -> Step[Factors]:
        chosen = self.settings.factors
        basis = FactorSettings(chosen.factor_of, chosen.period, chosen.base, chosen.with_covariates, chosen.level)
        return self.smoothing.then(uncapped_factors, basis, True)

    @property
    def _any_current(self) -> CurrentFactors | None:
        if not self.inputs.current:
            return None
        chosen, ids = self.settings.factors, self.graph.then(preparation.ids_of_graph).output
        reading = chosen.current_options, chosen.current_id, chosen.current_factor
        return self.current_table.then(factor_tables.current_factors, ids, self._any_boundaries, *reading).output

    @property
    def factors(self) -> Step[Factors]:
        return self.uncapped_factors.then(delivered, self.smoothing.output, self._any_current, self.settings.factors)

    @property
    def risks(self) -> Step[Risks]:
        return self.smoothing.then(risk_table, self.settings.factors.period, self.settings.factors.level)

    @property
    def calls_for_risks(self) -> bool:
        model = self.settings.model
        return has_risks(model) and (self.settings.display.field == "health" or bool(model.strata))

    @property
    def shows_risks(self) -> bool:
        """A study that was saved without them is not fitted again just to write its files."""
        fitted = self.smoothing.finished()
        return self.calls_for_risks and (not fitted or fitted.has_posterior or bool(self.risks.recent()))

    @property
    def diagnostics(self) -> Step[Diagnostics]:
        return self.smoothing.then(diagnose, PROGRESS)

    @property
    def sensitivity(self) -> Step[pd.DataFrame]:
        return self.smoothing.then(prior_sensitivity, self.settings.factors, self._any_current, PROGRESS)

    @property
    def variation_by_count(self) -> Step[pd.DataFrame]:
        chosen = proof.for_any_count(self.settings.factors)
        return self.uncapped_factors.then(proof.variation_by_count, self.smoothing.output, self._any_current, chosen)

    @property
    def _last_split(self) -> Step[tuple[int, int, str]]:
        return self.smoothing.then(results.default_split)

    def _validation_by(self, folds: int, seed: int, by: str) -> Step[Validation]:
        """Its key holds the delivered table's, so no verdict can stand beside another table."""
        chosen, fit, current = self.settings.factors, self.smoothing.output, self._any_current
        if self.settings.model.time:
            folds, seed, by = 0, 0, "rows" if by == "period" else by
        trials = self.smoothing.then(proof.trials_of, before_limits(chosen), folds, seed, by, PROGRESS).output
        counts = self.variation_by_count.then(
            proof.gain_by_count, trials, fit, current, proof.for_any_count(chosen), PROGRESS
        )
        return self.factors.then(proof.scored, trials, fit, current, chosen, counts.output)

    @property
    def validation(self) -> Step[Validation]:
        """Of the delivered table, by the split that was last used for this fit. With time, the hold-out."""
        fresh = self._validation_by(*(self._last_split.finished() or results.DEFAULT_SPLIT))
        return self._earlier_validation if self._earlier_validation.finished() and not fresh.finished() else fresh

    @property
    def _earlier_validation(self) -> Step[Validation]:
        return self.factors.then(results.earlier_validation)

    def validate(self, folds: int = 5, seed: int = 0, progress: Progress = no_progress, by: str = "rows") -> Validation:
        found = self._validation_by(folds, seed, by)(progress)
        self._last_split.put((folds, seed, by))
        return found

    def keep_validation(self, found: Validation) -> None:
        if found.is_from_earlier_release:
            self._earlier_validation.put(found)
            return
        self._validation_by(found.folds, found.seed, found.by).put(found)
        self._last_split.put((found.folds, found.seed, found.by))

    def pinned_settings(self) -> Settings:
        """The settings with our guesses written in, so that they mean the same to a later release."""
        guessed: dict[str, Any] = {}
        if self.inputs.areas:
            layer, boundaries = self.layer(), self.boundaries()
            guessed |= {"id": boundaries.id_column, "layer": layer.name if len(layer.layers) > 1 else None}
            if not all(name.isascii() for name in boundaries.areas.index) and layer.encoding != "utf-8":
                guessed["encoding"] = layer.encoding
        # A saved study's results stand even if this release cannot read its table.
        with suppress(InputError):
            if (found := self._found_sheet) and (sheet := found()):
                guessed["sheet"] = sheet
            if self.inputs.data:
                guessed |= self.placement().settings if self._any_placement else {"data_id": self.data_id()}
                guessed |= {"decimal": ","} if self.table().decimal == "," else {}
            if self.inputs.population:
                guessed |= self.population().settings
        return self.settings.updated(guessed)
