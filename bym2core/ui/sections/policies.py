"""Rating a policy file. It is read and joined as the study's table is, under settings of its own."""

from contextlib import suppress
from typing import Any

import pandas as pd
import streamlit as st

from bym2core.analysis.rating.factors import Factors
from bym2core.io.joins.placement import Placement
from bym2core.io.source import Source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, counted
from bym2core.notes import as_note
from bym2core.settings import JoinSettings, Settings, TableSettings
from bym2core.ui import display, state, uploads
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.workflow.factor_tables import policy_table, rated_policies, study_placement
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.steps import Step

_WHOSE = {"factor": "area's", "band_factor": "band's", "limited_factor": "area's limited"}
_REACHED = {
    name: name
    for name in (*TableSettings().values(), *JoinSettings().values())
    if "lookup" not in name and name != "drop_unmatched"
}


def policy_file(pipeline: Pipeline, factors: Factors) -> None:
    choices = state.visit().choices
    with st.expander("Apply to a policy file", expanded="policies" in choices), display.reported():
        if sources := uploads.received("File to rate", "policies", "Each row gets the value of its area."):
            choices.update(policies=sources[0], policy_settings=Settings())
            st.rerun()
        if "policies" not in choices:
            return
        form = Form(choices["policy_settings"].values(), _change, "policy ")
        try:
            _rate(pipeline, factors, choices["policies"], form)
        except ChoiceNeeded as choice:
            uploads.ask(form, choice)
        except InputError as problem:
            display.error(InputError(problem.note.for_settings(_REACHED)), _change)
        with st.popover("Reading options for this file"):
            uploads.reading_options(form, "data")


def _change(**settings: Any) -> None:
    choices = state.visit().choices
    afresh = JoinSettings().values() if "data_id" in settings else {}
    choices["policy_settings"] = choices["policy_settings"].updated(afresh | settings)


def _placement(pipeline: Pipeline, source: Source) -> tuple[Step[Table], Step[Placement]]:
    choices, inputs = state.visit().choices, pipeline.inputs
    settings = choices["policy_settings"]
    policies, join, lookup = pipeline.memo.step(policy_table, source, settings.table), settings.join, None
    if inputs.lookup and choices.get("policy_lookup", True):
        study = pipeline.settings.join.values()
        join, lookup = (
            join.updated({name: study[name] for name in study if "lookup" in name}),
            pipeline.lookup_table.output,
        )
    boundaries = pipeline.boundaries.output if inputs.areas else None
    return policies, policies.then(study_placement, pipeline.graph.output, boundaries, join, lookup)


def _rate(pipeline: Pipeline, factors: Factors, source: Source, form: Form) -> None:
    choices, options = state.visit().choices, Form.of_choices(policy_default=None, policy_lookup=True)
    if pipeline.inputs.lookup:
        options.switch("Go through the study's lookup table", "policy_lookup")
    policies, placement = _placement(pipeline, source)
    table, empty = policies(), "Choose a column"
    with suppress(InputError):
        empty = f"Automatic: {'+'.join(placement().columns)}" if form.values["data_id"] is None else "Automatic"
    left, right = st.columns(2)
    with left:
        form.select("Its column of area ids", "data_id", table.frame.columns, empty)
    with right:
        options.number("Value for unknown areas", "policy_default", 0.05, optional=True, placeholder="Empty")

    def rated_by(latest: Pipeline) -> tuple[pd.DataFrame, list[str]]:
        return policies.then(_rated, placement.output, latest.factors.output, choices.get("policy_default"))()

    rated, said = rated_by(pipeline)
    known, whose = int((~rated["unknown_area"]).sum()), _WHOSE[factors.column]
    st.markdown(plain(f"{known:,} of {counted(len(rated), 'row')} in {source.name} got their {whose} value."))
    display.notes([as_note(note).for_settings(_REACHED) for note in (*table.notes, *said)], apply=_change)
    display.download_csv("Rated file (CSV)", "rated.csv", lambda latest: rated_by(latest)[0])


def _rated(
    policies: Table, placement: Placement, factors: Factors, default: float | None
) -> tuple[pd.DataFrame, list[str]]:
    cells = policies.frame.drop(columns=list(policies.added))
    rated, said = rated_policies(cells, placement, factors.table[factors.column], default, ("row", "rows"))
    return rated.reset_index(drop=True), said
