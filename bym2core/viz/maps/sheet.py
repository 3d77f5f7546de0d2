"""The page of a printed map: its title, key and small print, and the room that they leave. Lengths are in inches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.legend import Legend
from matplotlib.patches import Patch

from bym2core.figure_settings import MM_PER_INCH, MOST_PIXELS
from bym2core.messages import InputError
from bym2core.viz.figures import Sheet
from bym2core.viz.lettering import Lettering, line_height
from bym2core.viz.maps.classes import Classes

BORDER = (0.25, 0.27, 0.3)
HATCH = "////////"
SMALL_PRINT = "#50555e"
USUAL_WIDTH = 170 / MM_PER_INCH
MARGIN = 0.06
_GAP = 0.08
_TALLEST = 1.25
"""A figure whose height is left open is at most this many times as tall as it is wide."""
_LEAST_MAP = 0.6
_MOST_KEY_COLUMNS = 10


@dataclass(frozen=True)
class Layout:
    """What a figure has besides its colours. None leaves a thing to us."""

    title: str | None = None
    source: str = ""
    width: float | None = None
    height: float | None = None
    dpi: int = 300
    scale_bar: bool | None = None
    labels: Sequence[str] | None = None
    """One for each area."""
    numbered: bool = True
    """Whether outlined bands get their numbers."""

    @property
    def text_size(self) -> float:
        """In points. It is never under 7, and grows only for posters."""
        width = self.width or USUAL_WIDTH
        return 7.0 if width < 5 else max(8.0, width * 0.8)


@dataclass(frozen=True)
class Room:
    left: float
    bottom: float
    width: float
    height: float


def key_entries(classes: Classes, no_value: str | None, no_data: bool) -> list[Patch]:
    """`no_value` is the colour of areas without a value, if there are any."""
    labels = list(classes.labels)
    if len(labels) < len(classes.colours):
        between = (f"{low} to {high}" for low, high in pairwise(labels))
        labels = [f"under {labels[0]}", *between, f"{labels[-1]} or more"]
    named = zip(classes.colours, labels, strict=True)
    entries = [Patch(facecolor=colour, label=label) for colour, label in named if label][::-1]
    if no_value:
        entries.append(Patch(facecolor=no_value, label="No value"))
    if no_data:
        entries.append(Patch(facecolor="white", hatch=HATCH, label="No data"))
    for entry in entries:
        thinly_hatched(entry).set(edgecolor=BORDER, linewidth=0.3)
    return entries


def thinly_hatched(patch: Patch) -> Patch:
    if hasattr(patch, "set_hatch_linewidth"):  # From matplotlib 3.10.
        patch.set_hatch_linewidth(0.3)
    return patch


def laid_out(
    layout: Layout,
    letters: Lettering,
    title: str,
    small_print: Sequence[str],
    key: tuple[str, list[Patch]],
    fitted: Callable[[float, float], tuple[float, float]],
) -> tuple[Sheet, Room]:
    """The key goes beside the map or under it, whichever leaves the map larger.

    `fitted` gives the width and height that the map takes up within a greatest width and height.
    """
    width, size = layout.width or USUAL_WIDTH, layout.text_size
    inner, title_size = width - 2 * MARGIN, 1.3 * size
    heading = letters.wrapped(title, inner, title_size, bold=True)
    footing = [line for text in small_print for line in letters.wrapped(text, inner, size)]
    above = MARGIN + len(heading) * line_height(title_size) + _GAP * bool(heading)
    below = MARGIN + len(footing) * line_height(size) + _GAP * bool(footing)
    between = (layout.height or _TALLEST * width) - above - below
    figure = Sheet(figsize=(width, 1), dpi=layout.dpi, facecolor="white")
    figure.set_layout_engine("none")
    figure.fonts_lacking = bool(letters.lacking)
    renderer = RendererAgg(1, 1, layout.dpi)

    def legend(columns: int, beside: bool) -> tuple[Legend, float, float]:
        made = figure.legend(
            handles=key[1],
            title="\n".join(letters.wrapped(key[0], max(inner / 4, 0.9) if beside else inner, size)) or None,
            title_fontproperties=letters.font(size),
            prop=letters.font(size),
            ncols=columns,
            loc="lower left",
            alignment="left",
            **{"frameon": False, "borderpad": 0, "borderaxespad": 0, "labelspacing": 0.35, "columnspacing": 1.2},
            **{"handlelength": 1.5, "handletextpad": 0.5},
        )
        made.get_title().set_parse_math(False)
        box = made.get_window_extent(renderer)
        return made, box.width / layout.dpi, box.height / layout.dpi

    options = [] if key[1] else [(fitted(inner, between), 0, False)]
    most = min(len(key[1]), _MOST_KEY_COLUMNS)
    for columns, beside in [*((n, True) for n in (1, 2)[:most]), *((n, False) for n in range(1, most + 1))]:
        trial, across, down = legend(columns, beside)
        trial.remove()
        free = (inner - across - _GAP, between) if beside else (inner, between - down - _GAP)
        if across <= inner and down <= between and min(free) >= _LEAST_MAP:
            options.append((fitted(*free), columns, beside))
    if not options or between < _LEAST_MAP:
        raise InputError("The figure's text and key leave no room for its map. Make it larger, or shorten the text.")
    # A key in one column reads best, so it is worth a somewhat smaller map.
    taken, columns, beside = max(
        options, key=lambda each: each[0][0] * (1.35 if each[1:] == (1, True) and width > 5 else 1)
    )
    made, across, down = legend(columns, beside) if columns else (None, 0.0, -_GAP)
    if layout.height is None:
        between = max(taken[1], down) if beside else taken[1] + _GAP + down
    height = layout.height or above + between + below
    if width * height * layout.dpi**2 > MOST_PIXELS:
        raise InputError(
            f"The figure would have over {MOST_PIXELS:,} pixels. Make it smaller, or lower its dots per inch."
        )
    figure.set_size_inches(width, height)
    if made is not None:
        x, y = (width - MARGIN - across, below + (between - down) / 2) if beside else (MARGIN, below)
        made.set_bbox_to_anchor((x / width, y / height))
    for row, line in enumerate(heading):
        y = height - MARGIN - (row + 0.78) * line_height(title_size)
        figure.text(MARGIN / width, y / height, line, **letters.look(title_size, bold=True))
    for row, line in enumerate(footing):
        y = MARGIN + (len(footing) - row - 0.78) * line_height(size)
        figure.text(MARGIN / width, y / height, line, **letters.look(size, colour=SMALL_PRINT))
    spare_across, under = (across + _GAP, 0.0) if beside else (0.0, down + _GAP)
    left, bottom = MARGIN + (inner - spare_across - taken[0]) / 2, below + under + (between - under - taken[1]) / 2
    return figure, Room(left, bottom, *taken)
