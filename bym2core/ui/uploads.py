"""Taking files. One that cannot be read is held apart with its error, and the study stays as it was."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import streamlit as st

from bym2core.io.source import PART_SETS, Source
from bym2core.messages import ChoiceNeeded, listing
from bym2core.settings import BoundarySettings, Settings, TableSettings
from bym2core.ui import display, remedies, state, warming
from bym2core.ui.form import Form, fresh_key
from bym2core.ui.text import plain
from bym2core.ui.wording import said
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.revision import with_file

_READERS: dict[str, Callable[[Pipeline], object]] = {
    "areas": lambda pipeline: pipeline.layer(),
    "data": lambda pipeline: pipeline.table(),
    "graph": lambda pipeline: pipeline.unedited_graph(),
    "population": lambda pipeline: pipeline.population_table(),
    "current": lambda pipeline: pipeline.current_table(),
    "standard": lambda pipeline: pipeline.standard_table(),
    "lookup": lambda pipeline: pipeline.lookup_table(),
}
_SEPARATORS = {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space"}


@dataclass(frozen=True)
class _Offer:
    sources: tuple[Source, ...]
    options: dict[str, Any] = field(default_factory=dict)
    error: Exception | None = None
    """None until it has been tried."""


def received(label: str, name: str, about: str, several: bool = False) -> tuple[Source, ...]:
    """The files that have just arrived. The uploader then starts empty, so the caller must keep them and rerun."""
    files: Any = st.file_uploader(
        said(label), key=fresh_key(f"upload {name}"), help=said(about), accept_multiple_files=several
    )
    if not files:
        return ()
    fresh_key(f"upload {name}", renew=True)
    return tuple(Source(file.name, file.getvalue()) for file in (files if several else [files]))


def uploader(label: str, role: str, about: str) -> None:
    """An uploader for one of the study's inputs, with the file that is in use and any that was refused."""
    if sources := received(label, role, about, several=role == "areas"):
        _hold(role, _Offer(_with_earlier_parts(sources) if role == "areas" else sources))
    offer = _held(role)
    if offer and offer.error is None:
        with st.spinner("Reading the file"):
            _try(role, offer)
        st.rerun()
    _show_file_in_use(role)
    if offer and offer.error:
        _show_refusal(role, offer, offer.error)


def reading_options(form: Form, role: str) -> None:
    if role == "areas":
        form.text("Encoding of the boundaries", "encoding", placeholder="Detected")
        form.text("Coordinate system", "crs", placeholder="From the file")
    else:
        form.text("Encoding of the table", "data_encoding", placeholder="Detected")
        form.select("Separator", "separator", _SEPARATORS, "Detected")
        form.select("Decimal mark", "decimal", {".": "Point", ",": "Comma"}, "Detected")
        form.text("Row of column names", "header", placeholder="Detected")
        form.switch("Leave out the rows that the sheet hides", "visible_only")


def ask(form: Form, choice: ChoiceNeeded) -> None:
    st.info(plain(said(choice.note)))
    remedies.buttons(choice.note, form.save)
    form.select(choice.setting.replace("_", " ").capitalize(), choice.setting, choice.choices, "Choose one")


def _held(role: str) -> _Offer | None:
    return state.visit().choices.get(f"offer {role}")


def _hold(role: str, offer: _Offer | None) -> None:
    state.visit().choices[f"offer {role}"] = offer


def _with_earlier_parts(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    """A layer's parts may come one at a time. A second .shp, .tab or .mif starts a new set."""
    offer = _held("areas")
    earlier = offer.sources if offer else state.visit().pipeline.inputs.areas
    paths = [PurePath(source.name.lower()) for source in (*earlier, *sources)]
    suffixes = [path.suffix for path in paths]
    one_set = any(set(suffixes) <= set(parts) and suffixes.count(parts[0]) <= 1 for parts in PART_SETS)
    if len({path.stem for path in paths}) > 1 or not one_set:
        return sources
    return tuple(dict(zip(suffixes, (*earlier, *sources), strict=True)).values())


def _try(role: str, offer: _Offer) -> None:
    visit = state.visit()
    # A sample's table and model mean nothing on the user's own map.
    leaves_sample = visit.sample is not None and role == "areas"
    pipeline = Pipeline().updated(field=visit.pipeline.settings.display.field) if leaves_sample else visit.pipeline
    try:
        warming.wait_for_imports()
        pipeline = with_file(pipeline, role, offer.sources if role == "areas" else offer.sources[0])
        pipeline = pipeline.updated(**offer.options)
        _READERS[role](pipeline)
    except Exception as problem:
        _hold(role, replace(offer, error=problem))
        return
    _hold(role, None)
    if leaves_sample:
        state.start_afresh(pipeline)
    else:
        state.keep(pipeline)
        visit.sample = None if role == "data" else visit.sample


def _show_file_in_use(role: str) -> None:
    def remove() -> None:
        state.keep(with_file(state.visit().pipeline, role, () if role == "areas" else None))

    if names := [source.name for held, source in state.visit().pipeline.inputs.by_role() if held == role]:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f":green[:material/check_circle:] Using **{plain(listing(names, quote=False))}**")
            st.button("Remove", key=f"remove {role}", type="tertiary", icon=":material/close:", on_click=remove)


def _show_refusal(role: str, offer: _Offer, problem: Exception) -> None:
    def retry(**options: Any) -> None:
        _hold(role, _Offer(offer.sources, offer.options | options))

    form = Form(Settings().values() | offer.options, retry, f"offer {role} ")
    readable = {"areas": BoundarySettings().values(), "data": TableSettings().values()}.get(role, {})
    if isinstance(problem, ChoiceNeeded) and problem.setting in readable:
        ask(form, problem)
        return
    display.error(problem, retry)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(f"{plain(listing([source.name for source in offer.sources]))} was not used. Nothing else changed.")
        st.button("Dismiss", key=f"dismiss {role}", type="tertiary", on_click=_hold, args=(role, None))
    if readable:
        with st.expander("Reading options for this file", expanded=bool(offer.options)):
            reading_options(form, role)
