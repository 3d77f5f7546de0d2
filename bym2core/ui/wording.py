"""The app's text in the words of the visitor's field."""

from bym2core.ui import state
from bym2core.viz.wording import Words
from bym2core.workflow.rows import used_columns
from bym2core.workflow.views import words_of


def words() -> Words:
    return words_of(state.visit().pipeline)


def is_health() -> bool:
    return state.visit().pipeline.settings.display.field == "health"


def said(text: str) -> str:
    """For our own text. A label that is just the name of one of the model's columns is the user's."""
    return text if text in used_columns(state.visit().pipeline.settings.model) else words().said(text)
