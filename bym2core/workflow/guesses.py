"""The columns that a model may use, and the few that can be chosen for the user without risk."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bym2core.io.tables.numbers import looks_numeric
from bym2core.io.tables.roles import usual_columns
from bym2core.io.tables.table import Table
from bym2core.model.families import FAMILIES
from bym2core.workflow.pipeline import Pipeline

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries


@dataclass(frozen=True)
class Columns:
    """The table's columns, then any others of the population table and of the boundaries."""

    every: tuple[str, ...]
    numeric: tuple[str, ...]
    of_areas: tuple[str, ...]


def columns_of(pipeline: Pipeline) -> Columns:
    inputs = pipeline.inputs
    table, boundaries = (
        pipeline.table.output if inputs.data else None,
        pipeline.boundaries.output if inputs.areas else None,
    )
    return pipeline.memo.step(
        _columns, table, pipeline.population_table.output if inputs.population else None, boundaries
    )()


def _columns(table: Table | None, population: Table | None, boundaries: "Boundaries | None") -> Columns:
    areas = boundaries.areas.drop(columns="geometry") if boundaries else pd.DataFrame()
    found: dict[str, pd.Series] = {}
    for frame in (*(each.frame for each in (table, population) if each), areas):
        found |= {name: column for name, column in frame.items() if name not in found}
    return Columns(tuple(found), tuple(name for name, column in found.items() if looks_numeric(column)), tuple(areas))


def safe_guesses(pipeline: Pipeline) -> dict[str, Any]:
    """A role is filled only if it is empty and exactly one column has a name that is usual for it."""
    columns, model = columns_of(pipeline), pipeline.settings.model
    guesses = {"label": pipeline.settings.display.label or _only("label", columns.of_areas)}
    if model.response is None and FAMILIES[model.family].counts_claims():
        # With a table, a column of the boundaries is only as likely to be meant as to be left over.
        own = [name for name in columns.numeric if not pipeline.inputs.data or name in pipeline.table().frame]
        guesses["response"] = _only("response", own)
        if not (model.exposure or model.offset or model.expected):
            guesses["exposure"] = _only("exposure", own)
    return guesses


def _only(role: str, names: Iterable[str]) -> str | None:
    found = usual_columns(role, names)
    return found[0] if len(found) == 1 else None
