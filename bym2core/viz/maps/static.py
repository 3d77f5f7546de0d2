"""A map for print."""

from collections.abc import Sequence
from itertools import pairwise
from textwrap import fill

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from bym2core.viz import palettes
from bym2core.viz.figures import LIGHT
from bym2core.viz.maps.classes import Classes, classify
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.payload import per_area
from bym2core.viz.maps.quantity import Quantity

MOST_VECTOR_VERTICES = 200_000
BORDER = (0.25, 0.27, 0.3)
HATCH = "//////"


def static_map(
    outline: Outline, quantity: Quantity, *, no_data: np.ndarray | None = None, among: Sequence[Quantity] = ()
) -> Figure:
    """The quantity in the interactive map's first classes and colours, at 300 dots an inch.

    Those of `among` that share its classes are taken into account, as they are in the interactive map.
    """
    values = per_area(quantity.values, len(outline), quantity.key).astype(float)
    hatched = np.zeros(len(outline), bool) if no_data is None else per_area(no_data, len(outline), "no_data")
    classes = classes_among(quantity, among)
    member = classes.of(values)
    right, top = extent_of(outline)
    inches = min(6.0 / right, 7.0 / top)
    figure = Figure(figsize=(max(right * inches, 4) + 2, max(top * inches, 2.6) + 1), dpi=300, layout="constrained")
    draw_areas(figure.add_subplot(), outline, area_paths(outline), classes, member, hatched, inches)
    add_key(figure, classes, bool((member < 0).any()), bool(hatched.any()))
    add_titles(figure, quantity.title, quantity.about)
    return figure


def classes_among(quantity: Quantity, among: Sequence[Quantity]) -> Classes:
    return classify([quantity, *(other for other in among if other.shared and other.shared == quantity.shared)])


def extent_of(outline: Outline) -> np.ndarray:
    return np.maximum(outline.vertices.max(axis=0, initial=0), 1)


def draw_areas(
    axes: Axes,
    outline: Outline,
    paths: list[Path],
    classes: Classes,
    member: np.ndarray,
    no_data: np.ndarray,
    inches: float,
) -> None:
    """`member` is each area's class, and `inches` the printed length of one of the outline's units."""
    colours = np.array([*classes.colours, palettes.NO_VALUE])[member]
    huge = len(outline.vertices) > MOST_VECTOR_VERTICES
    right, top = extent_of(outline)
    axes.set(xlim=(-0.01 * right, 1.01 * right), ylim=(-0.01 * top, 1.01 * top), aspect="equal")
    axes.set_axis_off()
    # Borders would bury small areas, so these are edged in their own colour, which also closes the seams.
    roomy = np.array([np.ptp(path.vertices, axis=0).max() if len(path) else 0 for path in paths]) * inches > 0.07
    edges = [(*BORDER, 0.55) if wide else colour for wide, colour in zip(roomy, colours, strict=True)]
    width = 0.3 if len(outline) < 1000 else 0.15
    areas = PathCollection(paths, facecolors=colours, edgecolors=edges, linewidths=width, rasterized=huge)
    axes.add_collection(areas, autolim=False)
    if no_data.any():
        hatched = Path.make_compound_path(*(paths[area] for area in np.flatnonzero(no_data)))
        hatch: Artist = PathPatch(hatched, fill=False, hatch=HATCH, edgecolor=BORDER, linewidth=0, rasterized=huge)
        axes.add_artist(hatch)


def add_key(figure: Figure, classes: Classes, no_value: bool, no_data: bool) -> None:
    entries = [Patch(facecolor=colour, label=label) for colour, label in _class_labels(classes)][::-1]
    if no_value:
        entries.append(Patch(facecolor=palettes.NO_VALUE, label="No value"))
    if no_data:
        entries.append(Patch(facecolor="white", hatch=HATCH, label="No data"))
    for entry in entries:
        entry.set(edgecolor=BORDER, linewidth=0.3)
    columns = 1 + len(entries) // 25
    figure.legend(
        handles=entries, loc="outside right center", frameon=False, fontsize=8, labelspacing=0.35, ncols=columns
    )


def add_titles(figure: Figure, title: str, about: str) -> None:
    letters = int(figure.get_figwidth() * 9)
    title, about = fill(title, letters), fill(about, int(1.6 * letters))
    figure.suptitle(title, x=0.02, ha="left", fontsize=12, weight="bold", color=LIGHT.text, parse_math=False)
    figure.supxlabel(about, x=0.02, ha="left", fontsize=8, color=LIGHT.muted, parse_math=False)


def area_paths(outline: Outline) -> list[Path]:
    """One path for each area, holes and all."""
    starts, ends = outline.ring_starts[:-1], outline.ring_starts[1:]
    vertices = np.insert(outline.vertices, ends, outline.vertices[starts], axis=0).astype(float)
    closed_starts = outline.ring_starts + np.arange(len(outline.ring_starts))
    codes = np.full(len(vertices), Path.LINETO, dtype=Path.code_type)
    codes[closed_starts[:-1]] = Path.MOVETO
    codes[closed_starts[1:] - 1] = Path.CLOSEPOLY
    return [Path(vertices[start:end], codes[start:end]) for start, end in pairwise(closed_starts[outline.area_starts])]


def _class_labels(classes: Classes) -> list[tuple[str, str]]:
    labels = list(classes.labels)
    if len(labels) < len(classes.colours):
        labels = [
            f"under {labels[0]}",
            *(f"{low} to {high}" for low, high in pairwise(labels)),
            f"{labels[-1]} or more",
        ]
    return [(colour, label) for colour, label in zip(classes.colours, labels, strict=True) if label]
