"""The ways of writing periods. Each turns a label into a tick, a whole number of its unit, and back."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

from bym2core.periods.labels import Label, written_like

Fields = dict[str, int]
"""By what each is, such as 'year': its position among a label's tokens, or its value."""

YEARS = range(1800, 2200)
_UNITS = {2: "half-year", 3: "four-month term", 4: "quarter", 6: "two-month term", 12: "month", 13: "four-week term"}
_TWELFTH_ROUNDED = 0.05  # In months: 2019.08 is February.


class Style(ABC):
    splits_digits: ClassVar[bool] = True

    @property
    @abstractmethod
    def unit(self) -> str: ...

    @abstractmethod
    def fields(self, label: Label) -> Fields | None:
        """Their positions, or None if the label has another shape."""

    @abstractmethod
    def tick(self, label: Label, at: Fields) -> int | None:
        """None, or a ValueError, if there is no such period."""

    @abstractmethod
    def values(self, tick: int) -> Fields: ...

    def days(self, tick: int) -> range | None:
        """As ordinals, where the period has a known place in the calendar."""
        return None

    def read(self, label: Label) -> tuple[int, str] | None:
        """The tick, and the label's other words."""
        try:
            tick = None if (at := self.fields(label)) is None else self.tick(label, at)
        except (ValueError, OverflowError):
            return None
        return None if at is None or tick is None else (tick, label.words(at.values()))

    def write(self, tick: int, seen: Sequence[str]) -> str:
        """As most of the labels that were `seen` are written."""
        labels = [(label, self.fields(label) or {}) for label in (Label.of(text, self.splits_digits) for text in seen)]
        shapes = [tuple(t for place, t in enumerate(label.tokens) if place not in at.values()) for label, at in labels]
        usual = max(range(len(seen)), key=lambda place: (shapes.count(shapes[place]), -len(shapes[place]), place))
        (last, fields), values = labels[usual], self.values(tick)
        # One of the same quarter or month has the right words, as in '1er trimestre'.
        alike = (label for label, at in labels[::-1] if "part" in at and label.value(at["part"]) == values["part"])
        if (same := next(alike, last)) is not last and self.fields(same) == fields:
            last = same
        changes = {}
        for name, position in fields.items():
            others = [label.tokens[at[name]] for label, at in labels if name in at] + [last.tokens[position]]
            may_pad = name != "number" and not "".join(last.tokens[position + 1 : position + 2]).isalpha()
            changes[position] = written_like(values[name], others, name.endswith("year"), may_pad)
        return last.with_tokens(changes)


