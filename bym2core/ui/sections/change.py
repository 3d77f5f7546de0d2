"""The table in force, the limit on moving from it, and who meets what change."""

import streamlit as st

from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.rating.movement import exposure_by_change, largest_movers
from bym2core.model.families import FAMILIES
from bym2core.ui import display, state, uploads
from bym2core.ui.form import Form
from bym2core.ui.tables import show_table
from bym2core.ui.text import plain
from bym2core.viz.charts.change_charts import change_chart
from bym2core.workflow import reading_tables, views
from bym2core.workflow.pipeline import Pipeline

_TALLEST_PIXELS = 540  # Room for every size of change.


def current_table(pipeline: Pipeline) -> None:
    form, chosen = Form.of_settings(), pipeline.settings.factors
    # The limit stays in reach once its table is gone, so that it can be cleared.
    in_use = bool(pipeline.inputs.current) or chosen.max_change is not None
    noun = "factor" if pipeline.settings.display.field == "pricing" else "value"
    with st.expander("Compare with current values", expanded=in_use):
        uploads.uploader(f"Current {noun}s", "current", "A table with each area's id and its value until now.")
        if in_use:
            relative = FAMILIES[pipeline.settings.model.family].scale.multiplicative
            example = "None (0.1 is 10%)" if relative else "None"
            form.number("Largest change", "max_change", 0.05, optional=True, min_value=0.0, placeholder=example)
        if pipeline.inputs.current:
            columns = pipeline.current_table().frame.columns
            form.select("Its id column", "current_id", columns, "Automatic")
            form.select(f"Its {noun} column", "current_factor", columns, "Automatic")
            if options := chosen.current_options:
                st.caption(plain("Read with " + ", ".join(f"{name}={value}" for name, value in options) + "."))
                st.button(
                    "Forget these options", type="tertiary", on_click=state.change, kwargs={"current_options": None}
                )


def changes(pipeline: Pipeline, factors: Factors) -> None:
    if "change" not in factors.table:
        return
    words = views.words_of(pipeline)
    display.heading("Change from the current values")
    if not factors.table["change"].fillna(0).any():
        st.caption("No area changes.")
        return
    left, right = st.columns(2, gap="large")
    with left:
        display.show_map(pipeline, views.change_page, "Change map", 460)
    with right:
        display.chart("Distribution of changes", pipeline.factors, change_chart, words)
    # Each takes the page's width, since side by side their worded headers would hide the last columns.
    tables = reading_tables.change_tables(pipeline)
    st.markdown(f"**{words.exposure.capitalize()} by size of change**")
    show_table(tables["changes"], _TALLEST_PIXELS)
    display.download_csv("Sizes of change (CSV)", "changes.csv", lambda latest: exposure_by_change(latest.factors()))
    st.markdown("**Largest movers**")
    st.caption("A change leaves out the overall level, so it may differ from that between the two values shown.")
    show_table(tables["movers"], _TALLEST_PIXELS)
    display.download_csv(
        "Largest movers (CSV)", "movers.csv", lambda latest: largest_movers(latest.factors(), latest.names())
    )
