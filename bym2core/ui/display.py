"""Showing messages, tables, maps, charts and downloads."""

import logging
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st
from matplotlib.figure import Figure
from matplotlib.text import Text

from bym2core.io.writing.tables import csv_bytes
from bym2core.messages import InputError, counted
from bym2core.notes import Caution, as_note
from bym2core.ui import remedies
from bym2core.ui.glossary import HELP
from bym2core.ui.state import change, visit
from bym2core.ui.text import plain
from bym2core.ui.wording import said as worded
from bym2core.ui.wording import words
from bym2core.viz.figures import render
from bym2core.viz.wording import Words, figure
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.steps import Step, keeping

# An edit and the request for a file arrive together, and are handled in different threads.
_EDIT_SECONDS = 0.4
_DARK_PAGE = "#171614"

UNEXPECTED = (
    "Something went wrong in bym2 itself. Your files and settings are still here: save the study, then try again "
    "or change the last setting. The details are in the terminal where bym2 runs."
)


def error(problem: Exception, apply: remedies.Apply = change) -> None:
    if isinstance(problem, InputError):
        st.error(remedies.worded(problem.note), icon=":material/error:")
        remedies.buttons(problem.note, apply)
    else:
        logging.getLogger(__name__).error("Unexpected error", exc_info=problem)
        st.error(UNEXPECTED, icon=":material/error:")


@contextmanager
def reported() -> Iterator[None]:
    """Shows what goes wrong inside, and lets the rest of the page go on."""
    try:
        yield
    except Exception as problem:
        error(problem)


def notes(said: Iterable[str], title: str = "", apply: remedies.Apply = change) -> None:
    """Cautions and the offer of a fit over time stand in the open. The rest are folded away under any title."""
    said = list(dict.fromkeys(said))
    others = [note for note in said if not isinstance(note, Caution) and not _offers_time(note)]
    with st.container():
        for note in said:
            if isinstance(note, Caution):
                st.warning(remedies.worded(note), icon=":material/warning:")
                remedies.buttons(note, apply)
            elif _offers_time(note):
                st.info(remedies.worded(note), icon=":material/timeline:")
                remedies.buttons(as_note(note), apply)
        if others and title:
            with st.expander(f"{title} ({counted(len(others), 'note')})"):
                st.markdown("\n".join(f"- {remedies.worded(note)}" for note in others))
        elif others:
            st.caption(" ".join(map(remedies.worded, others)))


def _offers_time(note: str) -> bool:
    return any(remedy.keywords.get("time") for remedy in as_note(note).remedies)


def heading(title: str, term: str = "") -> None:
    st.subheader(worded(title), help=worded(HELP[term]) if term else None, anchor=False)


def small_table(table: pd.DataFrame, titles: dict[str, str] | None = None) -> None:
    """Every cell to a few significant digits of its own."""
    shown = table.rename(columns=lambda name: (titles or {}).get(name, name.replace("_", " ").capitalize()))
    shown = shown.rename(columns=worded).rename(index=lambda name: plain(worded(str(name)))).rename_axis(None)
    styled = shown.style.format(lambda value: plain(figure(value)) or "–")
    st.table(styled, border="horizontal", height=460 if len(shown) > 12 else "content")


def large_table(table: pd.DataFrame, height: int = 360, is_ours: bool = True) -> None:
    """Sortable and searchable. Each column of numbers has the decimals that suit its typical size."""
    titles = {str(name): _column_title(str(name)) if is_ours else None for name in table.columns}
    formats: dict[str, Any] = {name: title for name, title in titles.items() if title}
    for name, column in table.select_dtypes("float").items():
        values = column[np.isfinite(column) & (column != 0)].abs()
        decimals = 0 if (values % 1 == 0).all() else int(np.clip(3 - np.floor(np.log10(values.quantile(0.9))), 0, 8))
        formats[str(name)] = st.column_config.NumberColumn(titles[str(name)], format=f"%,.{decimals}f")
    st.dataframe(
        table,
        column_config=formats,
        hide_index=table.index.name is None,
        height=min(height, 35 * len(table) + 38),
        placeholder="",
    )


def _column_title(name: str) -> str | None:
    """None where the column's name suits the field as it is."""
    spaced = name.replace("_", " ")
    return None if (title := words().said(spaced)) == spaced else title


def is_dark() -> bool:
    return st.context.theme.type == "dark"


def show_map(pipeline: Pipeline, page: Callable[[Pipeline, bool], Step[str]], name: str, height: int) -> None:
    """The name is the frame's alternative text."""
    if not pipeline.inputs.areas:
        st.caption("There is no map, because this study has no boundaries.")
        return
    with st.container(), reported():
        with st.spinner("Drawing the map"):
            html = page(pipeline, is_dark())()
        st.iframe(html, height=height, alt=worded(name))


def chart(name: str, source: Step[Any], draw: Callable[..., Figure | None], *options: Hashable) -> None:
    """Shows `draw(the step's result, *options, dark)`. The name is the picture's alternative text."""
    with reported():
        if image := source.then(_picture, draw, options, is_dark(), words())():
            st.image(image, width="stretch", alt=worded(name))


@keeping(32)  # Every chart of every page, for two fits.
def _picture(
    value: Any, draw: Callable[..., Figure | None], options: tuple[Hashable, ...], dark: bool, words: Words
) -> bytes | None:
    drawn = draw(value, *options, dark)
    if drawn is None:
        return None
    for text in drawn.findobj(Text):
        text.set_text(words.said(text.get_text()))
    # A change of theme does not redraw the page, and the chart must stay legible until something does.
    drawn.set_facecolor(_DARK_PAGE if dark else "white")
    return render(drawn)


def download(label: str, file_name: str, mime: str, build: Callable[[Pipeline], bytes], **look: Any) -> None:
    """The file is built when it is asked for, from the study as it then is: the same click may have ended an edit."""
    current = visit()

    def built() -> bytes:
        time.sleep(_EDIT_SECONDS)
        try:
            return build(current.pipeline)
        except Exception as problem:
            current.failures.append(problem)
            raise

    st.download_button(worded(label), built, file_name, mime, on_click="ignore", icon=":material/download:", **look)


def download_csv(label: str, file_name: str, table: Callable[[Pipeline], pd.DataFrame], **look: Any) -> None:
    download(label, file_name, "text/csv", lambda pipeline: csv_bytes(table(pipeline), for_spreadsheet=True), **look)
