"""Users' text in a figure: fonts that have its letters, its size on the page, and its line breaks."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from matplotlib import font_manager, get_data_path
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties

from bym2core.viz.figures import LIGHT

LINE_SPACING = 1.25
POINTS_PER_INCH = 72
_FIRST_FAMILY = "DejaVu Sans"  # It comes with matplotlib.
_REGULAR = 400
_MEASURING_DPI = 600


def one_line(text: str) -> str:
    """Without control characters, which no font draws and an SVG cannot hold."""
    kept = (" " if unicodedata.category(letter) in ("Cc", "Cs", "Cn") else letter for letter in text)
    return " ".join(unicodedata.normalize("NFC", "".join(kept)).split())


@dataclass(frozen=True)
class Lettering:
    """Sizes are in points and lengths in inches. Use it inside `figures.drawing`."""

    families: tuple[str, ...]
    lacking: frozenset[str]
    """The letters that no installed font has."""

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Lettering":
        lacking = {letter for letter in one_line(" ".join(texts)) if unicodedata.category(letter) != "Cf"}
        families: list[str] = []
        for family in (_FIRST_FAMILY, *_installed()):
            if not lacking:
                break
            found = {letter for letter in lacking if ord(letter) in _letters_of(family)}
            families += [family] * bool(found or not families)
            lacking -= found
        return cls(tuple(families) or (_FIRST_FAMILY,), frozenset(lacking))

    def font(self, size: float, bold: bool = False) -> FontProperties:
        # Few fonts for other scripts have a bold face.
        return FontProperties(
            family=list(self.families), size=size, weight="bold" if bold and not self.families[1:] else None
        )

    def look(self, size: float, bold: bool = False, colour: str = LIGHT.text) -> dict[str, Any]:
        font = self.font(size, bold)
        return {"fontproperties": font, "color": colour, "parse_math": False, "usetex": False}

    def width(self, text: str, size: float, bold: bool = False) -> float:
        return _renderer().get_text_width_height_descent(text, self.font(size, bold), False)[0] / _MEASURING_DPI

    def wrapped(self, text: str, inches: float, size: float, bold: bool = False) -> list[str]:
        """Lines break at spaces, and inside a word that is longer than a line, as in scripts without spaces."""
        lines = [""]
        for word in re.findall(r"\S+ ?", one_line(text)):
            for piece in [word] if self.width(word.rstrip(), size, bold) <= inches else word:
                if lines[-1] and self.width((lines[-1] + piece).rstrip(), size, bold) > inches:
                    lines.append("")
                lines[-1] += piece
        return [line.strip() for line in lines if line.strip()]


def line_height(size: float) -> float:
    return LINE_SPACING * size / POINTS_PER_INCH


@cache
def _renderer() -> RendererAgg:
    return RendererAgg(1, 1, _MEASURING_DPI)


def _installed() -> list[str]:
    """Sans-serif ones first. matplotlib's own are for mathematics, or are the boxes that stand in for letters."""
    names = {font.name for font in _faces() if not font.fname.startswith(get_data_path())}
    usable = (name for name in names if "lastresort" not in name.lower().replace(" ", ""))
    return sorted(usable, key=lambda name: ("sans" not in name.lower(), name))


def _faces() -> list[font_manager.FontEntry]:
    """Upright faces of the usual weight first."""
    return sorted(font_manager.fontManager.ttflist, key=lambda font: (font.style != "normal", font.weight != _REGULAR))


@cache
def _letters_of(family: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError, StopIteration):
        path = next(font.fname for font in _faces() if font.name == family)
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
