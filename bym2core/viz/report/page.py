"""The report's page, with its pictures inside it."""

import base64
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bym2core.notes import Caution
from bym2core.viz.figures import render
from bym2core.viz.wording import figure


def report_page(**values: Any) -> str:
    """`values` are those that report.html names."""
    # Users' text reaches the template only as values, which are escaped and never rendered again.
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"figure": figure, "rows": _rows}
    environment.tests["caution"] = lambda note: isinstance(note, Caution)
    template = environment.from_string(
        resources.files("bym2core.viz.report").joinpath("report.html").read_text("utf-8")
    )
    return template.render(values)


def embedded(chart: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(render(chart, "png")).decode()


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    flat = table.reset_index() if table.index.name else table
    return [[name.replace("_", " ") for name in flat.columns], *flat.to_dict("split")["data"]]