def _months(first: int, count: int) -> range:
    start, end = (date(month // 12, month % 12 + 1, 1).toordinal() for month in (first, first + count))
    return range(start, end)


@dataclass(frozen=True)
class Numbered(Style):
    """One number that counts, among words that stay the same: 2019, FY2019, wave_2."""

    splits_digits = False
    which: int = -1
    """Among the label's numbers."""
    are_years: bool = False

    @property
    def unit(self) -> str:
        return "year" if self.are_years else "period"

    def fields(self, label: Label) -> Fields | None:
        if re.fullmatch(r"-?[0-9]+\.[0-9]+", "".join(label.tokens)):
            return None
        found = label.numbers or label.romans
        return {"year" if self.are_years else "number": found[self.which]} if found else None

    def tick(self, label: Label, at: Fields) -> int | None:
        return label.year(at["year"]) if self.are_years else label.value(at["number"])

    def values(self, tick: int) -> Fields:
        return {"year": tick, "number": tick}

    def days(self, tick: int) -> range | None:
        return _months(12 * tick, 12) if tick in YEARS else None


def span_of(label: Label, first: int, last: int) -> tuple[int, int] | None:
    """The first year and how many later the last is, if the numbers at these positions can be such."""
    widths = label.width(first), label.width(last)
    if widths not in ((4, 4), (4, 2), (2, 2), (3, 3)):
        return None
    length = label.value(last) - label.value(first)
    return label.year(first), length % 100 if widths[1] == 2 else length


@dataclass(frozen=True)
class Spans(Style):
    """From one year to another: 2019/20, 2001-2005."""

    length: int
    """The last year less the first."""

    @property
    def unit(self) -> str:
        return "year"

    def fields(self, label: Label) -> Fields | None:
        return dict(zip(("year", "last year"), label.numbers, strict=True)) if len(label.numbers) == 2 else None

    def tick(self, label: Label, at: Fields) -> int | None:
        span = span_of(label, at["year"], at["last year"])
        return span[0] if span and span[1] == self.length else None

    def values(self, tick: int) -> Fields:
        return {"year": tick, "last year": tick + self.length}


def year_and_part(label: Label, year_first: bool) -> Fields | None:
    """`year_first` decides where both have two digits. The year may be a financial one, as in 2019/20 Q1."""
    numbers = label.numbers
    if len(numbers) == 3 and not label.months:
        for first, last, part in (numbers, (*numbers[1:], numbers[0])):
            if label.width(part) == 1 and (span := span_of(label, first, last)) and span[1] == 1:
                return {"year": first, "last year": last, "part": part} if label.words(numbers) else None
    found = sorted((*numbers, *(label.months or label.romans)) if len(numbers) == 1 else numbers)
    if len(found) != 2 or (len(numbers) == 2 and label.months):
        return None
    year, part = sorted(found if year_first else found[::-1], key=lambda at: -label.width(at))
    # Which month a financial year starts with is not known.
    is_financial = part in label.months and "fy" in label.words(found).split()
    return (
        {"year": year, "part": part} if label.width(part) <= 2 <= label.width(year) <= 4 and not is_financial else None
    )


@dataclass(frozen=True)
class PartsOfYears(Style):
    """2019Q1, 2019-03, Mar 2019."""

    per_year: int
    year_first: bool = True

    @property
    def unit(self) -> str:
        return _UNITS[self.per_year]

    def fields(self, label: Label) -> Fields | None:
        return year_and_part(label, self.year_first)

    def tick(self, label: Label, at: Fields) -> int | None:
        part = label.value(at["part"])
        fits = 1 <= part <= self.per_year and (self.per_year == 12 or at["part"] not in label.months)
        return label.year(at["year"]) * self.per_year + part - 1 if fits else None

    def values(self, tick: int) -> Fields:
        year, part = divmod(tick, self.per_year)
        return {"year": year, "last year": year + 1, "part": part + 1}

    def days(self, tick: int) -> range | None:
        months, rest = divmod(12, self.per_year)
        return None if rest or tick // self.per_year not in YEARS else _months(tick * months, months)


@dataclass(frozen=True)
class DecimalYears(Style):
    """2019.25, as R's time series have them."""

    @property
    def unit(self) -> str:
        return "month"

    def fields(self, label: Label) -> Fields | None:
        is_decimal = re.fullmatch("[0-9]{4}([.,][0-9]+)?", "".join(label.tokens))
        return {str(at): at for at in label.numbers} if is_decimal else None

    def tick(self, label: Label, at: Fields) -> int | None:
        months = 12 * float("".join(label.tokens).replace(",", "."))
        return round(months) if abs(months - round(months)) < _TWELFTH_ROUNDED else None

    def values(self, tick: int) -> Fields:
        return {"year": tick // 12, "part": tick % 12 + 1}

    def write(self, tick: int, seen: Sequence[str]) -> str:
        return f"{tick / 12:.7g}".replace(".", "," if "," in "".join(seen) else ".")


@dataclass(frozen=True)
class Listed(Style):
    """Names in a given order. Those beyond the last are counted from it, as 'after +1'."""

    splits_digits = False
    names: tuple[str, ...]

    @property
    def unit(self) -> str:
        return "period"

    def fields(self, label: Label) -> Fields | None:
        return None

    def tick(self, label: Label, at: Fields) -> int | None:
        return None

    def values(self, tick: int) -> Fields:
        return {}

    def read(self, label: Label) -> tuple[int, str] | None:
        last, plus, beyond = "".join(label.tokens).rpartition(" +")
        if plus and beyond.isdecimal() and last == self.names[-1]:
            return len(self.names) - 1 + int(beyond), ""
        found = [at for at, name in enumerate(self.names) if Label.of(name, False).words(()) == label.words(())]
        return (found[0], "") if len(found) == 1 else None

    def write(self, tick: int, seen: Sequence[str]) -> str:
        return self.names[tick] if tick < len(self.names) else f"{self.names[-1]} +{tick - len(self.names) + 1}"
