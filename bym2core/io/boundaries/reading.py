"""Read boundary files into areas: `read_layer` finds and repairs the shapes, and `identify` gives them ids."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from bym2core.cache import cached
from bym2core.ids import as_text, distinct_ids
from bym2core.io.boundaries.coordinates import resolve_crs
from bym2core.io.boundaries.formats.catalogue import select
from bym2core.io.boundaries.id_columns import distinct_shares, guess_id, nearly_unique_labels
from bym2core.io.boundaries.merging import merge_rows
from bym2core.io.boundaries.points import cells_around, flat_points, is_point_layer
from bym2core.io.boundaries.repair import flat_polygons, repaired
from bym2core.io.source import Source
from bym2core.messages import InputError, counted, listing, quoted, require_column, rows_named, using
from bym2core.notes import Caution, Note
from bym2core.settings import BoundarySettings


@dataclass(frozen=True, eq=False)
class Layer:
    frame: GeoDataFrame = field(repr=False)
    """One row for each of the file's polygons or null shapes, indexed by its position in the file."""
    notes: tuple[str, ...]
    name: str
    layers: tuple[str, ...]
    encoding: str
    of_points: bool = False
    """Whether it holds points in place of polygons. They become areas once it is known which share an id."""
    lacks_rows: bool = False
    """Whether some of the file's rows were left out."""

    @cached
    def attributes(self) -> pd.DataFrame:
        return pd.DataFrame(self.frame.drop(columns="geometry"))

    @cached
    def _distinct_shares(self) -> dict[str, float]:
        return distinct_shares(self.attributes)


@dataclass(frozen=True, eq=False)
class Boundaries:
    areas: GeoDataFrame = field(repr=False)
    """One row for each id. An area with no shape has missing geometry."""
    notes: tuple[str, ...]
    id_column: str | None
    """None where the ids are row numbers, from 1."""
    layer: str
    layers: tuple[str, ...]
    encoding: str
    raw: pd.DataFrame = field(repr=False)
    """The attributes before rows were merged."""
    conflicts: dict[str, str]
    """By column, how its values were merged where that was a guess."""
    lacks_rows: bool = False


def read_boundaries(sources: Sequence[Source], settings: BoundarySettings) -> Boundaries:
    return identify(read_layer(sources, settings), settings.id)


def read_layer(sources: Sequence[Source], settings: BoundarySettings) -> Layer:
    """Everything that does not depend on the id column."""
    chosen = select(sources, settings.encoding, settings.layer)
    features, file = chosen.entry.offer.read(), chosen.entry.file
    of_points = is_point_layer(features.shapes)
    shapes, left_out = flat_points(features.shapes) if of_points else flat_polygons(features.shapes)
    crs, crs_notes = resolve_crs(shapes, features.crs, settings.crs)
    shapes, repair_notes = (shapes, []) if of_points else repaired(shapes, crs is not None and crs.is_geographic)
    notes = [*chosen.notes, *features.notes, *crs_notes, *repair_notes]
    if file.zipped or len(sources) > 1:
        notes.insert(0, f"The boundaries come from {quoted(file.path.name)}.")
    if left_out.any():
        kinds, rows = "Lines" if of_points else "Points and lines", np.flatnonzero(left_out) + 1
        notes.append(Caution(f"{kinds} are not areas, and were left out ({rows_named(rows)})."))
    frame = GeoDataFrame(_plain_table(features.table), geometry=shapes, crs=crs)[~left_out]
    return Layer(frame, tuple(notes), chosen.name, chosen.layers, features.encoding, of_points, bool(left_out.any()))


