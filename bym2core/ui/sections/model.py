"""What is modelled, what is allowed for, and how it is smoothed."""

import math
from functools import partial

import pandas as pd
import streamlit as st

from bym2core.messages import InputError
from bym2core.model.families import FAMILIES
from bym2core.model.latent import MODELS
from bym2core.notes import Caution
from bym2core.setting_kinds import AUTO
from bym2core.ui import display, navigation, progress, state
from bym2core.ui.form import Form
from bym2core.ui.glossary import HELP
from bym2core.ui.sections import risks
from bym2core.ui.sections.priors import starting_values
from bym2core.ui.text import plain
from bym2core.ui.wording import is_health, said
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.views import words_of

_SIZES = {"exposure": "Exposure", "trials": "Trials", "se": "Standard errors", "weights": "Weights"}
_MODELS = {
    "bym2": "A spatial pattern plus each area's own effect, with the share estimated. Recommended.",
    "bym": "The classic form of BYM2, with a standard deviation for each part.",
    "besag": "A spatial pattern only.",
    "iid": "Each area's own effect only: it shrinks towards the average and ignores the map.",
    "rw2diid": "For regular grids: a smooth surface plus each cell's own effect.",
}
# By the setting that each needs.
_WORKFLOWS = {
    "covariates": ("Covariates, or nothing", "Estimated together with the map, in one model."),
    "rating_factors": ("Rating factors", "Two stages: a GLM first, then the map. Recommended for policies."),
    "expected": ("Expected counts", "Two stages: the first is your own GLM or GBM."),
    "strata": ("Strata", "Indirect standardisation, as by age and sex."),
}
_TWO_STAGES = ("rating_factors", "expected", "strata")


def response(pipeline: Pipeline) -> None:
    display.heading("What to model")
    form, model, numeric = Form.of_settings(), pipeline.settings.model, columns_of(pipeline).numeric
    offered = {
        name: each.data_title
        for name, each in FAMILIES.items()
        if name == model.family or not (is_health() and each.in_money)
    }
    form.select("Family", "family", offered)
    form.select("Response", "response", numeric, "Choose a column")
    others = [name for name in numeric if name != model.response]
    family, health = FAMILIES[model.family], pipeline.settings.display.field == "health"
    for role in family.size_roles:
        title = "Population or expected cases" if health and role == "exposure" else _SIZES[role]
        form.select("Number of claims" if family.sized_in_claims else title, role, others, "None")
    if family.counts_claims() and (not health or model.cost):
        form.select("Cost of claims", "cost", others, "None")
    if family.takes_power:
        form.number("Power", "power", 0.1, optional=True, min_value=1.0, max_value=1.99, placeholder="1.5")
    if model.cost or family.in_money:
        form.number("Cap each loss at", "large_loss", 1000.0, optional=True, min_value=0.0, placeholder="No cap")
    if not family.measured:
        _dispersion(form, estimated_by_default=family.in_money)
    if model.suppressed or (family.whole_numbers and _is_text(pipeline, model.response)):
        form.text("Words and marks hide counts of", "suppressed", placeholder="For example, 0-9")


def _is_text(pipeline: Pipeline, name: str | None) -> bool:
    """Whether the column has anything in it but plain numbers."""
    frame = pipeline.rows().frame
    return name in frame and bool(pd.to_numeric(frame[name].dropna().drop_duplicates(), errors="coerce").isna().any())


def _dispersion(form: Form, estimated_by_default: bool) -> None:
    given = form.values["dispersion"]
    titles = {"number": "A number"} if estimated_by_default else {AUTO: "Estimated", "number": "A number"}
    kind = "number" if isinstance(given, float) else None if estimated_by_default else given
    chooser = Form({"dispersion": kind}, _choose_dispersion, "kind ")
    chooser.select("Dispersion", "dispersion", titles, "Estimated" if estimated_by_default else "None")
    if kind == "number":
        form.number("The dispersion", "dispersion", 0.1, min_value=0.001)


def _choose_dispersion(dispersion: str | None) -> None:
    state.change(dispersion=1.0 if dispersion == "number" else dispersion)


def adjustment(pipeline: Pipeline) -> None:
    display.heading("What to allow for")
    form, model, columns = Form.of_settings(), pipeline.settings.model, columns_of(pipeline)
    taken = (model.response, model.exposure, model.trials, model.se, model.weights, model.cost, model.time)
    free = [name for name in columns.every if name not in taken]
    workflow = _workflow(pipeline)
    if FAMILIES[model.family].two_stages:
        offered = [name for name in _WORKFLOWS if name != "rating_factors" or name == workflow or not is_health()]
        titles, captions = (
            {name: _WORKFLOWS[name][0] for name in offered},
            [said(_WORKFLOWS[name][1]) for name in offered],
        )
        chooser = Form({"workflow": workflow}, _choose_workflow)
        chooser.radio("Method", "workflow", titles, captions=captions)
    if workflow == "expected":
        label = f"Expected {'cost' if FAMILIES[model.family].in_money else words_of(pipeline).events}"
        amounts = [name for name in columns.numeric if name not in (model.response, model.cost)]
        form.select(label, "expected", amounts, "None")
        if model.cost and model.expected:
            form.select("Expected cost", "expected_cost", amounts, "None")
    elif workflow != "covariates":
        form.several(_WORKFLOWS[workflow][0], workflow, [name for name in free if name not in model.joint_terms])
        _first_stage(form, [name for name in getattr(model, workflow) if name in columns.numeric])
    if workflow == "strata" or pipeline.inputs.standard:
        risks.standard(pipeline)
    form.several("Covariates", "covariates", [name for name in free if name not in model.rating_factors])
    form.several(
        "Curves", "smooth", [name for name in free if name in columns.numeric and name not in model.rating_factors]
    )
    explaining = [*model.covariates, *model.rating_factors]
    if explaining:
        form.several("Treat as categories", "categorical", explaining)


