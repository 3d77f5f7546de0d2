"""Help in choosing the number of bands."""

import pandas as pd
import streamlit as st
from matplotlib.figure import Figure

from bym2core.analysis.checks.proof import with_chosen
from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.rating.factors import Factors
from bym2core.ui import display
from bym2core.ui.form import Form
from bym2core.viz.charts.proof_charts import band_count_chart
from bym2core.workflow.pipeline import Pipeline

_NAME = "What each number of bands keeps"
_TITLES = {"gain": "Held-out gain", "gain_se": "Its standard error"}


def choosing(pipeline: Pipeline, factors: Factors) -> None:
    display.heading("How many bands?", "band_counts")
    # Banding a large map eight times over would slow every change on this page, so it waits to be asked.
    if not Form.of_choices(band_counts=False).switch("Compare numbers of bands", "band_counts"):
        return
    chosen, validation = None if factors.bands is None else len(factors.bands), pipeline.validation.finished()
    with display.reported():
        if validation and validation.band_counts is not None:
            counts = validation.band_counts
            display.chart(_NAME, pipeline.validation, _validated_chart, chosen)
        else:
            step = pipeline.variation_by_count.then(with_chosen, pipeline.factors.output)
            with st.spinner("Drawing the bands for each number"):
                counts = step()
            display.chart(_NAME, step, band_count_chart, chosen)
            st.caption("Test the table on unseen data, under Downloads, to add the held-out gain of each number.")
        display.small_table(_worded(counts), _TITLES)


def _validated_chart(validation: Validation, chosen: int | None, dark: bool) -> Figure | None:
    return None if validation.band_counts is None else band_count_chart(validation.band_counts, chosen, dark)


def _worded(counts: pd.DataFrame) -> pd.DataFrame:
    return counts.assign(variation_kept=counts["variation_kept"].map("{:.1%}".format)).rename(index="{} bands".format)
