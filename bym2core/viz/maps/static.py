"""A map for print."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bym2core.messages import counted, listing
from bym2core.notes import Caution
from bym2core.viz import palettes
from bym2core.viz.figures import Sheet, drawing
from bym2core.viz.lettering import Lettering
from bym2core.viz.maps.annotations import Labeller, add_scale_bar, bar_height
from bym2core.viz.maps.classes import classes_among
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.payload import per_area
from bym2core.viz.maps.print_projection import MOST_BAR_ERROR, Projection, projection_for
from bym2core.viz.maps.quantity import Quantity
from bym2core.viz.maps.sheet import BORDER, HATCH, Layout, Room, key_entries, laid_out, thinly_hatched
from bym2core.viz.maps.territories import dissolved

MOST_VECTOR_VERTICES = 200_000
_ROOMY_INCHES = 0.07
_LABEL_SHARE = 0.875
_DARK = 0.4
_LUMA = (0.299, 0.587, 0.114)


@dataclass(frozen=True, eq=False)
class Shapes:
    """An outline as it is printed: a path and a point for each area, and the corners of the frame around them."""

    paths: list[Path]
    points: np.ndarray
    low: np.ndarray
    extent: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        return np.array([np.ptp(path.vertices, axis=0).max() if len(path) else 0 for path in self.paths])


def static_map(
    outline: Outline,
    quantity: Quantity,
    *,
    no_data: np.ndarray | None = None,
    among: Sequence[Quantity] = (),
    layout: Layout | None = None,
) -> Sheet:
    """The quantity in the classes and colours that the interactive map gives it.

    Those of `among` that share its classes are taken into account.
    """
    layout = layout or Layout()
    values = per_area(quantity.values, len(outline), quantity.key).astype(float)
    hatched = np.zeros(len(outline), bool) if no_data is None else per_area(no_data, len(outline), "no_data")
    classes, no_value = classes_among(quantity, among), palettes.PALETTES[quantity.colouring.palette].no_value
    member, projection = classes.of(values), projection_for(outline)
    shapes, size = shapes_of(outline, projection), layout.text_size
    has_bar = projection.has_one_scale and layout.scale_bar is not False
    strip = bar_height(size) * has_bar
    title = quantity.title if layout.title is None else layout.title
    small_print = [quantity.about, layout.source, f"Projection: {projection.name}." if projection.name else ""]
    entries = key_entries(classes, no_value if (member < 0).any() else None, bool(hatched.any()))

    def fitted(across: float, down: float) -> tuple[float, float]:
        width, height = shapes.extent * min(across / shapes.extent[0], (down - strip) / shapes.extent[1])
        return width, height + strip

    with drawing():
        letters = Lettering.of([title, quantity.title, *small_print, *(layout.labels or ())])
    with drawing(bool(letters.lacking)):
        key = quantity.title * (title != quantity.title), entries
        figure, room = laid_out(layout, letters, title, small_print, key, fitted)
        axes = axes_in(figure, Room(room.left, room.bottom + strip, room.width, room.height - strip))
        inches = room.width / shapes.extent[0]
        colours = np.array([*classes.colours, no_value])[member]
        draw_areas(axes, shapes, colours, hatched, inches, borders=quantity.bands is None or layout.labels is not None)
        labeller, left_off = Labeller(axes, inches, letters, _LABEL_SHARE * size), 0
        if quantity.bands is not None:
            left_off += _draw_bands(axes, dissolved(outline, quantity.bands), projection, labeller, layout)
        if layout.labels is not None:
            left_off += labeller.write(layout.labels, shapes.points, np.argsort(-shapes.widths, kind="stable"))
        if has_bar:
            add_scale_bar(axes, inches, letters, size)
    figure.notes = _notes(layout, projection, letters, left_off)
    return figure


def shapes_of(outline: Outline, projection: Projection) -> Shapes:
    """One path for each area, holes and all."""
    flat = projection.project(outline.vertices)
    starts, ends = outline.ring_starts[:-1], outline.ring_starts[1:]
    vertices = np.insert(flat, ends, flat[starts], axis=0)
    closed_starts = outline.ring_starts + np.arange(len(outline.ring_starts))
    codes = np.full(len(vertices), Path.LINETO, dtype=Path.code_type)
    codes[closed_starts[:-1]] = Path.MOVETO
    codes[closed_starts[1:] - 1] = Path.CLOSEPOLY
    paths = [Path(vertices[start:end], codes[start:end]) for start, end in pairwise(closed_starts[outline.area_starts])]
    low, extent = (flat.min(axis=0), np.ptp(flat, axis=0)) if len(flat) else (np.zeros(2), np.ones(2))
    margin = 0.01 * extent.max()
    return Shapes(paths, projection.project(outline.points), low - margin, extent + 2 * margin)


def axes_in(figure: Sheet, room: Room) -> Axes:
    width, height = figure.get_size_inches()
    return figure.add_axes((room.left / width, room.bottom / height, room.width / width, room.height / height))


def draw_areas(
    axes: Axes, shapes: Shapes, colours: np.ndarray, no_data: np.ndarray, inches: float, borders: bool = True
) -> None:
    """`inches` is the printed length of one of the shapes' units."""
    paths, (left, bottom), (right, top) = shapes.paths, shapes.low, shapes.low + shapes.extent
    huge = sum(map(len, paths)) > MOST_VECTOR_VERTICES
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()
    # Borders would bury small areas, so these are edged in their own colour, which also closes the seams.
    roomy = (shapes.widths * inches > _ROOMY_INCHES) & borders
    edges = [(*BORDER, 0.55) if wide else colour for wide, colour in zip(roomy, colours, strict=True)]
    width = 0.3 if len(paths) < 1000 else 0.15
    areas = PathCollection(paths, facecolors=colours, edgecolors=edges, linewidths=width, rasterized=huge, gid="areas")
    axes.add_collection(areas, autolim=False)
    dark = to_rgba_array(colours)[:, :3] @ _LUMA < _DARK
    for chosen, ink in ((no_data & ~dark, BORDER), (no_data & dark, (1, 1, 1))):
        if chosen.any():
            hatched = Path.make_compound_path(*(paths[area] for area in np.flatnonzero(chosen)))
            hatch = PathPatch(hatched, fill=False, hatch=HATCH, edgecolor=ink, linewidth=0, rasterized=huge)
            axes.add_artist(thinly_hatched(hatch))


