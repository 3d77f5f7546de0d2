"""How rows meet areas, and what can be done for those that do not."""

import pandas as pd
import streamlit as st

from bym2core.messages import ChoiceNeeded, InputError, counted
from bym2core.ui import display, remedies
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline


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
