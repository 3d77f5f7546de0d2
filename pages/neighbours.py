"""Step 2: which areas borrow strength from which."""

import streamlit as st

from bym2core.ui import display, frame
from bym2core.ui.sections import neighbours

with frame.page("neighbours") as pipeline:
    frame.title(
        "neighbours", "Neighbours", "Each area borrows strength from its neighbours. The defaults suit most maps."
    )
    frame.require_files(pipeline)
    left, right = st.columns([1, 3], gap="medium")
    with left:
        neighbours.rule(pipeline)
        neighbours.edits(pipeline)
        neighbours.graph_file(pipeline)
    with right, display.reported():
        neighbours.graph(pipeline)
