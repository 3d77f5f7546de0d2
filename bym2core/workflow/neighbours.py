"""The steps that make the graph. `pipeline.py` says what each is made from."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.ids import distinct_ids
from bym2core.io.graph_files import read_graph_file
from bym2core.io.graph_files.alignment import MapRows
from bym2core.io.joins.columns import columns_holding
from bym2core.io.source import Source
from bym2core.messages import InputError, counted, listing
from bym2core.notes import Remedy
from bym2core.settings import ModelSettings, NeighbourSettings
from bym2core.workflow.dataset import lattice_graph
from bym2core.workflow.rows import Rows

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries


def graph_of_areas(boundaries: Boundaries, settings: NeighbourSettings) -> Graph:
    return Graph.from_areas(boundaries.areas, settings.rule, settings.tolerance)


def graph_from_file(source: Source, boundaries: Boundaries | None, settings: NeighbourSettings) -> Graph:
    _require_no_rule(settings)
    graph = read_graph_file(source, with_map=boundaries is not None)
    if boundaries is None:
        if settings.numbering == "row":
            raise InputError(
                "Reading a graph file's nodes as row numbers needs the boundaries whose rows they count.",
                remedies=[Remedy.of("Read the nodes as area ids", numbering="id")],
                asks_for="areas",
            )
        return graph
    from bym2core.io.graph_files.placing import placed_on_map

    id_columns = partial(columns_holding, boundaries.raw, graph.ids)
    return placed_on_map(graph, boundaries.areas, settings.numbering, _map_rows(boundaries), id_columns)


def _map_rows(boundaries: Boundaries) -> MapRows | None:
    """Areas are in the order of their first rows, and a row with no id is an area of its own."""
    table, size = boundaries.raw, len(boundaries.areas)
    area_of_row = np.arange(len(table))
    if len(table) > size and boundaries.id_column in table.columns:
        code, ids = distinct_ids(table[boundaries.id_column])
        area_of_row = pd.factorize(np.where(np.asarray(ids == "")[code], -1 - area_of_row, code))[0]
    return MapRows(table, area_of_row, boundaries.lacks_rows) if area_of_row.max() + 1 == size else None


def graph_of_lattice(rows: Rows | None, model: ModelSettings, settings: NeighbourSettings) -> Graph:
    _require_no_rule(settings)
    if rows is None:
        raise InputError("Give the boundaries or a graph.", asks_for=("areas", "graph"))
    return lattice_graph(rows, model)


def _require_no_rule(settings: NeighbourSettings) -> None:
    if settings != NeighbourSettings(numbering=settings.numbering):
        raise InputError("The rule and the tolerance apply to boundaries, not to a graph file. Leave them out.")


def edited_graph(graph: Graph, boundaries: Boundaries | None, settings: NeighbourSettings) -> Graph:
    if settings.connect != "none":
        if boundaries is None:
            raise InputError("Linking to the nearest area needs the boundaries.", asks_for="areas")
        graph = graph.connected(boundaries.areas, islands_only=settings.connect == "islands")
    edits = settings.add_links, settings.remove_links
    return graph.edited(*edits) if any(edits) else graph


def graph_notes(graph: Graph) -> list[str]:
    notes, islands = list(graph.notes), graph.islands
    if islands:
        notes.append(f"{counted(len(islands), 'island')}, with no neighbour to borrow from: {listing(islands)}.")
    if (parts := graph.n_components - len(islands)) > 1:
        notes.append(f"The linked areas form {parts:,} separate parts, and nothing is smoothed from one to another.")
    return notes
