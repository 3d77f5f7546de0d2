"""From a table as it was read, and perhaps the areas' own attributes, to the typed rows that a model needs."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice, detect_lattice, lattice_of
from bym2core.ids import distinct_ids
from bym2core.io.joins.placement import Placement, place_ids
from bym2core.io.joins.rows import Join, join_rows
from bym2core.io.tables import numbers
from bym2core.io.tables.hidden import read_counts
from bym2core.io.tables.roles import usual_columns
from bym2core.io.tables.table import LeftOut
from bym2core.messages import InputError, counted, listing, offering, quoted, require_column, using
from bym2core.model.assembly import Dataset
from bym2core.model.families import FAMILIES
from bym2core.model.latent import MODELS
from bym2core.model.responses import range_columns
from bym2core.notes import Caution, Remedy
from bym2core.settings import ModelSettings

LEAVE_OUT = Remedy.of("Leave these rows out", drop_unmatched=True)

_AMOUNTS = ("response", "exposure", "trials", "se", "weights", "expected", "cost", "expected_cost")
_ROLES = (*_AMOUNTS, "offset", "row", "column")
_FOR_BOUNDARIES = {"categorical": "categorical"}  # The one remedy that reaches a column of theirs.


@dataclass(frozen=True)
class Rows:
    """A table, its area ids, and the areas' attributes that it may borrow."""

    frame: pd.DataFrame
    ids: pd.Series
    decimal: str | None = None
    areas: pd.DataFrame | None = None
    """Indexed like the graph. A GeoDataFrame where there are boundaries."""
    notes: tuple[str, ...] = ()
    is_table: bool = True
    """False where the rows are the boundaries' own, which the table's reading options do not reach."""
    placement: Placement | None = None
    """None leaves the ids to be matched as they stand."""
    left_out: tuple[LeftOut, ...] = ()


@dataclass(frozen=True)
class Prepared:
    data: Dataset
    join: Join
    notes: tuple[str, ...]


def used_columns(settings: ModelSettings) -> list[str]:
    single = [getattr(settings, role) for role in _ROLES]
    return [
        name
        for name in dict.fromkeys([*single, *settings.joint_terms, *settings.rating_factors, *settings.strata])
        if name
    ]


def audit_join(rows: Rows, ids: pd.Index, settings: ModelSettings) -> Join:
    """The join, with the share of events and exposure that it loses where those columns can be read."""

    def amounts(name: str | None) -> np.ndarray | None:
        if name not in rows.frame or FAMILIES[settings.family].measured:
            return None
        try:
            return numbers.numbers(rows.frame[name], rows.decimal)[0].to_numpy()
        except InputError:  # It is reported when the column is used.
            return None

    placement = rows.placement or place_ids(rows.ids, ids)
    return join_rows(placement, ids, amounts(settings.response), amounts(settings.exposure or settings.trials))


def prepare(rows: Rows, graph: Graph, settings: ModelSettings, drop_unmatched: bool) -> Prepared:
    if settings.response is None:
        likely = using("response", usual_columns("response", rows.frame.columns))
        message = "Choose the response: the column of counts or values to model."
        raise InputError(message, remedies=likely, asks_for="response")
    own = [name for name in used_columns(settings) if name in rows.frame]
    borrowed = [name for name in used_columns(settings) if name not in own]
    for name in borrowed:
        known = dict.fromkeys([*rows.frame.columns, *([] if rows.areas is None else rows.areas.columns)])
        require_column(name, known, "the data", next((role for role in _ROLES if getattr(settings, role) == name), ""))
    with nullcontext() if rows.is_table else offering(_FOR_BOUNDARIES):
        frame, notes = _typed(rows.frame[own], settings, rows.decimal)
    join = audit_join(Rows(frame, rows.ids, placement=rows.placement), graph.ids, settings)
    matched = join.area >= 0
    if not matched.any():
        raise InputError(
            f"No row matches an area. The rows have ids like {listing(rows.ids.unique()[:3])} and the areas like "
            f"{listing(graph.ids[:3])}. Check the two id columns."
        )
    if not matched.all() and not drop_unmatched:
        raise InputError(
            f"{join.summary} Correct these ids, or agree to leave the rows out.",
            remedies=[*(rows.placement.remedies[:3] if rows.placement else ()), LEAVE_OUT],
        )
    notes += [*join.notes, *[Caution(f"Left out, as agreed: {join.summary}")] * (not matched.all())]
    frame, area = (frame, join.area) if matched.all() else (frame[matched], join.area[matched])
    per_area = np.bincount(area, minlength=len(graph))
    of_areas = None
    if borrowed and rows.areas is not None:
        roles = (*_AMOUNTS, "offset") if FAMILIES[settings.family].takes_exposure() else _AMOUNTS
        amounts = [name for name in borrowed if name in [getattr(settings, role) for role in roles]]
        if amounts and per_area.max() > 1:
            raise InputError(
                f"{listing(amounts)} has one value per area, but the table has several rows for some areas, so it "
                "would be counted more than once. Use a column of the table."
            )
        with offering(_FOR_BOUNDARIES):
            attributes, more = _typed(pd.DataFrame(rows.areas[borrowed]), settings, None)
        frame, notes = frame.join(attributes.iloc[area].set_axis(frame.index)), notes + more
        of_areas = attributes[[name for name in borrowed if name in settings.joint_terms]]
    hiding = settings.response if range_columns(settings.response)[0] in frame else None
    if empty := [name for name in used_columns(settings) if name != hiding and frame[name].isna().all()]:
        raise InputError(f"Column {listing(empty)} is empty in every row. Fill it in, or choose another column.")
    if 0 < (per_area > 1).sum() <= 0.1 * (per_area == 1).sum():
        repeated = graph.ids[per_area > 1]
        found = f"{counted(len(repeated), 'area')} with several rows, where most have one: {listing(repeated)}."
        notes.append(Caution(f"{found} All rows are used; remove any duplicates."))
    lattice = _lattice(rows, frame, area, graph, settings)
    return Prepared(Dataset(frame, area, graph, lattice, of_areas), join, tuple(notes))


def _typed(frame: pd.DataFrame, settings: ModelSettings, decimal: str | None) -> tuple[pd.DataFrame, list[str]]:
    if frame.columns.has_duplicates:
        raise InputError(f"Two columns are named {listing(frame.columns[frame.columns.duplicated()])}. Rename one.")
    columns, notes, family = {}, [], FAMILIES[settings.family]
    if settings.suppressed and not family.whole_numbers:
        raise InputError(f"Only counts can be hidden in a range, and the {family.title} family has none. Leave it out.")
    explaining = (*settings.joint_terms, *settings.rating_factors, *settings.strata)
    for name in frame:
        column = frame[name]
        if name == settings.response and family.whole_numbers:
            counts = read_counts(column, decimal, settings.suppressed)
            columns[name], more = counts.values, counts.notes
            if counts.ends is not None:
                columns |= dict(zip(range_columns(name), counts.ends.T, strict=True))
        elif name not in explaining or name in [getattr(settings, role) for role in (*_AMOUNTS, "offset")]:
            columns[name], more = numbers.numbers(column, decimal)
        elif name in (*settings.categorical, *settings.strata) and not pd.api.types.is_numeric_dtype(column):
            columns[name], more = numbers.categories(column)
        else:
            columns[name], more = numbers.covariate(column, decimal, settings.categorical)
        notes += more
    return pd.DataFrame(columns, index=frame.index, copy=False), notes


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
    lattice = prepare(rows, unlinked, settings, drop_unmatched=True).data.lattice
    assert lattice is not None
    return lattice.graph(unlinked.ids)
