"""Following the map over time: the choices on the Model page, and the results."""

from functools import partial

import pandas as pd
import streamlit as st

from bym2core.analysis.estimate import Estimate
from bym2core.io.rows.calendars import dated_columns
from bym2core.io.tables.table import Table
from bym2core.model.time import MOST_AHEAD
from bym2core.ui import display
from bym2core.ui.form import Form
from bym2core.ui.glossary import HELP
from bym2core.ui.text import plain
from bym2core.viz.charts import fit_charts, time_charts
from bym2core.viz.wording import INTERACTION_TITLES, SUMMARY_TITLES, TIME_SYMBOLS
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.steps import Step

_INTERACTIONS = {
    "both": "An area may change for good, and may also have a bad period that passes. Recommended.",
    "drift": "Every change is taken to last, so a storm or an outbreak would count as lasting risk.",
    "shocks": "Every change is taken to pass, so an area that is getting worse would be missed.",
    "none": "All areas rise and fall together.",
    "type1": "Shocks that strike each area by itself.",
    "type2": "Lasting change, in each area by itself.",
    "type3": "Shocks that neighbours share.",
    "type4": "Lasting change that neighbours share.",
}
_POSTERIORS_ACROSS = 3


def choices(pipeline: Pipeline) -> None:
    display.heading("Over time")
    form, model = Form.of_settings(), pipeline.settings.model
    if not (pipeline.inputs.data or model.time):
        st.caption("To follow the map over time, add a table with a column of periods.")
        return
    taken = (model.response, model.exposure, model.trials, model.se, model.weights, model.cost, model.expected)
    columns = pipeline.table.then(_likely_first)() if pipeline.inputs.data else ()
    offered = [name for name in columns if name not in taken]
    if not form.select("Column of periods", "time", offered, "None: pool the periods"):
        return
    st.caption(_INTERACTIONS[form.select("How areas change", "interaction", INTERACTION_TITLES)])
    form.number("Periods to forecast", "forecast", 1, min_value=0, max_value=MOST_AHEAD)


def _likely_first(table: Table) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*dated_columns(table.frame), *table.frame.columns]))


def results(step: Step[Estimate], of: str = "") -> None:
    """`of` tells a severity fit's from the main one's."""
    estimate = step()
    if estimate.over_time is None:
        return
    left, right = st.columns(2, gap="large")
    with left:
        display.heading("The whole map's course", "course")
        display.chart(f"The whole map's course{of}", step, time_charts.course_chart)
    with right:
        display.heading("How much of the change lasts?", "lasting")
        st.markdown(plain(estimate.facts["time_reading"]))
        if names := [name for name in TIME_SYMBOLS if name in estimate.parameters.index]:
            display.small_table(estimate.parameters.loc[names].rename(index=TIME_SYMBOLS), SUMMARY_TITLES)
    _posteriors(step, of)


def _posteriors(step: Step[Estimate], of: str) -> None:
    if not (names := [name for name in TIME_SYMBOLS if name in step().curves]):
        return
    folder = st.expander(f"Posteriors of the terms over time{of}", key=f"time posteriors open{of}", on_change="rerun")
    if not folder.open:
        return
    with folder:
        st.caption(HELP["posterior"])
        cells = [cell for _ in range(0, len(names), _POSTERIORS_ACROSS) for cell in st.columns(_POSTERIORS_ACROSS)]
        for cell, name in zip(cells, names, strict=False):
            with cell:
                display.chart(f"Posterior of {name}{of}", step, fit_charts.hyperparameter_chart, name)
                st.caption(HELP[name])


def downloads(estimate: Estimate, prefix: str = "") -> None:
    """`prefix` starts the files' names."""
    if (found := estimate.over_time) is None:
        return
    for title, name, table in (
        ("areas by period", "area_periods", found.area_periods),
        ("periods", "periods", found.periods),
    ):
        label = f"{prefix.replace('_', ' ')}{title}".capitalize()
        display.download_csv(f"{label} (CSV)", f"{prefix}{name}.csv", partial(_given, table))


def _given(table: pd.DataFrame, _: Pipeline) -> pd.DataFrame:
    return table
