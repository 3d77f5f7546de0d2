"""A saved study: a zip of the input files, `study.json`, and the results as Parquet. See docs/study-format.md."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.checks.verdicts import from_earlier_release
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.fitting import stored_fit
from bym2core.analysis.over_time import OverTime
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.risks import Risks
from bym2core.analysis.staging import Model
from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice
from bym2core.io.source import Source
from bym2core.messages import InputError, listing, quoted
from bym2core.model.assembly import Dataset
from bym2core.model.scale import Scale
from bym2core.notes import Caution, Note, Remedy
from bym2core.settings import SETTINGS, ModelSettings, Settings
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.migrations import migrated
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import input_records, json_bytes
from bym2core.workflow.tally import Account
from bym2core.workflow.versions import installed_versions

FORMAT, VERSION = "bym2 study", 5
_MANIFEST = "study.json"
_SEVERITIES = {kind.severity: kind for kind in (Note, Caution)}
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
    "estimate": (
        Estimate,
        ("parameters", "areas", "has_data", "scale", "curves", "joint", "relativities", "facts", "notes", "terms",
         "over_time"),
    ),
    "over_time": (OverTime, ("area_periods", "periods")),
    "account": (Account, ("join", "reconciliation")),
    "factors": (Factors, ("table", "bands", "scale", "variation_kept", "notes")),
    "risks": (Risks, ("table", "scale", "level", "notes")),
    "diagnostics": (Diagnostics, ("scores", "areas", "readings", "area_periods")),
    "validation": (
        Validation,
        ("table", "lift", "verdict", "notes", "folds", "seed", "held_out", "by", "tested", "double_lift",
         "band_counts"),
    ),
}  # fmt: skip


def study_bytes(pipeline: Pipeline) -> bytes:
    """Whatever has been done so far, which may be no more than choosing the files."""
    if not all(isinstance(prior, str) for _, prior in pipeline.settings.model.prior):
        raise InputError("A prior given as a Python function cannot be saved. Write it as an 'expression:' prior.")
    members = {f"inputs/{number}": source.content for number, (_, source) in enumerate(pipeline.inputs.by_role())}
    fitted = pipeline.is_fitted
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "versions": pipeline.versions() if fitted else installed_versions(),
        "inputs": input_records(pipeline),
        "settings": (pipeline.pinned_settings() if fitted else pipeline.settings).changed(),
        "results": _stored(_results(pipeline), "results", members) if fitted else None,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {_MANIFEST: json_bytes(manifest), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _parts(kind: str, result: object) -> dict[str, Any] | None:
    return None if result is None else {name: getattr(result, name) for name in _PARTS[kind][1]}


def _results(pipeline: Pipeline) -> dict[str, Any]:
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
        "account": _parts("account", pipeline.account()),
        "estimate": _parts("estimate", smoothing.estimate),
        "severity": _parts("estimate", smoothing.severity.estimate if smoothing.severity else None),
        "factors": _parts("factors", factors),
        "risks": _parts("risks", pipeline.risks() if factors and pipeline.shows_risks else None),
        "diagnostics": _parts("diagnostics", pipeline.diagnostics.finished()),
        "validation": _parts("validation", pipeline.validation.finished()),
        "sensitivity": pipeline.sensitivity.finished(),
    }


def _stored(value: Any, path: str, members: dict[str, bytes]) -> Any:
    """The value as JSON, with each table moved out to a member of its own."""
    if isinstance(value, pd.DataFrame):
        members[f"{path}.parquet"] = value.to_parquet()
        return {"parquet": f"{path}.parquet"}
    if isinstance(value, np.ndarray):
        return {"array": _stored(pd.DataFrame({"value": value}), path, members)}
    if isinstance(value, OverTime):
        return _stored(_parts("over_time", value), path, members)
    if isinstance(value, Note):
        remedies = [{"label": remedy.label, "settings": remedy.keywords} for remedy in value.remedies]
        return {"text": value.text, "severity": value.severity, "remedies": remedies, "asks_for": value.asks_for}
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
    if set(value) == {"array"}:
        return _loaded(value["array"], archive)["value"].to_numpy()
    return {name: _loaded(part, archive) for name, part in value.items()}


def _notes(stored: Iterable[Any]) -> tuple[str, ...]:
    """A remedy that names a later release's setting cannot be followed here, and is left out."""

    def note(entry: dict[str, Any]) -> Note:
        remedies = [Remedy.of(str(remedy["label"]), **remedy["settings"]) for remedy in entry["remedies"]]
        known = [remedy for remedy in remedies if set(remedy.keywords) <= set(SETTINGS)]
        return _SEVERITIES[entry["severity"]](entry["text"], known, entry["asks_for"])

    return tuple(entry if isinstance(entry, str) else note(entry) for entry in stored)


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
            manifest = migrated(manifest | {"results": _loaded(manifest["results"], archive) if results else None})
            if unknown := [name for name in manifest["settings"] if name not in SETTINGS]:
                raise InputError(
                    f"{quoted(source.name)} was saved by a newer bym2, with the setting {listing(unknown)}, which this "
                    "one lacks. Upgrade bym2 to open it."
                )
            pipeline = Pipeline(_inputs(manifest, archive), Settings().updated(manifest["settings"]))
            if manifest["results"]:
                _restore(pipeline, manifest["results"])
                pipeline.versions.put(dict(manifest["versions"]))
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
    graph = Graph(stored["ids"]["id"], links, _notes(stored["notes"]))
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
        pipeline.boundaries.put(replace(boundaries, areas=boundaries.areas.set_axis(ids)))


