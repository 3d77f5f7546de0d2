"""Charts of a fit, its checks and its factors. Each returns a figure for `figures.render`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bym2core.viz.figures import Theme, add_legend, chart
from bym2core.viz.maps.classes import number_label

REGIONS = (0.95, 0.8, 0.5)
MANY_POINTS = 2_000
DASHED = (0, (4, 3))


def density_chart(curve: pd.DataFrame, label: str, dark: bool = False) -> Figure:
    """A posterior (`density`) over its `prior`, against `value`. Either may be absent."""
    figure, axes, theme = chart(dark, label, "Density")
    value = curve["value"].to_numpy(dtype=float)
    entries: list[tuple[object, str]] = []
    tops = []
    for column, name in (("density", "Posterior"), ("prior", "Prior")):
        if column not in curve:
            continue
        x, y = _finite(value, curve[column])
        if len(x) < 2:
            continue
        behind = column == "prior" and "density" in curve
        colour = theme.muted if behind else theme.main
        (line,) = axes.plot(x, y, color=colour, linewidth=1.8, linestyle=DASHED if behind else "-")
        axes.fill_between(x, y, color=colour, alpha=0.08 if behind else 0.22, linewidth=0)
        entries.append((line, name))
        tops.append(_height(x, y))
    if entries:
        shares = value.min() >= 0 and value.max() <= 1 and value.min() < 0.02 and value.max() > 0.98
        axes.set_xlim((0, 1) if shares else (value.min(), value.max()))
        axes.set_ylim(0, 1.08 * max(tops) or 1)
        add_legend(axes, theme, entries)
    return figure


def joint_chart(joint: pd.DataFrame, x_label: str, y_label: str, dark: bool = False) -> Figure:
    """The smallest regions that hold 50, 80 and 95% of the `mass` on an even grid of `x` and `y`."""
    figure, axes, theme = chart(dark, x_label, y_label)
    grid = joint.pivot_table(index="y", columns="x", values="mass", aggfunc="sum", fill_value=0)
    mass = grid.to_numpy(dtype=float)
    if min(mass.shape) < 2 or mass.max() <= 0:
        return _empty(figure, axes, theme)
    falling = np.sort(mass, axis=None)[::-1]
    # Cells stand for their whole width, so the regions reach the edge of the grid.
    x, y = (_to_edges(centres.to_numpy(dtype=float)) for centres in (grid.columns, grid.index))
    padded = np.pad(mass, 1, mode="edge")
    entries: list[tuple[object, str]] = []
    clear = 1.0
    for share, alpha in zip(REGIONS, (0.2, 0.35, 0.7), strict=True):
        level = falling[np.searchsorted(np.cumsum(falling), share * falling.sum())] * (1 - 1e-9)
        axes.contourf(x, y, padded, levels=[level, 2 * falling[0]], colors=[to_rgba(theme.main, alpha)])
        clear *= 1 - alpha
        entries.insert(0, (Patch(facecolor=to_rgba(theme.main, 1 - clear)), f"{share:.0%} region"))
    add_legend(axes, theme, entries)
    return figure


def curve_chart(values: np.ndarray, effects: np.ndarray, label: str, ratio: bool, dark: bool = False) -> Figure:
    """A covariate's effect. `effects` has rows for its centre and the two ends of its interval."""
    figure, axes, theme = chart(dark, label, "Ratio" if ratio else "Difference")
    band = axes.fill_between(values, effects[1], effects[2], color=theme.main, alpha=0.22, linewidth=0)
    (line,) = axes.plot(values, effects[0], color=theme.main, linewidth=1.8)
    axes.axhline(int(ratio), color=theme.muted, linewidth=0.8, linestyle=DASHED)
    axes.set_xlim(values[0], values[-1])
    if ratio:
        log_axis(axes, "y")
    add_legend(axes, theme, [(line, "Effect"), (band, "95% interval")])
    return figure


