"""The factor table: its basis, floor, cap and bands."""

from contextlib import suppress
from functools import partial

import streamlit as st

from bym2core.analysis.rating.factors import Factors
from bym2core.messages import ChoiceNeeded, InputError
from bym2core.model.families import FAMILIES
from bym2core.model.scale import Scale
from bym2core.ui import display, remedies, state
from bym2core.ui.area_picker import area_id, pick_area
from bym2core.ui.form import Form
from bym2core.ui.sections import territories
from bym2core.ui.tables import show_table
from bym2core.ui.text import plain
from bym2core.viz.maps.period_layers import period_titles
from bym2core.workflow import reading_tables, views
from bym2core.workflow.pipeline import Pipeline

_TARGETS = {"frequency": "Frequency", "severity": "Severity"}
_BAND_METHODS = {"variance": "Least variance", "exposure": "Equal exposure", "contiguous": "Contiguous territories"}


def title(pipeline: Pipeline) -> str:
    scale = FAMILIES[pipeline.settings.model.family].scale
    return views.words_of(pipeline).factors if scale is Scale.MULTIPLIER else f"{scale.capitalize()}s"


def controls(pipeline: Pipeline) -> None:
    form, model = Form.of_settings(), pipeline.settings.model
    if over_time := pipeline.smoothing().estimate.over_time:
        form.select("Period", "period", period_titles(over_time), f"The last seen: {over_time.seen[-1]}")
    if model.cost:
        form.select("Factors of", "factor_of", _TARGETS, "Pure premium")
    pick_area(pipeline, Form(form.values, partial(_choose_base, pipeline)), "Base area", "base", "None: balanced")
    for column, name in zip(st.columns(2), ("floor", "cap"), strict=True):
        with column:
            form.number(name.capitalize(), name, 0.05, optional=True, placeholder="None")
    if form.number("Number of bands", "bands", 1, optional=True, min_value=1, placeholder="None"):
        form.select("Banding", "band_method", _BAND_METHODS)
        territories.minimum(pipeline)
    form.select("Credible interval", "level", {level: f"{level:.0%}" for level in (0.8, 0.9, 0.95, 0.99)})
    if model.joint_terms:
        form.switch("Include area-level covariates", "with_covariates")


def computed(pipeline: Pipeline) -> Factors | None:
    try:
        with st.spinner("Working out the table"):
            return pipeline.factors()
    except ChoiceNeeded as choice:
        st.info(f"{plain(choice.note)} It is asked for under Compare with current values.")
        remedies.buttons(choice.note)
    except InputError as problem:
        display.error(problem)
    return None


def factor_map(pipeline: Pipeline, factors: Factors) -> None:
    display.show_map(pipeline, views.factors_page, "Factors map", 560)
    display.notes(factors.notes)


def tables(pipeline: Pipeline, factors: Factors) -> None:
    period = views.period_title(pipeline)
    display.heading(plain(f"The table for {period}") if period else "The table")
    if "uncapped_lower" in factors.table:
        st.caption("The interval is that of the uncapped value: a floor, cap or limit adds nothing to what is known.")
    show_table(reading_tables.factor_table(pipeline, in_full=True))
    if (bands := reading_tables.band_table(pipeline)) is not None:
        display.heading("Bands", "bands")
        show_table(bands)


def _choose_base(pipeline: Pipeline, base: str | None) -> None:
    # Text that names no area is kept as typed, and the table's place then says what is wrong with it.
    with suppress(InputError):
        base = base and area_id(pipeline, base)
    state.change(base=base)
