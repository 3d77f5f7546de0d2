"""Making and saving matplotlib figures without pyplot or global settings, so that threads can share the work."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from io import BytesIO
from typing import Literal

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from bym2core.messages import require_choice
from bym2core.viz import palettes

# matplotlib's caches of fonts and text layout are shared between figures.
_drawing = threading.RLock()


@dataclass(frozen=True)
class Theme:
    text: str
    muted: str
    grid: str
    main: str
    accent: str


LIGHT = Theme("#262730", "#737a86", "#e3e6ea", palettes.BLUE, palettes.VERMILION)
DARK = Theme("#e8eaed", "#9aa1ad", "#343a44", palettes.SKY, palettes.ORANGE)


class Sheet(Figure):
    """A figure of an exact size. Its `notes` say what could not be drawn as it was asked for."""

    notes: tuple[str, ...] = ()
    fonts_lacking = False


def chart(dark: bool, x_label: str, y_label: str) -> tuple[Figure, Axes, Theme]:
    """An empty chart on a transparent background."""
    theme = DARK if dark else LIGHT
    figure = Figure(figsize=(6.0, 3.8), dpi=160, layout="constrained", facecolor="none")
    axes = add_axes(figure, theme, figure.add_gridspec()[0])
    axes.set_xlabel(x_label, color=theme.text, parse_math=False)
    axes.set_ylabel(y_label, color=theme.text, parse_math=False)
    return figure, axes, theme


def add_axes(figure: Figure, theme: Theme, cell: SubplotSpec, sharey: Axes | None = None) -> Axes:
    axes = figure.add_subplot(cell, facecolor="none", sharey=sharey, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(theme.muted)
    axes.tick_params(which="both", color=theme.muted, labelcolor=theme.text, labelsize=9)
    axes.grid(color=theme.grid, linewidth=0.6)
    return axes


def add_legend(axes: Axes, theme: Theme, entries: list[tuple[object, str]]) -> None:
    """A legend above the plot, where it hides nothing."""
    handles, labels = zip(*entries, strict=True)
    columns = len(labels) if sum(len(label) + 8 for label in labels) < 85 else 3 - (max(map(len, labels)) > 22)
    legend = axes.legend(
        handles,
        [""] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize=9,
        labelcolor=theme.text,
        borderaxespad=0.2,
        columnspacing=1.4,
    )
    # Set afterwards, because some versions of matplotlib drop a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


@contextmanager
def drawing(fonts_lacking: bool = False) -> Iterator[None]:
    """For measuring or drawing text. Where fonts lack some letters, an SVG leaves its text to the reader's fonts."""
    with _drawing:
        if not fonts_lacking:
            yield
            return
        before, rcParams["svg.fonttype"] = rcParams["svg.fonttype"], "none"
        try:
            with warnings.catch_warnings():
                # The caller says so once, where matplotlib would for every letter.
                warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
                yield
        finally:
            rcParams["svg.fonttype"] = before


def render(figure: Figure, format: Literal["png", "svg"] = "png") -> bytes:
    """The figure as a file. The same figure always gives the same bytes."""
    require_choice("image format", format, ("png", "svg"))
    buffer = BytesIO()
    metadata: dict[str, str | None] = {"Software": None} if format == "png" else {"Date": None, "Creator": None}
    with drawing(isinstance(figure, Sheet) and figure.fonts_lacking):
        inches = figure.get_size_inches()
        if format == "png":  # To the nearest pixel, where matplotlib would round down.
            figure.set_size_inches(*((inches * figure.dpi).round() + 1e-6) / figure.dpi)
        figure.savefig(buffer, format=format, dpi=figure.dpi, metadata=metadata)
        figure.set_size_inches(*inches)
        # Laying out again would start from the last result, and move things by a hair.
        figure.set_layout_engine("none")
    return buffer.getvalue() if format == "png" else _with_stable_ids(buffer.getvalue())


def _with_stable_ids(svg: bytes) -> bytes:
    """matplotlib salts an SVG's ids at random unless a global setting is changed."""
    salted = re.compile(rb'(id="|url\(#|href="#)((?:[mph]|image|Im_image|C[0-9a-f]+_[0-9a-f]+_)[0-9a-f]{10})(?=[")])')
    # Ids differ between drawings, so that several can be set inline in one page.
    prefix = sha256(salted.sub(rb"\1", svg)).hexdigest()[:8].encode()
    numbers: dict[bytes, int] = {}
    return salted.sub(lambda found: b"%si%s-%d" % (found[1], prefix, numbers.setdefault(found[2], len(numbers))), svg)
