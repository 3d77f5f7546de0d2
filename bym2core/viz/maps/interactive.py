"""Interactive maps. The geometry is sent once, and the browser draws and recolours it."""

from collections.abc import Mapping, Sequence

import folium
import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.messages import require_choice
from bym2core.viz import palettes
from bym2core.viz.maps import payload, period_payload
from bym2core.viz.maps.classes import Classes
from bym2core.viz.maps.classifiers import SCHEMES
from bym2core.viz.maps.document import document
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.quantity import Quantity, Timeline

PLAIN = "#c9dcea"


def choropleth(
    outline: Outline,
    quantities: Sequence[Quantity],
    *,
    graph: Graph | None = None,
    names: Sequence[str] | None = None,
    no_data: np.ndarray | None = None,
    details: Mapping[str, np.ndarray] | None = None,
    timeline: Timeline | None = None,
    beside: str | None = None,
    link: str | None = None,
    dark: bool | None = None,
) -> folium.Map:
    """A map of any of the quantities, starting with the first.

    Arrays follow the outline's order, and `graph` is matched by id. Areas in the mask `no_data` are hatched.
    `details` are further rows for a clicked area. `beside` is the key of a quantity to show in a second pane.
    A `timeline` adds a slider of periods, and its quantities come first.
    With a `link`, the map shares its choices with the app around it, which knows its keys with that prefix.
    With `dark` left as None the map follows the browser's theme.
    """
    if not quantities:
        raise ValueError("A choropleth needs at least one quantity.")
    if beside is not None:
        by_period = timeline.quantities if timeline else ()
        require_choice("quantity", beside, [quantity.key for quantity in (*by_period, *quantities)])
    count = len(outline)
    unobserved = np.zeros(count) if no_data is None else payload.per_area(no_data, count, "no_data")
    rows = [payload.detail(title, payload.per_area(row, count, title)) for title, row in (details or {}).items()]
    return document(
        _common("choropleth", outline, graph, names, dark)
        | {
            "layers": payload.layers(quantities, count),
            "details": rows,
            "noData": payload.packed(np.flatnonzero(unobserved)),
            "beside": beside,
            "link": link,
            "scheme": quantities[0].colouring.scheme,
            "noValue": palettes.PALETTES[quantities[0].colouring.palette].no_value,
        }
        | payload.bands(outline, quantities)
        | ({"timeline": period_payload.timeline(timeline, count)} if timeline else {})
    )


def neighbour_map(
    outline: Outline,
    graph: Graph,
    *,
    original: Graph | None = None,
    names: Sequence[str] | None = None,
    dark: bool | None = None,
) -> folium.Map:
    """The links, with islands and detached groups called out, and the links that differ from `original`."""
    position = graph.ids.get_indexer(pd.Index(outline.ids))
    sizes = np.bincount(graph._components)
    component = graph._components[position]
    kind = np.select([position < 0, sizes[component] == 1, component != sizes.argmax()], [np.nan, 3, 2], 1)
    labels = ("In the main group" if graph.n_components > 1 else "Connected", "In a separate group", "Island")
    classes = Classes((1.5, 2.5), (PLAIN, palettes.PURPLE, palettes.ORANGE), labels)
    # One ring on each island and each separate group, which may be too small to see.
    placed = np.flatnonzero((kind > 1) & ~np.isnan(outline.points[:, 0]))
    ringed = placed[np.unique(component[placed], return_index=True)[1]]
    now = _links(outline, graph)
    before = now if original is None else _links(outline, original)
    return document(
        _common("neighbours", outline, graph, names, dark)
        | {
            "layers": [payload.layer(Quantity("group", "Group", kind, "category"), {"equal": classes}, len(outline))],
            "details": [payload.detail("Areas in its group", np.where(position < 0, np.nan, sizes[component]))],
            "ringed": payload.packed(ringed),
            "added": _packed_links(np.setdiff1d(now, before), outline),
            "removed": _packed_links(np.setdiff1d(before, now), outline),
        }
    )


def preview_map(outline: Outline, names: Sequence[str] | None = None, dark: bool | None = None) -> folium.Map:
    """The boundaries alone."""
    plain = Quantity("areas", "Areas", np.ones(len(outline)), "category")
    layer = payload.layer(plain, {"equal": Classes((), (PLAIN,), ("Areas",))}, len(outline))
    return document(_common("preview", outline, None, names, dark) | {"layers": [layer]})


def page(map: folium.Map) -> str:
    """The map as one HTML file that needs no network. The same map always gives the same text."""
    return map.get_root().render()


def _common(
    kind: str, outline: Outline, graph: Graph | None, names: Sequence[str] | None, dark: bool | None
) -> payload.Json:
    named = None if names is None else payload.per_area(np.asarray(names, dtype=object), len(outline), "names")
    return {
        "kind": kind,
        "dark": None if dark is None else bool(dark),
        "geometry": payload.geometry(outline),
        "ids": outline.ids,
        "names": None if named is None else payload.texts(named),
        "links": None if graph is None else _packed_links(_links(outline, graph), outline),
        "schemes": SCHEMES,
        "noValue": palettes.NO_VALUE,
    }


def _links(outline: Outline, graph: Graph) -> np.ndarray:
    """Each link between areas on the map, as one number made from their places in the outline."""
    pairs = np.sort(pd.Index(outline.ids).get_indexer(graph.ids)[graph._pairs], axis=1)
    low, high = pairs[pairs[:, 0] >= 0].astype(np.int64).T
    return np.sort(low * len(outline) + high)


def _packed_links(links: np.ndarray, outline: Outline) -> str:
    return payload.packed(np.column_stack(np.divmod(links, len(outline))))
