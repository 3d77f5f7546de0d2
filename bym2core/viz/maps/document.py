"""A folium map that carries Leaflet, our script and its data inside the page."""

import json
import re
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import folium
from branca.element import Element

SCRIPTS = ("data.js", "sheet.js", "paint.js", "legend.js", "describe.js", "pane.js", "search.js", "main.js")
PERIOD_SCRIPTS = ("periods.js", "course.js", "slider.js")
MAP_OPTIONS: dict[str, Any] = {
    "zoomSnap": 0,
    "zoomDelta": 1,
    "wheelPxPerZoomLevel": 80,
    "minZoom": -1,
    "maxZoom": 24,
    "zoomControl": False,
    "attributionControl": False,
}


class Verbatim(Element):
    """Text that reaches the page as it is. folium would otherwise run it as a Jinja template."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **kwargs: Any) -> str:
        return self.text


class Viewer(Element):
    """Adds the viewer to the page of the map that is its parent."""

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__()
        self.is_linked = data.get("link") is not None
        self.has_periods = "timeline" in data
        # With no "<", nothing in the data can close its element.
        self.data = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")

    def render(self, **kwargs: Any) -> str:
        root: Any = self.get_root()
        assert self._parent is not None
        script = "\n".join(_script(name) for name in SCRIPTS + PERIOD_SCRIPTS * self.has_periods)
        script += _script("link.js") * self.is_linked
        viewer = "PeriodViewer" if self.has_periods else "Viewer"
        style = f"<style>{_asset('periods.css')}</style>" if self.has_periods else ""
        data = f'<script type="application/json" id="bym2-data">{self.data}</script>'
        start = f'(function () {{\n"use strict";\n{script}\nstart({self._parent.get_name()}, {viewer});\n}})();'
        root.header.add_child(Verbatim(_head() + style), name="bym2")
        root.html.add_child(Verbatim(data), name="bym2")
        root.script.add_child(Verbatim(start), name="bym2")
        return ""


def document(data: dict[str, Any]) -> folium.Map:
    shown = folium.Map(tiles=None, zoom_control=False, font_size="13px")
    shown.options = dict(MAP_OPTIONS)
    # Set on the instance: the class's lists are shared by every map, and name addresses on the internet.
    shown.default_js, shown.default_css = [], []
    shown.glyphicons_css = ""
    # A random id would make every rendering differ, and Streamlit would reload the frame.
    shown._id = "bym2"
    root: Any = shown.get_root()
    root.title, root.height = "Map", "620px"
    shown.add_child(Viewer(data | {"options": MAP_OPTIONS}))
    return shown


@cache
def _asset(name: str) -> str:
    return (files("bym2core.viz.maps") / "assets" / name).read_text(encoding="utf-8")


@cache
def _script(name: str) -> str:
    """Without its lines of comment, which every page would carry."""
    return re.sub(r"(?m)^ *//.*\n", "", _asset(name))


@cache
def _head() -> str:
    from xstatic.pkg import leaflet

    script, style = (Path(leaflet.BASE_DIR, f"leaflet.{kind}").read_text(encoding="utf-8") for kind in ("js", "css"))
    # Both refer to files beside them, which the page does not have.
    script = re.sub(r"//# sourceMappingURL=\S+", "", script)
    style = re.sub(r"url\(images/[^)]*\)", "none", style)
    return f'<link rel="icon" href="data:,"><style>{style}{_asset("map.css")}</style><script>{script}</script>'
