"""One small map for each of several periods, for print."""

import math

import numpy as np

from bym2core.viz.figures import LIGHT, Sheet, drawing
from bym2core.viz.lettering import Lettering, line_height
from bym2core.viz.maps.classes import classes_among
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.print_projection import projection_for
from bym2core.viz.maps.quantity import Quantity, Timeline
from bym2core.viz.maps.sheet import Layout, Room, key_entries, laid_out
from bym2core.viz.maps.static import axes_in, draw_areas, shapes_of
from bym2core.viz.palettes import PALETTES

MOST_PANELS = 12
_LAYOUT = Layout(width=8.0, dpi=150)


def shown_periods(seen: int, count: int) -> list[int]:
    """All if they fit. Otherwise equal steps back from the last one seen, the first, and the furthest forecast."""
    if count <= MOST_PANELS:
        return list(range(count))
    ahead = [count - 1] * (count > seen)
    step = max(1, math.ceil((seen - 1) / (MOST_PANELS - len(ahead) - 1)))
    return sorted({0, *range(seen - 1, 0, -step), *ahead})


def small_multiples(outline: Outline, timeline: Timeline, quantity: Quantity) -> Sheet:
    """One of the timeline's quantities, in the classes that the interactive map gives all its periods."""
    periods, classes = shown_periods(timeline.seen, len(timeline.periods)), classes_among(quantity, timeline.quantities)
    shapes, no_value = shapes_of(outline, projection_for(outline)), PALETTES[quantity.colouring.palette].no_value
    (right, top), members = shapes.extent, classes.of(quantity.values[:, periods])
    caption = 1.6 * line_height(_LAYOUT.text_size)

    def grid(across: float, down: float) -> tuple[float, int, int]:
        """The printed length of one of the shapes' units, and the columns and rows that make it longest."""
        grids = ((columns, math.ceil(len(periods) / columns)) for columns in range(1, len(periods) + 1))
        return max((min(across / wide / right, (down / tall - caption) / top), wide, tall) for wide, tall in grids)

    def fitted(across: float, down: float) -> tuple[float, float]:
        inches, columns, rows = grid(across, down)
        return columns * right * inches, rows * (top * inches + caption)

    some = f" It shows {len(periods)} of the {len(timeline.periods)} periods." * (len(periods) < len(timeline.periods))
    title, about = f"{quantity.title} by period", f"{quantity.about} All the maps have one scale.{some}"
    entries = key_entries(classes, no_value if (members < 0).any() else None, bool(timeline.no_data[:, periods].any()))
    with drawing():
        letters = Lettering.of([title, about, *timeline.periods])
    with drawing(bool(letters.lacking)):
        figure, room = laid_out(_LAYOUT, letters, title, [about], ("", entries), fitted)
    inches, columns, rows = grid(room.width, room.height)
    for place, period in enumerate(periods):
        row, column = divmod(place, columns)
        left, bottom = room.left + column * right * inches, room.bottom + (rows - 1 - row) * room.height / rows
        axes = axes_in(figure, Room(left, bottom, right * inches, top * inches))
        colours = np.array([*classes.colours, no_value])[members[:, place]]
        draw_areas(axes, shapes, colours, timeline.no_data[:, period], inches)
        ahead = period >= timeline.seen
        look = letters.look(_LAYOUT.text_size, colour=LIGHT.accent if ahead else LIGHT.text)
        axes.set_title(timeline.periods[period] + " (forecast)" * ahead, pad=2, **look)
    return figure
