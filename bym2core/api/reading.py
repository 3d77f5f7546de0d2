"""Reading and writing files from Python."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bym2core.api.notes import warn_of
from bym2core.graph.graph import Graph
from bym2core.io.graph_files import graph_text, read_graph_file
from bym2core.io.source import PathLike, Source, boundary_sources
from bym2core.io.tables.hidden import emptied_cells
from bym2core.io.tables.numbers import typed
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.totals import subtotal_cautions
from bym2core.io.writing.files import write_file
from bym2core.messages import offering, require_choice
from bym2core.settings import BoundarySettings, TableSettings

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_TABLE_KEYWORDS = {name: name.removeprefix("data_") for name in TableSettings().values()}


def read_areas(
    path: PathLike | Iterable[PathLike],
    id: str | None = None,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
) -> GeoDataFrame:
    """Boundaries, repaired, with one row per area and the text ids as index. `attrs["notes"]` says what was done."""
    from bym2core.io.boundaries.reading import read_boundaries

    boundaries = read_boundaries(boundary_sources(path), BoundarySettings(id, layer, encoding, crs))
    warn_of(boundaries.notes)
    boundaries.areas.attrs |= {"notes": list(boundaries.notes), "merge_guesses": boundaries.conflicts}
    return boundaries.areas


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: str | int | None = None,
    fill_down: str | Iterable[str] = (),
    visible_only: bool = False,
) -> pd.DataFrame:
    """A table indexed by its row numbers in the file. Codes with leading zeros stay text."""
    with offering(_TABLE_KEYWORDS):
        header_rows = None if header is None else str(header)
        columns = (fill_down,) if isinstance(fill_down, str) else tuple(fill_down or ())
        settings = TableSettings(sheet, encoding, separator, decimal, header_rows, columns, visible_only)
        table = read_source(Source.from_path(path), settings, unpack=False)
    frame, of_numbers = typed(table.frame, table.decimal)
    table = table.noting(*subtotal_cautions(table.frame))
    warn_of([*table.notes, *of_numbers], _TABLE_KEYWORDS)
    frame.attrs |= {"notes": list(table.notes), "decimal": table.decimal}
    if hidden := emptied_cells(table.frame, frame):
        frame.attrs["hidden"] = hidden
    return frame


def read_graph(path: PathLike) -> Graph:
    """An INLA .graph file (its ids are its node numbers), a GAL or GWT file, or a CSV edge list."""
    graph = read_graph_file(Source.from_path(path))
    warn_of(graph.notes)
    return graph


def write_graph(graph: Graph, path: PathLike) -> None:
    """As .graph, .gal or .csv, by the ending. A .graph numbers the areas in order, unless their ids are 1 to n."""
    ending = Path(path).suffix.lower()
    require_choice("ending for a graph file", ending, (".graph", ".gal", ".csv"))
    write_file(path, graph_text(graph, ending[1:]).encode())
