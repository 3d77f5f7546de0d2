"""Every file that a user can take away."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from bym2core.analysis.over_time import OverTime
from bym2core.analysis.rating.movement import exposure_by_change, largest_movers
from bym2core.io.graph_files import graph_text
from bym2core.io.source import PathLike, Source, as_path
from bym2core.io.writing.files import is_input, write_files
from bym2core.io.writing.tables import csv_bytes
from bym2core.messages import InputError, listing, quoted, require_choice
from bym2core.notes import Caution
from bym2core.settings import EXPORT_NAMES
from bym2core.workflow.area_names import named_factors
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import factor_period, graph_record, json_bytes, run_record


@dataclass(frozen=True)
class Export:
    title: str
    file_name: str
    mime: str
    build: Callable[[Pipeline], bytes]
    needs_boundaries: bool = True
    needs_bands: bool = False


def result_tables(pipeline: Pipeline) -> dict[str, pd.DataFrame]:
    """By file stem. Diagnostics and validation are included once they have been run."""
    smoothing, factors = pipeline.fit(), pipeline.factors()
    diagnostics, validation, severity = (
        pipeline.diagnostics.finished(),
        pipeline.validation.finished(),
        smoothing.severity,
    )
    tables = {
        "factors": named_factors(pipeline),
        "risks": pipeline.risks().named(pipeline.names()) if pipeline.shows_risks else None,
        "bands": factors.bands,
        "changes": exposure_by_change(factors) if "change" in factors.table else None,
        "movers": largest_movers(factors, pipeline.names()) if "change" in factors.table else None,
        "parameters": smoothing.estimate.parameters,
        "areas": smoothing.estimate.areas,
        **_time_tables(smoothing.estimate.over_time),
        "base_glm": smoothing.estimate.relativities,
        "curves": smoothing.estimate.terms,
        "severity_parameters": severity.estimate.parameters if severity else None,
        "severity_areas": severity.estimate.areas if severity else None,
        **_time_tables(severity.estimate.over_time if severity else None, "severity_"),
        "severity_base_glm": severity.estimate.relativities if severity else None,
        "severity_curves": severity.estimate.terms if severity else None,
        "diagnostics": diagnostics.areas if diagnostics else None,
        "diagnostics_area_periods": diagnostics.area_periods if diagnostics else None,
        "sensitivity": pipeline.sensitivity.finished(),
        "validation": validation.table if validation else None,
        "lift": validation.lift if validation else None,
        "double_lift": validation.double_lift if validation else None,
        "band_counts": validation.band_counts if validation else None,
    }
    return {name: table for name, table in tables.items() if table is not None}


def _time_tables(found: OverTime | None, prefix: str = "") -> dict[str, pd.DataFrame]:
    return {f"{prefix}area_periods": found.area_periods, f"{prefix}periods": found.periods} if found else {}


def _workbook(pipeline: Pipeline) -> bytes:
    from bym2core.workflow.workbook import workbook

    return workbook(pipeline, result_tables(pipeline))


def _spatial(kind: str, pipeline: Pipeline) -> bytes:
    from bym2core.io.writing.spatial import spatial_bytes

    table, areas = pipeline.factors().table, pipeline.fit().estimate.areas
    table = table.join(areas.drop(columns=table.columns, errors="ignore"))
    if period := factor_period(pipeline):
        table = table.assign(period=period)
    table = table.assign(name=names) if (names := pipeline.names()) else table
    return spatial_bytes(pipeline.boundaries().areas, table, kind)


def _territories(pipeline: Pipeline) -> bytes:
    from bym2core.io.writing.spatial import territory_bytes

    check_exports(pipeline, ["territories"])
    factors = pipeline.factors()
    assert factors.bands is not None
    return territory_bytes(pipeline.boundaries().areas, factors.table["band"], factors.bands)


def _map_page(pipeline: Pipeline) -> bytes:
    from bym2core.viz.maps.interactive import page
    from bym2core.workflow.views import whole_map

    return page(whole_map(pipeline)).encode()


def _picture(kind: str, pipeline: Pipeline) -> bytes:
    from bym2core.workflow.figure import map_picture

    return map_picture(kind, pipeline)


def _report(pipeline: Pipeline) -> bytes:
    from bym2core.workflow.report import report_html

    return report_html(pipeline).encode()


def _study(pipeline: Pipeline) -> bytes:
    from bym2core.workflow.study_file import study_bytes

    return study_bytes(pipeline)


EXPORTS = {
    "xlsx": Export(
        "Excel workbook",
        "factors.xlsx",
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        _workbook,
        False,
    ),
    "gpkg": Export("GeoPackage", "factors.gpkg", "application/geopackage+sqlite3", partial(_spatial, "gpkg")),
    "geojson": Export("GeoJSON", "factors.geojson", "application/geo+json", partial(_spatial, "geojson")),
    "shp": Export("Shapefile", "factors_shapefile.zip", "application/zip", partial(_spatial, "shp")),
    "territories": Export("Bands (GeoJSON)", "bands.geojson", "application/geo+json", _territories, needs_bands=True),
    "map": Export("Interactive map", "map.html", "text/html", _map_page),
    "png": Export("Map as PNG", "map.png", "image/png", partial(_picture, "png")),
    "svg": Export("Map as SVG", "map.svg", "image/svg+xml", partial(_picture, "svg")),
    "report": Export("Report", "report.html", "text/html", _report, False),
    "study": Export("Study", "study.bym2", "application/zip", _study, False),
}
_OPTIONAL_TABLES = (
    "risks",
    "bands",
    "changes",
    "movers",
    "area_periods",
    "periods",
    "base_glm",
    "severity_parameters",
    "severity_areas",
    "severity_area_periods",
    "severity_periods",
    "curves",
    "severity_base_glm",
    "severity_curves",
    "diagnostics",
    "diagnostics_area_periods",
    "sensitivity",
    "validation",
    "lift",
    "double_lift",
    "band_counts",
)


def check_exports(pipeline: Pipeline, exports: Iterable[str]) -> None:
    for name in exports:
        require_choice("export", name, EXPORT_NAMES)
        if EXPORTS[name].needs_boundaries and not pipeline.inputs.areas:
            raise InputError(f"The export {quoted(name)} needs the boundaries.", asks_for="areas")
        if EXPORTS[name].needs_bands and pipeline.settings.factors.bands is None:
            raise InputError(f"The export {quoted(name)} needs a number of bands.", asks_for="bands")


def export_notes(pipeline: Pipeline, exports: Iterable[str]) -> tuple[str, ...]:
    """What the figure could not show as it was asked for."""
    if not {"png", "svg"} & set(exports):
        return ()
    from bym2core.workflow.figure import map_figure

    return map_figure(pipeline).notes


def graph_files(pipeline: Pipeline) -> dict[str, bytes]:
    graph = pipeline.graph()
    files = {f"neighbours.{kind}": graph_text(graph, kind).encode() for kind in ("csv", "graph", "gal")}
    return files | {"graph.json": json_bytes(graph_record(pipeline))}


def result_files(pipeline: Pipeline, exports: Iterable[str] = ()) -> dict[str, bytes]:
    check_exports(pipeline, exports)
    # The report comes first: it runs the diagnostics, which the other files then include.
    files = {
        EXPORTS[name].file_name: EXPORTS[name].build(pipeline)
        for name in sorted(exports, key=lambda name: name != "report")
    }
    files |= {f"{name}.csv": csv_bytes(table) for name, table in result_tables(pipeline).items()}
    return files | graph_files(pipeline) | {"run.json": json_bytes(run_record(pipeline))}


def write_folder(folder: PathLike, files: dict[str, bytes], inputs: Iterable[Source] = ()) -> list[str]:
    """Returns a caution if the folder still holds results of an earlier run."""
    place = as_path(folder)
    try:
        protected = [source for source in inputs if not _names_a_result(source, place)]
        ours = [*(f"{name}.csv" for name in _OPTIONAL_TABLES), *(export.file_name for export in EXPORTS.values())]
        left = [name for name in ours if name not in files and (place / name).exists()]
        older = [name for name in left if not any(is_input(place / name, source) for source in protected)]
    except OSError as error:
        raise InputError(f"The folder {quoted(place)} cannot be read ({error.strerror}). Choose another.") from None
    write_files({place / name: content for name, content in files.items()}, protected)
    return [Caution(f"{listing(older)} in {quoted(place)} come from an earlier run, not this one.")] if older else []


def _names_a_result(source: Source, folder: Path) -> bool:
    """A saved study knows its inputs only by name. Among an earlier run's results, other bytes are not the input."""
    namesake = folder / source.name
    among_results = source.path is None and (folder / "run.json").exists() and namesake.is_file()
    return among_results and namesake.read_bytes() != source.content
