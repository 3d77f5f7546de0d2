"""Starting from a sample or a saved study."""

import streamlit as st

from bym2core.samples import SAMPLES, Sample, sample_path
from bym2core.ui import display, navigation, progress, state, uploads, warming
from bym2core.ui.wording import is_health
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.study_file import read_study


def samples() -> None:
    offered = [each for each in SAMPLES.values() if not is_health() or each.settings.get("field") == "health"]
    for column, sample in zip(st.columns(len(offered), border=True), offered, strict=True):
        if column.button(sample.title, key=f"sample {sample.key}", width="stretch", type="primary", wrap=True):
            _open_sample(sample)
        column.caption(sample.about)


def saved_study() -> None:
    visit = state.visit()
    if sources := uploads.received("Saved study", "study", "A .bym2 file from Save study. It needs no refit."):
        try:
            with st.spinner("Opening the study"):
                warming.wait_for_imports()
                pipeline = read_study(sources[0])
        except Exception as problem:
            visit.choices["study error"] = problem
            st.rerun()
        state.start_afresh(pipeline)
        navigation.go_to("results" if pipeline.is_fitted else "data")
    if refusal := visit.choices.pop("study error", None):
        display.error(refusal)


def _open_sample(sample: Sample) -> None:
    inputs = Inputs.from_paths(sample_path(sample.areas), data=sample_path(sample.data) if sample.data else None)
    pipeline = Pipeline(inputs).updated(**sample.settings)
    state.start_afresh(pipeline, sample.key)
    progress.start("fit", progress.fitting(pipeline))
    navigation.go_to("results")