def _draw_bands(axes: Axes, bands: Outline, projection: Projection, labeller: Labeller, layout: Layout) -> int:
    """Returns how many numbers were left off."""
    shapes = shapes_of(bands, projection)
    lines = PathCollection(
        shapes.paths,
        facecolors="none",
        edgecolors="#15171a",
        linewidths=0.6,
        zorder=3,
        gid="bands",
    )
    axes.add_collection(lines, autolim=False)
    if not layout.numbered:
        return 0
    # The smallest choose first, since they have the least room.
    return labeller.write(bands.ids, shapes.points, np.argsort(shapes.widths, kind="stable"), numbers=True)


def _notes(layout: Layout, projection: Projection, letters: Lettering, left_off: int) -> tuple[str, ...]:
    notes: list[str] = []
    if left_off:
        notes.append(f"The figure leaves off {counted(left_off, 'label')} for lack of room. A larger one holds more.")
    if layout.scale_bar is not False and not projection.has_one_scale:
        reason = (
            f"the map covers so much of the Earth that its scale varies by over {MOST_BAR_ERROR:.0%}"
            if projection.name
            else "the boundaries' coordinate system is not known"
        )
        notes.append((Caution if layout.scale_bar else str)(f"The figure has no scale bar, because {reason}."))
    if letters.lacking:
        notes.append(
            Caution(
                f"No installed font has {listing(sorted(letters.lacking))}, so a PNG shows boxes for them. "
                "An SVG leaves its text to the reader's fonts. For a PNG, install a font that has them, "
                "such as one of Noto Sans, and delete matplotlib's font cache."
            )
        )
    return tuple(notes)
