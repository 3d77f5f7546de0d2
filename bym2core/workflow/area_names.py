"""The areas' names, for the files and the tables that people read."""

import pandas as pd

from bym2core.ids import as_ids
from bym2core.io.tables.roles import usual_columns
from bym2core.workflow.pipeline import Pipeline


def area_names(pipeline: Pipeline) -> pd.Series | None:
    """By id: from the column that was chosen, or else from the only one that is called a name."""
    if not pipeline.inputs.areas:
        return None
    boundaries = pipeline.boundaries()
    if (names := pipeline.names()) is None:
        evident = usual_columns("label", boundaries.areas.columns)
        if len(evident) != 1 or evident[0] == boundaries.id_column:
            return None
        names = as_ids(boundaries.areas[evident[0]]).tolist()
    return pd.Series(names, boundaries.areas.index, dtype="str", name="name")


def named_factors(pipeline: Pipeline) -> pd.DataFrame:
    """The table of `factors.csv`. The names come last, so that the other columns keep their places."""
    table, names = pipeline.factors().table, area_names(pipeline)
    return table if names is None else table.assign(name=names)
