"""The steps before a fit: files, areas, table, graph, join. Each is done once for given inputs and settings."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pandas as pd

from bym2core.cache import BoundedCache
from bym2core.graph.graph import Graph
from bym2core.ids import as_ids, column_named
from bym2core.io.graph_files import align_graph, read_graph_file
from bym2core.io.joins.columns import suggest_column, suggest_pair
from bym2core.io.joins.rows import Join
from bym2core.io.source import ChoiceNeeded, PathLike, Source, boundary_sources
from bym2core.io.tables.reading import Table, read_source
from bym2core.messages import Caution, InputError, counted, listing, quoted, require_column
from bym2core.settings import NeighbourSettings, Settings
from bym2core.workflow.dataset import Prepared, Rows, audit_join, lattice_graph, prepare, used_columns

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries, Layer
    from bym2core.viz.maps.outline import Outline

Value = TypeVar("Value")


@dataclass(frozen=True)
class Inputs:
    areas: tuple[Source, ...] = ()
    data: Source | None = None
    graph: Source | None = None
    current: Source | None = None

    @classmethod
    def from_paths(
        cls,
        areas: PathLike | Iterable[PathLike] | None = None,
        data: PathLike | None = None,
        graph: PathLike | None = None,
        current: PathLike | None = None,
    ) -> Inputs:
        single = (None if path is None else Source.from_path(path) for path in (data, graph, current))
        return cls(() if areas is None else boundary_sources(areas), *single)

    def by_role(self) -> list[tuple[str, Source]]:
        single = [(role, source) for role in ("data", "graph", "current") if (source := getattr(self, role))]
        return [*(("areas", source) for source in self.areas), *single]

    def key(self, *roles: str) -> Hashable:
        return tuple((role, source.name, source.digest) for role, source in self.by_role() if role in roles)


class Memo:
    """One user's finished steps: the last few of each kind."""

    def __init__(self) -> None:
        self._steps: dict[str, BoundedCache[Any]] = {}
        self.seconds: dict[str, float] = {}

    def of(self, step: str) -> BoundedCache[Any]:
        return self._steps.setdefault(step, BoundedCache(12 if step == "comparison" else 2))

    def without(self, *steps: str) -> Memo:
        """A memo that starts these steps afresh and shares all others."""
        self.of("comparison")
        other = Memo()
        other._steps = {step: cache for step, cache in self._steps.items() if step not in steps}
        return other

    def get(self, step: str, key: Hashable, build: Callable[[], Value]) -> Value:
        def timed() -> Value:
            start, value = time.perf_counter(), build()
            self.seconds[step] = time.perf_counter() - start
            return value

        return self.of(step).get(key, timed)


