"""One small map for each of several periods, for print."""

import math

import numpy as np
from matplotlib.figure import Figure

from bym2core.viz.figures import LIGHT
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.quantity import Quantity, Timeline
from bym2core.viz.maps.static import add_key, add_titles, area_paths, classes_among, draw_areas, extent_of

MOST_PANELS = 12
_INCHES_ACROSS, _INCHES_DOWN = 7.0, 7.5


def shown_periods(seen: int, count: int) -> list[int]:
    """All if they fit. Otherwise equal steps back from the last one seen, the first, and the furthest forecast."""
    if count <= MOST_PANELS:
        return list(range(count))
    ahead = [count - 1] * (count > seen)
    step = max(1, math.ceil((seen - 1) / (MOST_PANELS - len(ahead) - 1)))
    return sorted({0, *range(seen - 1, 0, -step), *ahead})


def small_multiples(outline: Outline, timeline: Timeline, quantity: Quantity) -> Figure:
    """One of the timeline's quantities, in the classes that the interactive map gives all its periods."""
    periods, classes = shown_periods(timeline.seen, len(timeline.periods)), classes_among(quantity, timeline.quantities)
    right, top = extent_of(outline)

    def inches_with(columns: int) -> float:
        return min(_INCHES_ACROSS / columns / right, _INCHES_DOWN / math.ceil(len(periods) / columns) / top)

    columns = max(range(1, len(periods) + 1), key=inches_with)
    rows, inches = math.ceil(len(periods) / columns), inches_with(columns)
    size = _INCHES_ACROSS + 1.6, max(rows * (top * inches + 0.3), 2.6) + 0.8
    figure, paths = Figure(figsize=size, dpi=150, layout="constrained"), area_paths(outline)
    members = classes.of(quantity.values[:, periods])
    for place, period in enumerate(periods):
        axes = figure.add_subplot(rows, columns, place + 1)
        draw_areas(axes, outline, paths, classes, members[:, place], timeline.no_data[:, period], inches)
        ahead = period >= timeline.seen
        label = timeline.periods[period] + " (forecast)" * ahead
        look = {"color": LIGHT.accent, "style": "italic"} if ahead else {"color": LIGHT.text}
        axes.set_title(label, look, fontsize=9, pad=2, parse_math=False)
    add_key(figure, classes, bool((members < 0).any()), bool(np.any(timeline.no_data[:, periods])))
    some = f" It shows {len(periods)} of the {len(timeline.periods)} periods." * (len(periods) < len(timeline.periods))
    add_titles(figure, f"{quantity.title} by period", f"{quantity.about} All the maps have one scale.{some}")
    return figure
