"""How rows meet areas, and what can be done for those that do not."""

from contextlib import suppress
from functools import partial

import pandas as pd
import streamlit as st

from bym2core.io.joins.assignments import assigning
from bym2core.io.joins.near import acceptable
from bym2core.io.joins.rows import Join
from bym2core.messages import ChoiceNeeded, InputError, counted, quoted
from bym2core.notes import Note, Remedy
from bym2core.ui import display, remedies, state, uploads
from bym2core.ui.area_picker import area_id, pick_area
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.ui.wording import said
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline

_NEAR_MATCHES_SHOWN = 6
_IDS_LISTED = 1_000
_OPTIONS = "Join options"
_RULES = (
    "Steps, separated by semicolons: first:5, last:5, drop-first:2, drop-last:1, pad:2+3, word:1, digits:-1, "
    "before:TEXT, after:TEXT, without:county|parish, plain, letters, sector, district, zip and "
    "others in the manual. Or exact, for none."
)


def join_report(pipeline: Pipeline) -> None:
    if not (pipeline.inputs.areas or pipeline.inputs.graph):
        st.info("Still needed: the boundaries. Without a map, give a graph file on the Neighbours page.")
        return
    try:
        columns_of(pipeline)
    except InputError:  # It has been shown above, beside its file, unless that is the lookup table.
        if pipeline.inputs.lookup:
            _options(pipeline)
        return
    with st.container(), display.reported():
        _outcome(pipeline)
    _options(pipeline)


def _outcome(pipeline: Pipeline) -> None:
    try:
        with st.spinner("Joining the rows to the areas"):
            join, offered = pipeline.join(), pipeline.placement().remedies
            with suppress(InputError):  # It knows more, but needs the model's columns to be readable.
                join, offered = pipeline.tally().join, pipeline.tally().remedies
    except ChoiceNeeded as choice:
        if choice.setting == "data_id":
            st.info("Still needed: the two id columns. No pair clearly matches, so choose them above.")
        else:
            st.info(f"{plain(choice.note)} It is asked for under {_OPTIONS}.")
        remedies.buttons(choice.note)
        return
    if join.unmatched.empty:
        st.success(f"All {counted(len(join.area), 'row')} match an area.", icon=":material/check_circle:")
    else:
        _unmatched(pipeline, join, offered)
    display.notes(join.notes)
    if join.areas_without_rows and join.unmatched_rows < len(join.area):
        with st.expander(f"{counted(len(join.areas_without_rows), 'area')} with no rows, estimated from the model"):
            display.large_table(pd.DataFrame({"id": join.areas_without_rows}), 220)


def _unmatched(pipeline: Pipeline, join: Join, offered: tuple[Remedy, ...]) -> None:
    none_match = join.unmatched_rows == len(join.area)
    if none_match:
        st.error(f"No row matches an area. Check the two id columns above. {plain(said(join.summary))}")
    else:
        st.warning(plain(join.summary), icon=":material/warning:")
    # A caution below has buttons of its own, and near matches have theirs.
    shown = {remedy.label for note in join.notes if isinstance(note, Note) for remedy in note.remedies}
    near = _near_match_remedies(pipeline, join)
    others = [remedy for remedy in offered if remedy.label not in shown]
    remedies.buttons(Note("", [remedy for remedy in others if not (near and "assign" in remedy.keywords)]))
    left, right = st.columns([3, 2], gap="medium")
    with left:
        display.large_table(join.unmatched.replace({"near match": {"": None}}).dropna(axis=1, how="all"), 250)
    with right:
        _picker(pipeline, join)
    with st.container(horizontal=True):
        for number, remedy in enumerate(near):
            key, icon = f"near {number} {remedy.label}", ":material/check:"
            st.button(plain(remedy.label), key=key, icon=icon, on_click=state.change, kwargs=remedy.keywords)
    if not none_match:
        Form.of_settings().switch("Leave out the rows that match no area", "drop_unmatched")


def _near_match_remedies(pipeline: Pipeline, join: Join) -> list[Remedy]:
    """All at once, and then the first few one by one."""
    names, matches = join.unmatched["id"].tolist(), join.unmatched["near match"].tolist()
    held, together = pipeline.settings.join.assign, acceptable(names, matches, join.areas_without_rows)
    single = [(name, area) for name, area in zip(names, matches, strict=True) if area][:_NEAR_MATCHES_SHOWN]
    return [
        *[assigning(f"Accept {len(together):,} near matches", held, together)] * (len(together) > 1),
        *(assigning(f"Take {quoted(name)} for {quoted(area)}", held, {name: area}) for name, area in single),
    ]


def _picker(pipeline: Pipeline, join: Join) -> None:
    names = [name for name in join.unmatched["id"].tolist() if name]
    if not names:
        return
    form = Form.of_choices(unmatched_id=None)
    if len(names) > _IDS_LISTED:
        name = form.text("Unmatched id", "unmatched_id", placeholder=names[0]) or names[0]
    else:
        form.values = {
            "unmatched_id": form.values["unmatched_id"] if form.values["unmatched_id"] in names else names[0]
        }
        name = form.select("Unmatched id", "unmatched_id", names)
    giving = Form({"its_area": None}, partial(_give, pipeline, name))
    pick_area(pipeline, giving, "Its area", "its_area", "None")
    if problem := state.visit().choices.pop("its_area_problem", None):
        st.error(plain(problem))


def _give(pipeline: Pipeline, name: str, its_area: str | None) -> None:
    try:
        if its_area:
            state.change(**assigning("", pipeline.settings.join.assign, {name: area_id(pipeline, its_area)}).keywords)
    except InputError as problem:
        state.visit().choices["its_area_problem"] = problem.note


def _options(pipeline: Pipeline) -> None:
    form, found = Form.of_settings(), {}
    with suppress(InputError):
        found = pipeline.placement().settings

    def text(label: str, name: str, about: str, otherwise: str = "Automatic") -> None:
        form.text(label, name, placeholder=f"Automatic: {found[name]}" if found.get(name) else otherwise, help=about)

    with st.expander(_OPTIONS, key="join options"):
        ids, points, lookup = st.columns(3, gap="medium")
        with ids:
            several = Form(form.values, form.save, "several ")
            about = "Several columns are joined by a plus, such as STATE+COUNTY."
            several.text(
                "Id columns of the table", "data_id", placeholder=found.get("data_id", "Automatic"), help=about
            )
            text("Rule for the table's ids", "id_rule", _RULES)
            text("Compared with", "area_key", f"Columns of the boundaries. {about}", "The area id")
            text("Rule for the areas' side", "area_rule", _RULES)
        with points:
            text("Coordinate columns", "coordinates", "x and then y, such as lon+lat.", "None")
            text("Their coordinate system", "coordinates_crs", "Such as EPSG:27700.", "The map's, or degrees")
        with lookup, display.reported():
            uploads.uploader("Lookup table", "lookup", "A table that gives each of the rows' codes an area.")
            if pipeline.inputs.lookup:
                columns = pipeline.lookup_table().frame.columns
                for label, name in (("Its column of codes", "lookup_code"), ("Its column of areas", "lookup_area")):
                    is_guess = found.get(name) and not form.values[name]
                    form.select(label, name, columns, f"Automatic: {found[name]}" if is_guess else "Automatic")
                form.select("A code in several areas goes by", "lookup_weight", columns, "None")
