"""Class breaks, their labels and their colours, for interactive and static maps alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bym2core.viz import palettes
from bym2core.viz.maps.classifiers import inner_breaks
from bym2core.viz.maps.quantity import Quantity

PROBABILITY_BREAKS = (0.05, 0.1, 0.2, 0.8, 0.9, 0.95)
CENTRES = {"ratio": 1.0, "difference": 0.0}
TRIMMED = 0.02
"""The share of values left outside the range that equal steps divide, so that an outlier cannot flatten the map."""


@dataclass(frozen=True)
class Classes:
    """Class k holds values from `breaks[k - 1]` up to, but not including, `breaks[k]`.

    `labels` name the breaks, or the classes themselves where there are as many labels as colours.
    """

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    labels: tuple[str, ...]

    def of(self, values: np.ndarray) -> np.ndarray:
        """Each value's class, and -1 for NaN."""
        return np.where(np.isnan(values), -1, np.searchsorted(self.breaks, values, side="right"))


def classify(quantities: Sequence[Quantity], scheme: str = "equal") -> Classes:
    """One set of classes for quantities on the same scale. Breaks are rounded, so the legend states them exactly."""
    scale = quantities[0].scale
    if any(quantity.scale != scale for quantity in quantities):
        raise ValueError("Quantities that share classes must have the same scale.")
    columns = [np.asarray(quantity.values, dtype=float).ravel() for quantity in quantities]
    if scale == "probability":
        return Classes(PROBABILITY_BREAKS, palettes.PROBABILITY, tuple(f"{p:.0%}" for p in PROBABILITY_BREAKS))
    if scale in CENTRES:
        return _diverging(columns, scheme, ratio=scale == "ratio")
    values = np.concatenate(columns)
    values = values[np.isfinite(values)]
    if scale == "category":
        return _each_level(np.unique(values), quantities[0].colours or palettes.ORDERED)
    return _sequential(values, scheme)


def number_label(value: float) -> str:
    text = f"{value:.12f}".rstrip("0") if 1e-7 <= abs(value) < 1e-4 else f"{value + 0.0:,.12g}"
    return text.replace("-", "−")


def _each_level(levels: np.ndarray, palette: Sequence[str]) -> Classes:
    whole = (levels % 1 == 0).all()
    labels = tuple(map(number_label, levels if whole else _rounded(levels, parts=100))) or ("",)
    return Classes(tuple(((levels[1:] + levels[:-1]) / 2).tolist()), palettes.ramp(palette, len(labels)), labels)


def _sequential(values: np.ndarray, scheme: str) -> Classes:
    count = len(palettes.SEQUENTIAL)
    levels = np.unique(values)
    if len(levels) <= count:
        return _each_level(levels, palettes.SEQUENTIAL)
    low, high = np.quantile(values, [TRIMMED, 1 - TRIMMED])
    trimmed = np.clip(values, low, high) if high > low else values
    breaks = inner_breaks(trimmed, scheme, count)
    breaks = _rounded(breaks if len(breaks) else inner_breaks(trimmed, "equal", count))
    breaks = np.unique(np.ceil(breaks) if (levels % 1 == 0).all() else breaks)
    colours = palettes.ramp(palettes.SEQUENTIAL, len(breaks) + 1)
    return Classes(tuple(breaks.tolist()), colours, tuple(map(number_label, breaks)))


def _diverging(columns: list[np.ndarray], scheme: str, ratio: bool) -> Classes:
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = [np.abs(np.log(column) if ratio else column) for column in columns]
    distances = [found[np.isfinite(found)] for found in distances]
    # The widest quantity sets the scale, and the narrower ones look as small as they are.
    widest = max(distances, key=lambda found: np.square(found).mean() if len(found) else -1)
    reach = (np.quantile(widest, 1 - TRIMMED) or widest.max()) if len(widest) else 0.0
    if reach <= (1e-9 if ratio else 0):
        widest, reach = np.array([0.5]), 0.5
    widest = np.minimum(widest, reach)
    count = len(palettes.DIVERGING)
    upper = np.array([])
    if scheme == "natural":
        upper = inner_breaks(widest, scheme, count // 2 + 1)
    elif scheme == "quantiles":
        upper = inner_breaks(np.concatenate([-widest, widest]), scheme, count)
    upper = upper[upper > 1e-6 * reach]
    if not len(upper):
        upper = inner_breaks(np.array([-reach, reach]), "equal", count)[count // 2 :]
    both = np.concatenate([-upper[::-1], upper])
    above = np.unique(_rounded(np.exp(both) if ratio else both)[len(upper) :])
    # The lower breaks mirror the rounded upper ones.
    below = _rounded(np.append(1 / above[::-1], above[0]))[:-1] if ratio else -above[::-1]
    breaks = np.concatenate([below, above])
    return Classes(
        tuple(breaks.tolist()), palettes.ramp(palettes.DIVERGING, len(breaks) + 1), tuple(map(number_label, breaks))
    )


def _rounded(rising: np.ndarray, parts: int = 3) -> np.ndarray:
    """Each number to as few digits as still divide the gap to its neighbours into so many parts."""
    if len(rising) < 2:
        return np.array([float(f"{value:.4g}") for value in rising])
    gaps = np.diff(rising)
    room = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    room = np.where(rising != 0, np.minimum(room, np.abs(rising)), room)
    decimals = -np.floor(np.log10(np.maximum(room, 1e-300) / parts))
    return np.array([round(float(value), int(places)) for value, places in zip(rising, decimals, strict=True)])
