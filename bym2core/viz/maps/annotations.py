"""What is written on a printed map: labels that never overlap, and the scale bar."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from bym2core.viz.figures import LIGHT
from bym2core.viz.lettering import POINTS_PER_INCH, Lettering, line_height, one_line

_CLEARANCE = 0.015  # Inches.
_MOST_TRIED = 3_000
_LONGEST_BAR = 0.3
"""As a share of the map's width."""
# Where else a label may go, in its own widths and heights: ever wider rings about its place.
_DETOURS = [
    (ring * math.cos(turn), ring * math.sin(turn)) for ring in (1.3, 2, 3) for turn in np.arange(8) * math.pi / 4
]


class Labeller:
    """Writes each label only where it is wholly on the map and clear of those before it."""

    def __init__(self, axes: Axes, inches: float, letters: Lettering, size: float) -> None:
        """`inches` is the printed length of one of the axes' units."""
        self._axes, self._inches, self._letters, self._size = axes, inches, letters, size
        self._low, self._high = np.transpose([axes.get_xlim(), axes.get_ylim()]) * inches
        self._boxes = np.empty((0, 4))

    def write(self, texts: Sequence[str], points: np.ndarray, order: np.ndarray, numbers: bool = False) -> int:
        """Returns how many were left off. `numbers` are bold, and move aside on a line rather than be left off."""
        wanted = [place for place in order if one_line(texts[place]) and np.isfinite(points[place]).all()]
        written = sum(self._write(one_line(texts[place]), points[place], numbers) for place in wanted[:_MOST_TRIED])
        return len(wanted) - written

    def _write(self, text: str, point: np.ndarray, number: bool) -> bool:
        at = point * self._inches
        if not number and not self._is_clear(at, np.zeros(2)):
            return False
        half = np.array([self._letters.width(text, self._size, number), line_height(self._size)]) / 2 + _CLEARANCE
        for detour in [(0, 0), *_DETOURS * number]:
            centre = np.clip(at + 2 * half * detour, self._low + half, self._high - half)
            if (2 * half > self._high - self._low).any() or not self._is_clear(centre, half):
                continue
            self._boxes = np.vstack([self._boxes, [*centre, *half]])
            x, y = centre / self._inches
            # A halo would turn the letters into shapes, which needs a font that has them.
            backing = (
                {"bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}}
                if self._letters.lacking
                else {"path_effects": [withStroke(linewidth=self._size / 4, foreground="white")]}
            )
            look = self._letters.look(self._size, number) | backing
            self._axes.text(x, y, text, ha="center", va="center_baseline", zorder=5, **look)
            if detour != (0, 0):
                ends = np.transpose([point, np.clip(at, centre - half, centre + half) / self._inches])
                self._axes.add_artist(Line2D(*ends, color="black", lw=0.5, marker="o", ms=1.5, markevery=[0], zorder=4))
            return True
        return False

    def _is_clear(self, centre: np.ndarray, half: np.ndarray) -> bool:
        return not (np.abs(self._boxes[:, :2] - centre) < self._boxes[:, 2:] + half).all(axis=1).any()


def bar_height(size: float) -> float:
    return 1.4 * line_height(size)


def add_scale_bar(axes: Axes, inches: float, letters: Lettering, size: float) -> None:
    """Under the map, whose axes are in metres."""
    (left, right), bottom = axes.get_xlim(), axes.get_ylim()[0]
    longest = _LONGEST_BAR * (right - left)
    unit = 10.0 ** math.floor(math.log10(longest))
    metres = unit * max(step for step in (1, 2, 5) if step == 1 or step * unit <= longest)
    y, tick = bottom - 0.8 * bar_height(size) / inches, 0.45 * size / POINTS_PER_INCH / inches
    start, end = left + 0.01 / inches, left + 0.01 / inches + metres
    line = Line2D([start, start, end, end], [y + tick, y, y, y + tick], color=LIGHT.text, lw=0.7, gid="scale-bar")
    axes.add_artist(line).set_clip_on(False)
    label = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    axes.text(end + tick, y, label, gid="scale-label", **letters.look(size))
