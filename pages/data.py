"""Step 1: the boundaries and the table."""

import streamlit as st

from bym2core.ui import display, frame
from bym2core.ui.sections import data, joining, rows, starting

with frame.page("data") as pipeline:
    if pipeline.inputs.by_role():
        frame.title("data", "Data", "Check that the files were read as you meant, then go on to the neighbours.")
        data.uploaders()
        data.field()
        if pipeline.inputs.areas:
            data.boundaries(pipeline)
        if pipeline.inputs.data:
            data.table(pipeline)
            with display.reported():
                joining.join_report(pipeline)
            with display.reported():
                rows.reconciliation(pipeline)
        rows.changes(pipeline)
        with st.expander("Open a sample or a saved study instead"):
            st.caption("This replaces your files and settings. Save the study first to keep them.")
            starting.samples()
            starting.saved_study()
    else:
        frame.title("data", "Smooth rates over a map", "Turn noisy counts by area into a map of the risk behind them.")
        display.heading("Try a sample")
        starting.samples()
        display.heading("Or use your own files")
        data.uploaders()
        data.field()
        display.heading("Or go on with earlier work")
        starting.saved_study()
