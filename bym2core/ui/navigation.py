"""The app's pages, in the order of the work."""

import streamlit as st

from bym2core.samples import app_folder
from bym2core.ui.wording import is_health

STEPS = ("data", "neighbours", "model", "results", "diagnostics", "factors")
_ROUTED = "routed"


def page_file(step: str) -> str:
    return str(app_folder() / "pages" / f"{step}.py")


def title(step: str) -> str:
    return "Risks" if step == "factors" and is_health() else step.capitalize()


def run() -> None:
    # With no icon, or a Material one, the browser would fetch a favicon from outside.
    st.set_page_config(page_icon="🗺️", layout="wide")
    st.session_state[_ROUTED] = True
    pages = [st.Page(page_file(step), title=title(step), default=step == STEPS[0]) for step in STEPS]
    st.navigation(pages, position="top").run()


def take_over() -> None:
    """Until `st.navigation` has run once in the process, Streamlit runs a linked page's file without app.py."""
    if _ROUTED not in st.session_state:
        run()
        st.stop()


def go_to(step: str) -> None:
    st.switch_page(page_file(step))


def link(step: str, label: str) -> None:
    st.page_link(page_file(step), label=label, icon=":material/arrow_forward:", icon_position="right")
