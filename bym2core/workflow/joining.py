"""The steps that place a table's rows in areas. `pipeline.py` says what each is made from."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bym2core.ids import column_named
from bym2core.io.joins.hypotheses import Areas, Side, columns_in
from bym2core.io.joins.lookup import Lookup
from bym2core.io.joins.placement import Placement
from bym2core.io.joins.placing import place
from bym2core.io.source import Source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, listing, quoted
from bym2core.settings import JoinSettings
from bym2core.workflow.map_ids import merged_namesakes
from bym2core.workflow.other_tables import Reading, read_other

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries


def areas_of(ids: pd.Index, boundaries: Boundaries | None, id_is_guessed: bool = False) -> Areas:
    if boundaries is None:
        return Areas(ids)
    return Areas(ids, boundaries.areas, boundaries.id_column, id_is_guessed)


def lookup_reading(options: tuple[tuple[str, Any], ...]) -> Reading:
    return Reading("Lookup table", "lookup_options", options, "lookup_area")


def lookup_table(source: Source | None, options: tuple[tuple[str, Any], ...]) -> Table:
    assert source is not None
    return read_other(source, lookup_reading(options))


def placed(table: Table, areas: Areas, settings: JoinSettings, lookup: Table | None = None) -> Placement:
    crs = None
    if settings.coordinates_crs:
        from bym2core.io.boundaries.coordinates import parsed_crs

        if (crs := parsed_crs(settings.coordinates_crs)) is None:
            said = (
                f"{quoted(settings.coordinates_crs)} is not a known coordinate system. Give a code such as EPSG:27700."
            )
            raise InputError(said, asks_for="coordinates_crs")
    if lookup is None:
        if settings.lookup_code or settings.lookup_area or settings.lookup_weight:
            raise InputError("A column of the lookup table is named, but there is no such table.", asks_for="lookup")
        return place(table, areas, settings, crs=crs)
    reading = lookup_reading(settings.lookup_options)
    code = settings.lookup_code and column_named(settings.lookup_code, lookup.frame.columns)
    others = (
        lookup
        if code == settings.lookup_area
        else replace(lookup, frame=lookup.frame.drop(columns=code or [], errors="ignore"))
    )
    own = _placed_other(others, areas, settings.lookup_area, reading)
    found = place(table, areas, settings, Lookup(lookup, own), crs)
    guessed = found.settings | {"lookup_options": reading.with_join(own.settings)}
    remedies = (*found.remedies, *own.remedies) if (found.position < 0).any() else ()
    return replace(found, notes=(*lookup.notes, *own.notes, *found.notes), remedies=remedies, settings=guessed)


def placement(
    table: Table,
    ids: pd.Index,
    boundaries: Boundaries | None,
    id_is_guessed: bool,
    settings: JoinSettings,
    lookup: Table | None,
) -> Placement:
    found = placed(table, areas_of(ids, boundaries, id_is_guessed), settings, lookup)
    if boundaries and is_as_written(found):
        return replace(found, notes=(*found.notes, *merged_namesakes(table, boundaries, id_is_guessed)))
    return found


def is_as_written(placement: Placement) -> bool:
    """Whether one column was compared with the ids, and no more."""
    return not any(placement.settings.get(name) for name in ("id_rule", "coordinates", "lookup_code"))


def place_other(
    table: Table, ids: pd.Index, boundaries: Boundaries | None, id_column: str | None, reading: Reading
) -> Placement:
    """The rows of a table beside the data, with every automatic hypothesis.

    The reading's options may state the join, and all that is said has its title and remedies that reach that table.
    """
    return _placed_other(table, areas_of(ids, boundaries), id_column, reading)


def _placed_other(table: Table, areas: Areas, id_column: str | None, reading: Reading) -> Placement:
    with reading.errors():
        found = placed(table, areas, reading.join(id_column))
    return replace(
        found, notes=tuple(map(reading.reworded, found.notes)), remedies=tuple(reading.reaching(found.remedies))
    )


def named_id(table: Table, chosen: str | None) -> tuple[str, ...]:
    """For rows that come with neither boundaries nor a graph, and so with no ids to compare with."""
    columns = table.frame.columns
    if chosen is None:
        message = f"Choose the table's column of area ids. The columns are {listing(columns, 25)}."
        raise ChoiceNeeded(message, "data_id", columns, ())
    return columns_in(chosen, columns, "the table", "data_id")


def data_id(table: Table, placement: Placement | None, chosen: str | None) -> str:
    """The columns that place the rows, as a setting names them."""
    return "+".join(placement.columns if placement else named_id(table, chosen))


def row_ids(table: Table, placement: Placement | None, chosen: str | None) -> pd.Series:
    columns = placement.columns if placement else named_id(table, chosen)
    if len(columns) == 1 and not (placement and "coordinates" in placement.settings):
        return table.frame[columns[0]]
    side = Side(table.frame)
    codes, given = (
        (placement.codes, placement.given) if placement else (side.distinct(columns)[0], side.written(columns))
    )
    return pd.Series(given[codes], table.frame.index, name="+".join(columns))
