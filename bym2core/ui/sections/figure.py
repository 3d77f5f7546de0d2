"""The figure for print: its settings, and the very picture that is downloaded."""

from functools import partial

import streamlit as st

from bym2core.figure_settings import DPI_RANGE, MOST_CLASSES
from bym2core.ui import display, map_link, state
from bym2core.ui.form import Form
from bym2core.ui.text import plain
from bym2core.viz.figures import render
from bym2core.viz.maps.classifiers import SCHEMES
from bym2core.viz.palettes import PALETTES
from bym2core.workflow import views
from bym2core.workflow.colouring import colouring_of, figure_key
from bym2core.workflow.figure import Subject, map_figure, map_picture, subjects
from bym2core.workflow.outputs import EXPORTS
from bym2core.workflow.pipeline import Pipeline

_PREVIEW_PIXELS_PER_INCH = 120
_MOST_AREAS_UNASKED = 1_000  # An open preview is drawn again at every change, which takes seconds on a larger map.
_ABOUT = (
    "The figure and the maps on screen follow each other: a quantity, period or classes chosen in either hold for "
    "both. The report's maps take the same colours and classes."
)


def figure(pipeline: Pipeline) -> None:
    display.heading("Figure")
    st.caption(_ABOUT)
    every = subjects(pipeline)
    pipeline = _without_lost_choices(pipeline, every)
    left, right = st.columns([2, 3], gap="large")
    with left:
        _controls(pipeline, every)
        if refused := state.visit().choices.pop("figure refused", None):
            display.error(refused)
    with right, display.reported():
        is_quick = len(pipeline.outline().ids) <= _MOST_AREAS_UNASKED
        folder = st.expander("Preview", expanded=is_quick, key=f"preview open {is_quick}", on_change="rerun")
        if folder.open:
            with folder:
                picture, inches, notes = _preview(pipeline)
                st.image(picture, width=round(inches * _PREVIEW_PIXELS_PER_INCH), alt="The figure")
                display.notes(notes)
        with st.container(horizontal=True):
            for kind in ("png", "svg"):
                export = EXPORTS[kind]
                display.download(
                    export.title, f"{figure_key(pipeline)}.{kind}", export.mime, partial(map_picture, kind)
                )


def _controls(pipeline: Pipeline, every: dict[str, Subject]) -> None:
    key, breaks_of = figure_key(pipeline), colouring_of(pipeline).breaks_of
    subject, values = every[key], pipeline.settings.figure.values()
    has_bar = values["scale_bar"] is not False
    values |= {"figure_of": key, "scale_bar": has_bar, "breaks": (values["breaks"] or "").replace(",", ", ")}
    # The titles name the period, and only a new widget would show a new title.
    form = Form(values, _save, f"figure {views.period_title(pipeline)} ")
    titles = {name: each.quantity.title + " by period" * bool(each.timeline) for name, each in every.items()}
    form.select("Picture of", "figure_of", titles)
    if timeline := subject.timeline:
        last = f"The last seen: {timeline.periods[timeline.seen - 1]}"
        form.select("Period pictured", "figure_period", timeline.periods, last)
    form.text("Figure title", "figure_title", placeholder=subject.quantity.title)
    form.text("Source line", "figure_source", placeholder="None")
    labels = {
        "auto": "Only on a map of bands",
        "none": "None",
        "names": "Area names",
        "ids": "Area ids",
        "bands": "Bands",
    }
    offered = {"names": pipeline.settings.display.label, "bands": "band" in every}
    first, second = st.columns(2)
    with first:
        form.select("Palette", "palette", {name: palette.title for name, palette in PALETTES.items()})
        form.number(
            "Number of classes",
            "classes",
            1,
            optional=True,
            min_value=2,
            max_value=MOST_CLASSES,
            placeholder="Automatic",
        )
        form.text("Size", "figure_size", placeholder="170mm, or 7x5in")
        form.select(
            "Labels", "figure_labels", {name: title for name, title in labels.items() if offered.get(name, True)}
        )
    with second:
        form.select("Classes", "classification", SCHEMES)
        form.text("Your own breaks", "breaks", placeholder="0.8, 0.95, 1.05, 1.25")
        form.number("Dots per inch", "dpi", 50, min_value=DPI_RANGE[0], max_value=DPI_RANGE[1])
        form.switch("Scale bar", "scale_bar")
    if breaks_of:
        st.caption(plain(f"Your breaks are for {titles[breaks_of]}, and for what shares its scale."))
    if subject.quantity.scale in ("probability", "category"):
        st.caption("The method and number of classes do not apply to this quantity.")


def _save(**changes: object) -> None:
    # A tick is the default, which draws a bar wherever it is true.
    map_link.choose(**changes | ({"scale_bar": None} if changes.get("scale_bar") else {}))


def _without_lost_choices(pipeline: Pipeline, every: dict[str, Subject]) -> Pipeline:
    """Another model or table may lack the quantity, the period or the labels that were chosen."""
    chosen, lost = pipeline.settings.figure, list[str]()
    subject = every.get(figure_key(pipeline))
    if subject is None:
        lost.append("figure_of")
    if not (subject and subject.timeline and chosen.figure_period in subject.timeline.periods):
        lost.append("figure_period")
    if chosen.breaks and colouring_of(pipeline).breaks_of not in every:
        lost += ["breaks", "breaks_of"]
    if not {"names": pipeline.settings.display.label, "bands": "band" in every}.get(chosen.figure_labels, True):
        lost.append("figure_labels")
    if chosen.updated(dict.fromkeys(lost)) != chosen:
        state.change(**dict.fromkeys(lost))
    return state.visit().pipeline


def _preview(pipeline: Pipeline) -> tuple[bytes, float, tuple[str, ...]]:
    """The PNG, its width in inches and its notes, drawn again only when something that it shows has changed."""
    choices, settings = state.visit().choices, pipeline.settings
    key = pipeline.fit.key, pipeline.factors.key, pipeline.outline.key, settings.figure, settings.display
    if choices.get("figure drawn", (None,))[0] != key:
        with st.spinner("Drawing the figure"):
            drawn = map_figure(pipeline)
            choices["figure drawn"] = key, (render(drawn), drawn.get_figwidth(), drawn.notes)
    return choices["figure drawn"][1]