def identify(layer: Layer, id_column: str | None) -> Boundaries:
    """One area for each value of `id_column`. None asks for a safe guess, and failing that row numbers."""
    table, shapes, notes = layer.attributes, layer.frame.geometry.to_numpy(), list(layer.notes)
    if id_column is None:
        id_column = guess_id(table, layer._distinct_shares)
        notes += _guess_notes(layer, id_column)
    else:
        require_column(id_column, table.columns, "the boundaries", "id")
    area_of, ids, id_notes = _row_ids(layer, id_column)
    notes += id_notes
    if layer.of_points:
        crs = layer.frame.crs
        shapes, cell_notes = cells_around(shapes, area_of, ids, crs is not None and crs.is_geographic)
        notes += cell_notes
    conflicts: dict[str, str] = {}
    if len(ids) < len(table):
        shared = ids[np.bincount(area_of) > 1]
        notes.append(
            f"Merged {len(table):,} rows into {counted(len(ids), 'area')}; rows share the ids {listing(shared)}."
        )
        table, shapes, conflicts = merge_rows(table, shapes, area_of, ids)
    table = table.set_axis(ids.rename("id"))
    if id_column is not None:
        table[id_column] = ids
        conflicts.pop(id_column, None)
    # pandas refuses to group or sort by a name that is both the index and a column.
    if id_column == "id":
        table = table.drop(columns="id")
    elif "id" in table.columns:
        new_name = _unused("id", table.columns)
        table = table.rename(columns={"id": new_name})
        conflicts = {new_name if name == "id" else name: doubt for name, doubt in conflicts.items()}
        notes.append(f"The column 'id' is not the areas' id, and is now called {quoted(new_name)}.")
    undrawn = ids[shapely.is_missing(shapes)]
    if len(undrawn):
        notes.append(
            Caution(f"No shape, and so no neighbours, for {counted(len(undrawn), 'area')}: {listing(undrawn)}.")
        )
    return Boundaries(
        areas=GeoDataFrame(table, geometry=shapes, crs=layer.frame.crs),
        notes=tuple(notes),
        id_column=id_column,
        lacks_rows=layer.lacks_rows,
        layer=layer.name,
        layers=layer.layers,
        encoding=layer.encoding,
        raw=layer.attributes,
        conflicts=conflicts,
    )


def _guess_notes(layer: Layer, guess: str | None) -> list[str]:
    if guess is None:
        said = "No column clearly identifies the areas, so their ids are row numbers from 1. Choose the id column."
    else:
        said = f"Areas are identified by {quoted(guess)}. To change that, choose the id column."
    notes: list[str] = [Note(said, asks_for="id")]
    if labels := nearly_unique_labels(layer.attributes, layer._distinct_shares):
        doubt = f"Each row is taken as an area, though some rows share a value of {listing(labels, 3)}."
        notes.append(
            Caution(f"{doubt} If they are parts of one area, choose that as the id column.", using("id", labels))
        )
    return notes


def _row_ids(layer: Layer, id_column: str | None) -> tuple[np.ndarray, pd.Index, list[str]]:
    """Each row's position among the ids, the ids, and notes."""
    table = layer.attributes
    if id_column is None:
        return *distinct_ids(table.index + 1), []
    area_of, ids = distinct_ids(table[id_column])
    blank = np.asarray(ids == "")[area_of]
    if blank.all():
        raise InputError(
            f"The column {quoted(id_column)} is empty. Choose another as the id column.",
            remedies=using("id", [name for name, share in layer._distinct_shares.items() if share == 1]),
            asks_for="id",
        )
    if not blank.any():
        return area_of, ids, []
    names, rows = ids.to_numpy(dtype=object)[area_of], table.index[blank] + 1
    names[blank] = [_unused(f"(row {row})", ids) for row in rows]
    note = f"{quoted(id_column)} is empty in {rows_named(rows)}. Each is kept as an area: {listing(names[blank], 2)}."
    return *distinct_ids(pd.Index(names)), [Caution(note)]


def _plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """Columns with names of their own, holding numbers, text, dates or truth values."""
    columns: dict[str, pd.Series] = {}
    taken = {"geometry"}
    for name, column in table.items():
        label = _unused(str(name).strip() or "unnamed", taken)
        taken.add(label)
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype == object:
            column = column.astype(object).map(lambda value: float(value) if isinstance(value, Decimal) else value)
        if column.dtype == object:
            column = column.map(as_text, na_action="ignore").astype("str")
        columns[label] = column
    return pd.DataFrame(columns, index=table.index)


def _unused(name: str, taken: Container[str]) -> str:
    label, number = name, 0
    while label in taken:
        number += 1
        label = f"{name}_{number}"
    return label
