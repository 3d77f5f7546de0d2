"""The ways in which a graph file's nodes may name a map's areas: by id, by row, or by another column."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.graph.links import links_named
from bym2core.ids import distinct_ids, match_ids
from bym2core.io.graph_files.reading import NODE_NUMBERS
from bym2core.messages import InputError, counted, listing, quoted, using
from bym2core.notes import Caution, Remedy

_SORTED = "the areas in the order of their ids"


@dataclass(frozen=True, eq=False)
class Reading:
    numbering: str | None
    """The setting that asks for it, if one does."""
    meaning: str
    """What the nodes are then."""
    area_of_node: np.ndarray
    """-1 for a node that is no area."""
    notes: tuple[str, ...] = ()

    def pairs(self, graph: Graph) -> np.ndarray:
        pairs = self.area_of_node[graph._pairs]
        return pairs[(pairs >= 0).all(axis=1)]

    def unnamed(self, size: int) -> np.ndarray:
        """The areas that no node stands for."""
        return np.setdiff1d(np.arange(size), self.area_of_node)

    def applied(self, graph: Graph, ids: pd.Index, notes: Iterable[str] = ()) -> Graph:
        """The graph's links under the map's ids and in their order, with a note on each that is lost."""
        ends, said = self.area_of_node[graph._pairs], [*graph.notes, *self.notes, *notes]
        if self.numbering != "id":
            said = [note for note in said if not note.startswith(NODE_NUMBERS)]
        stray = (ends < 0).any(axis=1)
        if stray.any():
            said.append(
                Caution(
                    f"Left out {counted(int(stray.sum()), 'link')} to rows that are not areas of the map: "
                    f"{links_named(graph.ids, graph._pairs[stray])}."
                )
            )
        if inner := int((~stray & (ends[:, 0] == ends[:, 1])).sum()):
            said.append(f"Ignored {counted(inner, 'link')} between rows that were merged into one area.")
        if len(unnamed := self.unnamed(len(ids))):
            said.append(f"The graph file leaves out areas that touch no other, now islands: {listing(ids[unnamed])}.")
        return Graph(ids, ends[~stray], said)


@dataclass(frozen=True, eq=False)
class MapRows:
    """The rows of the boundary file that were kept."""

    table: pd.DataFrame
    """Indexed by position in the file."""
    area_of_row: np.ndarray
    some_left_out: bool


def by_id(graph: Graph, ids: pd.Index) -> Reading | None:
    """None unless each node is an area of its own."""
    matching = match_ids(graph.ids, ids)
    if (matching.position < 0).any() or len(np.unique(matching.position)) < len(graph):
        return None
    notes = tuple(
        f"Matched {counted(len(pairs), 'id')} of the graph by ignoring {ignored}, such as "
        f"{' as '.join(map(quoted, pairs[0]))}."
        for ignored, pairs in matching.repairs.items()
    )
    return Reading("id", "the areas' ids", matching.position, notes)


def by_row(graph: Graph, ids: pd.Index, rows: MapRows | None) -> Iterator[Reading]:
    """The graph may have been made before or after rows were left out and merged."""
    numbers = pd.to_numeric(graph.ids, errors="coerce").to_numpy(dtype=float)
    if not (np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers))).all():
        return
    if len(np.unique(numbers)) < len(numbers):
        return
    orders = {"the rows of the boundary file": np.arange(len(ids))}
    if rows is not None and (rows.some_left_out or len(rows.table) > len(ids)):
        # Nothing shows how many rows were left out after the last that was kept.
        in_file = np.full(max(rows.table.index.max() + 1, len(graph) * rows.some_left_out), -1)
        in_file[rows.table.index] = rows.area_of_row
        orders = {
            "the rows of the boundary file": in_file,
            "the boundary file's rows of polygons": rows.area_of_row,
            "the areas in the order of the boundary file": np.arange(len(ids)),
        }
    # Software that merges rows sorts them by id, and so does R when it makes numbers of ids.
    as_numbers = pd.to_numeric(ids, errors="coerce")
    orders[_SORTED] = (ids if as_numbers.hasnans else as_numbers).argsort()
    for meaning, area_of_row in orders.items():
        for first in (1, 0):
            if first <= numbers.min() and numbers.max() < first + len(area_of_row):
                numbering = None if meaning == _SORTED else "row"
                yield Reading(numbering, f"{meaning}, counted from {first}", area_of_row[(numbers - first).astype(int)])


def by_column(graph: Graph, rows: MapRows, columns: Iterable[str]) -> Iterator[Reading]:
    for name in columns:
        code, values = distinct_ids(rows.table[name])
        area_of_value = np.zeros(len(values), dtype=np.int64)
        area_of_value[code] = rows.area_of_row
        position = match_ids(graph.ids, values).position
        if (position >= 0).all() and (area_of_value[code] == rows.area_of_row).all():
            yield Reading(None, f"the values of the map's column {quoted(name)}", area_of_value[position])


def mismatch(
    graph: Graph, ids: pd.Index, id_columns: Iterable[str] = (), remedies: Iterable[Remedy] = ()
) -> InputError:
    """`id_columns` are those of the map that would match."""
    position = match_ids(graph.ids, ids).position
    uses = np.bincount(position[position >= 0], minlength=len(ids))
    sides = (
        ("In the graph only", graph.ids[position < 0]),
        ("Not in the graph", ids[uses == 0]),
        ("In the graph under several spellings", ids[uses > 1]),
    )
    faults = [f"{side}: {listing(names)}." for side, names in sides if len(names)]
    fix = (
        f"{NODE_NUMBERS}, so choose an id column that holds those"
        if graph._numbered
        else "Choose the same ids for both"
    )
    return InputError(
        f"The graph's ids are not the areas' ids. {' '.join(faults)} {fix}.",
        remedies=[*using("id", id_columns), *remedies],
        asks_for="id",
    )
