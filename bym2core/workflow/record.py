"""What was run, on what, and with what: `run.json` and `graph.json`."""

import json
import math
import platform
from importlib import metadata
from typing import Any

from bym2core._version import __version__
from bym2core.messages import Caution
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.preparation import Preparation

_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "scikit-sparse",
    "qdldl",
    "libpysal",
    "geopandas",
    "shapely",
    "pyogrio",
    "scikit-learn",
)
_TIMED_STEPS = ("load", "read_areas", "read_table", "graph", "rows", "factors", "diagnostics")


def versions() -> dict[str, str]:
    found = {"bym2": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def input_records(preparation: Preparation) -> list[dict[str, Any]]:
    return [
        {"role": role, "name": source.name, "bytes": len(source.content), "sha256": source.digest}
        for role, source in preparation.inputs.by_role()
    ]


def graph_record(preparation: Preparation) -> dict[str, Any]:
    graph = preparation.graph()
    of_boundaries = preparation.boundaries().notes if preparation.inputs.areas else ()
    return {
        "areas": len(graph),
        "links": graph.n_links,
        "components": graph.n_components,
        "islands": graph.islands,
        "notes": [*of_boundaries, *preparation.graph_notes()],
    }


def run_record(pipeline: Pipeline) -> dict[str, Any]:
    smoothing, factors = pipeline.fit(), pipeline.factors()
    facts, notes = smoothing.estimate.facts, [*pipeline.notes(), *factors.notes]
    diagnostics, validation = pipeline.finished("diagnostics"), pipeline.finished("validation")
    record = {
        "settings": pipeline.pinned_settings().values(),
        "priors": facts["priors"],
        "versions": pipeline.finished("versions") or versions(),
        "solver": facts["solver"],
        "inputs": input_records(pipeline),
        "graph": {name: value for name, value in graph_record(pipeline).items() if name != "notes"},
        "join": pipeline.prepared().join.as_dict(),
        "converged": smoothing.converged,
        "notes": notes,
        "cautions": [note for note in notes if isinstance(note, Caution)],
        "phi_reading": facts["phi_reading"],
        "factors": {"scale": factors.scale, "variation_kept": factors.variation_kept},
        "diagnostics": {name: facts[name] for name in ("converged", "grid_points", "rows", "log_marginal_likelihood")}
        | (diagnostics.scores if diagnostics else {}),
        "seconds": {step: pipeline.memo.seconds[step] for step in _TIMED_STEPS if step in pipeline.memo.seconds}
        | facts["seconds"],
    }
    if smoothing.severity:
        record["severity"] = smoothing.severity.estimate.facts
    if validation:
        record["validation"] = {
            "verdict": validation.verdict,
            "notes": validation.notes,
            "methods": validation.table.to_dict("index"),
        }
    return record


def json_bytes(record: dict[str, Any]) -> bytes:
    return (json.dumps(_plain(record), indent=2, ensure_ascii=False) + "\n").encode()


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else getattr(value, "text", "a Python function")
