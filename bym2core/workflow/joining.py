"""The steps that place a table's rows in areas. `pipeline.py` says what each is made from."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bym2core.ids import as_ids, column_named
from bym2core.io.joins.by_id import IdJoin
from bym2core.io.joins.columns import SAMPLE_ROWS, Column, Evidence, sample_of, suggest_pair
from bym2core.io.joins.hypotheses import Areas, Side, Trial, columns_in
from bym2core.io.joins.lookup import Lookup
from bym2core.io.joins.placement import Placement
from bym2core.io.joins.placing import place
from bym2core.io.joins.scoring import is_credible
from bym2core.io.joins.search import Search
from bym2core.io.source import Source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, listing, quoted, using
from bym2core.notes import Caution
from bym2core.settings import JoinSettings
from bym2core.workflow.other_tables import Reading, read_other

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries, Layer


def overlapping_id(layer: Layer, table: Table, data_id: str | None) -> str | None:
    """The boundaries' column that overlaps the table's ids. None leaves the guess to the boundaries."""
    frame, chosen = table.frame, data_id and column_named(data_id, table.frame.columns)
    pair = suggest_pair(frame[[chosen]] if chosen in frame else frame, layer.attributes)
    if pair is None:
        return None
    ours, theirs, _ = pair
    column = Column.of(theirs, layer.attributes[theirs])
    if len(column.keys) < len(layer.attributes):
        return (
            None
            if _unique_labels(layer.attributes, theirs) and _tells_apart(table, layer.attributes, theirs)
            else theirs
        )
    if chosen is None and column.evidence_of(column.codes) == Evidence.SERIAL:
        # If the numbers only count rows, the join does without them, and the results should too.
        ids = as_ids(layer.attributes[theirs]).rename(theirs)
        found = IdJoin(frame.head(SAMPLE_ROWS), Areas(ids, layer.attributes, theirs), JoinSettings()).placement()
        if found is not None and ours not in found.columns:
            return None
    return theirs


def _unique_labels(attributes: pd.DataFrame, merging: str) -> list[str]:
    """Codes or names that give each row of the map its own, where `merging` does not."""
    from bym2core.io.boundaries.id_columns import distinct_shares, nearly_unique_labels

    shares = distinct_shares(attributes)
    if merging not in shares:
        return []
    # The column is no hint of parts beside a real label that tells all rows apart.
    return [
        name
        for name, share in shares.items()
        if share == 1 and not nearly_unique_labels(attributes, {name: 1.0, merging: 0.5})
        if not Column.of(name, attributes[name]).like_amounts
    ]


def _tells_apart(table: Table, attributes: pd.DataFrame, merging: str) -> bool:
    """Whether the table has rows of their own for rows of the map that share a value of that column."""
    areas = Areas(as_ids(range(len(attributes))).str.pad(9, fillchar="#"), attributes)
    shared = Column.of(merging, attributes[merging]).codes

    def separates(trial: Trial) -> bool:
        return trial.evidence > Evidence.SERIAL and len(set(shared[trial.covered])) < len(trial.covered)

    trials = Search(Side(table.frame.iloc[sample_of(len(table.frame))]), areas).trials()
    return any(separates(trial) and is_credible(trial, chosen=False) for trial in trials)


def _merged_namesakes(table: Table, boundaries: Boundaries, is_guess: bool) -> list[str]:
    raw, column = boundaries.raw, boundaries.id_column
    # Far fewer areas than rows is a map that was dissolved on purpose.
    if column is None or not (len(raw) / 2 if is_guess else 0.8 * len(raw)) <= len(boundaries.areas) < len(raw):
        return []
    labels = _unique_labels(raw, column)
    if not labels or not (is_guess or _tells_apart(table, raw, column)):
        return []
    names = as_ids(raw[column])
    said = (
        f"Rows of the map that share the {quoted(column)} {listing(names[names.duplicated()].unique())} were merged, "
        f"though they differ in {quoted(labels[0])}. If they are different areas, choose that as the id column."
    )
    return [Caution(said, using("id", labels[:2]))]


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
    notes = list(found.notes)
    is_as_written = not (found.settings.get("id_rule") or "coordinates" in found.settings or lookup)
    if is_as_written and (settings.data_id is None or id_is_guessed):
        other = (boundaries.id_column or "row numbers") if boundaries else "node ids"
        notes.insert(
            0, f"Rows were joined by the best overlap: {quoted(found.columns[0])} to the areas' {quoted(other)}."
        )
    if boundaries and is_as_written:
        notes += _merged_namesakes(table, boundaries, id_is_guessed)
    return replace(found, notes=tuple(notes))


def place_other(
    table: Table,
    ids: pd.Index,
    boundaries: Boundaries | None = None,
    id_column: str | None = None,
    reading: Reading | None = None,
) -> Placement:
    """The rows of a table beside the data, with every automatic hypothesis.

    With a `reading`, its options may state the join, and all that is said has its title and remedies that reach that
    table. Without one, remedies name the data's own settings.
    """
    if reading is None:
        return placed(table, areas_of(ids, boundaries), JoinSettings(id_column))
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
