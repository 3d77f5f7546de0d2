"""Put a graph file on the map, under the reading of its nodes that the geometry bears out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bym2core.graph.geometry_fit import SMALL_MAP, Layout, LinksOnMap
from bym2core.graph.graph import Graph, checked_ids
from bym2core.io.graph_files.alignment import MapRows, Reading, by_column, by_id, by_row, mismatch
from bym2core.messages import InputError, counted, listing
from bym2core.notes import Caution, Note, Remedy

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_REMEDIES = {
    "id": Remedy.of("Read the nodes as area ids", numbering="id"),
    "row": Remedy.of("Read the nodes as row numbers", numbering="row"),
}


@dataclass(frozen=True, eq=False)
class _Candidate:
    reading: Reading
    links: LinksOnMap

    def agrees_with(self, other: _Candidate) -> bool:
        return np.array_equal(self.links.keys, other.links.keys)


def placed_on_map(
    graph: Graph,
    areas: GeoDataFrame,
    numbering: str | None = None,
    rows: MapRows | None = None,
    id_columns: Callable[[], Iterable[str]] = tuple,
) -> Graph:
    """`id_columns` gives the map's columns that hold the graph's ids. It is called only if they are needed."""
    ids, layout = checked_ids(areas.index), Layout(areas.geometry.to_numpy(), areas.crs)

    def candidates(readings: Iterable[Reading | None]) -> list[_Candidate]:
        """A file may leave out islands, since an edge list has no line for them, but no other area."""
        return [
            _Candidate(reading, LinksOnMap.of(layout, reading.pairs(graph)))
            for reading in readings
            if reading and (not len(unnamed := reading.unnamed(len(ids))) or layout.touch_nothing(unnamed))
        ]

    of_id = candidates([by_id(graph, ids)])
    if of_id and numbering != "row" and len(ids) > SMALL_MAP and of_id[0].links.all_touch:
        return of_id[0].reading.applied(graph, ids)
    columns = list(id_columns())
    every = of_id + candidates([*by_row(graph, ids, rows), *(by_column(graph, rows, columns) if rows else ())])
    of_rows = [one for one in every if one.reading.numbering == "row"]
    if numbering == "row":
        if not of_rows:
            raise _not_rows(graph, len(ids), offer_ids=bool(of_id))
        chosen = _proven(of_rows) or of_rows[0]
    elif proven := _proven(every) if numbering is None else None:
        chosen = proven
    elif of_id:
        chosen = of_id[0]
    else:
        raise mismatch(graph, ids, columns, [_REMEDIES["row"]] if of_rows else [])
    rivals = [other for other in every if not other.agrees_with(chosen)]
    notes = _reading_notes(chosen, rivals, numbering) + _doubts(chosen, rivals, ids, numbering)
    return chosen.reading.applied(graph, ids, notes)


def _proven(candidates: list[_Candidate]) -> _Candidate | None:
    """The first whose links fit the map, and fit it better than any other links would."""
    for one in candidates:
        # Where a map is too small to tell a fit from chance, it still tells areas that touch from those that do not.
        possible = one.links.fits or (one.links.all_touch and candidates[0].reading.numbering == "id")
        if possible and all(
            one.agrees_with(other) or (one.links.fits and other.links.misfits) or one.links.beats(other.links)
            for other in candidates
        ):
            return one
    return None


def _reading_notes(chosen: _Candidate, rivals: list[_Candidate], numbering: str | None) -> list[str]:
    if chosen.reading.numbering == "id":
        return []
    said = f"The graph file's nodes were read as {chosen.reading.meaning}"
    if numbering is not None:
        return [f"{said}."]
    as_ids = any(rival.reading.numbering == "id" for rival in rivals)
    proof = "its links fit the map that way, and not as the areas' ids" if as_ids else "its links fit the map that way"
    return [Note(f"{said}, since {proof}.", asks_for="numbering")]


def _doubts(chosen: _Candidate, rivals: list[_Candidate], ids: pd.Index, numbering: str | None) -> list[str]:
    links, read_as = chosen.links, f"With its nodes read as {chosen.reading.meaning}"
    better = [rival for rival in rivals if not rival.links.misfits and rival.links.beats(links)]
    if links.misfits:
        said = (
            f"The graph file does not fit the map. {read_as}, {links.share_apart:.0%} of its links join areas that "
            "are not near each other, so areas would borrow from the wrong neighbours. Check that it was made for "
            "this map, with the rows in this order, or leave it out to find the neighbours from the boundaries."
        )
    elif len(links.misplaced):
        said = (
            f"{read_as}, the graph file links {counted(len(links.misplaced), 'area')} only to far ones, and to none "
            f"that they border on: {listing(ids[links.misplaced])}. Check that it was made for this version of the map."
        )
    elif better:
        said = f"{read_as}, the graph file fits the map less well than with {better[0].reading.meaning}."
    else:
        rivals = [] if numbering else [one for one in rivals if one.reading.numbering and _is_as_good(one.links, links)]
        if not rivals:
            return []
        said = (
            f"The graph file's nodes were read as {chosen.reading.meaning}. They could also be "
            f"{rivals[0].reading.meaning}, which gives other neighbours, and the map does not show which is right."
        )
    others = dict.fromkeys(rival.reading.numbering for rival in [*better, *rivals])
    remedies = [_REMEDIES[other] for other in others if other and other != chosen.reading.numbering]
    return [Caution(said, remedies, asks_for=("numbering", "graph"))]


def _is_as_good(rival: LinksOnMap, links: LinksOnMap) -> bool:
    if not (links.fits or links.all_touch):
        return True
    return not (rival.misfits or links.beats(rival) or (links.fits and not rival.fits))


def _not_rows(graph: Graph, size: int, offer_ids: bool) -> InputError:
    return InputError(
        f"The graph file's {counted(len(graph), 'node')}, {listing(graph.ids, 3)}, are not the row numbers of the "
        f"map's {counted(size, 'area')}. Check that it was made for this map, or match it by id.",
        remedies=[_REMEDIES["id"]] if offer_ids else [],
        asks_for="numbering",
    )