@dataclass(frozen=True)
class Preparation:
    """It never changes, so a fit may run on one while the user goes on to another. Copies share the memo."""

    inputs: Inputs = field(default_factory=Inputs)
    settings: Settings = field(default_factory=Settings)
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)

    def updated(self, **settings: Any) -> Self:
        return replace(self, settings=self.settings.updated(settings))

    def with_inputs(self, **sources: Any) -> Self:
        return replace(self, inputs=replace(self.inputs, **sources))

    def aside(self, *steps: str) -> Self:
        """A copy whose results of these steps do not push this one's out of the memo."""
        return replace(self, memo=self.memo.without(*steps))

    @property
    def _layer_key(self) -> Hashable:
        return self.inputs.key("areas"), replace(self.settings.boundaries, id=None)

    @property
    def _table_key(self) -> Hashable:
        return self.inputs.key("data"), self.settings.table

    @property
    def _areas_key(self) -> Hashable:
        return self._layer_key, self._id_column() if self.inputs.areas else None

    @property
    def _graph_key(self) -> Hashable:
        if self.inputs.areas or self.inputs.graph:
            return self._areas_key, self.inputs.key("graph"), self.settings.neighbours
        return (
            self._table_key,
            self.settings.join,
            self.settings.model.row,
            self.settings.model.column,
            self.settings.neighbours,
        )

    @property
    def data_key(self) -> Hashable:
        """Equal when the rows, the graph and the model are."""
        return self._graph_key, self._table_key, self.settings.join, self.settings.model

    def layer(self) -> Layer:
        from bym2core.io.boundaries.reading import read_layer

        if not self.inputs.areas:
            raise InputError("This needs the boundaries (--areas).")
        return self.memo.get(
            "read_areas", self._layer_key, lambda: read_layer(self.inputs.areas, self.settings.boundaries)
        )

    def _id_column(self) -> str | None:
        """As chosen, or else the column that overlaps the table's ids. None leaves the guess to the boundaries."""
        if self.settings.boundaries.id is not None or not self.inputs.data:
            return self.settings.boundaries.id

        def by_overlap() -> str | None:
            frame, chosen = self.table().frame, self.settings.join.data_id
            chosen = chosen and column_named(chosen, frame.columns)
            pair = suggest_pair(frame[[chosen]] if chosen in frame else frame, self.layer().attributes)
            return pair[1] if pair else None

        return self.memo.get("guess_id", (self._layer_key, self._table_key, self.settings.join.data_id), by_overlap)

    def boundaries(self) -> Boundaries:
        from bym2core.io.boundaries.reading import identify

        layer, column = self.layer(), self._id_column()
        return self.memo.get("merge_areas", self._areas_key, lambda: identify(layer, column))

    def outline(self) -> Outline:
        from bym2core.viz.maps.outline import outline

        areas = self.boundaries().areas
        return self.memo.get("outline", self._areas_key, lambda: outline(areas))

    def names(self) -> list[str] | None:
        label = self.settings.display.label
        if label is None:
            return None
        require_column(label, self.boundaries().areas.columns, "the boundaries")
        return as_ids(self.boundaries().areas[label]).tolist()

    def table(self) -> Table:
        source = self.inputs.data
        assert source is not None
        return self.memo.get("read_table", self._table_key, lambda: read_source(source, self.settings.table))

    def unedited_graph(self) -> Graph:
        chosen = self.settings.neighbours
        plain = replace(
            self, settings=replace(self.settings, neighbours=NeighbourSettings(chosen.rule, chosen.tolerance))
        )
        areas = self.boundaries().areas if self.inputs.areas else None

        def build() -> Graph:
            if (self.inputs.graph or areas is None) and plain.settings.neighbours != NeighbourSettings():
                raise InputError("The rule and the tolerance apply to boundaries, not to a graph file. Leave them out.")
            if self.inputs.graph:
                graph = read_graph_file(self.inputs.graph)
                return graph if areas is None else align_graph(graph, areas.index)
            if areas is not None:
                return Graph.from_areas(areas, chosen.rule, chosen.tolerance)
            if not self.inputs.data:
                raise InputError("Give the boundaries (--areas) or a graph (--graph).")
            return lattice_graph(self.rows(), self.settings.model)

        return self.memo.get("graph", plain._graph_key, build)

    def graph(self) -> Graph:
        def edit() -> Graph:
            graph, chosen = self.unedited_graph(), self.settings.neighbours
            if chosen.connect != "none":
                graph = graph.connected(self.boundaries().areas, islands_only=chosen.connect == "islands")
            return (
                graph.edited(chosen.add_links, chosen.remove_links)
                if chosen.add_links or chosen.remove_links
                else graph
            )

        return self.memo.get("edit_graph", self._graph_key, edit)

    def data_id(self) -> str:
        frame, chosen = self.table().frame, self.settings.join.data_id
        if chosen is None and (self.inputs.areas or self.inputs.graph):
            ids = self._ids()
            chosen = self.memo.get(
                "guess_data_id",
                (self._table_key, self._areas_key, self.inputs.key("graph")),
                lambda: suggest_column(frame, ids),
            )
        if chosen is None:
            message = (
                f"Choose the table's column of area ids (--data-id). The columns are {listing(frame.columns, 25)}."
            )
            raise ChoiceNeeded(message, "data_id", frame.columns)
        chosen = column_named(chosen, frame.columns)
        require_column(chosen, frame.columns)
        return chosen

    def _ids(self) -> pd.Index:
        return self.boundaries().areas.index if self.inputs.areas else self.graph().ids

    def _respelled(self) -> dict[str, str]:
        """The table's columns that the settings name in another case, and the settings' names for them."""
        columns, wanted = self.table().frame.columns, used_columns(self.settings.model)
        exact = {*columns, *(self.boundaries().areas.columns if self.inputs.areas else ())}
        found = {column_named(name, columns): name for name in wanted if name not in exact}
        return {column: name for column, name in found.items() if column in columns and column not in wanted}

    def rows(self) -> Rows:
        areas = self.boundaries().areas if self.inputs.areas else None
        if self.inputs.data:
            frame = self.table().frame
            return Rows(frame.rename(columns=self._respelled()), frame[self.data_id()], self.table().decimal, areas)
        if areas is None:
            raise InputError(
                "There is nothing to fit. Give a table (--data), or boundaries that hold the data (--areas)."
            )
        if self.settings.join.data_id:
            raise InputError("A table's id column is named (--data-id), but there is no table (--data).")
        return Rows(pd.DataFrame(areas.drop(columns="geometry")), areas.index.to_series(), None, areas)

    def join(self) -> Join:
        """The audit alone, which does not stop at unmatched rows."""
        model = self.settings.model
        key = (
            self._areas_key,
            self.inputs.key("graph"),
            self._table_key,
            self.data_id(),
            model.response,
            model.exposure,
            model.trials,
            model.family,
        )
        return self.memo.get("join", key, lambda: audit_join(self.rows(), self._ids(), model))

    def prepared(self) -> Prepared:
        rows, graph = self.rows(), self.graph()
        return self.memo.get(
            "rows", self.data_key, lambda: prepare(rows, graph, self.settings.model, self.settings.join.drop_unmatched)
        )

    def graph_notes(self) -> list[str]:
        graph = self.graph()
        notes = list(graph.notes)
        if graph.islands:
            notes.append(
                f"{counted(len(graph.islands), 'island')}, with no neighbour to borrow from: {listing(graph.islands)}."
            )
        if (parts := graph.n_components - len(graph.islands)) > 1:
            notes.append(
                f"The linked areas form {parts:,} separate parts, and nothing is smoothed from one to another."
            )
        return notes

    def data_notes(self) -> list[str]:
        """What reading and joining repaired, dropped or guessed."""
        notes: list[str] = []
        borrowed = [
            name for name in used_columns(self.settings.model) if not self.inputs.data or name not in self.table().frame
        ]
        if self.inputs.areas:
            boundaries = self.boundaries()
            notes += [
                *boundaries.notes,
                *(Caution(boundaries.conflicts[name]) for name in borrowed if name in boundaries.conflicts),
            ]
        if self.inputs.data:
            notes += self.table().notes
            notes += [f"Took column {quoted(column)} for {quoted(name)}." for column, name in self._respelled().items()]
            if self.settings.join.data_id is None or (self.inputs.areas and self.settings.boundaries.id is None):
                other = self.boundaries().id_column or "row numbers" if self.inputs.areas else "node ids"
                notes.append(
                    f"Rows were joined by the best overlap: {quoted(self.data_id())} to the areas' {quoted(other)}."
                )
        return [*notes, *self.prepared().notes]

    def pinned_settings(self) -> Settings:
        """The settings with our guesses written in, so that they mean the same to a later release."""
        guessed: dict[str, Any] = {}
        if self.inputs.areas:
            guessed |= {
                "id": self.boundaries().id_column,
                "layer": self.layer().name if len(self.layer().layers) > 1 else None,
            }
            if not all(name.isascii() for name in self.boundaries().areas.index) and self.layer().encoding != "utf-8":
                guessed["encoding"] = self.layer().encoding
        if self.inputs.data:
            guessed["data_id"] = self.data_id()
            if self.table().decimal == ",":
                guessed["decimal"] = ","
        return self.settings.updated(guessed)
