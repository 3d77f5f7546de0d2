"""Priors in plain words, each with its plot and the probability that it really implies."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import streamlit as st

from bym2core.inference.hyper.priors import ResolvedPrior
from bym2core.messages import InputError
from bym2core.model.kinds import is_share, precision_name
from bym2core.model.latent import MODELS
from bym2core.model.priors import parse_prior
from bym2core.model.time import TimeModel
from bym2core.settings import ModelSettings
from bym2core.ui import display, state
from bym2core.ui.form import Form
from bym2core.ui.glossary import HELP
from bym2core.ui.text import plain
from bym2core.viz.charts.fit_charts import prior_chart
from bym2core.viz.wording import SYMBOLS, TIME_SYMBOLS
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.prior_preview import hyperparameter_scales, resolved_priors

_PRESETS = {
    "pc": ("Penalised complexity", "Prefers small differences and no pattern, until the data show otherwise."),
    "halfnormal-beta": ("Half-normal and beta", "Allows larger differences, and a pattern that is all or nothing."),
}
_WRITING = "Such as loggamma(1, 5e-5), normal(0, 0.1), table: ... or expression: ..., on log precision or logit φ."


@dataclass(frozen=True)
class _Number:
    label: str
    start: float | None
    """None starts at the response's scale."""
    below_one: bool = False


_FOR_SD = {
    "pc.prec": (
        "Unlikely to be large (PC)",
        (_Number("Unlikely above", None), _Number("With probability", 0.01, True)),
    ),
    "halfnormal": ("Half-normal", (_Number("Scale", None),)),
    "fixed": ("Fixed", (_Number("Value", None),)),
}
_FOR_SHARE = {
    "pc": ("Likely to be small (PC)", (_Number("Below", 0.5, True), _Number("With probability", 0.5, True))),
    "beta": ("Beta", (_Number("Shape a", 1.0), _Number("Shape b", 1.0))),
    "fixed": ("Fixed", (_Number("Value", 0.5, True),)),
}


def priors(pipeline: Pipeline) -> None:
    # The plots need the rows and the graph, so they are made only while this is open.
    folder = st.expander("Priors", key="priors open", on_change="rerun")
    if not folder.open:
        return
    with folder, display.reported():
        titles, captions = zip(*_PRESETS.values(), strict=True)
        presets = dict(zip(_PRESETS, titles, strict=True))
        Form.of_settings().radio("Preset", "priors", presets, captions=captions, horizontal=True)
        if pipeline.settings.model.response is None:
            st.info("Choose the response to see and change each prior.")
            return
        with st.spinner("Preparing the rows and the graph"):
            scales = hyperparameter_scales(pipeline)
        columns = {
            name: cell
            for row in _rows(list(scales))
            for name, cell in zip(row, st.columns(max(2, len(row)), gap="large"), strict=False)
        }
        for name, scale in scales.items():
            with columns[name]:
                _controls(pipeline.settings.model, name, float(f"{scale:.3g}"))
        for name, prior in resolved_priors(pipeline)().items():
            with columns[name]:
                _implied(pipeline, name, prior)


def _rows(names: list[str]) -> list[list[str]]:
    """The map's own first, then those of the course, drift and shocks, so that each φ stands beside its σ."""
    rows = [[name for name in names if name not in TIME_SYMBOLS]]
    rows += [[name for name in names if name.endswith(term)] for term in ("_time", "_drift", "_shock")]
    return [row for row in rows if row]


def _implied(pipeline: Pipeline, name: str, prior: ResolvedPrior) -> None:
    st.markdown(plain(f"This prior, {prior.hyperparameter.prior.text}, really gives {prior.statement()}."))
    display.notes(prior.notes)
    display.chart(f"Prior of {name}", resolved_priors(pipeline), prior_chart, name)


def _controls(model: ModelSettings, name: str, scale: float) -> None:
    kinds = _FOR_SHARE if is_share(name) else _FOR_SD
    kind, numbers = _read(model, name)
    kind = "written" if kind not in ("preset", *kinds) else kind

    def choose(kind: str) -> None:
        state.visit().choices[f"written {name}"] = kind == "written"
        if kind == "written":
            _write(
                name,
                "prior",
                _entry(model.prior, name) or ("beta(1, 1)" if is_share(name) else f"pc.prec({scale}, 0.01)"),
            )
        else:
            _write_numbers(name, kind, [number.start or scale for number in kinds[kind][1]] if kind in kinds else [])

    titles = (
        {"preset": "As the preset"} | {key: title for key, (title, _) in kinds.items()} | {"written": "Written out"}
    )
    Form({"kind": kind}, choose, name).select(f"Prior on {SYMBOLS[name]}", "kind", titles, help=HELP[name])
    if kind == "written":
        writer = Form({"text": _entry(model.prior, name)}, lambda text: _write(name, "prior", text), name)
        writer.text("Prior", "text", help=_WRITING)
    elif kind != "preset":
        values = {number.label: value for number, value in zip(kinds[kind][1], numbers, strict=True)}
        form = Form(values, lambda **new: _write_numbers(name, kind, list((values | new).values())), name + kind)
        for column, number in zip(st.columns(2), kinds[kind][1], strict=False):
            with column:
                form.number(number.label, number.label, 0.01 if number.below_one else scale / 10, min_value=0.0)


def starting_values(model: ModelSettings) -> None:
    of_time = TimeModel(model.interaction, model.forecast).hyperparameters if model.time else ()
    for name in (*MODELS[model.model].hyperparameters, *of_time):
        if _value(model.fixed, name) is None:
            form = Form({"initial": _value(model.initial, name)}, partial(_write_initial, name), name)
            label = f"Starting value of {SYMBOLS[name]}"
            form.number(label, "initial", 0.1, optional=True, min_value=0.0, placeholder="Automatic")


def _write_initial(name: str, initial: float | None) -> None:
    _write(name, "initial", initial)


def _entry(entries: tuple[tuple[str, Any], ...], name: str) -> Any:
    return dict(entries).get(name, dict(entries).get(precision_name(name)))


def _value(entries: tuple[tuple[str, Any], ...], name: str) -> float | None:
    """A saved study may give a standard deviation as its precision."""
    value = _entry(entries, name)
    return None if value is None else float(value) ** (1 if name in dict(entries) else -0.5)


def _read(model: ModelSettings, name: str) -> tuple[str, tuple[float, ...]]:
    """The kind of prior that the settings hold, and its numbers."""
    fixed, text = _value(model.fixed, name), _entry(model.prior, name)
    if fixed is not None:
        return "fixed", (fixed,)
    if text is None:
        return "preset", ()
    try:
        prior = parse_prior(text, name)
    except InputError:  # It is reported in place of the plot, and can be corrected as text.
        return "written", ()
    return "written" if state.visit().choices.get(f"written {name}") else prior.text.partition("(")[0], prior.parameters


def _write_numbers(name: str, kind: str, numbers: list[float]) -> None:
    if kind == "fixed":
        _write(name, "fixed", numbers[0])
    else:
        _write(name, "prior", f"{kind}({', '.join(f'{number:.12g}' for number in numbers)})" if numbers else None)


def _write(name: str, setting: str, value: Any) -> None:
    """Sets one entry of `prior`, `fixed` or `initial`. A fixed hyperparameter has neither of the others."""
    model = state.visit().pipeline.settings.model
    cleared = ("prior", "fixed", "initial") if setting == "fixed" else (setting, "fixed")
    changes = {
        each: {key: entry for key, entry in getattr(model, each) if key not in (name, precision_name(name))}
        for each in cleared
    }
    if value is not None:
        changes[setting][name] = value
    state.change(**changes)
