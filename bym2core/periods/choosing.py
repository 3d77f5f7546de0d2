"""Which style a column's labels are in. One label seldom tells, as with 2011-12, so all are read together."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from math import gcd

from bym2core.periods.dates import Dates, Weeks
from bym2core.periods.labels import Label
from bym2core.periods.styles import (
    YEARS,
    DecimalYears,
    Listed,
    Numbered,
    PartsOfYears,
    Spans,
    Style,
    span_of,
    year_and_part,
)

_ORDERS = (("day", "month", "year"), ("month", "day", "year"), ("year", "month", "day"))
_LONGEST_SPAN = 30
_NEARLY_ALL = 0.9  # Where a style reads this share, the rest are mistakes, and no sign of another style.
_DAYS_OFF = 7  # Monthly dates, such as last working days, may wander by this much.
_CLEARLY_SHORTER = 3
_WEEKS = 52
# How many parts a year may have, by the word beside the part. The first that fits the word holds.
_PARTS_BY_WORD = {
    r"\b(q|qtr|quart\w*|trim\w*|kv\w*|kwart\w*|кв\w*)\b|季|四半期|분기": (4,),
    r"\b(h|hy|hj|half\w*|halb\w*|semest\w*)\b|半|반기": (2,),
    r"\b(w|wk|kw|cw|se|week\w*|woche|sem[ai]+n[ae]|uge|uke|vecka)\b|[周週]|주": (_WEEKS,),
    r"\b(m|mon\w+|maand|mois|mes|mese)\b|月|월": (12,),
    r"\w": (4, 2, 3, 6, 12, 13, _WEEKS),
}


@dataclass(frozen=True)
class Reading:
    style: Style
    ticks: dict[str, int]
    """Of the labels that the style can read."""
    words: str = ""
    """What they all say beside their numbers."""
    rival: "Reading | None" = None
    """Another order of day and month that is as likely."""

    @property
    def step(self) -> int:
        first = min(self.ticks.values())
        if isinstance(self.style, Listed):
            return 1
        return gcd(*(tick - first for tick in self.ticks.values())) or 1

    @property
    def count(self) -> int:
        return (max(self.ticks.values()) - min(self.ticks.values())) // self.step + 1

    @property
    def seen(self) -> list[str]:
        return sorted(self.ticks, key=self.ticks.__getitem__)

    def tick_of(self, text: str) -> int | None:
        if text in self.ticks:
            return self.ticks[text]
        found = self.style.read(Label.of(text, self.style.splits_digits))
        return found[0] if found and found[1] == self.words else None


def listed(names: Sequence[str], texts: Sequence[str]) -> Reading:
    place = {name: at for at, name in enumerate(names)}
    return Reading(Listed(tuple(names)), {text: place[text] for text in texts})


def best_reading(texts: Sequence[str]) -> Reading:
    """The likeliest that reads all the labels. Failing that, the one that reads the most."""
    best, labels = Reading(Numbered(), {}), {text: Label.of(text) for text in texts}
    for readings in readings_by_kind(texts):
        if whole := [reading for reading in readings if len(reading.ticks) == len(texts)]:
            return _among_dates(whole) if isinstance(whole[0].style, Dates) else min(whole, key=lambda one: one.count)
        best = max([best, *readings], key=lambda reading: len(reading.ticks))
        if isinstance(best.style, Spans) and (uneven := _uneven_spans(labels)):
            return uneven
        if len(best.ticks) >= _NEARLY_ALL * len(texts):
            break
    return best


def readings_by_kind(texts: Sequence[str]) -> Iterator[list[Reading]]:
    """The likeliest kind first. Among the readings of one kind, that which leaves the fewest gaps is to be taken."""
    labels = {apart: {text: Label.of(text, apart) for text in texts} for apart in (True, False)}
    for styles in _kinds(list(labels[True].values()), list(labels[False].values())):
        yield [_read(style, labels[style.splits_digits]) for style in styles]


def _read(style: Style, labels: dict[str, Label]) -> Reading:
    read = {text: found for text, label in labels.items() if (found := style.read(label))}
    said = Counter(words for _, words in read.values())
    usual = max(said, key=lambda words: (said[words], -len(words)), default="")
    return Reading(style, {text: tick for text, (tick, words) in read.items() if words == usual}, usual)


def _kinds(labels: list[Label], unsplit: list[Label]) -> Iterator[list[Style]]:
    spans = Counter(span[1] for label in labels if (span := _span(label)))
    yield [Spans(length) for length, _ in spans.most_common(1)]
    if any(len(label.numbers) == 2 for label in unsplit):
        yield [DecimalYears()]
    yield from _kinds_of_parts(labels)
    yield [Dates(order, length=length) for order in _ORDERS for length in {0, _days_spanned(labels[0], order)}]
    numbers = [label.tokens[label.numbers[-1]] for label in unsplit if label.numbers]
    if sum(len(number) == 4 and int(number) in YEARS for number in numbers) > len(unsplit) / 2:
        yield [Numbered(are_years=True)] * all(len(number) != 2 for number in numbers)
    # Years of two digits pass from 99 to 00.
    may_wrap = all(len(number) == 2 for number in numbers) and any(number[0] == "0" for number in numbers)
    yield [Numbered(), Numbered(0), *[Numbered(are_years=True)] * may_wrap]


def _span(label: Label) -> tuple[int, int] | None:
    """Of years that nothing but a mark or a short word such as 'to' parts. 2019M12 and 2001W05 are none."""
    if len(label.numbers) != 2 or label.months:
        return None
    first, last = label.numbers
    is_bare = label.width(last) > 2 or not any(map(str.isalpha, label.tokens[first:last]))
    span = span_of(label, first, last)
    return span if span and is_bare and 0 < span[1] <= _LONGEST_SPAN else None


def _uneven_spans(labels: dict[str, Label]) -> Reading | None:
    """Spans of different lengths that follow one another, as when the last is not over yet."""
    spans = {text: span for text, label in labels.items() if (span := _span(label))}
    if len(spans) < len(labels):
        return None
    follow = all(after[0] - sum(before) in (0, 1) for before, after in pairwise(sorted(spans.values())))
    return listed(sorted(spans, key=spans.__getitem__), list(spans)) if follow else None


def _kinds_of_parts(labels: list[Label]) -> Iterator[list[Style]]:
    parts = [(label, at) for label in labels if (at := year_and_part(label, True))]
    if not parts:
        return
    words = Counter(label.words(at.values()) for label, at in parts).most_common(1)[0][0]
    kinds = [counts for word, counts in _PARTS_BY_WORD.items() if re.search(word, words)][:1]
    if not kinds:
        is_short = all(label.width(at["part"]) < 2 for label, at in parts)
        kinds = [(12, 4, 2)] if is_short else [(12,), (_WEEKS,)]
    for counts in kinds:
        yield [
            style
            for year_first in (True, False)
            for count in counts
            for style in (
                (Weeks(1, year_first), Weeks(0, year_first)) if count == _WEEKS else (PartsOfYears(count, year_first),)
            )
        ]


def _days_spanned(label: Label, order: tuple[str, str, str]) -> int:
    with suppress(ValueError, OverflowError):
        if at := Dates(order, length=1).fields(label):
            return max(0, (Dates.date_in(label, at, "last ") - Dates.date_in(label, at)).days)
    return 0


def _in_months(reading: Reading) -> Reading:
    """Dates that stand for months, quarters or years, which are not equally many days apart."""
    assert isinstance(reading.style, Dates)
    days = {text: date.fromordinal(tick) for text, tick in reading.ticks.items()}
    months = {text: 12 * day.year + day.month - 1 for text, day in days.items()}
    of_month = [day.day for day in days.values()]
    are_ends = all(day == date.max or date.fromordinal(day.toordinal() + 1).day == 1 for day in days.values())
    style = replace(reading.style, day_of_month=31 if are_ends else max(of_month))
    monthly = replace(reading, style=style, ticks=months)
    if len(set(months.values())) < len(set(days.values())) or max(of_month) - min(of_month) > _DAYS_OFF:
        return reading
    is_exact = all(style.days(months[text])[0] == tick for text, tick in reading.ticks.items())
    return monthly if is_exact or monthly.count < reading.count else reading


def _among_dates(readings: list[Reading]) -> Reading:
    """Where day and month could be swapped, one order must leave far fewer gaps, or else make no difference."""
    best, *others = sorted(map(_in_months, readings), key=lambda reading: reading.count)

    def outcome(reading: Reading) -> tuple[list[int], str]:
        first, ticks = min(reading.ticks.values()), reading.ticks.values()
        following = ""
        with suppress(ValueError):  # It would lie beyond the year 9999.
            following = reading.style.write(max(ticks) + reading.step, reading.seen[-2:])
        return [(tick - first) // reading.step for tick in ticks], following

    is_full = 2 * len(best.ticks) > best.count
    rivals = (
        other
        for other in others
        if not (is_full and other.count >= _CLEARLY_SHORTER * best.count) and outcome(other) != outcome(best)
    )
    return replace(best, rival=next(rivals, None))
