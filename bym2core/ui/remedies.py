"""A note or an error in its box, with a button for each remedy."""

from collections.abc import Callable

import streamlit as st

from bym2core.notes import Note, as_note
from bym2core.ui import state
from bym2core.ui.text import plain
from bym2core.ui.wording import words

Apply = Callable[..., None]
_READING_OPTIONS = {"encoding", "crs", "data_encoding", "separator", "decimal"}


def worded(said: str) -> str:
    """As Markdown, with where to find a setting that is folded away."""
    folded = _READING_OPTIONS.intersection(as_note(said).asks_for)
    return plain(words().said(said)) + " See Reading options on the Data page." * bool(folded)


def buttons(note: Note, apply: Apply = state.change) -> None:
    """`apply` is called with the settings to change."""
    if not note.remedies:
        return
    drawn = state.visit().remedies_drawn
    with st.container(horizontal=True):
        for remedy in note.remedies:
            # Keyed by what it does, so that a click never lands on another remedy that has taken its place.
            name = f"remedy {remedy.keywords!r}"
            drawn[name] += 1
            key, icon = f"{name} {drawn[name]}", ":material/build:"
            st.button(plain(words().said(remedy.label)), key=key, icon=icon, on_click=apply, kwargs=remedy.keywords)
