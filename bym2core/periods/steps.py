"""Periods as equally spaced steps, with their labels."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.messages import InputError, close_matches, counted, quoted, using
from bym2core.notes import Remedy
from bym2core.periods.choosing import Reading, readings_by_kind
from bym2core.periods.columns import distinct_labels
from bym2core.periods.dates import Dates
from bym2core.periods.styles import YEARS, Numbered, Spans

_EXAMPLES = 24  # Enough labels to show how every month is written.
_SHORTEST_MONTH = 0.9  # Of the longest, and so the least share of a period that another name for it covers.


@dataclass(frozen=True)
class Periods:
    """From the first period with data to the last. One without rows between them still counts."""

    of_row: np.ndarray
    """Each row's period, from 0. It is -1 for a row that has none, or that lies outside."""
    count: int
    reading: Reading
    notes: tuple[str, ...] = ()

    def labels(self, ahead: int = 0) -> list[str]:
        """Of these periods and of `ahead` more, written as the table writes them."""
        style = self.reading.style
        written, seen = {tick: text for text, tick in self.reading.ticks.items()}, self.reading.seen[-_EXAMPLES:]
        try:
            return [written.get(tick) or style.write(tick, seen) for tick in self._ticks(self.count + ahead)]
        except (ValueError, OverflowError):
            message = f"The periods after {quoted(seen[-1])} lie beyond the calendar. Correct the last date."
            raise InputError(message, asks_for=("time", "forecast")) from None

    def place(self, label: str, ahead: int = 0) -> int:
        """Of a period in any spelling, among these and `ahead` more."""
        text = distinct_labels(pd.Series([label]))[1][0]
        place = self._place_of(text)
        if place is not None and place < self.count + ahead:
            return place
        labels = self.labels(ahead)
        known = f"The periods run from {quoted(labels[0])} to {quoted(labels[-1])}."
        if place is None:
            likely = dict.fromkeys([*[name for name in labels if text and text in name][::-1], labels[-1]])
            remedies = using("period", [*likely, *(n for n in close_matches(text, labels)[:1] if n not in likely)])
            raise InputError(f"There is no period {quoted(label)}. {known}", remedies=remedies, asks_for="period")
        needed = place - self.count + 1
        forecast = Remedy.of(f"Forecast {counted(needed, 'period')}", forecast=needed)
        raise InputError(
            f"{quoted(label)} lies {counted(needed, 'period')} after the last with data. {known} "
            "Forecast that far, or choose one of these.",
            remedies=[forecast, *using("period", labels[-1:])],
        )

    def take(self, rows: np.ndarray) -> "Periods":
        return replace(self, of_row=self.of_row[rows])

    def _ticks(self, count: int) -> range:
        first, step = min(self.reading.ticks.values()), self.reading.step
        return range(first, first + step * count, step)

    def _place_of(self, text: str) -> int | None:
        style, ticks = self.reading.style, self._ticks(self.count + limits.PERIODS)
        others = [reading for kind in readings_by_kind([text]) for reading in kind if reading.ticks]
        tick = self.reading.tick_of(text)
        if tick is None and isinstance(style, Numbered | Spans):
            # The words may be left off or added: 3 for 'Year 3', and FY2019 for 2019.
            bare = replace(self.reading, words="").tick_of(text)
            only = others[0] if others and type(others[0].style) is type(style) and not self.reading.words else None
            tick = replace(self.reading, words=only.words).tick_of(text) if only else bare
        if tick is not None:
            tick = tick % 100 if style == Numbered() and tick in YEARS and tick not in ticks else tick  # FY19.
            return ticks.index(tick) if tick in ticks else None
        # A date of unknown order names no one day.
        named = {days for other in others if (days := other.style.days(other.ticks[text]))}
        if sum(isinstance(other.style, Dates) for other in others) > 1 and len(named) > 1:
            return None
        for other in others:
            if days := other.style.days(other.ticks[text]):
                found = [place for place, tick in enumerate(ticks) if self._is_named_by(tick, days)]
                return found[0] if len(found) == 1 else None
        return None

    def _is_named_by(self, tick: int, days: range) -> bool:
        """By a day in it, or by a stretch of its own length, as 2019Q1 names 2019-03-31 among quarterly dates."""
        style, step = self.reading.style, self.reading.step
        try:
            own, before, after = (style.days(tick + shift * step) for shift in (0, -1, 1))
        except (ValueError, OverflowError):  # Beyond the year 9999.
            return False
        if own is None or before is None or after is None:
            return False
        if len(days) == 1:
            return days[0] in own
        is_alone = before[len(before) // 2] not in days and after[len(after) // 2] not in days
        return own[len(own) // 2] in days and len(days) >= _SHORTEST_MONTH * len(own) and is_alone
