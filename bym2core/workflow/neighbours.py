"""The steps that make the graph. `pipeline.py` says what each is made from."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bym2core.graph.graph import Graph
from bym2core.io.graph_files import align_graph, read_graph_file
from bym2core.io.joins.columns import columns_holding
from bym2core.io.source import Source
from bym2core.messages import InputError, counted, listing
from bym2core.settings import ModelSettings, NeighbourSettings
from bym2core.workflow.dataset import Rows, lattice_graph

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries


def graph_of_areas(boundaries: Boundaries, settings: NeighbourSettings) -> Graph:
    return Graph.from_areas(boundaries.areas, settings.rule, settings.tolerance)


def graph_from_file(source: Source, boundaries: Boundaries | None, settings: NeighbourSettings) -> Graph:
    _require_no_rule(settings)
    graph = read_graph_file(source)
    if boundaries is None:
        return graph
    return align_graph(graph, boundaries.areas.index, columns_holding(boundaries.raw, graph.ids))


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