def shrinkage_chart(raw: np.ndarray, smoothed: np.ndarray, size: np.ndarray, ratio: bool, dark: bool = False) -> Figure:
    """Smoothed against raw values. A dot's area follows `size`, the amount of data behind it."""
    noun = "ratio" if ratio else "value"
    figure, axes, theme = chart(dark, f"Raw {noun}", f"Smoothed {noun}")
    raw, smoothed, size = _finite(raw, smoothed, np.nan_to_num(np.asarray(size, dtype=float)))
    if not len(raw):
        return _empty(figure, axes, theme)
    dots = _dot_area(len(raw)) * (0.25 + 2.5 * np.clip(size / (np.quantile(size, 0.98) or 1), 0, 1.5))
    zero = (raw <= 0) & ratio
    entries = [(_scatter(axes, raw[~zero], smoothed[~zero], dots[~zero], theme.main), "Larger dots have more data")]
    if zero.any():
        # Zero has no place on a log axis, so it is drawn apart, below the smallest ratio.
        edge = np.full(zero.sum(), min(raw[~zero].min(initial=1), smoothed.min()) / 1.4)
        entries.append((_scatter(axes, edge, smoothed[zero], dots[zero], theme.accent, "<"), "Raw ratio of 0"))
    if ratio:
        log_axis(axes, "x")
        log_axis(axes, "y")
    ends = axes.get_xlim()
    axes.set(xlim=ends, ylim=axes.get_ylim())
    (diagonal,) = axes.plot(ends, ends, color=theme.muted, linewidth=1, linestyle=DASHED)
    add_legend(axes, theme, [*entries, (diagonal, "No smoothing")])
    return figure


def ranked_chart(centre: np.ndarray, lower: np.ndarray, upper: np.ndarray, ratio: bool, dark: bool = False) -> Figure:
    """Every area's interval, from the lowest estimate to the highest."""
    figure, axes, theme = chart(dark, "Areas, from lowest to highest", "Ratio" if ratio else "Difference")
    centre, lower, upper = _finite(centre, lower, upper)
    if not len(centre):
        return _empty(figure, axes, theme)
    order = np.argsort(centre, kind="stable")
    centre, lower, upper = centre[order], lower[order], upper[order]
    rank, none = np.arange(1, len(centre) + 1), int(ratio)
    # More intervals than this would overprint, so evenly spaced ranks stand for them. The counts are of all.
    drawn = np.isin(rank, np.linspace(1, len(rank), 600).round())
    width = float(np.clip(230 / drawn.sum(), 0.5, 3))
    below, above = upper < none, lower > none
    entries: list[tuple[object, str]] = []
    for chosen, name, colour in (
        (below, "Below", theme.main),
        (~below & ~above, "Covers", to_rgba(theme.muted, 0.55)),
        (above, "Above", theme.accent),
    ):
        axes.vlines(rank[chosen & drawn], lower[chosen & drawn], upper[chosen & drawn], colors=colour, linewidth=width)
        entries.append((Patch(facecolor=colour), f"{name} {none} ({chosen.sum():,})"))
    axes.plot(rank, centre, "." if len(rank) <= 120 else "-", color=theme.text, linewidth=1.2, markersize=3)
    axes.axhline(none, color=theme.text, linewidth=0.8, linestyle=DASHED)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlim(0.5 - 0.01 * len(rank), 0.5 + 1.01 * len(rank))
    if not drawn.all():
        axes.set_xlabel(f"Areas, from lowest to highest ({drawn.sum():,} of {len(rank):,} intervals drawn)")
    if ratio:
        log_axis(axes, "y")
    add_legend(axes, theme, entries)
    return figure


