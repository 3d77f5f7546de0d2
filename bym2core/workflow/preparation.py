"""The steps before a fit: areas, table and rows. `pipeline.py` says what each is made from.

The GIS stack is imported where it is used, so that a fit from a graph file never loads it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.ids import as_ids, column_named
from bym2core.io.joins.placement import Placement
from bym2core.io.source import Source
from bym2core.io.tables.choosing import SeveralTables, only_table_with
from bym2core.io.tables.first_rows import Rows as FirstRows
from bym2core.io.tables.reading import first_rows_of, read_source
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, quoted, require_column
from bym2core.notes import Caution
from bym2core.settings import BoundarySettings, ModelSettings, RowSettings, TableSettings
from bym2core.workflow.dataset import Prepared
from bym2core.workflow.joining import is_as_written, row_ids
from bym2core.workflow.rows import Rows, used_columns

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries, Layer
    from bym2core.viz.maps.outline import Outline


def layer(sources: tuple[Source, ...], settings: BoundarySettings) -> Layer:
    from bym2core.io.boundaries.reading import read_layer

    if not sources:
        raise InputError("This needs the boundaries.", asks_for="areas")
    return read_layer(sources, settings)


def table(source: Source | None, settings: TableSettings, found_sheet: str | None) -> Table:
    if source is None:
        raise InputError("This needs a table.", asks_for="data")
    if found_sheet is None:
        return read_source(source, settings)
    read = read_source(source, replace(settings, sheet=found_sheet))
    note = f"Read {quoted(found_sheet)}, the only table in {quoted(source.name)} with the columns that were asked for."
    return replace(read, notes=(note, *read.notes))


@dataclass(frozen=True)
class Attempt:
    """A step as the argument of one that runs it itself, to learn how it fails."""

    key: Hashable
    run: Callable[[], object] = field(compare=False)


def rival_tables(source: Source, settings: TableSettings, reading: Attempt) -> dict[str, FirstRows]:
    """The first rows of each table in the file, if reading stops for a choice among them."""
    with suppress(InputError):  # The table's own step reports it.
        try:
            reading.run()
        except SeveralTables as several:
            return first_rows_of(several, source, settings)
    return {}


def sheet_with(rivals: dict[str, FirstRows], columns: tuple[str, ...]) -> str | None:
    return only_table_with(rivals, columns[0], columns[1:])


def boundaries(layer: Layer, id_column: str | None) -> Boundaries:
    from bym2core.io.boundaries.reading import identify

    return identify(layer, id_column)


def outline(boundaries: Boundaries) -> Outline:
    from bym2core.viz.maps.outline import outline

    return outline(boundaries.areas)


def names(boundaries: Boundaries | None, label: str | None) -> list[str] | None:
    if boundaries is None or label is None:
        return None
    require_column(label, boundaries.areas.columns, "the boundaries", "label")
    return as_ids(boundaries.areas[label]).tolist()


def ids_of_areas(boundaries: Boundaries) -> pd.Index:
    return boundaries.areas.index


def ids_of_graph(graph: Graph) -> pd.Index:
    return graph.ids


def rows_of_table(
    table: Table,
    placement: Placement | None,
    data_id: str | None,
    boundaries: Boundaries | None,
    model: ModelSettings,
    edits: RowSettings,
) -> Rows:
    """Columns that the settings name in another case or spacing, or by another name, take the settings' names."""
    columns, wanted, areas = table.frame.columns, used_columns(model), boundaries.areas if boundaries else None
    exact = {*columns, *(() if areas is None else areas.columns)}
    found = {column_named(name, columns): name for name in wanted if name not in exact}
    found = {
        column if column in columns else table.other_names.get(column, column): name for column, name in found.items()
    }
    respelled = {column: name for column, name in found.items() if column in columns and column not in wanted}
    notes = (*table.notes, *(f"Took column {quoted(column)} for {quoted(name)}." for column, name in respelled.items()))
    ids = row_ids(table, placement, data_id)
    rows = Rows(
        table.frame, ids, table.decimal, areas, notes, placement=placement, left_out=table.left_out, edits=edits
    )
    return rows.renamed(respelled)


def rows_of_areas(boundaries: Boundaries | None, data_id: str | None, edits: RowSettings) -> Rows:
    if boundaries is None:
        message = "There is nothing to fit. Give a table, or boundaries that hold the data."
        raise InputError(message, asks_for=("data", "areas"))
    if data_id:
        raise InputError("A table's id column is named, but there is no table.", asks_for=("data_id", "data"))
    areas = boundaries.areas
    own = Rows(pd.DataFrame(areas.drop(columns="geometry")), areas.index.to_series(), None, areas, is_table=False)
    return own.edited(edits)


def data_notes(
    boundaries: Boundaries | None, rows: Rows, prepared: Prepared, model: ModelSettings, id_is_guessed: bool
) -> list[str]:
    """What reading and joining repaired, dropped or guessed."""
    notes: list[str] = []
    if boundaries:
        of_areas = [name for name in used_columns(model) if not rows.is_table or name not in rows.frame]
        notes += boundaries.notes
        notes += [Caution(boundaries.conflicts[name]) for name in of_areas if name in boundaries.conflicts]
    notes += rows.notes
    if id_is_guessed and rows.placement and is_as_written(rows.placement):
        ours, other = rows.ids.name, (boundaries.id_column or "row numbers") if boundaries else "node ids"
        notes.append(f"Rows were joined by the best overlap: {quoted(ours)} to the areas' {quoted(other)}.")
    return [*notes, *prepared.notes]
