"""The neighbour graph: its rule, its edits and its files."""

from contextlib import suppress
from functools import partial

import streamlit as st

from bym2core.messages import InputError, quoted
from bym2core.ui import display, state, uploads
from bym2core.ui.area_picker import area_id, pick_area
from bym2core.ui.form import Form
from bym2core.ui.glossary import HELP
from bym2core.ui.text import plain
from bym2core.workflow import views
from bym2core.workflow.outputs import graph_files
from bym2core.workflow.pipeline import Pipeline

_FILES = {"neighbours.csv": "Edge list (CSV)", "neighbours.graph": "INLA graph", "neighbours.gal": "GAL"}
_NUMBERINGS = {"id": "Area ids", "row": "Row numbers of the map"}
_CONNECTIONS = {
    "none": "Keep them apart",
    "islands": "Link each island to its nearest area",
    "components": "Link everything into one piece",
}


def rule(pipeline: Pipeline) -> None:
    if not pipeline.inputs.areas:
        return
    form = Form.of_settings()
    if pipeline.inputs.graph:
        form.select("The graph file's nodes are", "numbering", _NUMBERINGS, empty="Detected from the map")
    else:
        captions = ["Areas that touch, even at a corner", "Areas that share an edge"]
        form.radio("Rule", "rule", {"queen": "Queen", "rook": "Rook"}, captions=captions)
        form.number("Snapping tolerance", "tolerance", 0.001, optional=True, min_value=0.0, placeholder="Automatic")
    form.select("Islands and separate groups", "connect", _CONNECTIONS)


def edits(pipeline: Pipeline) -> None:
    chosen = pipeline.settings.neighbours
    with st.expander("Add or remove a link"):
        with suppress(InputError):  # The graph's own faults are shown beside the map.
            _edit_link(pipeline)
        for name, verb in (("add_links", "Added"), ("remove_links", "Removed")):
            links = getattr(chosen, name)
            for number, link in enumerate(links):
                with st.container(horizontal=True, vertical_alignment="center"):
                    st.caption(plain(f"{verb}: {link[0]} and {link[1]}"))
                    without = {name: [other for other in links if other != link]}
                    st.button("Undo", f"{name} {number}", type="tertiary", on_click=state.change, kwargs=without)


def graph_file(pipeline: Pipeline) -> None:
    with st.expander("Use a graph file", expanded=bool(pipeline.inputs.graph) or not pipeline.inputs.areas):
        uploads.uploader("Graph file", "graph", "An INLA .graph, GAL, GWT or edge list, by the map's ids or rows.")


def graph(pipeline: Pipeline) -> None:
    with st.spinner("Finding the neighbours"):
        found = pipeline.graph()
    counts = {"areas": len(found), "links": found.n_links, "components": found.n_components}
    for column, (name, count) in zip(st.columns(4), (counts | {"islands": len(found.islands)}).items(), strict=True):
        column.metric(name.capitalize(), f"{count:,}", help=HELP.get(name))
    display.show_map(pipeline, views.neighbours_page, "Neighbours map", 540)
    for note in pipeline.graph_notes():
        if note not in found.notes:
            st.info(plain(note))
    display.notes(found.notes)
    with st.container(horizontal=True):
        for name, label in _FILES.items():
            display.download(label, name, "text/plain", partial(_graph_bytes, name))


def _graph_bytes(name: str, pipeline: Pipeline) -> bytes:
    return graph_files(pipeline)[name]


def _edit_link(pipeline: Pipeline) -> None:
    form = Form.of_choices(one_area=None, other_area=None)
    one = pick_area(pipeline, form, "One area", "one_area", "None")
    other = pick_area(pipeline, form, "The other area", "other_area", "None")
    if not (one and other):
        return
    with display.reported():
        one, other = area_id(pipeline, one), area_id(pipeline, other)
        if one == other:
            raise InputError(f"{quoted(one)} cannot be its own neighbour. Choose two areas.")
        linked = other in pipeline.graph().neighbours(one)
        if st.button("Remove the link" if linked else "Add the link"):
            chosen = pipeline.settings.neighbours
            add, remove = (
                [link for link in links if set(link) != {one, other}]
                for links in (chosen.add_links, chosen.remove_links)
            )
            # Taking back an earlier edit of this pair may be all that is needed.
            if (other in pipeline.updated(add_links=add, remove_links=remove).graph().neighbours(one)) == linked:
                (remove if linked else add).append((one, other))
            state.change(add_links=add, remove_links=remove)
            st.rerun()
