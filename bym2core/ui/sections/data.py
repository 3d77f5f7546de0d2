"""The files: how they are read, and what they hold."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pandas as pd
import streamlit as st

from bym2core.messages import ChoiceNeeded, InputError, counted
from bym2core.ui import display, uploads
from bym2core.ui.form import Form
from bym2core.ui.sections import rows
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.pipeline import Pipeline

_ROWS_PREVIEWED = 200


def uploaders() -> None:
    left, right = st.columns(2)
    with left:
        formats = (
            "A shapefile or MapInfo table (zipped or as loose parts), GeoPackage, GeoJSON, TopoJSON, Esri JSON, "
            "GeoParquet, KML, zipped file geodatabase, or a table with WKT. Points become areas."
        )
        uploads.uploader("Boundaries", "areas", formats)
        st.caption(formats)
    with right:
        formats = "CSV, Excel, JSON, Parquet, DBF, Stata, SAS, SPSS or R, with one row or many for each area."
        uploads.uploader("Table (optional)", "data", formats)
        st.caption(f"Needed only if the boundaries do not hold the data. {formats}")


def field() -> None:
    titles = {"pricing": "Insurance pricing", "health": "Health and disease"}
    Form.of_settings().radio("Your field", "field", titles, horizontal=True)


def boundaries(pipeline: Pipeline) -> None:
    display.heading("Areas")
    form, (left, right) = Form.of_settings(), st.columns([1, 2], gap="medium")
    with left:
        with _asking(form):
            layer = pipeline.layer()
            if len(layer.layers) > 1:
                form.select("Layer", "layer", layer.layers)
            form.select("Area id", "id", layer.attributes.columns, _guessed_id(pipeline))
            found = pipeline.boundaries()
            form.select("Area name", "label", found.areas.columns.drop("geometry"), "None")
            st.markdown(f"**{counted(len(found.areas), 'area')}**")
            display.notes(found.notes, "Audit of the boundaries")
        with st.expander("Reading options"):
            uploads.reading_options(form, "areas")
    with right, suppress(InputError):
        found = pipeline.boundaries()
        display.show_map(pipeline, views.preview_page, "Preview map", 420)
        with st.expander("Columns of the boundaries", expanded=not pipeline.inputs.data):
            _preview(pd.DataFrame(found.areas.drop(columns="geometry")))


def table(pipeline: Pipeline) -> None:
    display.heading("Table")
    form, (left, right) = Form.of_settings(), st.columns([1, 2], gap="medium")
    with left:
        with _asking(form):
            read = pipeline.table()
            if len(read.sheets) > 1:
                form.select("Sheet", "sheet", read.sheets, "The only one with data")
            form.select("Area id in the table", "data_id", read.frame.columns, _guessed_data_id(pipeline))
            st.markdown(f"**{counted(len(read.frame), 'row')}**, {counted(read.frame.shape[1], 'column')}")
            display.notes(read.notes, "Audit of the table")
        with st.expander("Reading options"):
            uploads.reading_options(form, "data")
            with suppress(InputError):
                form.several("Fill labels down in", "fill_down", pipeline.table_as_read().frame.columns)
        rows.editor(pipeline)
        rows.population(pipeline)
    with right, suppress(InputError):
        rows.understood(pipeline)


@contextmanager
def _asking(form: Form) -> Iterator[None]:
    with st.container(), display.reported():
        try:
            yield
        except ChoiceNeeded as choice:
            uploads.ask(form, choice)


def _guessed_id(pipeline: Pipeline) -> str:
    with suppress(InputError):
        if pipeline.settings.boundaries.id is None:
            return f"Automatic: {pipeline.boundaries().id_column or 'row numbers'}"
    return "Automatic"


def _guessed_data_id(pipeline: Pipeline) -> str:
    try:
        return "Automatic" if pipeline.settings.join.data_id else f"Automatic: {pipeline.data_id()}"
    except InputError:
        return "Choose a column"


def _preview(frame: pd.DataFrame) -> None:
    display.large_table(frame.head(_ROWS_PREVIEWED), 250, is_ours=False)
    if len(frame) > _ROWS_PREVIEWED:
        st.caption(plain(f"The first {_ROWS_PREVIEWED} of {len(frame):,} rows."))
