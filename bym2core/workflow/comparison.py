"""Fits to the same observations, side by side."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.smoothing import Smoothing
from bym2core.messages import Progress, no_progress, part_of
from bym2core.model.latent import MODELS
from bym2core.settings import LATENT_OPTIONS, Settings
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.steps import Step, keeping

_SCORES = ("log_marginal_likelihood", "loo_log_score", "dic", "waic")
# What the other latent models do not take over from the user's own.
_OWN_OPTIONS = (*LATENT_OPTIONS, "cost", "expected_cost")
# Knorr-Held's four types are these with phi at an end of its range, and each would be another long fit.
_INTERACTIONS = ("both", "drift", "shocks", "none")


@dataclass(frozen=True)
class _Scored:
    observations: Hashable
    """Scores can be compared only between fits to the very same."""
    row: dict[str, Any]


def comparison(pipeline: Pipeline) -> pd.DataFrame:
    """This fit, and the others to these observations that have been compared before."""
    step = _scores(pipeline)
    observations = step().observations
    return pd.DataFrame([each.row for each in step.recent() if each.observations == observations]).set_index("model")


def compare_models(pipeline: Pipeline, progress: Progress = no_progress) -> pd.DataFrame:
    """Adds the other models that need only the graph, or with time the other interactions, with default options."""
    _scores(pipeline)()
    model = pipeline.settings.model
    on_graph = [name for name, latent in MODELS.items() if not latent.on_lattice]
    setting, rivals = ("interaction", _INTERACTIONS) if model.time else ("model", on_graph)
    names = [name for name in rivals if name != getattr(model, setting)]
    for done, name in enumerate(names):
        other = pipeline.updated(**dict.fromkeys(_OWN_OPTIONS) | {setting: name})
        other = other.updated(large_loss=None) if model.cost else other
        aside = other.aside()
        aside.smoothing(part_of(progress, done / len(names), (done + 0.5) / len(names)))
        _scores(other).put(_scores(aside)(part_of(progress, (done + 0.5) / len(names), (done + 1) / len(names))))
    return comparison(pipeline)


def _scores(pipeline: Pipeline) -> Step[_Scored]:
    files = pipeline.table.key, pipeline.boundaries.key
    return pipeline.smoothing.then(_scored, pipeline.diagnostics.output, _described(pipeline.settings), files)


@keeping(12)
def _scored(smoothing: Smoothing, diagnostics: Diagnostics, description: str, files: Hashable) -> _Scored:
    problem, model = smoothing.problem, smoothing.settings
    labels = hashlib.sha256(pd.util.hash_pandas_object(problem.row_labels).to_numpy().tobytes()).digest()
    events = None if problem.family.measured else round(float(problem.rows.likelihood.y.sum()), 6)
    names = ["sigma", "phi", *(("sigma_drift", "sigma_shock") if model.time else ())]
    means = smoothing.estimate.parameters["mean"].reindex(names).to_dict()
    row = {"model": description, **means, **{name: diagnostics.scores[name] for name in _SCORES}}
    return _Scored((model.family, model.response, model.trials, files, labels, events), row)


def _described(settings: Settings) -> str:
    hidden = {"model", "response", "family", "cost", "threshold", "expected_cost", "severity_model", "forecast"}
    shown = {*settings.model.values(), *settings.neighbours.values()} - hidden
    chosen = settings.changed() | ({"interaction": settings.model.interaction} if settings.model.time else {})
    parts = [
        f"{name.replace('_', ' ')} {', '.join(map(str, value)) if isinstance(value, tuple) else value}"
        for name, value in chosen.items()
        if name in shown
    ]
    return "; ".join([MODELS[settings.model.model].title, *parts])
