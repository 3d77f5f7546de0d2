"""The study's figure: any quantity that a map on screen shows, laid out for print."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bym2core.messages import InputError, quoted, require_choice
from bym2core.notes import Caution, Remedy
from bym2core.viz.maps.layers import result_quantities, result_timeline
from bym2core.viz.maps.quantity import Quantity, Timeline
from bym2core.workflow import views
from bym2core.workflow.colouring import SEVERITY, colouring_of, figure_key
from bym2core.workflow.pipeline import Pipeline

if TYPE_CHECKING:
    from bym2core.viz.figures import Sheet


@dataclass(frozen=True, eq=False)
class Subject:
    """A quantity with what its map needs. One that has a `timeline` has a column for each period."""

    quantity: Quantity
    among: tuple[Quantity, ...]
    no_data: np.ndarray
    timeline: Timeline | None = None


def subjects(pipeline: Pipeline) -> dict[str, Subject]:
    """By the names that `figure_of` takes."""
    fit, words, colouring = pipeline.fit(), views.words_of(pipeline), colouring_of(pipeline)
    every, found = views.quantities(pipeline), dict[str, Subject]()
    for prefix, of in (("", fit), (SEVERITY, fit.severity)):
        if of is None:
            continue
        whole = colouring.on(result_quantities(of, words), prefix) if prefix else every
        timeline = colouring.on_timeline(result_timeline(of, words), prefix)
        groups = [
            (whole, ~of.estimate.has_data, None),
            *([(timeline.quantities, timeline.no_data, timeline)] if timeline else []),
        ]
        for group, no_data, periods in groups:
            for each in group:
                titled = replace(each, title=f"Severity: {each.title[0].lower()}{each.title[1:]}") if prefix else each
                found[prefix + each.key] = Subject(titled, tuple(group), no_data, periods)
    return found


def map_figure(pipeline: Pipeline) -> Sheet:
    """Its `notes` say what could not be drawn as it was asked for."""
    from bym2core.viz.maps.sheet import Layout
    from bym2core.viz.maps.static import static_map

    if not pipeline.inputs.areas:
        raise InputError("A figure needs the boundaries.", asks_for="areas")
    chosen, every, key = pipeline.settings.figure, subjects(pipeline), figure_key(pipeline)
    require_choice("quantity", key, every)
    notes = _check_breaks(pipeline, every)
    subject = _in_period(every[key], chosen.figure_period)
    if chosen.figure_labels == "bands" and "band" not in every:
        raise InputError("The figure cannot be labelled with bands, because there are none. Choose a number of bands.")
    if chosen.figure_labels == "bands":
        subject = replace(subject, quantity=replace(subject.quantity, bands=every["band"].quantity.values))
    width, height = chosen.inches()
    layout = Layout(
        title=chosen.figure_title,
        source=chosen.figure_source or "",
        width=width,
        height=height,
        dpi=chosen.dpi,
        scale_bar=chosen.scale_bar,
        labels=_labels(pipeline),
        numbered=chosen.figure_labels != "none",
    )
    figure = static_map(
        pipeline.outline(), subject.quantity, no_data=subject.no_data, among=subject.among, layout=layout
    )
    figure.notes = (*notes, *figure.notes)
    return figure


def map_picture(kind: str, pipeline: Pipeline) -> bytes:
    """`kind` is png or svg."""
    from bym2core.viz.figures import render

    return render(map_figure(pipeline), "svg" if kind == "svg" else "png")


def _in_period(subject: Subject, period: str | None) -> Subject:
    """The classes stay those of all the periods, as on screen."""
    timeline, quantity = subject.timeline, subject.quantity
    if timeline is None:
        if period is not None:
            raise InputError(
                f"{quoted(quantity.title)} has no periods, so the figure cannot show it for {quoted(period)}. "
                "Choose a quantity by period, or no period.",
                remedies=[Remedy.of("Choose no period", figure_period="")],
            )
        return subject
    period = timeline.periods[timeline.seen - 1] if period is None else period
    require_choice("period", period, timeline.periods)
    at, shared = timeline.periods.index(period), quantity.shared or quantity.key
    title = f"{quantity.title}, {period}{' (forecast)' * (at >= timeline.seen)}"
    among = tuple(replace(each, shared=shared) if each.key == quantity.key else each for each in subject.among)
    return Subject(
        replace(quantity, title=title, values=quantity.values[:, at], shared=shared), among, subject.no_data[:, at]
    )


def _labels(pipeline: Pipeline) -> list[str] | None:
    kind = pipeline.settings.figure.figure_labels
    if kind == "names" and pipeline.names() is None:
        raise InputError(
            "The figure cannot be labelled with names until the boundaries' column of area names is chosen.",
            remedies=[Remedy.of("Label it with ids", figure_labels="ids")],
        )
    if kind == "names":
        return [name if isinstance(name, str) else "" for name in pipeline.names() or ()]
    return list(pipeline.outline().ids) if kind == "ids" else None


def _check_breaks(pipeline: Pipeline, every: dict[str, Subject]) -> list[str]:
    key, breaks = colouring_of(pipeline).breaks_of, pipeline.settings.figure.break_values()
    if key is None:
        return []
    require_choice("quantity for the breaks", key, every)
    quantity, drop = every[key].quantity, [Remedy.of("Use no breaks of your own", breaks="")]
    if quantity.scale == "category":
        raise InputError(f"{quoted(quantity.title)} has a class for each value, and takes no breaks.", remedies=drop)
    if quantity.scale == "probability" and not 0 < breaks[0] <= breaks[-1] < 1:
        raise InputError("The breaks of a probability must lie between 0 and 1, such as 0.2, 0.8.", remedies=drop)
    values = quantity.values[np.isfinite(quantity.values)]
    if len(values) and (values.max() < breaks[0] or values.min() >= breaks[-1]):
        span = f"{values.min():.3g} to {values.max():.3g}"
        return [Caution(f"{quoted(quantity.title)} runs from {span}, outside your breaks, so it has one colour.", drop)]
    return []
