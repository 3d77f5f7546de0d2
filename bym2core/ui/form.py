"""Widgets that show a setting and change it. The study holds the value, so it outlives the page."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import streamlit as st

from bym2core.ui import state
from bym2core.ui.glossary import HELP
from bym2core.ui.wording import said

_NOTHING = ""


def fresh_key(name: str, renew: bool = False) -> str:
    """A widget's key. Renewing it makes Streamlit forget what the widget holds."""
    revisions = st.session_state.setdefault("revisions", {})
    revisions[name] = revisions.get(name, 0) + renew
    return f"{name}#{revisions[name]}"


def _worded(titles: Mapping[Any, str]) -> dict[Any, str]:
    return {value: said(title) for value, title in titles.items()}


class Form:
    """`values` are by name, and `save` is called with the one that the user changed."""

    def __init__(self, values: Mapping[str, Any], save: Callable[..., None], prefix: str = "") -> None:
        self.values, self.save, self._prefix = values, save, prefix

    @classmethod
    def of_settings(cls) -> "Form":
        return cls(state.visit().pipeline.settings.values(), state.change)

    @classmethod
    def of_choices(cls, **defaults: Any) -> "Form":
        choices = state.visit().choices
        return cls(defaults | {name: choices[name] for name in defaults if name in choices}, choices.update, "choice ")

    def _bound(
        self, name: str, shown: Any, stored: Callable[[Any], Any] = lambda value: value, variant: str = ""
    ) -> dict[str, Any]:
        key = fresh_key(self._prefix + name) + variant
        if st.session_state.get(key, shown) != shown:
            key = fresh_key(self._prefix + name, renew=True) + variant

        def save() -> None:
            self.save(**{name: stored(st.session_state[key])})

        return {"key": key, "on_change": save, "help": said(HELP.get(name, "")) or None}

    def select(
        self, label: str, name: str, options: Iterable[Any] | Mapping[Any, str], empty: str | None = None, **look: Any
    ) -> Any:
        """`options` may map values to titles. `empty` is the title of None, where that may be chosen."""
        value = self.values[name]
        titles = _worded(options) if isinstance(options, Mapping) else {option: str(option) for option in options}
        titles = ({} if empty is None else {_NOTHING: said(empty)}) | titles
        shown = _NOTHING if value is None and empty is not None else value
        if shown is not None:
            titles.setdefault(shown, str(shown))
        # A box goes on showing its choice's old title unless it becomes a new widget.
        bound = self._bound(name, shown, lambda chosen: None if chosen == _NOTHING else chosen, empty or "")
        index = None if shown is None else list(titles).index(shown)
        st.selectbox(said(label), list(titles), index, titles.__getitem__, filter_mode="contains", **bound | look)
        return value

    def several(self, label: str, name: str, options: Iterable[str], **look: Any) -> list[str]:
        chosen = list(self.values[name])
        offered = list(dict.fromkeys([*options, *chosen]))
        bound = self._bound(name, chosen)
        st.multiselect(said(label), offered, chosen, placeholder="None", select_all=False, wrap=True, **bound | look)
        return chosen

    def radio(self, label: str, name: str, titles: Mapping[Any, str], **look: Any) -> Any:
        value, titles = self.values[name], _worded(titles)
        st.radio(
            said(label), list(titles), list(titles).index(value), titles.__getitem__, **self._bound(name, value) | look
        )
        return value

    def switch(self, label: str, name: str, **look: Any) -> bool:
        st.checkbox(said(label), self.values[name], **self._bound(name, self.values[name]) | look)
        return self.values[name]

    def text(self, label: str, name: str, **look: Any) -> str | None:
        shown = self.values[name] or ""
        st.text_input(said(label), shown, **self._bound(name, shown, lambda typed: typed.strip() or None) | look)
        return self.values[name]

    def number(self, label: str, name: str, step: float, optional: bool = False, **look: Any) -> Any:
        """A whole `step` asks for a whole number. Values from a saved study may lie outside the usual range."""
        value = self.values[name]
        if value is not None:
            for limit, wider in (("min_value", min), ("max_value", max)):
                if limit in look:
                    look[limit] = wider(look[limit], value)
        bound: dict[str, Any] = self._bound(name, value) | ({} if isinstance(step, int) else {"format": "%g"})
        # Only a widget that starts empty can be emptied again.
        if optional and value is not None and bound["key"] not in st.session_state:
            st.session_state[bound["key"]] = value
        start: Any = None if optional else value
        st.number_input(said(label), value=start, step=step, **bound | look)
        return value
