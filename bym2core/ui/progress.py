"""Starting long work from a page, and watching it there."""

from typing import Any

import streamlit as st

from bym2core.messages import Progress, part_of
from bym2core.ui import display, navigation, warming
from bym2core.ui.jobs import Job, Work
from bym2core.ui.state import visit
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.pipeline import Pipeline

# Work that ends this soon needs no progress bar.
_MOMENT = 0.4


def start(name: str, work: Work) -> Job:
    def when_ready(progress: Progress) -> None:
        while not warming.engine_is_ready(0.1):
            progress(0.0, "Loading the engine (slow only the first time)")
        work(progress)

    job = visit().jobs[name] = Job(when_ready)
    job.wait(_MOMENT)
    return job


def fitting(pipeline: Pipeline) -> Work:
    """The fit, and the first map of it."""
    dark = display.is_dark()

    def work(progress: Progress) -> None:
        progress(0.0, "Reading the data and building the graph")
        pipeline.smoothing(part_of(progress, 0.0, 0.95))
        if pipeline.inputs.areas:
            progress(0.95, "Drawing the map")
            views.results_page(pipeline, dark)()

    return work


def is_running(name: str) -> bool:
    job = visit().jobs.get(name)
    return job is not None and job.running


def button(
    label: str, name: str, work: Work, then: str | None = None, primary: bool = False, ready: bool = True
) -> None:
    """A button that gives way to a progress bar. `then` is the page to open once the work has succeeded."""
    job = visit().jobs.get(name)
    with st.container():
        if job and job.running:
            _bar(job, name)
            return
        if job and job.succeeded:
            # It may have ended after the page looked for its result.
            del visit().jobs[name]
            st.rerun()
        look: dict[str, Any] = {"type": "primary", "width": 220} if primary else {}
        if st.button(label, disabled=not ready, key=f"start {name}", **look):
            job = start(name, work)
            visit().awaited = (job, then) if then else None
            st.rerun()
        if job and job.cancelled:
            st.info("Cancelled. Your files and settings are as they were.")
        elif job and job.error:
            display.error(job.error)


def move_on(step: str) -> None:
    """Opens the page that finished work leads to, unless the user has left the page where it was started."""
    current = visit()
    if current.step != step:
        current.step, current.awaited = step, None
    if current.awaited and current.awaited[0].succeeded:
        navigation.go_to(current.awaited[1])


@st.fragment(run_every=0.3)
def _bar(job: Job, name: str) -> None:
    if not job.running:
        st.rerun()
    st.progress(job.share, plain(job.step))
    st.button("Cancel", key=f"cancel {name}", on_click=job.cancel)
