"""The columns that a model may use, and the few that can be chosen for the user without risk."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bym2core.io.tables.numbers import looks_numeric
from bym2core.workflow.preparation import Preparation

_USUAL_NAMES = {
    "response": r"(n|num|no)?(claims|cases|deaths|events)|claim(nb|count|counts)|observed|obs|count",
    "exposure": r"(earned)?exposure|expo|population|pop|births|(person|policy)years|expected",
    "label": r"(area|county|district|region|municipality)?name",
}


@dataclass(frozen=True)
class Columns:
    """The table's columns, then those of the boundaries that the table lacks."""

    every: tuple[str, ...]
    numeric: tuple[str, ...]
    of_areas: tuple[str, ...]


def columns_of(preparation: Preparation) -> Columns:
    inputs, settings = preparation.inputs, preparation.settings
    table = preparation.table().frame if inputs.data else pd.DataFrame()
    areas = preparation.boundaries().areas.drop(columns="geometry") if inputs.areas else pd.DataFrame()

    def build() -> Columns:
        found = dict(table.items()) | {name: areas[name] for name in areas if name not in table}
        numeric = (name for name, column in found.items() if looks_numeric(column))
        return Columns(tuple(found), tuple(numeric), tuple(areas))

    key = inputs.key("areas", "data"), settings.boundaries, settings.table, tuple(areas)
    return preparation.memo.of("columns").get(key, build)


def safe_guesses(preparation: Preparation) -> dict[str, Any]:
    """A role is filled only if it is empty and exactly one column has a name that is usual for it."""
    columns, model = columns_of(preparation), preparation.settings.model
    guesses = {"label": preparation.settings.display.label or _only("label", columns.of_areas)}
    if model.response is None and model.family == "poisson":
        # An area's own amounts would be counted once for each of its rows in a table.
        own = [name for name in columns.numeric if not preparation.inputs.data or name in preparation.table().frame]
        guesses["response"] = _only("response", own)
        if not (model.exposure or model.offset or model.expected):
            guesses["exposure"] = _only("exposure", own)
    return guesses


def _only(role: str, names: Iterable[str]) -> str | None:
    found = [name for name in names if re.fullmatch(_USUAL_NAMES[role], re.sub(r"[\s_.-]", "", name.lower()))]
    return found[0] if len(found) == 1 else None
