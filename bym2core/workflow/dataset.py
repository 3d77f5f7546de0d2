"""From the tallied rows and the graph to the data of a model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice, detect_lattice, lattice_of
from bym2core.ids import distinct_ids
from bym2core.io.rows.edits import ONES, added_to, adding_to
from bym2core.io.tables import numbers
from bym2core.io.tables.roles import usual_columns
from bym2core.io.tables.table import doubting_layout
from bym2core.messages import InputError, listing, quoted, using
from bym2core.model.assembly import Dataset, dated
from bym2core.model.latent import MODELS
from bym2core.model.responses import range_columns
from bym2core.notes import Caution, Remedy
from bym2core.settings import CountingSettings, ModelSettings
from bym2core.workflow.denominators import LEAVE_OUT
from bym2core.workflow.rows import Rows, used_columns
from bym2core.workflow.tally import Tally, tally


@dataclass(frozen=True)
class Prepared:
    data: Dataset
    notes: tuple[str, ...]


def prepare(rows: Rows, found: Tally, graph: Graph, settings: ModelSettings, drop_unmatched: bool) -> Prepared:
    if settings.response is None:
        likely = using("response", [ONES] if rows.edits.count_rows else usual_columns("response", rows.frame.columns))
        if rows.is_table and not likely and not rows.ids.is_unique:
            likely = [Remedy.of("Each row is one case", count_rows=True, response=ONES)]
        message = "Choose the response: the column of counts or values to model."
        raise InputError(message, remedies=likely, asks_for="response")
    frame, area, join = found.rows.frame, found.rows.area, found.join
    with doubting_layout(rows.notes):
        _require_matches(rows, found, graph, drop_unmatched)
    agreed = [Caution(f"Left out, as agreed: {join.summary}", rows.placement.remedies if rows.placement else ())]
    hiding = settings.response if range_columns(settings.response)[0] in frame else None
    if empty := [name for name in used_columns(settings) if name != hiding and frame[name].isna().all()]:
        raise InputError(f"Column {listing(empty)} is empty in every row. Fill it in, or choose another column.")
    data = Dataset(frame, area, graph, _lattice(rows, frame, area, graph, settings), found.of_areas)
    return Prepared(_dated(data, settings, rows), (*found.notes, *agreed * bool(join.unmatched_rows)))


def _dated(data: Dataset, settings: ModelSettings, rows: Rows) -> Dataset:
    """The periods are read here, where a remedy can keep the choice of rows that has been made."""
    with adding_to(rows.edits):
        data = dated(data, settings)
    if data.periods is None:
        return data
    notes = tuple(added_to(note, rows.edits) for note in data.periods.notes)
    return replace(data, periods=replace(data.periods, notes=notes))


def _require_matches(rows: Rows, found: Tally, graph: Graph, drop_unmatched: bool) -> None:
    join = found.join
    if not len(found.rows):
        raise InputError(
            f"No row matches an area. The rows have ids like {listing(rows.ids.unique()[:3])} and the areas like "
            f"{listing(graph.ids[:3])}. Check the two id columns.",
            remedies=found.remedies,
        )
    if join.unmatched_rows and not drop_unmatched:
        message = f"{join.summary} Correct these ids, or agree to leave the rows out."
        raise InputError(message, remedies=[*found.remedies[:3], LEAVE_OUT])


def _lattice(
    rows: Rows, frame: pd.DataFrame, area: np.ndarray, graph: Graph, settings: ModelSettings
) -> Lattice | None:
    if not MODELS[settings.model].on_lattice:
        if settings.row or settings.column:
            raise InputError(f"Row and column are for lattice models, not for {settings.model}. Leave them out.")
        return None
    if not (settings.row and settings.column):
        if settings.row or settings.column or not hasattr(rows.areas, "geometry"):
            raise InputError("A lattice model needs both a row and a column for each area, or a grid of polygons.")
        return detect_lattice(rows.areas)
    places = []
    for name in (settings.row, settings.column):
        if rows.areas is not None and name in rows.areas:
            places.append(numbers.numbers(rows.areas[name])[0].to_numpy())
            continue
        by_area = frame[name].groupby(area)
        if (unsure := by_area.nunique() > 1).any():
            areas = listing(graph.ids[unsure.index[unsure]])
            raise InputError(f"{quoted(name)} differs within areas {areas}. Give each area one value.")
        places.append(by_area.first().reindex(range(len(graph))).to_numpy())
    return lattice_of(graph.ids, *places)


def lattice_graph(rows: Rows, settings: ModelSettings) -> Graph:
    """For lattice data that come with neither boundaries nor a graph."""
    if not (MODELS[settings.model].on_lattice and settings.row and settings.column):
        raise InputError("Give the boundaries or a graph, so that neighbours are known.", asks_for=("areas", "graph"))
    ids = distinct_ids(rows.ids)[1]
    unlinked = Graph(ids[ids != ""], np.zeros((0, 2)))
    found = tally(rows, unlinked.ids, settings, CountingSettings())
    lattice = prepare(rows, found, unlinked, settings, drop_unmatched=True).data.lattice
    assert lattice is not None
    return lattice.graph(unlinked.ids)
