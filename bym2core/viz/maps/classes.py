"""Class breaks, their labels and their colours, for interactive and static maps alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bym2core.viz import palettes
from bym2core.viz.maps.classifiers import inner_breaks
from bym2core.viz.maps.quantity import Quantity

PROBABILITY_BREAKS = (0.05, 0.1, 0.2, 0.8, 0.9, 0.95)
CENTRES = {"ratio": 1.0, "difference": 0.0}
DIVERGING_CLASSES, SEQUENTIAL_CLASSES = 9, 7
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


def classify(quantities: Sequence[Quantity], scheme: str | None = None) -> Classes:
    """One set of classes for quantities on the same scale. Breaks are rounded, so the legend states them exactly.

    They follow the first quantity's colouring, but for any `scheme` given here.
    """
    scale, colouring = quantities[0].scale, quantities[0].colouring
    scheme, palette = scheme or colouring.scheme, palettes.PALETTES[colouring.palette]
    if any(quantity.scale != scale for quantity in quantities):
        raise ValueError("Quantities that share classes must have the same scale.")
    columns = [np.asarray(quantity.values, dtype=float).ravel() for quantity in quantities]
    if scale == "probability":
        breaks = colouring.breaks or PROBABILITY_BREAKS
        return Classes(breaks, _about(0.5, breaks, palette.probability), tuple(f"{100 * p:.10g}%" for p in breaks))
    if (breaks := colouring.breaks) and scale != "category":
        colours = palettes.ramp(palette.sequential, len(breaks) + 1)
        colours = _about(CENTRES[scale], breaks, palette.diverging) if scale in CENTRES else colours
        return Classes(breaks, colours, tuple(map(number_label, breaks)))
    if scale in CENTRES:
        return _diverging(columns, scheme, scale == "ratio", colouring.count or DIVERGING_CLASSES, palette.diverging)
    values = np.concatenate(columns)
    values = values[np.isfinite(values)]
    if scale == "category":
        return _each_level(np.unique(values), palette.matching(quantities[0].colours) or palette.ordered)
    return _sequential(values, scheme, colouring.count or SEQUENTIAL_CLASSES, palette.sequential)


def classes_among(quantity: Quantity, among: Sequence[Quantity]) -> Classes:
    """Where `among` has the quantity's key, that stands for it: it may hold all the periods."""
    sharing = [other for other in among if other.shared and other.shared == quantity.shared]
    return classify(sharing if any(other.key == quantity.key for other in sharing) else [quantity, *sharing])


def _about(centre: float, breaks: Sequence[float], palette: Sequence[str]) -> tuple[str, ...]:
    """Each side of the centre has its own half of the palette, and only a class that spans it has the middle."""
    below, above = sum(edge <= centre for edge in breaks), sum(edge >= centre for edge in breaks)
    side = max(below, above)
    colours = palettes.ramp(palette, 2 * side + 1)
    middle = colours[side : side + (centre not in breaks)]
    return (*colours[side - below : side], *middle, *colours[side + 1 : side + 1 + above])


def number_label(value: float) -> str:
    text = f"{value:.12f}".rstrip("0") if 1e-7 <= abs(value) < 1e-4 else f"{value + 0.0:,.12g}"
    return text.replace("-", "−")


def _each_level(levels: np.ndarray, palette: Sequence[str]) -> Classes:
    whole = (levels % 1 == 0).all()
    labels = tuple(map(number_label, levels if whole else _rounded(levels, parts=100))) or ("",)
    return Classes(tuple(((levels[1:] + levels[:-1]) / 2).tolist()), palettes.ramp(palette, len(labels)), labels)


def _sequential(values: np.ndarray, scheme: str, count: int, palette: Sequence[str]) -> Classes:
    levels = np.unique(values)
    if len(levels) <= count:
        return _each_level(levels, palette)
    low, high = np.quantile(values, [TRIMMED, 1 - TRIMMED])
    trimmed = np.clip(values, low, high) if high > low else values
    breaks = inner_breaks(trimmed, scheme, count)
    breaks = _rounded(breaks if len(breaks) else inner_breaks(trimmed, "equal", count))
    breaks = np.unique(np.ceil(breaks) if (levels % 1 == 0).all() else breaks)
    colours = palettes.ramp(palette, len(breaks) + 1)
    return Classes(tuple(breaks.tolist()), colours, tuple(map(number_label, breaks)))


def _diverging(columns: list[np.ndarray], scheme: str, ratio: bool, count: int, palette: Sequence[str]) -> Classes:
    """The classes mirror each other about the centre, which is itself a break where their number is even."""
    centre = [float(ratio)] * (count % 2 == 0)
    if count == 2:
        return Classes(tuple(centre), palettes.ramp(palette, 2), tuple(map(number_label, centre)))
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = [np.abs(np.log(column) if ratio else column) for column in columns]
    distances = [found[np.isfinite(found)] for found in distances]
    # The widest quantity sets the scale, and the narrower ones look as small as they are.
    widest = max(distances, key=lambda found: np.square(found).mean() if len(found) else -1)
    reach = (np.quantile(widest, 1 - TRIMMED) or widest.max()) if len(widest) else 0.0
    if reach <= (1e-9 if ratio else 0):
        widest, reach = np.array([0.5]), 0.5
    widest = np.minimum(widest, reach)
    upper = np.array([])
    if scheme == "natural":
        upper = inner_breaks(widest, scheme, (count + 1) // 2)
    elif scheme == "quantiles":
        upper = inner_breaks(np.concatenate([-widest, widest]), scheme, count)
    upper = upper[upper > 1e-6 * reach]
    if not len(upper):
        upper = inner_breaks(np.array([-reach, reach]), "equal", count)[count // 2 :]
    both = np.concatenate([-upper[::-1], [0.0] * len(centre), upper])
    above = np.unique(_rounded(np.exp(both) if ratio else both)[-len(upper) :])
    # The lower breaks mirror the rounded upper ones.
    below = _rounded(np.append(1 / above[::-1], centre or above[0]))[:-1] if ratio else -above[::-1]
    breaks = np.concatenate([below, centre, above])
    return Classes(tuple(breaks.tolist()), palettes.ramp(palette, len(breaks) + 1), tuple(map(number_label, breaks)))


def _rounded(rising: np.ndarray, parts: int = 3) -> np.ndarray:
    """Each number to as few digits as still divide the gap to its neighbours into so many parts."""
    if len(rising) < 2:
        return np.array([float(f"{value:.4g}") for value in rising])
    gaps = np.diff(rising)
    room = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    room = np.where(rising != 0, np.minimum(room, np.abs(rising)), room)
    decimals = -np.floor(np.log10(np.maximum(room, 1e-300) / parts))
    return np.array([round(float(value), int(places)) for value, places in zip(rising, decimals, strict=True)])
