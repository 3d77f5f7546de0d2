"""A saved study: a zip of the input files, `study.json`, and the results as Parquet. See docs/study-format.md."""

import io
import json
import zipfile
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.checks.validation import Validation
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice
from bym2core.io.source import Source
from bym2core.messages import Caution, InputError, quoted
from bym2core.model.assembly import Dataset
from bym2core.settings import Settings
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.preparation import Inputs
from bym2core.workflow.record import input_records, json_bytes, versions

FORMAT, VERSION = "bym2 study", 1
_MANIFEST = "study.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    OSError,
    EOFError,
    RuntimeError,
)

# The parts of each result, by their names in the file. Renaming or adding one is a new format version.
_PARTS: dict[str, tuple[type, tuple[str, ...]]] = {
    "estimate": (Estimate, ("parameters", "areas", "curves", "joint", "relativities", "facts", "notes")),
    "factors": (Factors, ("table", "bands", "scale", "variation_kept", "notes")),
    "diagnostics": (Diagnostics, ("scores", "areas", "readings")),
    "validation": (Validation, ("table", "lift", "verdict", "notes", "folds", "seed")),
}


def study_bytes(pipeline: Pipeline) -> bytes:
    """Whatever has been done so far, which may be no more than choosing the files."""
    if not all(isinstance(prior, str) for _, prior in pipeline.settings.model.prior):
        raise InputError("A prior given as a Python function cannot be saved. Write it as an 'expression:' prior.")
    members = {f"inputs/{number}": source.content for number, (_, source) in enumerate(pipeline.inputs.by_role())}
    fitted = pipeline.finished("fit") is not None
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "versions": pipeline.finished("versions") or versions(),
        "inputs": input_records(pipeline),
        "settings": (pipeline.pinned_settings() if fitted else pipeline.settings).values(),
        "results": _stored(_results(pipeline), "results", members) if fitted else None,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {_MANIFEST: json_bytes(manifest), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _results(pipeline: Pipeline) -> dict[str, Any]:
    def parts(kind: str, result: object) -> dict[str, Any] | None:
        return None if result is None else {name: getattr(result, name) for name in _PARTS[kind][1]}

    smoothing, graph = pipeline.fit(), pipeline.graph()
    data, lattice = smoothing.data, smoothing.data.lattice
    try:
        factors = pipeline.factors()
    except InputError:  # A mistake on the Factors page must not stop the rest from being saved.
        factors = None
    return {
        "graph": {
            "ids": pd.DataFrame({"id": graph.ids}),
            "links": pd.DataFrame(graph._pairs, columns=["from", "to"]),
            "notes": graph.notes,
        },
        # The rows as they were fitted, so that the results stand however a later release reads the files.
        "rows": {"values": data.frame, "areas": pd.DataFrame({"area": data.area}), "of_areas": data.area_covariates},
        "lattice": lattice
        and {"rows": lattice.rows, "columns": lattice.columns, "cells": pd.DataFrame({"cell": lattice.cell})},
        "notes": pipeline.notes(),
        "estimate": parts("estimate", smoothing.estimate),
        "severity": parts("estimate", smoothing.severity.estimate if smoothing.severity else None),
        "factors": parts("factors", factors),
        "diagnostics": parts("diagnostics", pipeline.finished("diagnostics")),
        "validation": parts("validation", pipeline.finished("validation")),
        "sensitivity": pipeline.finished("sensitivity"),
    }


def _stored(value: Any, path: str, members: dict[str, bytes]) -> Any:
    """The value as JSON, with each table moved out to a member of its own."""
    if isinstance(value, pd.DataFrame):
        members[f"{path}.parquet"] = value.to_parquet()
        return {"parquet": f"{path}.parquet"}
    if isinstance(value, Caution):
        return {"caution": str(value)}
    if isinstance(value, dict):
        return {name: _stored(part, f"{path}/{name}", members) for name, part in value.items()}
    return [_stored(part, path, members) for part in value] if isinstance(value, tuple | list) else value


def _loaded(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_loaded(part, archive) for part in value)
    if not isinstance(value, dict):
        return value
    if set(value) == {"parquet"}:
        return pd.read_parquet(io.BytesIO(archive.read(value["parquet"])))
    return (
        Caution(value["caution"])
        if set(value) == {"caution"}
        else {name: _loaded(part, archive) for name, part in value.items()}
    )


def read_study(source: Source, results: bool = True) -> Pipeline:
    """With `results` false, only the inputs and settings are taken, so that everything is computed again."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            limits.require_within(
                sum(entry.file_size for entry in archive.infolist()),
                limits.UNPACKED_BYTES,
                "bytes once unpacked",
                "This is not a study of ours.",
            )
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise ValueError("another format")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{quoted(source.name)} was saved by a newer bym2, in format version {manifest['version']}; this "
                    f"one reads up to version {VERSION}. Upgrade bym2 to open it."
                )
            pipeline = Pipeline(_inputs(manifest, archive), Settings().updated(manifest["settings"]))
            if results and manifest["results"]:
                _restore(pipeline, _loaded(manifest["results"], archive))
                pipeline.restore("versions", dict(manifest["versions"]))
            return pipeline
    except InputError:
        raise
    except _DAMAGE as error:
        fix = "Use another copy, or start from the input files."
        raise InputError(f"{quoted(source.name)} is damaged, or is not a bym2 study. {fix}") from error


def _inputs(manifest: dict[str, Any], archive: zipfile.ZipFile) -> Inputs:
    sources = [
        (item["role"], Source(item["name"], archive.read(f"inputs/{number}")))
        for number, item in enumerate(manifest["inputs"])
    ]
    if [source.digest for _, source in sources] != [item["sha256"] for item in manifest["inputs"]]:
        raise ValueError("an input has changed")
    areas = tuple(source for role, source in sources if role == "areas")
    return Inputs(areas, **{role: source for role, source in sources if role != "areas"})


def _dataset(results: dict[str, Any]) -> Dataset:
    stored, rows, grid = results["graph"], results["rows"], results["lattice"]
    links, area = np.asarray(stored["links"]), rows["areas"]["area"].to_numpy()
    positions = np.r_[links.ravel(), area]
    if len(area) != len(rows["values"]) or positions.min() < 0 or positions.max() >= len(stored["ids"]):
        raise ValueError("a row or a link has no area")
    lattice = Lattice(grid["rows"], grid["columns"], grid["cells"]["cell"].to_numpy()) if grid else None
    graph = Graph(stored["ids"]["id"], links, stored["notes"])
    return Dataset(rows["values"], area, graph, lattice, rows.get("of_areas"))


def _restore_ids(pipeline: Pipeline, ids: pd.Index) -> None:
    """Areas keep the order of their file, so the stored ids fit even if this release would guess others."""
    boundaries = pipeline.boundaries()
    if len(boundaries.areas) != len(ids):
        raise InputError(
            f"The study has results for {len(ids):,} areas, but this release finds {len(boundaries.areas):,} in its "
            "boundaries. Fit it again with 'bym2 refit'."
        )
    if not boundaries.areas.index.equals(ids):
        pipeline.restore("merge_areas", replace(boundaries, areas=boundaries.areas.set_axis(ids)))


def _restore(pipeline: Pipeline, results: dict[str, Any]) -> None:
    def built(kind: str, parts: dict[str, Any]) -> Any:
        return _PARTS[kind][0](**{name: parts[name] for name in _PARTS[kind][1]})

    data = _dataset(results)
    estimates = tuple(built("estimate", results[name]) for name in ("estimate", "severity") if results[name])
    if not data.graph.ids.equals(estimates[0].areas.index):
        raise ValueError("the results are for other areas")
    if pipeline.inputs.areas:
        _restore_ids(pipeline, data.graph.ids)
    pipeline.restore("edit_graph", data.graph)
    pipeline.restore("fit", Smoothing(data, pipeline.settings.model, stored=estimates))
    pipeline.restore("notes", results["notes"])
    for kind in ("factors", "diagnostics", "validation"):
        if results[kind]:
            pipeline.restore(kind, built(kind, results[kind]))
    if results["sensitivity"] is not None:
        pipeline.restore("sensitivity", results["sensitivity"])
