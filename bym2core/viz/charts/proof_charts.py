"""Charts of held-out data: lift, double lift, and what each number of bands keeps."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from bym2core.analysis.checks.scoring import Validation
from bym2core.viz.charts.plots import DASHED, _empty
from bym2core.viz.figures import add_axes, add_legend, chart


def lift_chart(validation: Validation, ratio: bool, dark: bool = False) -> Figure:
    return lift_panels(validation.lift, dark, ratio)


def lift_panels(lift: pd.DataFrame, dark: bool = False, ratio: bool = True) -> Figure:
    """One panel for each `method`: `predicted` and `observed` relativities or differences by `group`, on one scale."""
    figure, first, theme = chart(dark, "", "")
    methods = list(lift.groupby("method", sort=False, observed=True))
    if not methods:
        return _empty(figure, first, theme)
    columns = len(methods) if len(methods) <= 3 else 2 if len(methods) == 4 else 3
    rows = -(-len(methods) // columns)
    figure.set_size_inches(7.5 if columns > 1 else 6, 1.4 + 2.1 * rows)
    first.remove()
    cells = figure.add_gridspec(rows, columns)
    panels: list[Axes] = []
    for place, (method, groups) in enumerate(methods):
        axes = add_axes(figure, theme, cells[place], sharey=panels[0] if panels else None)
        groups = groups.sort_values("group")
        axes.axhline(int(ratio), color=theme.muted, linewidth=0.8, linestyle=DASHED)
        (predicted,) = axes.plot(groups["group"], groups["predicted"], ".-", color=theme.main, linewidth=1.6)
        (observed,) = axes.plot(groups["group"], groups["observed"], "o", color=theme.accent, markersize=4.5)
        axes.set_title(str(method), loc="left", fontsize=10, color=theme.text, parse_math=False)
        axes.set_xlim(lift["group"].min() - 0.5, lift["group"].max() + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        axes.tick_params(labelleft=place % columns == 0)
        panels.append(axes)
    figure.supxlabel("Group, from lowest predicted to highest", fontsize=10, color=theme.text)
    figure.supylabel("Ratio" if ratio else "Difference", fontsize=10, color=theme.text)
    labels = ["Predicted", "Observed in held-out data"]
    figure.legend(
        [predicted, observed], labels, loc="outside upper left", ncols=2, frameon=False, labelcolor=theme.text
    )
    return figure


def double_lift_chart(validation: Validation, ratio: bool, dark: bool = False) -> Figure | None:
    """None without a current table. The better table is the one whose line the dots follow."""
    if (groups := validation.double_lift) is None:
        return None
    across = "Group, from where the delivered table is furthest below the current one to furthest above"
    figure, axes, theme = chart(dark, across, "Ratio" if ratio else "Difference")
    figure.set_size_inches(7.5, 3.6)
    place = groups["group"]
    (new,) = axes.plot(place, groups["delivered"], ".-", color=theme.main, linewidth=1.6)
    (old,) = axes.plot(place, groups["current"], color=theme.muted, linewidth=1.6, linestyle=DASHED, marker=".")
    (seen,) = axes.plot(place, groups["observed"], "o", color=theme.accent, markersize=5)
    axes.set_xticks(place)
    add_legend(axes, theme, [(new, "Delivered table"), (old, "Current table"), (seen, "Observed in held-out data")])
    return figure


def band_count_chart(counts: pd.DataFrame, chosen: int | None = None, dark: bool = False) -> Figure:
    """`variation_kept` by the number of bands, beside the held-out `gain` if there is one. `chosen` is marked."""
    figure, first, theme = chart(dark, "", "")
    if counts.empty:
        return _empty(figure, first, theme)
    titles = {"variation_kept": "Variation kept", "gain": "Held-out gain, ± one standard error"}
    shown = [name for name in titles if name in counts]
    figure.set_size_inches(7.5, 3.2)
    first.remove()
    cells = figure.add_gridspec(1, len(shown))
    for place, name in enumerate(shown):
        axes, values = add_axes(figure, theme, cells[place]), counts[name]
        axes.plot(counts.index, values, "o-", color=theme.main, linewidth=1.6, markersize=4)
        if name == "gain":
            low, high = values - counts["gain_se"], values + counts["gain_se"]
            axes.fill_between(counts.index, low, high, color=theme.main, alpha=0.15, linewidth=0)
            axes.axhline(0, color=theme.muted, linewidth=0.8, linestyle=DASHED)
        else:
            axes.set_ylim(0, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if chosen is not None and chosen in counts.index:
            point = float(chosen), float(values[chosen])
            axes.plot(*point, "o", color=theme.accent, markersize=8)
            axes.annotate("Chosen", point, (0, -16), textcoords="offset points", ha="center", color=theme.text)
        axes.set_title(titles[name], loc="left", fontsize=10, color=theme.text)
        axes.set_xscale("log")
        axes.set_xticks(counts.index, [str(count) for count in counts.index])
        axes.xaxis.set_minor_locator(NullLocator())
    figure.supxlabel("Number of bands", fontsize=10, color=theme.text)
    return figure
