"""Downloads, a rated policy file, and the code that repeats the analysis."""

from functools import partial

import pandas as pd
import streamlit as st

from bym2core.analysis.rating.application import apply_factors
from bym2core.analysis.rating.factors import Factors
from bym2core.graph.graph import Graph
from bym2core.io.joins.columns import suggest_column
from bym2core.io.source import Source
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, counted, listing, offering, without_remedies
from bym2core.model.families import FAMILIES
from bym2core.settings import TableSettings
from bym2core.ui import display, progress, state, uploads
from bym2core.ui.form import Form
from bym2core.ui.sections.diagnostics import validating
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.code import python_script, shell_command
from bym2core.workflow.outputs import EXPORTS, map_picture
from bym2core.workflow.pipeline import Pipeline

_PICTURES = ("png", "svg")


def downloads(pipeline: Pipeline, factors: Factors) -> None:
    display.heading("Downloads")
    with st.container(horizontal=True):
        display.download_csv("CSV", "factors.csv", lambda latest: latest.factors().table, type="primary")
        if factors.bands is not None:
            display.download_csv("Bands (CSV)", "bands.csv", lambda latest: latest.factors().bands)
        for name, export in EXPORTS.items():
            if name not in _PICTURES and (pipeline.inputs.areas or not export.needs_boundaries):
                display.download(export.title, export.file_name, export.mime, export.build)
    if pipeline.inputs.areas:
        _pictures(pipeline)
    if FAMILIES[pipeline.settings.model.family].counts_claims():
        _proof(pipeline)


def _proof(pipeline: Pipeline) -> None:
    """Cross-validation scores the banded table too, so a change of bands leaves the report without it."""
    if validation := pipeline.validation.finished():
        st.caption(plain(f"The report includes cross-validation. {validation.verdict}"))
        return
    st.caption("The report has no cross-validation yet for this model and these bands.")
    progress.button("Cross-validate", "validation", validating(pipeline))


def _pictures(pipeline: Pipeline) -> None:
    titles = {quantity.key: quantity.title for quantity in views.quantities(pipeline)}
    if state.visit().choices.get("pictured") not in titles:
        state.visit().choices.pop("pictured", None)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        key = Form.of_choices(pictured="factor").select("Picture of", "pictured", titles, width=280)
        for kind in _PICTURES:
            export = EXPORTS[kind]
            display.download(export.title, f"{key}.{kind}", export.mime, partial(map_picture, kind, key=key))


def policy_file(pipeline: Pipeline, factors: Factors) -> None:
    choices = state.visit().choices
    what = "a policy file" if pipeline.settings.display.field == "pricing" else "a file of records"
    with st.expander(f"Apply to {what}", expanded="policies" in choices), display.reported():
        if sources := uploads.received("File to rate", "policies", "Each row gets the value of its area."):
            choices.update(policies=sources[0], sheet=None, policy_area=None)
            st.rerun()
        if "policies" not in choices:
            return
        form = Form.of_choices(sheet=None, policy_area=None, policy_default=None)
        try:
            _rate(pipeline, factors, choices["policies"], form)
        except ChoiceNeeded as choice:
            uploads.ask(form, choice)


def _rate(pipeline: Pipeline, factors: Factors, source: Source, form: Form) -> None:
    policies = pipeline.memo.step(_read_policies, source, form.values["sheet"])
    table, guess = policies(), policies.then(_area_column, pipeline.graph.output)()
    display.notes(without_remedies(table.notes))
    left, right = st.columns(2)
    with left:
        empty = f"Automatic: {guess}" if guess else "Choose a column"
        area = form.select("Its column of area ids", "policy_area", table.frame.columns, empty) or guess
    with right:
        form.number("Value for unknown areas", "policy_default", 0.05, optional=True, placeholder="Empty")
    if area is None:
        return
    choices = state.visit().choices

    def rated_by(latest: Pipeline) -> pd.DataFrame:
        return policies.then(_rated, latest.factors.output, area, choices.get("policy_default"))()

    rated = rated_by(pipeline)
    unknown = rated.loc[rated["unknown_area"], area]
    whose = "band's" if factors.bands is not None else "area's"
    st.markdown(
        plain(
            f"{len(rated) - len(unknown):,} of {counted(len(rated), 'row')} in {source.name} got their {whose} value."
        )
    )
    if len(unknown):
        st.warning(plain(f"{counted(len(unknown), 'row')} in unknown areas: {listing(unknown.unique())}."))
    display.download_csv("Rated file (CSV)", "rated.csv", rated_by)


def _read_policies(source: Source, sheet: str | None) -> Table:
    """The other reading options are the study's, so they are no remedy for this file."""
    with offering({"sheet": "sheet"}):
        return read_source(source, TableSettings(sheet))


def _area_column(policies: Table, graph: Graph) -> str | None:
    return suggest_column(policies.frame, graph.ids)


def _rated(policies: Table, factors: Factors, area: str, default: float | None) -> pd.DataFrame:
    column = "band_factor" if "band_factor" in factors.table else "factor"
    return apply_factors(policies.frame, factors.table, area, column=column, default=default).reset_index(drop=True)


def code(pipeline: Pipeline) -> None:
    with st.expander("Show the code"):
        st.caption("Either one repeats this analysis, run in a folder that holds the input files.")
        left, right = st.columns(2)
        left.code(python_script(pipeline), "python")
        right.code(shell_command(pipeline), "bash")
        if state.visit().sample:
            with st.container(horizontal=True):
                for role, source in pipeline.inputs.by_role():
                    content = partial(_content, source)
                    display.download(plain(source.name), source.name, "application/octet-stream", content, key=role)


def _content(source: Source, _: Pipeline) -> bytes:
    return source.content
