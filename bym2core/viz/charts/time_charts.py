"""The charts of a fit over time."""

import math

import numpy as np
from matplotlib.figure import Figure

from bym2core.analysis.estimate import Estimate
from bym2core.viz.charts.plots import DASHED, log_axis
from bym2core.viz.figures import add_legend, chart
from bym2core.viz.maps.period_layers import raw_values

_LETTERS_ACROSS = 64


def course_chart(estimate: Estimate, dark: bool = False) -> Figure:
    """The whole map's course, against its average over the periods seen."""
    assert estimate.over_time is not None
    table, seen, ratio = estimate.over_time.periods, len(estimate.over_time.seen), estimate.scale.multiplicative
    figure, axes, theme = chart(dark, "", f"{'Ratio to' if ratio else 'Difference from'} an average period")
    summary = table[["q500", "q025", "q975"]].to_numpy().T
    centre, lower, upper = np.exp(summary) if ratio else summary
    raw, place = raw_values(table, estimate.scale), np.arange(len(table))

    band = axes.fill_between(place, lower, upper, color=theme.main, alpha=0.22, linewidth=0)
    (line,) = axes.plot(place[:seen], centre[:seen], color=theme.main, linewidth=1.8)
    entries: list[tuple[object, str]] = [(line, "Course"), (band, "95% interval")]
    if np.isfinite(raw).any():
        (dots,) = axes.plot(place, raw, "o", color=theme.text, markersize=4 if len(table) <= 40 else 2)
        entries.append((dots, "Raw"))
    if seen < len(table):
        axes.plot(place[seen - 1 :], centre[seen - 1 :], color=theme.main, linewidth=1.8, linestyle=DASHED)
        ahead = axes.axvspan(seen - 0.5, len(table) - 0.5, color=theme.accent, alpha=0.12, linewidth=0, zorder=0)
        entries.append((ahead, "Forecast"))
    axes.axhline(int(ratio), color=theme.muted, linewidth=0.8, linestyle=DASHED)
    axes.set_xlim(-0.5, len(table) - 0.5)
    # A period without events has no place on a log axis.
    if ratio and not (raw <= 0).any():
        log_axis(axes, "y")
    every = math.ceil(len(table) * (table.index.str.len().max() + 2) / _LETTERS_ACROSS)
    labelled = place[(seen - 1) % every :: every]
    axes.set_xticks(labelled, table.index[labelled], parse_math=False)
    add_legend(axes, theme, entries)
    return figure
