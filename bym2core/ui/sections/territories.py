"""The bands' least share, and moving an area from one band to another."""

import numpy as np
import pandas as pd
import streamlit as st

from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.rating.moves import read_move, without
from bym2core.ui import display, state
from bym2core.ui.area_picker import area_id, pick_area
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.pipeline import Pipeline


def minimum(pipeline: Pipeline) -> None:
    share = pipeline.settings.factors.band_minimum
    form = Form({"band_minimum": None if share is None else round(100 * share, 10)}, _save_percentage)
    label = f"Least share of {views.words_of(pipeline).exposure} (%)"
    form.number(label, "band_minimum", 0.5, optional=True, min_value=0.0, max_value=100.0, placeholder="None")


def _save_percentage(band_minimum: float | None) -> None:
    state.change(band_minimum=round(band_minimum / 100, 12) if band_minimum else None)


def moves(pipeline: Pipeline, factors: Factors) -> None:
    if factors.bands is None:
        return
    entries = pipeline.settings.factors.move
    with st.expander("Move an area to another band"):
        with display.reported():
            _new_move(pipeline, factors.table, factors.bands)
        for entry in entries:
            move, names = read_move(entry, entries, factors.table.index), pipeline.names()
            area, other = (_title(factors.table.index, names, place) for place in (move.area, move.other))
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(plain(f"{area} joins {other}, now in band {factors.table['band'].iloc[move.other]}."))
                st.button("Undo", f"undo {entry}", on_click=state.change, kwargs={"move": without(entries, entry)})


def _title(ids: pd.Index, names: list[str] | None, place: int) -> str:
    return f"{names[place]} ({ids[place]})" if names and names[place] not in ("", ids[place]) else ids[place]


def _new_move(pipeline: Pipeline, table: pd.DataFrame, bands: pd.DataFrame) -> None:
    form, (left, right) = Form.of_choices(area_to_move=None, band_to_join=None), st.columns(2)
    with left:
        typed = pick_area(pipeline, form, "Area to move", "area_to_move", "Choose an area")
    if not typed:
        return
    place, band = table.index.get_loc(area_id(pipeline, typed)), table["band"].to_numpy()
    near = np.zeros(len(band), bool)
    pairs = pipeline.smoothing().data.graph._pairs
    near[pairs[(pairs == place).any(axis=1)].ravel()] = True
    others = sorted(set(bands.index) - {band[place]}, key=lambda number: (number not in band[near], number))
    titles = {
        int(number): f"Band {number}: {bands['factor'][number]:.3f}" + ", next to it" * (number in band[near])
        for number in others
    }
    if form.values["band_to_join"] not in titles:
        form = Form({"band_to_join": None}, form.save, "choice ")
    with right:
        chosen = form.select("Band to join", "band_to_join", titles, f"Stay in band {band[place]}")
    entries = pipeline.settings.factors.move
    # A neighbour is the likeliest to be in the right band still if the bands are drawn again.
    members = np.flatnonzero(band == chosen)
    members = members[np.lexsort((-table["exposure"].to_numpy()[members], ~near[members]))]
    written = (f"{table.index[place]}={other}" for other in table.index[members])
    entry = next((each for each in written if each not in entries), None)
    if len(members) and entry is None:
        st.caption("This move is in the list already. Undo the later one that takes the area out again.")
    st.button("Move", disabled=entry is None, on_click=_add, args=((*entries, entry),))


def _add(entries: tuple[str, ...]) -> None:
    state.visit().choices.update(area_to_move=None, band_to_join=None)
    state.change(move=entries)
