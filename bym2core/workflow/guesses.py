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
    """The table's columns, then those of the boundaries that the table lacks."""

    every: tuple[str, ...]
    numeric: tuple[str, ...]
    of_areas: tuple[str, ...]


def columns_of(pipeline: Pipeline) -> Columns:
    table = pipeline.table.output if pipeline.inputs.data else None
    return pipeline.memo.step(_columns, table, pipeline.boundaries.output if pipeline.inputs.areas else None)()


def _columns(table: Table | None, boundaries: "Boundaries | None") -> Columns:
    frame = table.frame if table else pd.DataFrame()
    areas = boundaries.areas.drop(columns="geometry") if boundaries else pd.DataFrame()
    found = dict(frame.items()) | {name: areas[name] for name in areas if name not in frame}
    return Columns(tuple(found), tuple(name for name, column in found.items() if looks_numeric(column)), tuple(areas))


def safe_guesses(pipeline: Pipeline) -> dict[str, Any]:
    """A role is filled only if it is empty and exactly one column has a name that is usual for it."""
    columns, model = columns_of(pipeline), pipeline.settings.model
    guesses = {"label": pipeline.settings.display.label or _only("label", columns.of_areas)}
    if model.response is None and FAMILIES[model.family].counts_claims():
        # An area's own amounts would be counted once for each of its rows in a table.
        own = [name for name in columns.numeric if not pipeline.inputs.data or name in pipeline.table().frame]
        guesses["response"] = _only("response", own)
        if not (model.exposure or model.offset or model.expected):
            guesses["exposure"] = _only("exposure", own)
    return guesses


def _only(role: str, names: Iterable[str]) -> str | None:
    found = usual_columns(role, names)
    return found[0] if len(found) == 1 else None
