"""The settings of a map for print. Those of its colours and classes hold for every map of the study."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bym2core.messages import InputError, quoted
from bym2core.setting_kinds import Group, option

PALETTE_NAMES = ("blue-red", "purple-orange", "teal-brown", "viridis", "greys")
MOST_CLASSES = 12
MM_PER_INCH = 25.4
SIDES_MM = 50, 1200
DPI_RANGE = 72, 1200
MOST_PIXELS = 100_000_000
_PER_INCH = {"mm": MM_PER_INCH, "cm": MM_PER_INCH / 10, "in": 1.0}
_LENGTH = r"(\d+(?:[.,]\d+)?)(mm|cm|in)?"


@dataclass(frozen=True)
class FigureSettings(Group):
    """Maps and figures"""

    figure_of: str | None = option(
        "text", "what the figure shows, such as total or p_exceed (default: the factors; for health, the relative risk)"
    )
    figure_period: str | None = option("text", "the period of a quantity that has periods (default: the last seen)")
    figure_title: str | None = option("text", "the figure's title, or '' for none (default: the quantity's)")
    figure_source: str | None = option("text", "a line under the figure that credits the data")
    figure_labels: str = option(
        "text", "write these on the areas, where they fit", "auto", ("auto", "none", "names", "ids", "bands")
    )
    figure_size: str | None = option("text", "a width, or width by height, such as 85mm or 7x5in (default: 170mm)")
    dpi: int = option("integer", "the dots per inch of a PNG", 300)
    scale_bar: bool | None = option("switch", "draw a scale bar (default: where one is true of the whole map)")
    palette: str = option("text", "the colours of every map", PALETTE_NAMES[0], PALETTE_NAMES)
    classification: str = option("text", "how values are cut into classes", "equal", ("equal", "quantiles", "natural"))
    classes: int | None = option("integer", "the most classes (default: 9 about a centre, otherwise 7)")
    breaks: str | None = option("text", "your own class breaks, such as 0.8,0.95,1.05,1.25")
    breaks_of: str | None = option("text", "the quantity that those breaks are for (default: the figure's)")

    def __post_init__(self) -> None:
        if self.breaks is not None:
            object.__setattr__(self, "breaks", _breaks_text(self.breaks))
        super().__post_init__()
        for name in ("figure_of", "figure_period", "breaks_of"):  # An empty flag takes back an earlier one.
            object.__setattr__(self, name, getattr(self, name) or None)
        if self.classes is not None and not 2 <= self.classes <= MOST_CLASSES:
            raise InputError(f"A map can have 2 to {MOST_CLASSES} classes, not {self.classes}.")
        if not DPI_RANGE[0] <= self.dpi <= DPI_RANGE[1]:
            raise InputError(f"A figure can have {DPI_RANGE[0]} to {DPI_RANGE[1]} dots per inch, not {self.dpi}.")
        self.inches()

    def break_values(self) -> tuple[float, ...]:
        return tuple(map(float, self.breaks.split(","))) if self.breaks else ()

    def inches(self) -> tuple[float | None, float | None]:
        """The width and the height, where they are given."""
        if not self.figure_size:
            return None, None
        found = re.fullmatch(f"{_LENGTH}(?:[x×*]{_LENGTH})?", "".join(self.figure_size.lower().split()))
        if not found or not (found[2] or found[4]):
            raise InputError(
                "A figure's size is a width, or a width and a height, in mm, cm or in, such as 85mm or 7x5in, "
                f"not {quoted(self.figure_size)}."
            )
        width, height = (
            float(number.replace(",", ".")) / _PER_INCH[unit] if number else None
            for number, unit in ((found[1], found[2] or found[4]), (found[3], found[4] or found[2]))
        )
        least, most = SIDES_MM
        if any(side is not None and not least <= round(side * MM_PER_INCH, 6) <= most for side in (width, height)):
            raise InputError(f"Each side of a figure must be {least} to {most:,} mm, not {quoted(self.figure_size)}.")
        return width, height


def _breaks_text(given: Any) -> str | None:
    """As text, so that a list and a flag's value compare equal."""
    try:
        parts = re.findall(r"[^\s,;]+", given.replace("−", "-")) if isinstance(given, str) else given
        if isinstance(given, str) and (";" in given or re.search(r"\d\s+[-\d]", given)):
            # Something else separates the numbers, so a comma is a decimal mark, unless it may group thousands.
            parts = [part.strip(",") for part in re.findall(r"[^\s;]+", given.replace("−", "-"))]
            parts = [part if re.search(r"[1-9]\d*,\d{3}$", part) else part.replace(",", ".") for part in parts]
        # In "1,000, 2,000", a part such as 000 shows that the commas are not all between numbers.
        grouped = (
            any(isinstance(part, str) and re.match(r"0\d", part) for part in parts) if parts is not given else False
        )
        breaks = [math.nan] if grouped else [float(part) for part in ([parts] if isinstance(parts, Real) else parts)]
    except (TypeError, ValueError):
        breaks = [math.nan]
    if not all(map(math.isfinite, breaks)) or breaks != sorted(set(breaks)) or len(breaks) >= MOST_CLASSES:
        raise InputError(
            f"The breaks must be up to {MOST_CLASSES - 1} rising numbers with no thousands separators, "
            f"such as 0.8, 0.95, 1.05, 1.25, not {quoted(given)}."
        )
    return ",".join(f"{value:.12g}" for value in breaks) or None
