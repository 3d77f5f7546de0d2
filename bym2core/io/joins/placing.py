"""Place every row of a table: by its ids, its coordinates or a lookup table."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bym2core.io.joins.assignments import assigned, near_match_remedies
from bym2core.io.joins.by_id import IdJoin
from bym2core.io.joins.columns import Column, Evidence, overlapping_columns
from bym2core.io.joins.hypotheses import Areas
from bym2core.io.joins.lookup import Lookup, through_lookup
from bym2core.io.joins.placement import Placement
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, listing, using
from bym2core.notes import Caution, Note, Remedy
from bym2core.settings import JoinSettings

if TYPE_CHECKING:
    from bym2core.io.joins.points import PointJoin


def place(
    table: Table, areas: Areas, settings: JoinSettings, lookup: Lookup | None = None, crs: Any = None
) -> Placement:
    """`crs` is the system that `settings.coordinates_crs` names."""
    if settings.coordinates:
        if (points := _points(table, areas, settings, crs)) is None:
            raise InputError("Placing rows by their coordinates needs the boundaries.", asks_for="areas")
        found = points.as_stated()
    elif lookup:
        found = through_lookup(table.frame, lookup, areas.ids, settings)
    else:
        found = _by_id_or_points(table, areas, settings, crs)
    found = assigned(found, settings.assign, areas.ids)
    if (found.position >= 0).all():
        return replace(found, remedies=())
    if lookup or "coordinates" in found.settings:
        return found
    near = near_match_remedies(found, settings.assign, areas.ids)
    # Once most rows are placed, the few that are left are likelier to be misspelt than to need another join.
    is_mostly_placed = (found.position >= 0).mean() >= 0.5
    return replace(found, remedies=(*near, *found.remedies) if is_mostly_placed else (*found.remedies, *near))


def _points(table: Table, areas: Areas, settings: JoinSettings, crs: Any, quick: bool = False) -> PointJoin | None:
    if not hasattr(areas.attributes, "geom_type"):
        return None
    from bym2core.io.joins.points import PointJoin

    return PointJoin(table.frame, table.decimal, areas, settings, crs, quick)


def _doubted(found: Placement, by_points: Remedy) -> Placement:
    columns = listing(found.columns)
    same = Remedy.of(f"Join by {columns}", **{name: value for name, value in found.settings.items() if value})
    said = f"{columns} was taken for the area ids, but the coordinates put many rows elsewhere. Choose which is meant."
    return replace(found, notes=(*found.notes, Caution(said, [by_points, same])))


def _by_id_or_points(table: Table, areas: Areas, settings: JoinSettings, crs: Any) -> Placement:
    by_id = IdJoin(table.frame, areas, settings)
    found = by_id.placement()
    is_whole = found is not None and bool((found.position >= 0).all())
    points = None if is_whole and settings.data_id else _points(table, areas, settings, crs, quick=is_whole)
    if found is not None and points and not settings.data_id and (other := points.against(found)):
        ids = Column.of("", areas.ids)
        # 'Class 7' fits the area '7' too, so such a rule counts for less than coordinates do.
        is_weak = found.settings["id_rule"] and not settings.id_rule and ids.evidence_of(ids.codes) == Evidence.SERIAL
        if is_weak and (located := points.detected()):
            return located
        found = _doubted(found, other)
    if found is not None and is_whole:
        return found
    if found is None and points and (located := points.detected()):
        return located
    offers = points.offers(thorough=found is None and not by_id.offers) if points else []
    if found is not None:
        return replace(found, remedies=(*found.remedies, *offers))
    columns = table.frame.columns
    as_they_stand = using("data_id", overlapping_columns(table.frame, areas.ids))
    remedies: dict[Any, Remedy] = {}
    for remedy in (*by_id.offers[:3], *offers, *by_id.offers, *as_they_stand):
        remedies.setdefault(remedy.changes, remedy)
    message = f"Choose the table's column of area ids. The columns are {listing(columns, 25)}."
    choice = ChoiceNeeded(message, "data_id", columns, ())
    choice.note = Note(message, remedies.values(), "data_id")
    raise choice
