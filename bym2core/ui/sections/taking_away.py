"""Downloads, and the code that repeats the analysis."""

from functools import partial

import streamlit as st

from bym2core.analysis.rating.factors import Factors
from bym2core.io.source import Source
from bym2core.ui import display, state
from bym2core.ui.sections.diagnostics import validation_button
from bym2core.ui.sections.documents import title_and_author
from bym2core.ui.sections.figure import figure
from bym2core.ui.text import plain
from bym2core.ui.wording import said
from bym2core.workflow.area_names import named_factors
from bym2core.workflow.code import python_script, shell_command
from bym2core.workflow.outputs import EXPORTS
from bym2core.workflow.pipeline import Pipeline

_PICTURES = ("png", "svg")


def downloads(pipeline: Pipeline, factors: Factors) -> None:
    display.heading("Downloads")
    title_and_author(pipeline)
    with st.container(horizontal=True):
        display.download_csv("CSV", "factors.csv", named_factors, type="primary")
        if factors.bands is not None:
            display.download_csv("Bands (CSV)", "bands.csv", lambda latest: latest.factors().bands)
        for name, export in EXPORTS.items():
            if export.needs_bands and factors.bands is None:
                continue
            if name not in _PICTURES and (pipeline.inputs.areas or not export.needs_boundaries):
                display.download(export.title, export.file_name, export.mime, export.build)
    _proof(pipeline)
    if pipeline.inputs.areas:
        figure(pipeline)


def _proof(pipeline: Pipeline) -> None:
    """Validation scores the delivered table, so any change to that leaves the report without it."""
    if validation := pipeline.validation.finished():
        proof = "the hold-out of the last period" if validation.held_out else "cross-validation"
        st.caption(plain(f"The report includes {proof}. {said(validation.verdict)}"))
        if validation.is_from_earlier_release:
            validation_button(pipeline)
        return
    if pipeline.settings.model.time:
        st.caption("The report has no proof yet that this table can forecast.")
    else:
        st.caption("The report has no cross-validation yet for this table.")
    validation_button(pipeline)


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
