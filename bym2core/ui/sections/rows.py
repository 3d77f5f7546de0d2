"""The table as it was understood, the ways to choose and correct its rows, and the account of what is used."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from bym2core.ids import distinct_ids
from bym2core.io.rows.edits import edited_table
from bym2core.io.rows.ledger import IN_FILE, USED
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, counted
from bym2core.model.families import FAMILIES
from bym2core.settings import RowSettings
from bym2core.ui import display, state, uploads
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.ui.wording import said as worded
from bym2core.workflow.changes import changes_of
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.steps import Step
from bym2core.workflow.understanding import Excerpt, understanding
from bym2core.workflow.views import words_of

# Translucent, so that they suit both themes.
_DOUBTFUL = "background-color: rgba(255, 170, 0, 0.35)"
_LEFT_OUT = "background-color: rgba(128, 128, 128, 0.18); color: #8a8a8a"
_REASON = "Left out because"
_VALUES_OFFERED = 500
_CHANGES_IN_THE_OPEN = 8
_OPERATIONS: dict[str, tuple[str, str, Callable[[str, str, str], str]]] = {
    "keep": ("Keep the rows with this value", "where", lambda column, value, new: f"{column}={value}"),
    "drop": ("Leave out the rows with this value", "where", lambda column, value, new: f"{column}!={value}"),
    "from": ("Keep the rows with at least this value", "where", lambda column, value, new: f"{column}>={value}"),
    "to": ("Keep the rows with at most this value", "where", lambda column, value, new: f"{column}<={value}"),
    "missing": ("Read this value as missing", "missing", lambda column, value, new: f"{column}={value}"),
    "zero": ("Read this value as zero", "zero", lambda column, value, new: f"{column}={value}"),
    "recode": ("Read this value as another", "recode", lambda column, value, new: f"{column}:{value}={new}"),
}


def understood(pipeline: Pipeline) -> None:
    found = understanding(pipeline)
    only_marked = False
    if found.marked_rows:
        label = f"Show only the {counted(found.marked_rows, 'marked row')}"
        only_marked = Form.of_choices(only_marked=False).switch(label, "only_marked")
    excerpt, rows = (found.marked, found.marked_rows) if only_marked else (found.first, found.rows)
    st.dataframe(_styled(excerpt), height=min(320, 35 * len(excerpt.cells) + 38), placeholder="")
    said = [f"The first {len(excerpt.cells)} of {rows:,} rows."] * (len(excerpt.cells) < rows)
    said += [f"{excerpt.cells.shape[1]} of {found.columns:,} columns."] * (excerpt.cells.shape[1] < found.columns)
    said += ["Grey rows are left out."] * bool((excerpt.reasons != "").any())
    said += ["Amber cells are not plain numbers, or look like codes."] * bool(excerpt.doubtful.to_numpy().any())
    if said:
        st.caption(" ".join(said))


def _styled(excerpt: Excerpt) -> Any:
    cells, left_out = excerpt.cells.rename_axis("Row"), (excerpt.reasons != "").to_numpy()[:, None]
    styles = np.where(excerpt.doubtful, _DOUBTFUL, np.where(left_out, _LEFT_OUT, ""))
    if left_out.any() and _REASON not in cells:
        cells = pd.concat([excerpt.reasons.rename(_REASON), cells], axis=1).rename_axis("Row")
        styles = np.c_[np.where(left_out, _LEFT_OUT, ""), styles]
    return cells.style.apply(lambda _: styles, axis=None)


def editor(pipeline: Pipeline) -> None:
    with st.expander("Choose and correct rows"), display.reported():
        table, form = _unchosen(pipeline), Form.of_settings()
        _one_value(table)
        patterns = Form({"wide": " ".join(f"{pattern};" for pattern in form.values["wide"]).rstrip(";")}, _stack)
        patterns.text("Stack columns by period", "wide", placeholder="For example, deaths_*; pop_*")
        form.switch("Each row is one case", "count_rows")
        form.switch("The exposure repeats, and counts once for each area", "exposure_once")
        form.several("Count the exposure once for each area and", "exposure_per", table().frame.columns)
        form.switch("Use totals and codes as they are written", "as_written")


def _unchosen(pipeline: Pipeline) -> Step[Table]:
    """The table with all its rows, and with the columns that stacking gives it."""
    as_read, edits = pipeline.table_as_read, pipeline.settings.rows
    if edits.wide:
        with suppress(InputError):
            (stacked := as_read.then(_with_every_row, replace(edits, where=())))()
            return stacked
    return as_read


def _with_every_row(table: Table, edits: RowSettings) -> Table:
    """A step of its own, so that it never pushes the study's table out of the memo."""
    return edited_table(table, edits)


