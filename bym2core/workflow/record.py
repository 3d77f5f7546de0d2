"""What was run, on what, and with what: `run.json` and `graph.json`."""

import json
import math
from typing import Any

from bym2core.analysis.rating.period import priced_period
from bym2core.notes import Caution
from bym2core.workflow.pipeline import Pipeline


def input_records(pipeline: Pipeline) -> list[dict[str, Any]]:
    return [
        {"role": role, "name": source.name, "bytes": len(source.content), "sha256": source.digest}
        for role, source in pipeline.inputs.by_role()
    ]


def graph_record(pipeline: Pipeline) -> dict[str, Any]:
    graph = pipeline.graph()
    of_boundaries = pipeline.boundaries().notes if pipeline.inputs.areas else ()
    return {
        "areas": len(graph),
        "links": graph.n_links,
        "components": graph.n_components,
        "islands": graph.islands,
        "notes": [*of_boundaries, *pipeline.graph_notes()],
    }


def factor_period(pipeline: Pipeline) -> str | None:
    """The period that the factors are for, as the tables write it. None without time."""
    smoothing = pipeline.smoothing()
    if (found := smoothing.estimate.over_time) is None:
        return None
    return str(found.periods.index[priced_period(smoothing, pipeline.settings.factors.period, "frequency").place])


def run_record(pipeline: Pipeline) -> dict[str, Any]:
    smoothing, factors = pipeline.fit(), pipeline.factors()
    facts, notes = smoothing.estimate.facts, [*pipeline.notes(), *factors.notes]
    diagnostics, validation = pipeline.diagnostics.finished(), pipeline.validation.finished()
    account = pipeline.account()
    record: dict[str, Any] = {
        "settings": pipeline.pinned_settings().values(),
        "priors": facts["priors"],
        "versions": pipeline.versions(),
        "solver": facts["solver"],
        "inputs": input_records(pipeline),
        "graph": {name: value for name, value in graph_record(pipeline).items() if name != "notes"},
        "join": account.join,
        "reconciliation": None if account.reconciliation is None else account.reconciliation.to_dict("index"),
        "converged": smoothing.converged,
        "notes": notes,
        "cautions": [note for note in notes if isinstance(note, Caution)],
        "phi_reading": facts["phi_reading"],
        "factors": {"scale": factors.scale.value, "variation_kept": factors.variation_kept},
        "diagnostics": {name: facts[name] for name in ("converged", "grid_points", "rows", "log_marginal_likelihood")}
        | (diagnostics.scores if diagnostics else {}),
        "seconds": _seconds(pipeline) | facts["seconds"],
    }
    if over_time := smoothing.estimate.over_time:
        record["factors"]["period"] = factor_period(pipeline)
        record["time"] = {
            "periods": over_time.seen.tolist(),
            "forecast": over_time.periods.index[len(over_time.seen) :].tolist(),
            "reading": facts["time_reading"],
        }
    if pipeline.shows_risks:
        record["risks"] = {"reference": pipeline.risks().reference, "notes": pipeline.risks().notes}
    if smoothing.severity:
        record["severity"] = smoothing.severity.estimate.facts
    if validation:
        record["validation"] = {
            "held_out": validation.held_out,
            "by": validation.by,
            "tested": validation.tested,
            "verdict": validation.verdict,
            "notes": validation.notes,
            "methods": validation.table.to_dict("index"),
        }
    return record


def _seconds(pipeline: Pipeline) -> dict[str, float]:
    """Of the steps that were computed, and not taken from a saved study."""
    parts = {
        "load": [pipeline.engine.seconds],
        "read_areas": [pipeline.layer.seconds],
        "read_table": [pipeline.table_as_read.seconds, pipeline.table.seconds],
        "graph": [pipeline.unedited_graph.seconds],
        "rows": [pipeline.tally.seconds, pipeline.prepared.seconds],
        "factors": [pipeline.uncapped_factors.seconds, pipeline.factors.seconds],
        "diagnostics": [pipeline.diagnostics.seconds],
    }
    return {name: sum(filter(None, times)) for name, times in parts.items() if any(times)}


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
