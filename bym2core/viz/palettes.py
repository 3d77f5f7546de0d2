"""Colours that stay distinct under colour blindness: ColorBrewer's, viridis and Okabe-Ito."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

DIVERGING = ("#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f1efe9", "#fddbc7", "#f4a582", "#d6604d", "#b2182b")
PROBABILITY = ("#542788", "#998ec3", "#d8daeb", "#f1efe9", "#fee0b6", "#f1a340", "#b35806")
SEQUENTIAL = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#253494")
ORDERED = ("#fde725", "#addc30", "#5ec962", "#28ae80", "#21918c", "#2c728e", "#3b528b", "#472d7b")
NO_VALUE = "#a9adb3"
BLUE, SKY, ORANGE, VERMILION, GREEN, PURPLE = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#009e73", "#cc79a7"

_PURPLE_ORANGE = ("#542788", "#8073ac", "#b2abd2", "#d8daeb", "#f1efe9", "#fee0b6", "#fdb863", "#e08214", "#b35806")
_TEAL_BROWN = ("#01665e", "#35978f", "#80cdc1", "#c7eae5", "#f1efe9", "#f6e8c3", "#dfc27d", "#bf812d", "#8c510a")
_PURPLES = ("#f2f0f7", "#dadaeb", "#bcbddc", "#9e9ac8", "#807dba", "#6a51a3", "#4a1486")
_BROWNS = ("#ffffd4", "#fee391", "#fec44f", "#fe9929", "#ec7014", "#cc4c02", "#8c2d04")
_SHADES = 201
_GREYS = ("#ededed", "#252525")


@dataclass(frozen=True)
class Palette:
    """The colours of each kind of quantity, from low to high."""

    title: str
    diverging: tuple[str, ...]
    sequential: tuple[str, ...]
    probability: tuple[str, ...]
    ordered: tuple[str, ...]
    no_value: str = NO_VALUE

    def matching(self, colours: Sequence[str]) -> tuple[str, ...]:
        """For shades of DIVERGING, those that lie as far along this palette."""
        if self.diverging == DIVERGING or not colours:
            return tuple(colours)
        usual, own = _channels(ramp(DIVERGING, _SHADES)), ramp(self.diverging, _SHADES)
        return tuple(own[np.abs(usual - colour).sum(axis=1).argmin()] for colour in _channels(colours))


# The last two darken from end to end, even about a centre, so that they can be read in black and white.
PALETTES = {
    "blue-red": Palette("Blue to red", DIVERGING, SEQUENTIAL, PROBABILITY, ORDERED),
    "purple-orange": Palette("Purple to orange", _PURPLE_ORANGE, _PURPLES, PROBABILITY, _PURPLES),
    "teal-brown": Palette("Teal to brown", _TEAL_BROWN, _BROWNS, _TEAL_BROWN, _BROWNS),
    "viridis": Palette("Viridis (also in black and white)", ORDERED, ORDERED, ORDERED, ORDERED, "#ffffff"),
    "greys": Palette("Greys", _GREYS, _GREYS, _GREYS, _GREYS, "#ffffff"),
}


def ramp(palette: Sequence[str], count: int) -> tuple[str, ...]:
    """`count` colours from one end of the palette to the other, or its middle for one."""
    channels = _channels(palette)
    at = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
    mixed = np.column_stack([np.interp(at, np.linspace(0, 1, len(palette)), channel) for channel in channels.T])
    return tuple("#" + bytes(colour).hex() for colour in np.rint(mixed).astype(int).tolist())


def _channels(colours: Sequence[str]) -> np.ndarray:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
