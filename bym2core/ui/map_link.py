"""Keeps the quantity, period and classes chosen inside a map's frame equal to the study's settings."""

from importlib import resources

import streamlit as st

from bym2core.messages import InputError
from bym2core.ui import state
from bym2core.workflow.colouring import figure_key
from bym2core.workflow.pipeline import Pipeline

_SCRIPT = resources.files("bym2core.ui").joinpath("map_link.js").read_text("utf-8")
_LINKED = ("figure_of", "figure_period", "classification")
_KEY = "map_link"


def link_maps(pipeline: Pipeline) -> None:
    """Once on a page, for all its maps."""
    settings = {name: getattr(pipeline.settings.figure, name) for name in _LINKED} | {"figure_of": figure_key(pipeline)}
    link = st.components.v2.component("bym2_map_link", js=_SCRIPT)
    link(key=_KEY, data=settings, on_chosen_change=_save, height=0)


def choose(**changes: object) -> None:
    """Changes the figure's settings. Breaks stay with the quantity that they were typed for."""
    pipeline = state.visit().pipeline
    if "breaks" in changes:
        changes["breaks_of"] = figure_key(pipeline) if changes["breaks"] else None
    elif "figure_of" in changes:
        changes.setdefault("figure_period", None)
        if pipeline.settings.figure.breaks:
            changes["breaks_of"] = pipeline.settings.figure.breaks_of or figure_key(pipeline)
    try:
        state.change(**changes)
    except InputError as problem:
        state.visit().choices["figure refused"] = problem


def _save() -> None:
    if isinstance(chosen := st.session_state[_KEY].get("chosen"), dict):
        choose(**{name: chosen[name] for name in _LINKED if name in chosen})
