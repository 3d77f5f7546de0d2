"""A flag that takes one column and was given several, as if they would be added up."""

import pandas as pd

from bym2core.ids import column_named
from bym2core.io.rows.edits import added_to
from bym2core.io.rows.wide import pooling_remedies
from bym2core.io.tables.numbers import looks_numeric, numbers
from bym2core.messages import InputError, listing, quoted
from bym2core.model.families import FAMILIES
from bym2core.notes import Caution
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.rows import used_columns


def repeat_cautions(pipeline: Pipeline, given: dict[str, list[str]]) -> list[str]:
    """`given` has every value of each role's flag, in order."""
    given = {role: names for role, names in given.items() if len(set(names)) > 1 and names[-1]}
    if not given:
        return []
    table, model = pipeline.rows(), pipeline.settings.model
    columns = dict(() if table.areas is None else table.areas.items()) | dict(table.frame.items())
    in_use = [column_named(name, table.frame.columns) for name in used_columns(model)]
    repeated = {}
    for role, names in given.items():
        *earlier, last = (column_named(name, table.frame.columns) for name in names)
        is_count = role == "response" and FAMILIES[model.family].whole_numbers
        lost = [
            name
            for name in dict.fromkeys(earlier)
            if name in columns and name not in in_use and _is_usable(columns[name], table.decimal, is_count)
        ]
        if lost:
            repeated[role] = [*lost, last]
    if not repeated:
        return []
    found = " ".join(
        f"The {role} was given more than once, and only the last counts: {quoted(names[-1])} is used, "
        f"and not {listing(names[:-1])}."
        for role, names in repeated.items()
    )
    return [added_to(Caution(found, pooling_remedies(list(table.frame), repeated)), pipeline.settings.rows)]


def _is_usable(column: pd.Series, decimal: str | None, is_count: bool) -> bool:
    """A later flag that replaces a choice which could not have been fitted is a correction, and no second column."""
    try:
        values = numbers(column, decimal)[0].dropna()
    except InputError:  # Such as hidden counts.
        return looks_numeric(column)
    return len(values) > 0 and not (is_count and ((values < 0) | (values % 1 != 0)).any())
