"""How the cost grows with each dimension of the input. Ten times the input should cost at most about twelve times.

Each case builds its input at a given size, and returns the work to be timed.
"""

import argparse
import io
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
import xlsxwriter
from geopandas import GeoDataFrame

import bym2core as bc
from benchmarks import synthetic
from bym2core.analysis.rating.bands import assign_bands
from bym2core.io.boundaries.reading import read_boundaries
from bym2core.io.graph_files import graph_text, read_graph_file
from bym2core.io.joins.columns import suggest_pair
from bym2core.io.joins.placement import place_ids
from bym2core.io.joins.rows import join_rows
from bym2core.io.source import Source
from bym2core.io.tables.numbers import typed
from bym2core.io.tables.reading import read_source
from bym2core.io.writing.tables import workbook_bytes
from bym2core.settings import BoundarySettings

Work = Callable[[], object]
CASES: dict[str, tuple[Callable[[int], Work], int]] = {}


def case(smaller: int) -> Callable[[Callable[[int], Work]], None]:
    return lambda build: CASES.__setitem__(build.__name__, (build, smaller))


def _wide(columns: int, rows: int = 100) -> pd.DataFrame:
    values = np.random.default_rng(0).integers(0, 10_000, (rows, columns))
    return pd.DataFrame(values).add_prefix("c").set_axis(pd.Index([f"a{row}" for row in range(rows)], name="code"))


def _reading(name: str, content: bytes) -> Work:
    def work() -> object:
        table = read_source(Source(name, content))
        return typed(table.frame, table.decimal)

    return work


def _sheet_with_stray_cell(row: int, column: int) -> Work:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, cells in enumerate([["code", "a", "b", "c"], *_wide(3).reset_index().to_numpy().tolist()]):
            sheet.write_row(number, 0, cells)
        sheet.write(row, column, "see the notes")
    return _reading("table.xlsx", content.getvalue())


def _squares(corners: np.ndarray, side: float = 1.0) -> GeoDataFrame:
    return GeoDataFrame(geometry=shapely.box(*corners.T, *(corners + side).T), crs=27700)


def _linking(corners: np.ndarray, islands_only: bool) -> Work:
    areas = _squares(corners)
    graph = bc.Graph(areas.index, np.zeros((0, 2)))
    return lambda: graph.connected(areas, islands_only)


def _scattered(count: int) -> np.ndarray:
    return np.random.default_rng(0).random((count, 2)) * 10 * np.sqrt(count)


def _in_rows(count: int, step: float) -> np.ndarray:
    return step * np.column_stack(np.divmod(np.arange(count), int(np.sqrt(count))))


def _boundaries(areas: GeoDataFrame, id_column: str | None = None) -> Work:
    content = io.BytesIO()
    areas.to_parquet(content)
    return lambda: read_boundaries([Source("areas.parquet", content.getvalue())], BoundarySettings(id_column))


@case(300)
def csv_columns(count: int) -> Work:
    return _reading("table.csv", _wide(count).to_csv().encode())


@case(100)
def workbook_columns(count: int) -> Work:
    return _reading("table.xlsx", workbook_bytes({"Data": _wide(count)}))


@case(104_800)
def stray_cell_row(row: int) -> Work:
    return _sheet_with_stray_cell(row, 0)


@case(1_600)
def stray_cell_column(column: int) -> Work:
    return _sheet_with_stray_cell(50, column)


@case(100_000)
def csv_blank_lines(count: int) -> Work:
    return _reading("table.csv", _wide(3).to_csv().encode() + b",,,\n" * count)


@case(100_000)
def csv_rows(count: int) -> Work:
    return _reading("table.csv", _wide(4, count).to_csv().encode())


@case(30)
def columns_on_both_sides_of_a_join(count: int) -> Work:
    table = _wide(count).reset_index()
    return lambda: suggest_pair(table, table)


@case(5_000)
def unmatched_ids(count: int) -> Work:
    known = pd.Index([f"area {number}" for number in range(count)], dtype="str")
    return lambda: join_rows(place_ids(pd.Series(known + "x"), known), known)


@case(100)
def boundary_columns(count: int) -> Work:
    attributes = pd.concat([_wide(count)] * 2).reset_index()
    return _boundaries(GeoDataFrame(attributes, geometry=_squares(_in_rows(len(attributes), 1)).geometry), "code")


@case(2_000)
def areas_in_two_parts(count: int) -> Work:
    return _boundaries(_squares(_in_rows(2 * count, 1)).assign(code=np.arange(2 * count) // 2), "code")


@case(1_000)
def areas_without_ids(count: int) -> Work:
    return _boundaries(_squares(_in_rows(count + 2, 1)).assign(code=["a", "b", *[""] * count]), "code")


@case(3_000)
def queen_contiguity(count: int) -> Work:
    areas = synthetic.polygons(count)
    return lambda: bc.Graph.from_areas(areas)


@case(3_000)
def rook_contiguity_across_gaps(count: int) -> Work:
    areas = _squares(_in_rows(count, 1), 1 - 1e-6)
    return lambda: bc.Graph.from_areas(areas, "rook")


@case(1_000)
def islands(count: int) -> Work:
    return _linking(_scattered(count), islands_only=True)


@case(1_000)
def scattered_components(count: int) -> Work:
    return _linking(_scattered(count), islands_only=False)


@case(1_000)
def components_in_rows(count: int) -> Work:
    return _linking(_in_rows(count, 3), islands_only=False)


@case(3_000)
def edited_links(count: int) -> Work:
    graph = synthetic.planar_graph(count)
    return lambda: graph.edited(add=zip(graph.ids[1:], graph.ids[:-1], strict=True))


@case(3_000)
def graph_files(count: int) -> Work:
    graph = synthetic.planar_graph(count)
    kinds = ("csv", "gal", "graph")
    return lambda: [read_graph_file(Source(f"links.{kind}", graph_text(graph, kind).encode())) for kind in kinds]


@case(3_000)
def graph_to_libpysal(count: int) -> Work:
    return synthetic.planar_graph(count).to_libpysal


@case(3_000)
def territories(count: int) -> Work:
    graph, factor = synthetic.planar_graph(count), np.random.default_rng(0).lognormal(size=count)
    return lambda: assign_bands(factor, np.ones(count), 20, "contiguous", graph)


def seconds(work: Work, runs: int) -> float:
    start = time.perf_counter()
    for _ in range(runs):
        work()
    return (time.perf_counter() - start) / runs


def median_round(small: Work, large: Work, rounds: int) -> tuple[float, float]:
    """The seconds of each. Ten small runs last about as long as a large one, so both meet the same interruptions."""
    small()  # Imports and caches.
    times = sorted(((seconds(small, 10), seconds(large, 1)) for _ in range(rounds)), key=lambda t: t[1] / t[0])
    return times[rounds // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), help="the cases to run")
    parser.add_argument("--rounds", type=int, default=5, help="the one with the median ratio is shown")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bc.FitWarning)
    for name in options.only:
        build, size = CASES[name]
        small, large = median_round(build(size), build(10 * size), options.rounds)
        print(f"{name}: {size:,} takes {small:.3g} s, ten times that {large:.3g} s: x{large / small:.1f}", flush=True)


if __name__ == "__main__":
    main()
