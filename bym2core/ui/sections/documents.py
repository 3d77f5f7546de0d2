"""What heads the report and the workbook."""

import streamlit as st

from bym2core.ui.form import Form
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.views import words_of


def title_and_author(pipeline: Pipeline) -> None:
    form, (left, right) = Form.of_settings(), st.columns([2, 1])
    with left:
        form.text("Title of the report and the workbook", "title", placeholder=words_of(pipeline).report)
    with right:
        form.text("Author", "author")
