"""From a model as the user gave it to a problem for the engine, through a first stage if it has one."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bym2core.analysis.baseline.expected import FirstStage, first_stage, has_two_stages, second_stage
from bym2core.analysis.baseline.losses import capped
from bym2core.analysis.dispersion import Dispersion, Spread, given_dispersion, spread_within, without_areas
from bym2core.cache import cached
from bym2core.messages import InputError, listing
from bym2core.model.assembly import Dataset, assemble, dated
from bym2core.model.families import FAMILIES
from bym2core.model.families.base import Likelihood
from bym2core.model.problem import Problem
from bym2core.model.responses import read_responses
from bym2core.model.time import time_model
from bym2core.notes import Remedy
from bym2core.settings import ModelSettings


@dataclass(frozen=True)
class Model:
    """What is to be fitted."""

    data: Dataset
    settings: ModelSettings
    extraconstr: Any = None
    source_notes: tuple[str, ...] | None = None
    """Set where the rows were made from another table: what there is to say of that table's rows."""

    def __post_init__(self) -> None:
        time_model(self.settings, self.extraconstr)
        object.__setattr__(self, "data", dated(self.data, self.settings))


@dataclass(frozen=True)
class Staged:
    """A model that has been checked, and taken through its first stage."""

    model: Model
    first: FirstStage | None
    problem: Problem
    used: np.ndarray
    """For each of the model's rows, whether it is fitted."""
    summed_into: np.ndarray
    """For each row that is, its row of the problem."""
    dispersion: Dispersion
    notes: tuple[str, ...]
    silenced: tuple[str, ...]
    """What the fit will say of rows that we made, which would mean nothing to the user."""
    seconds: float = 0.0
    doubts: tuple[str, ...] = ()
    """What did not settle before the fit."""

    @property
    def given_rows(self) -> Likelihood:
        """Those used, in the user's units."""
        return self.first.rows.take(self.used) if self.first else self.problem.rows.likelihood

    @cached
    def rows(self) -> Likelihood:
        """The same, each with the predictor of its row of the problem."""
        if self.first is None:
            return self.given_rows
        rows = self.given_rows.relative_to(self.first.rate[self.used])
        return replace(rows, dispersion=self.dispersion.value)

    @cached
    def area(self) -> np.ndarray:
        return self.model.data.area[self.used]

    @cached
    def node(self) -> np.ndarray:
        """For each row that is used: its area's node, or over time its cell."""
        return self.problem.rows.node[self.summed_into]

    def spread(self, predictor: np.ndarray, effect: np.ndarray) -> Spread | None:
        """Of the rows within nodes, given the predictor of each row of the problem and each node's effect."""
        cells = self.first.cells if self.first else None
        fitted = self.problem.rows.varies_within_nodes[: self.problem.design.plain].sum()
        fitted += cells.parameters if cells else 0
        return spread_within(self.rows, self.node, predictor[self.summed_into], effect, int(fitted))

    def with_dispersion(self, dispersion: Dispersion) -> "Staged":
        return replace(self, dispersion=dispersion, problem=self.problem.with_dispersion(dispersion.value))

    def backfitted(self, predictor: np.ndarray) -> "Staged":
        """With the first stage estimated again, given the predictor of each row of the problem."""
        assert self.first is not None
        territory = np.zeros(len(self.used))
        territory[self.used] = predictor[self.summed_into]
        first = self.first.given(territory)
        problem, used, summed_into, _ = _assembled(self.model, self.model.data, first)
        problem = problem.with_block_sds(self.problem.coefficient_prior.block_sds)
        moved = replace(self, first=first, problem=problem, used=used, summed_into=summed_into)
        return moved.with_dispersion(self.dispersion)


def stage(model: Model) -> Staged:
    """Quick, and enough to find any mistake. What has to be estimated before a fit is still at its first guess."""
    start, settings = time.perf_counter(), model.settings
    _require_consistent(settings)
    data, of_losses = _without_large_losses(model)
    first = first_stage(data, settings) if has_two_stages(settings) else None
    problem, used, summed_into, silenced = _assembled(model, data, first)
    of_rows = model.source_notes if model.source_notes is not None else first.row_notes if first else ()
    notes = (*of_rows, *of_losses, *(first.notes if first else ()))
    staged = Staged(model, first, problem, used, summed_into, Dispersion(), notes, silenced)
    dispersion = given_dispersion(settings) or without_areas(staged.rows, problem.rows.offset[summed_into])
    return replace(staged.with_dispersion(dispersion), seconds=time.perf_counter() - start)


def _assembled(
    model: Model, data: Dataset, first: FirstStage | None
) -> tuple[Problem, np.ndarray, np.ndarray, tuple[str, ...]]:
    """The problem, and `used`, `summed_into` and `silenced` of `Staged`."""
    data, settings, cells = second_stage(data, model.settings, first) if first else (data, model.settings, None)
    problem, ours = assemble(data, settings, model.extraconstr), first or model.source_notes is not None
    silenced = tuple(read_responses(data.frame, data.area, data.graph.ids, settings).notes) if ours else ()
    if first is None or cells is None:
        return problem, problem.usable, np.arange(len(problem.rows)), silenced
    return problem, first.used, (np.cumsum(problem.usable) - 1)[cells.of_row[first.used]], silenced


def _without_large_losses(model: Model) -> tuple[Dataset, list[str]]:
    data, settings = model.data, model.settings
    if settings.large_loss is None or not FAMILIES[settings.family].in_money:
        return data, []
    given = read_responses(data.frame, data.area, data.graph.ids, settings)
    claims = given.rows.size if given.rows.sized_in_claims else np.ones(len(data.area))
    cost, notes = capped(np.where(given.usable, given.rows.y, np.nan), claims, settings.large_loss)
    frame = data.frame.assign(**{str(settings.response): np.where(given.usable, cost, given.rows.y)})
    return replace(data, frame=frame), notes


def _require_consistent(settings: ModelSettings) -> None:
    first_terms = (*settings.rating_factors, *settings.strata)
    if unused := [
        name for name in settings.categorical if name not in (*settings.covariates, *settings.rating_factors)
    ]:
        raise InputError(f"{listing(unused)} is marked categorical, but is not a covariate or a rating factor.")
    if unused := [name for name, _ in settings.bins if name not in first_terms]:
        raise InputError(f"{listing(unused)} has bins, but is not a rating factor or a stratum. Leave them out.")
    if settings.backfit and not first_terms:
        raise InputError(
            "Backfitting refits the rating factors or the strata, and this model has none.",
            remedies=[Remedy.of("Fit without backfitting", backfit=False)],
        )
    if settings.expected_cost and not settings.cost:
        raise InputError("An expected cost needs the cost itself beside it.", asks_for="cost")
    if settings.large_loss is not None and not (settings.cost or FAMILIES[settings.family].in_money):
        raise InputError("Large losses can be capped only where there are costs.", asks_for=("cost", "family"))
