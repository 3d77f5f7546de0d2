"""The app's text in the words of the visitor's field."""

from bym2core.ui import state
from bym2core.viz.wording import Words
from bym2core.workflow.field_words import words_for


def words() -> Words:
    return words_for(state.visit().pipeline)


def is_health() -> bool:
    return state.visit().pipeline.settings.display.field == "health"


def said(text: str) -> str:
    """For our own text only."""
    return words().said(text)
