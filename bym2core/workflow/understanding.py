"""The table as it was understood: a part of it to look at, with left-out rows and doubtful cells marked."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.ids import as_text, distinct_ids
from bym2core.io.rows.sentinels import codes_in
from bym2core.io.tables.cells import could_be_numbers
from bym2core.io.tables.numbers import looks_numeric, numbers
from bym2core.io.tables.table import Table
from bym2core.messages import InputError
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.rows import used_columns
from bym2core.workflow.tally import Tally

ROWS_SHOWN = 200
_COLUMNS_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Excerpt:
    cells: pd.DataFrame
    """As text, by row number."""
    reasons: pd.Series
    """Why each row is left out, or empty."""
    doubtful: pd.DataFrame
    """Whether each cell is something other than a plain number, in a column of numbers."""


@dataclass(frozen=True, eq=False)
class Understanding:
    first: Excerpt
    marked: Excerpt
    """The first of the rows that are left out or have a doubtful cell."""
    rows: int
    marked_rows: int
    columns: int


def understanding(pipeline: Pipeline) -> Understanding:
    found = None
    with suppress(InputError):  # The table is worth seeing most when it cannot be used yet.
        if pipeline.inputs.areas or pipeline.inputs.graph:
            pipeline.tally()
            found = pipeline.tally.output
    return pipeline.table.then(_understood, found, tuple(used_columns(pipeline.settings.model)))()


def _understood(table: Table, found: Tally | None, used: tuple[str, ...]) -> Understanding:
    names = [name for place, name in enumerate(table.frame) if place < _COLUMNS_SHOWN or name in used]
    frame = pd.concat([table.frame[names], *(part.cells.reindex(columns=names) for part in table.left_out)])
    frame = frame[~frame.index.duplicated()]
    if pd.api.types.is_integer_dtype(frame.index):
        frame = frame.sort_index()
    left_out: Mapping[str, pd.Index] = (
        found.left_out if found else {part.reason: part.cells.index for part in table.left_out}
    )
    reason = np.zeros(len(frame), dtype=int)
    for number, labels in enumerate(left_out.values(), 1):
        alike = frame.index if labels.dtype == frame.index.dtype else frame.index.astype("str")
        reason[alike.isin(labels if alike is frame.index else labels.astype("str"))] = number
    # Once the model's columns are known, a doubt in any other would be needless.
    doubted = [name for name in names if (name in used or not used) and looks_numeric(table.frame[name])]
    doubtful = pd.DataFrame({name: _doubtful(frame[name], table.decimal) for name in doubted}, frame.index, dtype=bool)
    marked = np.flatnonzero((reason > 0) | doubtful.any(axis=1).to_numpy())

    def excerpt(rows: np.ndarray) -> Excerpt:
        cells = frame.iloc[rows].astype(object).map(lambda cell: as_text(cell) if np.ndim(cell) == 0 else str(cell))
        reasons = pd.Series(np.array(["", *left_out], dtype=object)[reason[rows]], cells.index)
        return Excerpt(cells, reasons, doubtful.iloc[rows].reindex(columns=names, fill_value=False))

    first = np.arange(min(len(frame), ROWS_SHOWN))
    return Understanding(excerpt(first), excerpt(marked[:ROWS_SHOWN]), len(frame), len(marked), table.frame.shape[1])


def _doubtful(column: pd.Series, decimal: str | None) -> np.ndarray:
    code, written = distinct_ids(column) if column.dtype == object else pd.factorize(column, use_na_sentinel=False)
    distinct = pd.Series(written)
    is_number = could_be_numbers(distinct)[0]
    doubtful = ~is_number & distinct.notna().to_numpy() & (distinct != "").to_numpy()
    with suppress(InputError):
        values = numbers(distinct[is_number], decimal)[0].to_numpy()
        doubtful[is_number] = np.isin(values, codes_in(values))
    return doubtful[code]
