"""Charts of the change from the table in force."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bym2core.analysis.rating.factors import Factors
from bym2core.viz.charts.plots import _empty, _finite
from bym2core.viz.figures import add_legend, chart
from bym2core.viz.maps.classes import number_label
from bym2core.viz.wording import WORDS, Words

_SHOWN_SHARES = (0.002, 0.998)


def change_chart(factors: Factors, words: Words = WORDS["pricing"], dark: bool = False) -> Figure:
    table = factors.table
    indicated = table["indicated_change"].to_numpy() if "held_back" in table and table["held_back"].any() else None
    change, exposure = table[["change", "exposure"]].to_numpy().T
    return change_histogram(change, exposure, dark, factors.multiplicative, indicated, words.exposure)


def change_histogram(
    change: np.ndarray,
    exposure: np.ndarray,
    dark: bool = False,
    relative: bool = True,
    indicated: np.ndarray | None = None,
    exposure_name: str = "exposure",
) -> Figure:
    """The share of exposure that meets each change, and would without a limit. If `relative`, 0.1 is a rise of 10%."""
    figure, axes, theme = chart(dark, "Change from the current value", f"Share of {exposure_name}")
    change, unlimited, exposure = _finite(change, change if indicated is None else indicated, exposure)
    if exposure.sum() <= 0:
        return _empty(figure, axes, theme)
    share = exposure / exposure.sum()
    ends = np.array(
        [np.quantile(each, _SHOWN_SHARES, weights=share, method="inverted_cdf") for each in (change, unlimited)]
    )
    least = 0.01 if relative or not ends.any() else np.abs(ends).max() / 100
    ticks = np.asarray(
        MaxNLocator(24, steps=[1, 2, 5, 10]).tick_values(min(ends.min(), -least), max(ends.max(), least))
    )
    step = ticks[1] - ticks[0]
    first, last = round(ticks[0] / step), round(ticks[-1] / step)
    # Bars are centred on whole steps, so that no change is neither a fall nor a rise.
    steps = np.rint(np.array([change, unlimited]) / step).astype(int)
    kept = np.clip(steps, first, last)
    places, bar = np.unique(kept[0], return_inverse=True)
    colours = np.select([places < 0, places > 0], [theme.main, theme.accent], theme.muted)
    axes.bar(places * step, np.bincount(bar, share), 0.92 * step, color=colours, alpha=0.85)
    axes.set_xlim(ticks[0] - step, ticks[-1] + step)
    if share[(kept != steps).any(axis=0)].any():
        axes.set_xlabel("Change from the current value (the end bars include larger changes)")
    if relative:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _signed_percent(x)))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:.3g}%"))
    entries: list[tuple[object, str]] = [
        (Patch(facecolor=theme.main), f"Falls for {share[change < 0].sum():.0%} of {exposure_name}"),
        (Patch(facecolor=theme.accent), f"Rises for {share[change > 0].sum():.0%}"),
    ]
    if indicated is not None:
        edges = (np.arange(first, last + 2) - 0.5) * step
        axes.stairs(np.bincount(kept[1] - first, share, len(edges) - 1), edges, color=theme.text, linewidth=1.2)
        entries.append((Line2D([], [], color=theme.text, linewidth=1.2), "Without the limit"))
    add_legend(axes, theme, entries)
    return figure


def _signed_percent(share: float) -> str:
    percent = round(100 * share, 6)
    return f"{'+' if percent > 0 else ''}{number_label(percent)}%"