def pit_chart(pit: np.ndarray, dark: bool = False) -> Figure:
    """Probability integral transforms, which are level when the model's predictions are calibrated."""
    from scipy.special import bdtr

    figure, axes, theme = chart(dark, "Where each observation falls in its prediction (PIT)", "Observations")
    (pit,) = _finite(pit)
    if not len(pit):
        return _empty(figure, axes, theme)
    bins = 5 if len(pit) < 50 else 10 if len(pit) < 1000 else 20
    counts, edges = np.histogram(np.clip(pit, 0, 1), bins, (0, 1))
    low, high = np.searchsorted(bdtr(np.arange(len(pit) + 1), len(pit), 1 / bins), [0.025, 0.975])
    axes.bar(edges[:-1] + 0.5 / bins, counts, 0.94 / bins, color=theme.main, alpha=0.8)
    band = axes.axhspan(low, high, color=theme.muted, alpha=0.25, linewidth=0, zorder=0.8)
    level = axes.axhline(len(pit) / bins, color=theme.text, linewidth=1, linestyle=DASHED)
    axes.set_xlim(0, 1)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    add_legend(axes, theme, [(level, "Calibrated"), (band, "95% range by chance")])
    return figure


def moran_chart(values: np.ndarray, lagged: np.ndarray, label: str, dark: bool = False) -> Figure:
    """Each area's value against the mean of its neighbours. A rising line shows spatial pattern."""
    figure, axes, theme = chart(dark, label, "Mean of its neighbours")
    values, lagged = _finite(values, lagged)
    if not len(values):
        return _empty(figure, axes, theme)
    entries = [(_scatter(axes, values, lagged, _dot_area(len(values)), theme.main), "Areas")]
    axes.axvline(values.mean(), color=theme.muted, linewidth=0.8, linestyle=DASHED)
    axes.axhline(lagged.mean(), color=theme.muted, linewidth=0.8, linestyle=DASHED)
    if np.ptp(values) > 0:
        centred = values - values.mean()
        slope = centred @ lagged / (centred @ centred)
        ends = np.array([values.min(), values.max()])
        (line,) = axes.plot(ends, lagged.mean() + slope * (ends - values.mean()), color=theme.accent, linewidth=1.8)
        entries.append((line, f"Slope {number_label(round(slope, 2))}"))
    add_legend(axes, theme, entries)
    return figure


def _finite(*columns: object) -> list[np.ndarray]:
    """The rows in which every column is finite."""
    table = np.array([np.asarray(column, dtype=float) for column in columns])
    return list(table[:, np.isfinite(table).all(axis=0)])


def _empty(figure: Figure, axes: Axes, theme: Theme) -> Figure:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, "Nothing to show", ha="center", color=theme.muted, transform=axes.transAxes)
    return figure


def _height(x: np.ndarray, density: np.ndarray) -> float:
    """How much of a density to show: all of it, but for a spike in the outer 2% at either end."""
    margin = 0.02 * np.ptp(x)
    inner = np.interp(np.linspace(x.min() + margin, x.max() - margin, 2000), x, density).max()
    return float(min(density.max(), max(1.5 * inner, 4 / (np.ptp(x) or 1))))


def _to_edges(centres: np.ndarray) -> np.ndarray:
    half = (centres[1] - centres[0]) / 2
    return np.concatenate([[centres[0] - half], centres, [centres[-1] + half]])


def _dot_area(count: int) -> float:
    return float(np.clip(300 / np.sqrt(count), 2.5, 30))


def _scatter(
    axes: Axes, x: np.ndarray, y: np.ndarray, area: np.ndarray | float, colour: str, marker: str = "o"
) -> object:
    """Draws the points, and returns a handle that is plain to see in a legend."""
    many = len(x) > MANY_POINTS
    axes.scatter(x, y, area, colour, marker=marker, alpha=0.25 if many else 0.55, linewidths=0, rasterized=many)
    return Line2D([], [], color=colour, marker=marker, linestyle="", markersize=5)


def log_axis(axes: Axes, which: str) -> None:
    """A log scale with plain numbers, as many as its range has room for."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 2000 else (1,)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number_label(value)))
