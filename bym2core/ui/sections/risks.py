"""The table that an epidemiologist publishes, and the outside standard that it may be against."""

from contextlib import suppress

import streamlit as st

from bym2core.messages import InputError
from bym2core.ui import display, uploads
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.pipeline import Pipeline


def main(pipeline: Pipeline) -> None:
    """It comes before the balanced table, which is for bands and limits and has another reference."""
    table(pipeline)
    display.show_map(pipeline, views.risks_page, "Map of risks", 560)
    st.divider()
    display.heading("Balanced ratios, bands and downloads")
    st.caption("The period and the interval chosen here hold for the table above too. The rest do not change it.")


def table(pipeline: Pipeline) -> None:
    with display.reported():
        risks, period = pipeline.risks(), views.period_title(pipeline)
        display.heading(plain("Observed, expected and smoothed" + (f", {period}" if period else "")))
        st.markdown(plain(f"Against {risks.reference}, highest first."))
        display.large_table(risks.for_readers(pipeline.names()), 420)
        display.notes(risks.notes)
        display.download_csv(
            "This table (CSV)", "risks.csv", lambda latest: latest.risks().named(latest.names()), type="primary"
        )


def standard(pipeline: Pipeline) -> None:
    with st.expander("Rates of an outside standard", expanded=bool(pipeline.inputs.standard)):
        about = "A row for each stratum, with cases and population, or a rate. Otherwise the map's rates are used."
        uploads.uploader("Standard (optional)", "standard", about)
        st.caption(about)
        if not pipeline.inputs.standard:
            return
        with suppress(InputError):
            form, columns = Form.of_settings(), pipeline.standard_table().frame.columns
            for name in ("cases", "population", "rate"):
                form.select(f"Its {name}", f"standard_{name}", columns, "Automatic")
            form.number("The rate is per", "standard_per", 1000.0, True, min_value=1.0, placeholder="Automatic")
        if pipeline.settings.model.strata and pipeline.settings.model.response:
            with display.reported():
                pipeline.prepared()
