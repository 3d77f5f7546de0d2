"""The styles that count days: dates and numbered weeks."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date

from bym2core.periods.labels import Label
from bym2core.periods.styles import Fields, Style, year_and_part


@dataclass(frozen=True)
class Weeks(Style):
    """2019-W05. Week 1 holds 4 January, so some years have 53."""

    first_day: int
    """1 where weeks start on Monday, as in ISO 8601, and 0 on Sunday, as in American epidemiology."""
    year_first: bool = True

    @property
    def unit(self) -> str:
        return "week"

    def _first_of(self, year: int) -> int:
        return (date(year, 1, 4).toordinal() - self.first_day) // 7

    def fields(self, label: Label) -> Fields | None:
        found = year_and_part(label, self.year_first)
        return found if found and "last year" not in found and found["part"] in label.numbers else None

    def tick(self, label: Label, at: Fields) -> int | None:
        year = label.year(at["year"])
        tick = self._first_of(year) + label.value(at["part"]) - 1
        return tick if self._first_of(year) <= tick < self._first_of(year + 1) else None

    def values(self, tick: int) -> Fields:
        year = date.fromordinal(self.days(tick)[3]).year
        return {"year": year, "part": tick - self._first_of(year) + 1}

    def days(self, tick: int) -> range:
        return range(7 * tick + self.first_day, 7 * tick + self.first_day + 7)


@dataclass(frozen=True)
class Dates(Style):
    """A date, or the first of two that are a fixed number of days apart."""

    order: tuple[str, str, str]
    day_of_month: int | None = None
    """Given, the ticks are months, each dated by this day or else by its last."""
    length: int = 0

    @property
    def unit(self) -> str:
        return "month" if self.day_of_month else "day"

    def fields(self, label: Label) -> Fields | None:
        found = sorted((*label.numbers, *label.months))
        names = [*self.order, *(f"last {name}" for name in self.order if self.length)]
        if len(found) != len(names):
            return None
        at = dict(zip(names, found, strict=True))
        fits = label.width(at["year"]) in (2, 4) and label.width(at["day"]) in (1, 2) and label.width(at["month"]) <= 2
        return at if fits else None

    @staticmethod
    def date_in(label: Label, at: Fields, end: str = "") -> date:
        return date(label.year(at[f"{end}year"]), label.value(at[f"{end}month"]), label.value(at[f"{end}day"]))

    def tick(self, label: Label, at: Fields) -> int | None:
        day = self.date_in(label, at)
        if self.length and (self.date_in(label, at, "last ") - day).days != self.length:
            return None
        return 12 * day.year + day.month - 1 if self.day_of_month else day.toordinal()

    def _ordinal(self, tick: int) -> int:
        if not self.day_of_month:
            return tick
        year, month = tick // 12, tick % 12 + 1
        return date(year, month, min(self.day_of_month, monthrange(year, month)[1])).toordinal()

    def values(self, tick: int) -> Fields:
        first, last = (date.fromordinal(self.days(tick)[end]) for end in (0, -1))
        return {end + name: getattr(day, name) for end, day in (("", first), ("last ", last)) for name in self.order}

    def days(self, tick: int) -> range:
        return range(self._ordinal(tick), self._ordinal(tick) + self.length + 1)
