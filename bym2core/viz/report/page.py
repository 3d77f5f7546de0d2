"""The report's page, with its pictures inside it."""

import base64
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from bym2core.notes import Caution
from bym2core.viz.figures import render
from bym2core.viz.wording import figure


@dataclass(frozen=True)
class MapPicture:
    title: str
    address: str
    shape: float
    """Height over width."""

    @classmethod
    def of(cls, title: str, drawn: Figure) -> "MapPicture":
        return cls(title, embedded(drawn), drawn.get_figheight() / drawn.get_figwidth())


def report_page(**values: Any) -> str:
    """`values` are those that report.html and its parts name."""
    # Users' text reaches the template only as values, which are escaped and never rendered again.
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = figure
    environment.tests["caution"] = lambda note: isinstance(note, Caution)
    return environment.get_template("report.html").render(values)


def _template(name: str) -> str:
    return resources.files("bym2core.viz.report").joinpath(name).read_text("utf-8")


def embedded(chart: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(render(chart, "png")).decode()
