"""The files: how they are read, what they hold, and how rows meet areas."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pandas as pd
import streamlit as st

from bym2core.messages import ChoiceNeeded, InputError, counted
from bym2core.ui import display, remedies, uploads
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline

_ROWS_PREVIEWED = 200


def uploaders() -> None:
    left, right = st.columns(2)
    with left:
        formats = "A zipped shapefile or its loose parts, GeoPackage, GeoJSON, TopoJSON, GeoParquet or KML."
        uploads.uploader("Boundaries", "areas", formats)
        st.caption(formats)
    with right:
        formats = "CSV, Excel, Parquet or DBF, with one row or many for each area."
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
    with right, suppress(InputError):
        _preview(pipeline.table().frame)


def join_report(pipeline: Pipeline) -> None:
    if not (pipeline.inputs.areas or pipeline.inputs.graph):
        st.info("Still needed: the boundaries. Without a map, give a graph file on the Neighbours page.")
        return
    try:
        columns_of(pipeline)
    except InputError:  # It has been shown above, beside its file.
        return
    try:
        join = pipeline.join()
    except ChoiceNeeded as choice:
        st.info("Still needed: the two id columns. No pair clearly matches, so choose them above.")
        remedies.buttons(choice.note)
        return
    if join.unmatched.empty:
        st.success(f"All {counted(len(join.area), 'row')} match an area.", icon=":material/check_circle:")
    elif join.unmatched_rows == len(join.area):
        st.error(f"No row matches an area. Check the two id columns above. {plain(join.summary)}")
    else:
        st.warning(plain(join.summary), icon=":material/warning:")
        display.large_table(join.unmatched.dropna(axis=1, how="all"), 220)
        Form.of_settings().switch("Leave out the rows that match no area", "drop_unmatched")
    display.notes(join.notes)
    if join.areas_without_rows and join.unmatched_rows < len(join.area):
        with st.expander(f"{counted(len(join.areas_without_rows), 'area')} with no rows, estimated from the model"):
            display.large_table(pd.DataFrame({"id": join.areas_without_rows}), 220)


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
    display.large_table(frame.head(_ROWS_PREVIEWED), 250)
    if len(frame) > _ROWS_PREVIEWED:
        st.caption(plain(f"The first {_ROWS_PREVIEWED} of {len(frame):,} rows."))