def _first_stage(form: Form, numeric: list[str]) -> None:
    if form.values["rating_factors"] or form.values["strata"]:
        form.switch("Backfit with the map", "backfit")
    if not numeric:
        return
    edges = form.values["bins"]
    with st.expander("Edges of the bins", expanded=bool(edges)):
        st.caption(said(HELP["bins"]))
        for place, name in enumerate(numeric):
            one = Form({f"bins {place}": edges.get(name)}, partial(_choose_edges, name))
            one.text(plain(name), f"bins {place}", placeholder="Automatic")


def _choose_edges(column: str, **typed: str | None) -> None:
    edges = dict(state.visit().pipeline.settings.model.bins) | {column: next(iter(typed.values()))}
    try:
        state.change(bins={name: given for name, given in edges.items() if given})
    except InputError as mistake:
        state.visit().failures.append(mistake)


def smoothing(pipeline: Pipeline) -> None:
    display.heading("How to smooth")
    form, model = Form.of_settings(), pipeline.settings.model
    form.select("Latent model", "model", {name: latent.title for name, latent in MODELS.items()})
    st.caption(_MODELS.get(model.model, "") + " Any other would pool the periods." * bool(model.time))
    if MODELS[model.model].on_lattice:
        for name in ("row", "column"):
            form.select(f"Lattice {name}", name, columns_of(pipeline).numeric, "From the polygons")
    elif MODELS[model.model].structured and (model.component_levels or pipeline.graph().n_components > 1):
        form.switch("A level for each separate part", "component_levels")
    if FAMILIES[model.family].scale.multiplicative:
        as_ratio = Form(
            {"threshold": float(f"{math.exp(min(model.threshold, 700)):.12g}")},
            lambda threshold: state.change(threshold=math.log(threshold)),
            "ratio ",
        )
        as_ratio.number("Exceedance threshold, as a ratio", "threshold", 0.05, min_value=0.001)
    else:
        form.number("Exceedance threshold, as a difference", "threshold", 0.1)


def expert_options(pipeline: Pipeline) -> None:
    form, model = Form.of_settings(), pipeline.settings.model
    either = {True: "On", False: "Off"}
    with st.expander("Expert options"):
        first, second, third, fourth = st.columns(4)
        with first:
            if not model.expected:
                form.select("Offset", "offset", columns_of(pipeline).numeric, "None")
            if not model.time:
                form.select("Sum-to-zero constraint", "constr", either, "Default")
            form.switch("Fit an intercept", "intercept")
            if model.cost:
                form.select("Severity", "severity_model", {"gamma": "Mean cost (gamma)", "lognormal": "Log cost"})
        with second:
            starting_values(model)
        if model.time:
            third.caption(
                "Over time, all the terms share one scaled structure that sums to zero, so it has no options."
            )
        elif MODELS[model.model].structured:
            with third:
                form.select("Scale the structure", "scale_model", either, "Default")
                form.select("Adjust for components", "adjust_components", either, "Default")
            with fourth:
                form.number("Diagonal", "diagonal", 0.0001, min_value=0.0)
                form.number("Rank deficiency", "rankdef", 1, optional=True, min_value=0, placeholder="Automatic")


def fit_button(pipeline: Pipeline) -> None:
    model, workflow = pipeline.settings.model, _workflow(pipeline)
    needed = ["the response"] * (model.response is None)
    if workflow in _TWO_STAGES and not getattr(model, workflow):
        needed.append(f"the {_WORKFLOWS[workflow][0].lower()}")
    if pipeline.is_fitted and not needed and "fit" not in state.visit().jobs:
        st.success("This model has been fitted.", icon=":material/check_circle:")
        navigation.link("results", "See the results")
        return
    with st.container():
        # Only now that the columns are chosen can the share of events that is lost be told.
        if pipeline.settings.join.drop_unmatched and pipeline.inputs.data and pipeline.inputs.areas:
            display.notes([Caution(f"Left out, as agreed: {lost}")] if (lost := pipeline.join().summary) else [])
        if needed:
            st.info(said(f"Still needed: {' and '.join(needed)}."))
        elif FAMILIES[model.family].takes_exposure() and not (model.exposure or model.offset or model.expected):
            st.warning(said("With no exposure, every row counts as one unit, and larger areas will look riskier."))
        elif pipeline.is_stale and not progress.is_running("fit"):
            st.info("The files or settings have changed since the last fit.")
    progress.button("Fit", "fit", progress.fitting(pipeline), then="results", primary=True, ready=not needed)


def _workflow(pipeline: Pipeline) -> str:
    """The settings tell, except while the user has chosen a method but not yet its columns."""
    model = pipeline.settings.model
    chosen = state.visit().choices.get("workflow", "covariates") if FAMILIES[model.family].two_stages else "covariates"
    found = next((name for name in _TWO_STAGES if getattr(model, name)), chosen)
    state.visit().choices["workflow"] = found
    return found


def _choose_workflow(workflow: str) -> None:
    state.visit().choices["workflow"] = workflow
    state.change(**dict.fromkeys(_TWO_STAGES))
