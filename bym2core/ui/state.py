"""What the app remembers about one visitor. Nothing here is shared between browser tabs."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import streamlit as st

from bym2core.ui.jobs import Job
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.revision import revised


@dataclass
class Visit:
    pipeline: Pipeline = field(default_factory=Pipeline)
    sample: str | None = None
    """The key of the sample that the files came from."""
    jobs: dict[str, Job] = field(default_factory=dict)
    step: str = ""
    awaited: tuple[Job, str] | None = None
    """Work that was started on this step's page, and the step that it leads to."""
    choices: dict[str, Any] = field(default_factory=dict)
    """Choices that are not settings of the study. Streamlit forgets a widget's value once it leaves the page."""
    failures: list[Exception] = field(default_factory=list)
    """From downloads and edits, which happen when no page is being drawn."""
    remedies_drawn: Counter[str] = field(default_factory=Counter)
    """On the page that is being drawn, where one remedy may be offered twice."""

    def stop_jobs(self) -> None:
        for job in self.jobs.values():
            job.cancel()
        self.jobs.clear()
        self.awaited = None


def visit() -> Visit:
    if "visit" not in st.session_state:
        st.session_state["visit"] = Visit()
    return st.session_state["visit"]


def start_afresh(pipeline: Pipeline, sample: str | None = None) -> None:
    visit().stop_jobs()
    st.session_state["visit"] = Visit(pipeline, sample)


def keep(pipeline: Pipeline) -> None:
    """Work that is under way for another model is stopped, and its errors are forgotten."""
    current = visit()
    if _model_key(pipeline) != _model_key(current.pipeline):
        current.stop_jobs()
    current.pipeline = pipeline


def change(**settings: Any) -> None:
    keep(revised(visit().pipeline, **settings))


def _model_key(pipeline: Pipeline) -> object:
    """What a fit depends on. Unlike its step's key, this never reads a file."""
    settings = pipeline.updated(threshold=None).settings
    groups = [group for name, group in settings.groups().items() if name not in ("factors", "display", "figure")]
    return replace(pipeline.inputs, current=None), groups
