"""Tables of factors that come from outside a fit: those in force, and those that are applied to policies."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bym2core.analysis.rating.application import POLICY, applied_column, factor_ids, rated
from bym2core.analysis.rating.current import CurrentFactors, current_column
from bym2core.graph.graph import Graph
from bym2core.ids import as_ids, match_ids
from bym2core.io.joins.hypotheses import Areas, columns_in
from bym2core.io.joins.placement import Placement
from bym2core.io.source import Source
from bym2core.io.tables.numbers import looks_numeric, numbers
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, quoted, require_column
from bym2core.notes import Caution
from bym2core.settings import JoinSettings, TableSettings
from bym2core.workflow import joining
from bym2core.workflow.other_tables import Reading, read_other

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries

Options = tuple[tuple[str, Any], ...]
_OUR_SHEET = "Factors"


def read_factors(source: Source, reading: Reading) -> Table:
    """Our own workbook has many sheets, and needs no choice among them."""
    if source.content.startswith(b"PK") and "sheet" not in dict(reading.options):
        with suppress(InputError):
            return read_other(source, replace(reading, options=(*reading.options, ("sheet", _OUR_SHEET))))
    return read_other(source, reading)


def _current_reading(options: Options) -> Reading:
    return Reading("Current factors", "current_options", options, "current_id")


def current_table(source: Source | None, options: Options) -> Table:
    assert source is not None
    return read_factors(source, _current_reading(options))


def current_factors(
    table: Table,
    ids: pd.Index,
    boundaries: Boundaries | None,
    options: Options,
    id_column: str | None,
    column: str | None,
) -> CurrentFactors:
    frame, reading = table.frame, _current_reading(options)
    # Our own table says which column it is, even where the ids are mere numbers.
    if id_column is None and {"id", "factor", "log_factor"} <= set(frame.columns):
        id_column = "id"
    try:
        found = joining.place_other(table, ids, boundaries, id_column, reading)
    except ChoiceNeeded:
        holding = (
            name for name in frame if name != (column or "factor") and _within(ids, as_ids(frame[name])) is not None
        )
        if (id_column := next(holding, None)) is None:
            raise
        found = joining.place_other(table, ids, boundaries, id_column, reading)
    others = [name for name in frame if name not in found.columns]
    column, read = current_column(others, column, [name for name in others if looks_numeric(frame[name])])
    with reading.errors():
        values, said = numbers(frame[column], table.decimal)
    if np.isinf(values).any():
        raise InputError("The current factors hold an infinite value. Correct it or leave it empty.")
    values, notes = values.set_axis(found.given[found.codes]), (*read, *table.notes, *map(reading.reworded, said))
    if (found.area >= 0).any() or (larger := _within(ids, values.index)) is None:
        return CurrentFactors(values, found.area, (*notes, *found.notes), found.remedies)
    area = np.flatnonzero(larger >= 0)
    values, example = values.iloc[larger[area]], ids[area[0]]
    coarse = f"They are for larger areas, so {quoted(example)} took that of {quoted(values.index[0])}, and so on."
    return CurrentFactors(values.set_axis(ids[area]), area, (*notes, reading.reworded(coarse)))


def _within(ids: pd.Index, larger: pd.Index) -> np.ndarray | None:
    """Each area's position among the larger ones, as for a tariff by district on a map of sectors."""
    if larger.has_duplicates or len(larger) >= len(ids):
        return None
    found = joining.placed(Table(pd.DataFrame({"area": ids})), Areas(larger), JoinSettings("area")).area
    return found if (found >= 0).mean() >= 0.5 else None


def factors_to_apply(table: Table, reading: Reading, column: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The columns `id`, `factor` and perhaps `name`."""
    frame = table.frame
    column, chosen = applied_column(frame.columns, column)
    with reading.errors():
        id_column = columns_in(reading.join().data_id or "id", frame.columns, "the factors", "data_id")[0]
        require_column(column, frame.columns, "the factors")
        values, said = numbers(frame[column], table.decimal)
    found = pd.DataFrame(
        {"id": frame[id_column], "factor": values} | ({"name": frame["name"]} if "name" in frame else {})
    )
    return found, [*chosen, *table.notes, *map(reading.reworded, said)]


def policy_placement(
    policies: Table,
    factors: pd.DataFrame,
    boundaries: Boundaries | None,
    settings: JoinSettings,
    lookup: Table | None = None,
) -> Placement:
    """Among the rows of `factors`."""
    ids = factor_ids(factors)
    if boundaries is None:
        return joining.placed(policies, Areas(ids, factors.filter(["name"])), settings, lookup)
    position = match_ids(ids, boundaries.areas.index).position
    if (position < 0).all():
        raise InputError("No area of the boundaries has a factor. Choose the id that the factors use.", asks_for="id")
    attributes = boundaries.areas.reset_index(drop=True).reindex(position)
    return joining.placed(policies, Areas(ids, attributes, boundaries.id_column), settings, lookup)


def policy_table(source: Source, settings: TableSettings) -> Table:
    """A step of its own, so that it never pushes the study's table out of the memo."""
    return read_source(source, settings)


def study_placement(
    policies: Table, graph: Graph, boundaries: Boundaries | None, settings: JoinSettings, lookup: Table | None
) -> Placement:
    """Among the areas of a fit."""
    return joining.placed(policies, joining.areas_of(graph.ids, boundaries), settings, lookup)


def rated_policies(
    cells: pd.DataFrame, placement: Placement, factors: pd.Series, default: float | None, noun: tuple[str, str] = POLICY
) -> tuple[pd.DataFrame, list[str]]:
    """`cells` are the policies as they are to be written."""
    found, unknown = rated(cells, factors, placement.codes, placement.given, placement.position, default, noun)
    return found, [*placement.notes, *[Caution(unknown, placement.remedies)] * bool(unknown)]
