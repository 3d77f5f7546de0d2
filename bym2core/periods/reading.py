"""From a column to its periods, with what there is to say about them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.notes import Remedy
from bym2core.periods.choosing import Reading
from bym2core.periods.columns import MOST_LABELS, distinct_labels, reading_of
from bym2core.periods.dates import Dates
from bym2core.periods.doubts import COARSER, of_gaps, of_other_readings, of_style
from bym2core.periods.labels import Label
from bym2core.periods.steps import Periods

_MOST_LEFT_OUT = 10
_MOST_STRAYS = 3
_STRAY_STEPS = 2  # A stray value lies further from the others than their range, and this many steps more.
_LARGER_UNITS = {("month", 3): "quarter", ("month", 12): "year", ("quarter", 4): "year", ("day", 7): "week"}


def read_periods(column: pd.Series, usable: np.ndarray) -> Periods:
    """`usable` marks the rows with data, which alone decide the first period, the last and the step."""
    codes, labels = distinct_labels(column)
    rows = np.bincount(codes[usable], minlength=len(labels))
    texts, name = labels[(rows > 0) & (labels != "")].tolist(), quoted(column.name)
    if len(texts) > MOST_LABELS:
        raise InputError(f"Column {name} has {len(texts):,} different values. {_too_many()}", asks_for="time")
    reading = reading_of(column, texts) if texts else None
    if reading and (unread := [text for text in texts if text not in reading.ticks]):
        raise _unreadable(column, reading, unread, usable & labels.isin(unread)[codes])
    if reading is None or reading.count < 2:
        found = f"only {quoted(texts[0])}" if texts else "no period"
        raise InputError(
            f"Column {name} has {found} in the rows with data, and a fit over time needs at least two periods. "
            "Add rows of other periods, choose another column, or fit without time.",
            asks_for="time",
        )
    strays = _strays(reading)
    leaving = _leaving_out(column, strays)
    far = f" {listing(strays)} {'lies' if len(strays) == 1 else 'lie'} far from the rest." * bool(strays)
    if reading.count > limits.PERIODS:
        fix = f"The limit is {limits.PERIODS}.{far} Correct those rows, or leave them out." if strays else _too_many()
        raise InputError(f"Column {name} makes {_extent(reading)}. {fix}", remedies=leaving, asks_for="time")
    if reading.rival:
        raise _unknown_order(column, reading, reading.rival)
    first, step, count = min(reading.ticks.values()), reading.step, reading.count
    places = {first + step * place: place for place in range(count)}
    ticks = [reading.tick_of(text) for text in labels[:MOST_LABELS]] + [*map(reading.ticks.get, labels[MOST_LABELS:])]
    place = np.array([-1 if tick is None else places.get(tick, -1) for tick in ticks])
    periods = Periods(place[codes], count, reading)
    notes = [f"Column {name} makes {_extent(reading)}.", *of_gaps(periods, name, far, leaving)]
    return replace(periods, notes=(*notes, *of_style(column, reading), *of_other_readings(column, reading)))


def _too_many() -> str:
    return f"A fit over time takes at most {limits.PERIODS} periods. {COARSER} Or keep only the latest rows."


def _extent(reading: Reading) -> str:
    unit, step, seen = reading.style.unit, reading.step, reading.seen
    if (unit, step) in _LARGER_UNITS:
        unit, step = _LARGER_UNITS[unit, step], 1
    apart = f", {step:,}{f' {unit}s' * (unit != 'period')} apart" * (step > 1)
    return f"{counted(reading.count, 'period' if apart else unit)}{apart}, from {quoted(seen[0])} to {quoted(seen[-1])}"


def _strays(reading: Reading) -> list[str]:
    """The few values at either end, such as 1900 or 9999, that lie far from all the others."""
    ticks = sorted(set(reading.ticks.values()))
    for dropped in range(min(_MOST_STRAYS, (len(ticks) - 1) // 2), 0, -1):
        for low in range(dropped + 1):
            rest = ticks[low : len(ticks) - dropped + low]
            gaps = [min(abs(tick - rest[0]), abs(tick - rest[-1])) for tick in {*ticks} - {*rest}]
            if min(gaps) > rest[-1] - rest[0] + _STRAY_STEPS * min(np.diff(rest)):
                return [text for text in reading.seen if not rest[0] <= reading.ticks[text] <= rest[-1]]
    return []


def _leaving_out(column: pd.Series, texts: Sequence[str]) -> list[Remedy]:
    conditions = tuple(f"{column.name}!={text}" for text in texts)
    return [Remedy.of(f"Leave out {listing(texts, 3)}", where=conditions)] * (0 < len(texts) <= _MOST_LEFT_OUT)


def _unreadable(column: pd.Series, reading: Reading, unread: list[str], rows: np.ndarray) -> InputError:
    name, where = quoted(column.name), rows_named(column.index[rows])
    if len(reading.ticks) <= len(unread):
        return InputError(
            f"Column {name} has {listing([*unread, *reading.ticks])}, which cannot be put in order as periods. Write "
            "them all in one way: as whole numbers, as dates such as 2019-03-31, or like 2019Q1, 2019-03 or 2019/20.",
            asks_for=("time", "recode"),
        )
    # Such as 2021 (provisional).
    bare = {text: _without_remark(text, reading) for text in unread[:_MOST_LEFT_OUT]}
    pairs = {text: meant for text, meant in bare.items() if meant}
    label = "Read " + listing([f"{quoted(text)} as {quoted(meant)}" for text, meant in pairs.items()], 3, quote=False)
    recoding = Remedy.of(label, recode=tuple(f"{column.name}:{text}={meant}" for text, meant in pairs.items()))
    return InputError(
        f"Column {name} has {listing(unread)} in {where}, among periods such as {quoted(reading.seen[-1])}. "
        "Write them in the same way, or leave those rows out.",
        remedies=[recoding] * bool(pairs) + _leaving_out(column, unread),
        asks_for="recode",
    )


def _without_remark(text: str, reading: Reading) -> str | None:
    found = reading.style.read(Label.of(text, reading.style.splits_digits))
    is_remark = found and found[0] not in reading.ticks.values() and not re.search("[0-9]", found[1])
    return reading.style.write(found[0], reading.seen) if found and is_remark else None


def _unknown_order(column: pd.Series, *readings: Reading) -> InputError:
    remedies = []
    for reading in readings:
        assert isinstance(reading.style, Dates)
        days = {text: date.fromordinal(reading.style.days(tick)[0]) for text, tick in reading.ticks.items()}
        entries = tuple(f"{column.name}:{text}={day}" for text, day in days.items())
        remedies.append(Remedy.of(f"The {reading.style.order[0]} comes first", recode=entries))
    return InputError(
        f"Column {quoted(column.name)} has dates such as {listing(readings[0].seen[-3:])}, which do not show whether "
        "the day or the month comes first. Write them as 2019-03-31.",
        remedies=remedies,
    )