def _values_of(table: Table, column: str) -> pd.Index:
    return distinct_ids(table.frame[column])[1]


def _stack(wide: str | None) -> None:
    state.change(wide=[pattern.strip() for pattern in (wide or "").split(";") if pattern.strip()])


def _one_value(table: Step[Table]) -> None:
    frame = table().frame
    form = Form.of_choices(edit_column=None, edit_value=None, edit_operation="keep", edit_new=None)
    if form.values["edit_column"] not in frame:
        form.values = {**form.values, "edit_column": None}
    if (column := form.select("Column", "edit_column", frame.columns, "Choose a column")) is None:
        return
    values = table.then(_values_of, column)()
    if len(values) > _VALUES_OFFERED:
        value = form.text("Value", "edit_value")
    else:
        # An empty value would be taken for no choice.
        titles = {value or " ": value or "(empty)" for value in values.sort_values()}
        if form.values["edit_value"] not in titles:
            form.values = {**form.values, "edit_value": None}
        value = form.select("Value", "edit_value", titles, "Choose a value")
    operation = form.select("Change", "edit_operation", {key: entry[0] for key, entry in _OPERATIONS.items()})
    new = form.text("Read it as", "edit_new") if operation == "recode" else ""
    _, setting, entry = _OPERATIONS[operation]

    def apply() -> None:
        # A text box saves itself just before this, so its value is read afresh.
        held, chosen = state.visit().pipeline.settings.values()[setting], state.visit().choices
        state.change(
            **{setting: [*held, entry(column, (chosen["edit_value"] or "").strip(), chosen.get("edit_new") or "")]}
        )

    st.button("Make this change", on_click=apply, disabled=value is None or new is None)


def population(pipeline: Pipeline) -> None:
    with st.expander("Population in a second table", expanded=bool(pipeline.inputs.population)):
        about = "For a table of cases: the population by area, and by age or sex if you standardise by them."
        uploads.uploader("Population (optional)", "population", about)
        st.caption(about)
        if pipeline.inputs.population:
            with suppress(InputError):
                columns = pipeline.population_table().frame.columns
                Form.of_settings().select("Area id in the population", "population_id", columns, "Automatic")


def reconciliation(pipeline: Pipeline) -> None:
    """Nothing is drawn until rows can be placed, which the join's report asks for."""
    try:
        pipeline.join()
    except InputError:
        return
    display.heading("What is used", "reconciliation")
    model, form, (left, right) = pipeline.settings.model, Form.of_settings(), st.columns([1, 2], gap="medium")
    with left:
        numeric, family = columns_of(pipeline).numeric, FAMILIES[model.family]
        form.select("Response", "response", numeric, "Choose a column")
        if not family.measured:
            role = family.size_roles[0]
            form.select(role.capitalize(), role, [name for name in numeric if name != model.response], "None")
    with right, display.reported():
        found = pipeline.tally()
        events = "Cost" if family.in_money else words_of(pipeline).events.capitalize()
        _account(
            found.reconciliation.rename(columns={"rows": "Rows", "events": events, "exposure": worded("Exposure")})
        )
        display.notes([note for note in found.notes if note not in found.join.notes], "How the rows were counted")


def _account(table: pd.DataFrame) -> None:
    shown = table.rename(
        index=lambda item: f"**{item}**" if item in (IN_FILE, USED) else plain(worded(item))
    ).rename_axis(None)
    styled = shown.style.format(_written).format(
        partial(_written, is_change=True), subset=(shown.index[1:-1], shown.columns)
    )
    st.table(styled, border="horizontal")


def _written(value: float, is_change: bool = False) -> str:
    digits = f"{abs(value):,.{0 if abs(value - round(value)) < 0.005 else 2}f}"
    return "" if is_change and digits == "0" else plain(("−" if value < 0 else "+" * is_change) + digits)


def changes(pipeline: Pipeline) -> None:
    if not (made := changes_of(pipeline.settings)):
        return
    display.heading("Your changes", "changes")
    with st.container(height=360 if len(made) > _CHANGES_IN_THE_OPEN else "content", gap=None):
        for change in made[:_VALUES_OFFERED]:
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(plain(worded(change.text)))
                key, icon = f"undo {hash(repr(change.undo))}", ":material/undo:"
                st.button("Undo", key=key, type="tertiary", icon=icon, on_click=state.change, kwargs=change.undo)
