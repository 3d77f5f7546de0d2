"""Step 6: the table of factors, and everything to take away."""

import streamlit as st

from bym2core.ui import display, frame, map_link
from bym2core.ui.sections import band_count, change, factors, policies, risks, taking_away, territories

with frame.page("factors") as pipeline:
    frame.title("factors", factors.title(pipeline), "Shape the table, then download it with its maps and report.")
    frame.require_fit(pipeline)
    health = pipeline.settings.display.field == "health"
    if health and pipeline.calls_for_risks:
        risks.main(pipeline)
    left, right = st.columns([1, 3], gap="medium")
    with left, display.reported():
        factors.controls(pipeline)
        if not health or pipeline.inputs.current:
            change.current_table(pipeline)
    with right:
        if found := factors.computed(pipeline):
            factors.factor_map(pipeline, found)
            territories.moves(pipeline, found)
    map_link.link_maps(pipeline)
    if found:
        change.changes(pipeline, found)
        factors.tables(pipeline, found)
        band_count.choosing(pipeline, found)
        if pipeline.calls_for_risks and not health:
            risks.table(pipeline)
        taking_away.downloads(pipeline, found)
        if not health:
            policies.policy_file(pipeline, found)
        taking_away.code(pipeline)