def _built(kind: str, stored: dict[str, Any]) -> Any:
    parts = {name: stored[name] for name in _PARTS[kind][1]}
    return _PARTS[kind][0](**parts | {name: read(parts[name]) for name, read in _READERS.items() if name in parts})


_READERS: dict[str, Callable[[Any], Any]] = {
    "notes": _notes,
    "scale": Scale,
    "over_time": lambda stored: stored and _built("over_time", stored),
}


def _account(pipeline: Pipeline, data: Dataset) -> Account:
    """For a study that kept none. It is made afresh if this release still takes the same rows from the files."""
    aside = pipeline.aside()
    with suppress(InputError):
        for trial in (aside, aside.updated(as_written=True)):
            rows = trial.tally().rows
            if np.array_equal(rows.area, data.area) and rows.frame.reindex(columns=data.frame.columns).equals(
                data.frame
            ):
                return trial.account()
    with suppress(InputError):
        return Account(aside.join().as_dict(), None)
    return Account(None, None)


def _require_every_period(estimate: Estimate, settings: ModelSettings) -> None:
    found = estimate.over_time
    if bool(found) != bool(settings.time):
        raise ValueError("the results are for another model")
    if found and not found.area_periods.index.equals(
        pd.MultiIndex.from_product([estimate.areas.index, found.periods.index])
    ):
        raise ValueError("the results are for other periods")


def _restore(pipeline: Pipeline, results: dict[str, Any]) -> None:
    data, estimate = _dataset(results), _built("estimate", results["estimate"])
    severity = results["severity"] and _built("estimate", results["severity"])
    if not data.graph.ids.equals(estimate.areas.index) or len(estimate.has_data) != len(data.graph):
        raise ValueError("the results are for other areas")
    for each in filter(None, (estimate, severity)):
        _require_every_period(each, pipeline.settings.model)
    if pipeline.inputs.areas:
        _restore_ids(pipeline, data.graph.ids)
    pipeline.graph.put(data.graph)
    pipeline.smoothing.put(stored_fit(Model(data, pipeline.settings.model), estimate, severity))
    pipeline.notes.put(_notes(results["notes"]))
    pipeline.account.put(_built("account", results["account"]) if results["account"] else _account(pipeline, data))
    if results["factors"]:
        pipeline.factors.put(_built("factors", results["factors"]))
    if results.get("risks"):
        pipeline.risks.put(_built("risks", results["risks"]))
    if results["diagnostics"]:
        pipeline.diagnostics.put(_built("diagnostics", results["diagnostics"]))
    if results["validation"]:
        unsaid = {"by": "rows", "tested": "", "double_lift": None, "band_counts": None}
        found, chosen = _built("validation", unsaid | results["validation"]), pipeline.settings
        pipeline.keep_validation(found if found.tested else from_earlier_release(found, chosen.model, chosen.factors))
    if results["sensitivity"] is not None:
        pipeline.sensitivity.put(results["sensitivity"])
