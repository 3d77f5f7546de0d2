"""A fit's maps, parameters and charts."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from bym2core.analysis.estimate import Estimate
from bym2core.model.families import FAMILIES
from bym2core.model.kinds import precision_name
from bym2core.model.latent import MODELS
from bym2core.ui import display
from bym2core.ui.glossary import HELP
from bym2core.ui.sections import over_time
from bym2core.ui.text import plain
from bym2core.ui.wording import said
from bym2core.viz.charts import fit_charts
from bym2core.viz.wording import SEVERITY_TITLES, SUMMARY_TITLES, SYMBOLS, TIME_SYMBOLS
from bym2core.workflow import views
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.steps import Step

_HYPERPARAMETERS = [*SYMBOLS, *map(precision_name, SYMBOLS), "dispersion"]
_OF_TIME = [*TIME_SYMBOLS, *map(precision_name, TIME_SYMBOLS)]
_MAP_HEIGHT, _SLIDER_HEIGHT = 620, 40


def main_map(pipeline: Pipeline) -> None:
    model = pipeline.settings.model
    display.show_map(pipeline, views.results_page, "Results map", _map_height(pipeline))
    size = model.expected or model.exposure or model.trials
    fitted = f"{MODELS[model.model].title}, {FAMILIES[model.family].title}: {model.response}"
    fitted += f" over {size}" if size else ""
    fitted += f", by {model.time}" if model.time else ""
    if allowed := [*model.rating_factors, *model.strata, *model.joint_terms]:
        fitted += f", allowing for {', '.join(allowed)}"
    shown = "its course" if model.time else "its interval"
    st.caption(plain(f"{fitted}. Click an area for its data, {shown} and its neighbours."))
    display.notes(pipeline.notes(), "About the data and the fit")


def _map_height(pipeline: Pipeline) -> int:
    return _MAP_HEIGHT + _SLIDER_HEIGHT * bool(pipeline.settings.model.time)


def parameters(step: Step[Estimate], of: str = "") -> None:
    estimate = step()
    left, right = st.columns(2, gap="large")
    with left:
        if reading := estimate.facts["phi_reading"]:
            display.heading("How much follows the map?", "phi")
            st.markdown(plain(reading))
        if "phi" in estimate.curves:
            _density(step, "phi", of)
        elif not reading:
            display.heading("Priors", "priors")
            _priors(estimate)
    with right:
        display.heading("Parameters", "parameters")
        # The few hyperparameters come first, so that many coefficients cannot hide them.
        table = estimate.parameters.sort_index(key=lambda names: ~names.isin(_HYPERPARAMETERS), kind="stable")
        if estimate.over_time:  # Those terms have a table of their own.
            table = table.drop(_OF_TIME, errors="ignore")
        display.small_table(table, SUMMARY_TITLES)
        if reading:
            with st.expander("Priors used"):
                _priors(estimate)


def charts(step: Step[Estimate]) -> None:
    estimate = step()
    others = [name for name in estimate.curves if name not in ("phi", *TIME_SYMBOLS)]
    pooled = ", over all periods" if estimate.over_time else ""
    plots: list[tuple[str, str, Callable[..., Any]]] = [
        (f"Shrinkage{pooled}", "shrinkage", fit_charts.shrinkage_chart),
        (f"Areas in order{pooled}", "ranked", fit_charts.ranked_chart),
        *[("Joint posterior", "joint", fit_charts.joint_chart)] * (estimate.joint is not None),
    ]
    cells = [cell for _ in range(0, len(plots) + len(others), 2) for cell in st.columns(2, gap="large")]
    for cell, (title, term, draw) in zip(cells, plots, strict=False):
        with cell:
            display.heading(title, term)
            display.chart(title, step, draw)
    for cell, name in zip(cells[len(plots) :], others, strict=False):
        with cell:
            display.heading(f"Posterior of {SYMBOLS.get(name, name)}", name)
            _density(step, name, "")


def severity(pipeline: Pipeline) -> None:
    if pipeline.fit().severity:
        st.divider()
        display.heading(f"Severity: {SEVERITY_TITLES[pipeline.settings.model.severity_model]}", "cost")
        display.show_map(pipeline, views.severity_page, "Severity map", _map_height(pipeline))
        over_time.results(pipeline.severity_estimate, " for severity")
        parameters(pipeline.severity_estimate, " for severity")
        curves(pipeline.severity_estimate, " on severity")
        _base_glm(pipeline.severity_estimate(), "The base GLM of severity")
        with st.container(horizontal=True):
            over_time.downloads(pipeline.severity_estimate(), "severity_")


def curves(step: Step[Estimate], of: str = "") -> None:
    names = step().smooth_terms
    cells = [cell for _ in range(0, len(names), 2) for cell in st.columns(2, gap="large")]
    for cell, name in zip(cells, names, strict=False):
        with cell:
            display.heading(plain(f"Effect of {name}{of}"), "curves")
            display.chart(f"Effect of {name}{of}", step, fit_charts.curve_chart, name)


def _base_glm(estimate: Estimate, title: str) -> None:
    if estimate.relativities is not None:
        with st.expander(said(title)):
            st.caption(said(HELP["base_glm"]))
            display.large_table(estimate.relativities)


def tables(estimate: Estimate) -> None:
    _base_glm(estimate, "The base GLM")
    folder = st.expander("Every area's estimates", key="areas open", on_change="rerun")
    if folder.open:
        with folder:
            display.large_table(estimate.areas)
    with st.container(horizontal=True):
        display.download_csv("Areas (CSV)", "areas.csv", lambda _: estimate.areas)
        over_time.downloads(estimate)
        display.download_csv("Parameters (CSV)", "parameters.csv", lambda _: estimate.parameters)
        if (terms := estimate.terms) is not None:
            display.download_csv("Curves (CSV)", "curves.csv", lambda _: terms)


def _density(step: Step[Estimate], name: str, of: str) -> None:
    display.chart(f"Posterior of {name}{of}", step, fit_charts.hyperparameter_chart, name)
    st.caption(HELP["posterior"])


def _priors(estimate: Estimate) -> None:
    st.markdown("\n".join(f"- {plain(f'{name}: {text}')}" for name, text in estimate.facts["priors"].items()))
