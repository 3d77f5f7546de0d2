"""What every page has: where the user is, what is still needed, the next step, and a way to keep the work."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources

import streamlit as st

from bym2core.messages import InputError
from bym2core.notes import Note, as_note
from bym2core.ui import display, navigation, progress, remedies, state, warming
from bym2core.ui.wording import said
from bym2core.workflow.denominators import LEAVE_OUT
from bym2core.workflow.guesses import safe_guesses
from bym2core.workflow.outputs import EXPORTS
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.revision import without_lost_columns

_STYLE = f"<style>{resources.files('bym2core.ui').joinpath('app.css').read_text('utf-8')}</style>"
_KEEPING = "Your work lasts until this tab is closed or refreshed. To keep it, save the study and open it later."


@contextmanager
def page(step: str) -> Iterator[Pipeline]:
    """Yields the visitor's study. Whatever goes wrong inside is shown as a message."""
    navigation.take_over()
    warming.start()
    state.visit().remedies_drawn.clear()
    progress.move_on(step)
    st.html(_STYLE)
    with st.container(), display.reported():
        _read_new_files()
        while state.visit().failures:
            display.error(state.visit().failures.pop())
    with display.reported():
        yield state.visit().pipeline
    following = navigation.STEPS[navigation.STEPS.index(step) + 1 :]
    if state.visit().pipeline.inputs.by_role():
        st.divider()
        with st.container(horizontal=True, horizontal_alignment="distribute", vertical_alignment="center"):
            st.caption(_KEEPING, width="content")
            if following:
                navigation.link(following[0], f"Next: {navigation.title(following[0])}")


def title(step: str, heading: str, about: str) -> None:
    pipeline, study = state.visit().pipeline, EXPORTS["study"]
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container(gap=None):
            st.title(said(heading), anchor=False)
            st.caption(f"Step {navigation.STEPS.index(step) + 1} of {len(navigation.STEPS)}. {said(about)}")
        if pipeline.inputs.by_role():
            display.download("Save study", study.file_name, study.mime, study.build, help=_KEEPING)


def require_files(pipeline: Pipeline) -> None:
    if not (pipeline.inputs.areas or pipeline.inputs.data):
        _stop(
            "There are no data yet. Upload boundaries, try a sample, or open a saved study. "
            "Refreshing the page starts afresh, so save the study to keep your work.",
            "data",
        )


def require_rows(pipeline: Pipeline) -> None:
    """Stops unless the files can be read and their rows have been matched to areas."""
    require_files(pipeline)
    try:
        pipeline.rows()
        unmatched = bool(pipeline.inputs.data and pipeline.inputs.areas and pipeline.join().unmatched_rows)
    except InputError as problem:
        _stop(problem.note, "data")
    if unmatched and not pipeline.settings.join.drop_unmatched:
        _stop(Note("Some rows match no area. Correct their ids, or agree to leave them out.", [LEAVE_OUT]), "data")


def require_fit(pipeline: Pipeline) -> None:
    """Stops unless there is a fit for exactly these files and settings, and warns if it cannot be trusted."""
    if not progress.is_running("fit"):
        require_rows(pipeline)
    if pipeline.settings.model.response is None:
        _stop("There is no model yet. Choose the response, then fit.", "model")
    if progress.is_running("fit") or not pipeline.is_fitted:
        if progress.is_running("fit"):
            st.info("The model is being fitted. The results will appear here.")
        elif pipeline.is_stale:
            st.warning("The files or settings have changed since the last fit. Fit again to see results for them.")
        else:
            st.info("The model has not been fitted yet.")
        progress.button("Fit", "fit", progress.fitting(pipeline), primary=True)
        navigation.link("model", "Go to Model")
        st.stop()
    if not pipeline.smoothing().converged:
        st.error(
            "**The fit did not converge. Do not rely on any number here.** "
            "Try the default priors, or fewer covariates. The Results page says what went wrong.",
            icon=":material/report:",
        )


def _stop(needed: str, step: str) -> None:
    st.info(remedies.worded(needed))
    remedies.buttons(as_note(needed))
    navigation.link(step, f"Go to {navigation.title(step)}")
    st.stop()


def _read_new_files() -> None:
    """Once for each way of reading the files: forget the columns that are gone, and fill in safe guesses."""
    visit = state.visit()
    pipeline = visit.pipeline
    key = pipeline.layer.key, pipeline.table.key, pipeline.settings.boundaries.id
    if (
        not (pipeline.inputs.areas or pipeline.inputs.data)
        or visit.choices.get("read") == key
        or progress.is_running("fit")
    ):
        return
    # The Data page reports files that cannot be read, beside the options that may mend them.
    with suppress(InputError), st.spinner("Reading the files"):
        warming.wait_for_imports()
        if not pipeline.is_fitted:
            pipeline = without_lost_columns(pipeline)
            state.keep(pipeline.updated(**safe_guesses(pipeline)))
        visit.choices["read"] = key
