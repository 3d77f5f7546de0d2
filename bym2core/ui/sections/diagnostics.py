"""Checks of a fit, against its own data, other models, other priors and held-out data."""

from functools import partial

import streamlit as st

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.model.families import FAMILIES
from bym2core.ui import display, progress, state
from bym2core.ui.form import Form
from bym2core.ui.glossary import HELP
from bym2core.ui.text import plain
from bym2core.ui.wording import said
from bym2core.viz.charts import fit_charts, proof_charts
from bym2core.viz.wording import SCORE_TITLES, SYMBOLS, figure
from bym2core.workflow import comparison as compared
from bym2core.workflow.pipeline import Pipeline

_SPLIT = {"folds": 5, "seed": 0, "by": "rows"}
_TITLES = SCORE_TITLES | {
    **SYMBOLS,
    "moves": "Moves",
    "phi_q025": "φ 2.5%",
    "phi_q975": "φ 97.5%",
    "deviance": "Held-out deviance",
    "se": "Its standard error",
    "gain": "Gain over no territory",
    "gain_se": "The gain's standard error",
    "gini": "Gini",
    "gini_se": "Gini's standard error",
    "delivered_mean_change": "Mean change, as delivered",
    "delivered_largest_change": "Largest change, as delivered",
}


def checks(pipeline: Pipeline) -> Diagnostics | None:
    """They start by themselves, and are None until they are done."""
    if pipeline.diagnostics.finished() is None and "diagnostics" not in state.visit().jobs:
        progress.start("diagnostics", pipeline.diagnostics)
    found = pipeline.diagnostics.finished()
    if found is None:
        progress.button("Run the checks", "diagnostics", pipeline.diagnostics, primary=True)
    return found


def scores(found: Diagnostics) -> None:
    with st.container(horizontal=True):
        for name, title in SCORE_TITLES.items():
            st.metric(title, figure(found.scores[name]) or "not defined", help=HELP[name], width="content")
    if reason := found.readings.get("scores"):
        st.caption(plain(reason))
    if any(found.scores[name] is not None for name in SCORE_TITLES):
        st.caption("These scores mean something only beside those of another model, as in the comparison below.")


def calibration(pipeline: Pipeline, found: Diagnostics) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        display.heading("Are the predictions calibrated?", "pit")
        st.markdown(plain(found.readings["pit"]))
        display.chart("PIT histogram", pipeline.diagnostics, fit_charts.pit_chart)
    with right:
        display.heading("Surprising areas", "surprising")
        st.markdown(plain(found.readings["surprising"]))
        table = found.surprising
        if names := pipeline.names():
            table.insert(0, "name", [names[at] for at in found.areas.index.get_indexer(table.index)])
        if len(table):
            display.large_table(table)


def spatial_pattern(pipeline: Pipeline, found: Diagnostics) -> None:
    titles = {"raw": "Pattern before smoothing", "residual": "Pattern left over"}
    for column, (name, title) in zip(st.columns(2, gap="large"), titles.items(), strict=True):
        with column:
            display.heading(title, "moran")
            st.markdown(plain(found.readings[name]))
            display.chart(title, pipeline.diagnostics, fit_charts.moran_chart, name)


def comparison(pipeline: Pipeline) -> None:
    display.heading("Compare models", "comparison")
    with display.reported():
        table = compared.comparison(pipeline)
        display.small_table(table.set_axis(_told_apart(list(table.index))).sort_index(), _TITLES)
    st.caption("Higher is better for the marginal likelihood and the log score, and lower for DIC and WAIC.")
    progress.button("Fit the other models", "comparison", partial(compared.compare_models, pipeline))


def _told_apart(descriptions: list[str]) -> list[str]:
    """Each fit's model and the settings that not all share. Fits that still read alike are numbered."""
    parts = [description.split("; ") for description in descriptions]
    shared = set.intersection(*(set(each[1:]) for each in parts))
    names = ["; ".join(part for part in each if part not in shared) for each in parts]
    return [
        f"{name} ({names[: at + 1].count(name)})" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]


def sensitivity(pipeline: Pipeline) -> None:
    display.heading("Do the priors matter?", "sensitivity")
    table = pipeline.sensitivity.finished()
    if table is None:
        progress.button("Check other priors", "sensitivity", pipeline.sensitivity)
        return
    relative = pipeline.smoothing().estimate.scale.multiplicative
    moves = table.filter(regex="_change$").map("{:.1%}".format if relative else figure)
    mean, largest = (moves.loc[table[name].idxmax(), name] for name in moves.columns[-2:])
    st.markdown(
        plain(
            f"Under these priors the values in the table move by at most {mean} on average, and no area moves by "
            f"more than {largest}."
        )
    )
    display.small_table(table.assign(**moves), _TITLES)


def validation_button(pipeline: Pipeline) -> None:
    if pipeline.settings.model.time:
        progress.button("Hold out the last period", "validation", partial(pipeline.validate, 0, 0))
        return
    split = Form.of_choices(**_SPLIT).values
    progress.button(
        "Cross-validate", "validation", partial(pipeline.validate, split["folds"], split["seed"], by=split["by"])
    )


def validation(pipeline: Pipeline) -> None:
    model = pipeline.settings.model
    display.heading("Does it predict unseen data?", "hold_out" if model.time else "validation")
    found = pipeline.validation.finished()
    if not model.time:
        form = Form.of_choices(**_SPLIT)
        with st.container(horizontal=True):
            form.number("Folds", "folds", 1, min_value=2, max_value=50, width=160)
            form.number("Seed", "seed", 1, min_value=0, width=160)
            form.radio("Hold out", "by", {"rows": "Rows", "areas": "Whole areas"}, horizontal=True)
        validation_button(pipeline)
    elif found is None or found.is_from_earlier_release:
        st.caption("The last period is forecast from the earlier ones, by this model and by simpler methods.")
        validation_button(pipeline)
    if found is not None and not progress.is_running("validation"):
        st.info(plain(said(found.verdict)))
        display.small_table(found.table.dropna(axis=1, how="all"), _TITLES)
        display.notes(found.notes)
        display.heading("Lift", "lift")
        ratio = not FAMILIES[model.family].measured
        display.chart("Lift chart", pipeline.validation, proof_charts.lift_chart, ratio)
        if found.double_lift is not None:
            display.heading("Double lift", "double_lift")
            display.chart("Double lift chart", pipeline.validation, proof_charts.double_lift_chart, ratio)
