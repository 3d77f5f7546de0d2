"""What is modelled, what is allowed for, and how it is smoothed."""

import math

import streamlit as st

from bym2core.model.families import FAMILIES
from bym2core.model.latent import MODELS
from bym2core.notes import Caution
from bym2core.ui import display, navigation, progress, state
from bym2core.ui.form import Form
from bym2core.ui.sections.priors import starting_values
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.views import words_of

_SIZES = {"exposure": "Exposure", "trials": "Trials", "se": "Standard errors", "weights": "Weights"}
_MODELS = {
    "bym2": "A spatial pattern plus each area's own effect, with the share estimated. Recommended.",
    "bym": "The classic form of BYM2, with a standard deviation for each part.",
    "besag": "A spatial pattern only.",
    "iid": "Each area's own effect only: credibility that ignores the map.",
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
    form.select("Family", "family", {name: family.data_title for name, family in FAMILIES.items()})
    form.select("Response", "response", numeric, "Choose a column")
    others = [name for name in numeric if name != model.response]
    for role in FAMILIES[model.family].size_roles:
        health = role == "exposure" and pipeline.settings.display.field == "health"
        form.select("Population or expected cases" if health else _SIZES[role], role, others, "None")
    if FAMILIES[model.family].two_stages and (pipeline.settings.display.field == "pricing" or model.cost):
        form.select("Cost of claims", "cost", others, "None")


def adjustment(pipeline: Pipeline) -> None:
    display.heading("What to allow for")
    form, model, columns = Form.of_settings(), pipeline.settings.model, columns_of(pipeline)
    taken = (model.response, model.exposure, model.trials, model.se, model.weights, model.cost)
    free = [name for name in columns.every if name not in taken]
    workflow = _workflow(pipeline)
    if FAMILIES[model.family].two_stages:
        titles, captions = zip(*_WORKFLOWS.values(), strict=True)
        chooser = Form({"workflow": workflow}, _choose_workflow)
        chooser.radio("Method", "workflow", dict(zip(_WORKFLOWS, titles, strict=True)), captions=captions)
    if workflow == "expected":
        label = f"Expected {words_of(pipeline).events}"
        form.select(label, "expected", [name for name in columns.numeric if name != model.response], "None")
    elif workflow != "covariates":
        form.several(_WORKFLOWS[workflow][0], workflow, [name for name in free if name not in model.covariates])
    form.several("Covariates", "covariates", [name for name in free if name not in model.rating_factors])
    explaining = [*model.covariates, *model.rating_factors]
    if explaining:
        form.several("Treat as categories", "categorical", explaining)


def smoothing(pipeline: Pipeline) -> None:
    display.heading("How to smooth")
    form, model = Form.of_settings(), pipeline.settings.model
    form.select("Latent model", "model", {name: latent.title for name, latent in MODELS.items()})
    st.caption(_MODELS.get(model.model, ""))
    if MODELS[model.model].on_lattice:
        for name in ("row", "column"):
            form.select(f"Lattice {name}", name, columns_of(pipeline).numeric, "From the polygons")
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
            form.select("Sum-to-zero constraint", "constr", either, "Default")
            form.switch("Fit an intercept", "intercept")
        with second:
            starting_values(model)
        if MODELS[model.model].structured:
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
            st.info(f"Still needed: {' and '.join(needed)}.")
        elif FAMILIES[model.family].takes_exposure() and not (model.exposure or model.offset or model.expected):
            st.warning("With no exposure, every row counts as one unit, and larger areas will look riskier.")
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
