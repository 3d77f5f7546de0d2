"""Step 3: the model, and fitting it."""

import streamlit as st

from bym2core.ui import frame
from bym2core.ui.sections import model, over_time, priors

with frame.page("model") as pipeline:
    frame.title("model", "Model", "Choose the columns, then fit. Everything else has a sound default.")
    frame.require_rows(pipeline)
    first, second, third = st.columns(3, gap="medium")
    with first:
        model.response(pipeline)
    with second:
        model.adjustment(pipeline)
    with third:
        model.smoothing(pipeline)
        over_time.choices(pipeline)
    priors.priors(pipeline)
    model.expert_options(pipeline)
    model.fit_button(pipeline)
