"""What there is to say of periods that can be fitted, but may not be what was meant."""

import re
from collections.abc import Mapping
from itertools import pairwise

import pandas as pd

from bym2core.messages import listing, quoted
from bym2core.notes import Caution, Remedy
from bym2core.periods.choosing import Reading
from bym2core.periods.dates import Dates
from bym2core.periods.steps import Periods
from bym2core.periods.styles import Listed, Numbered, PartsOfYears, Spans

COARSER = "Add a column with each row's year, quarter or month, and use that."
_CHECK = "Check the column for mistakes, or number the periods 1, 2, 3 if they are to be next to each other."
_PARTS_IN_A_YEAR = (12, 52, 53)


def _recoding(label: str, column: pd.Series, changes: Mapping[str, object]) -> Remedy:
    return Remedy.of(label, recode=tuple(f"{column.name}:{old}={new}" for old, new in changes.items()))


def of_other_readings(column: pd.Series, reading: Reading) -> list[str]:
    """Labels that would be in another order, or have no gaps, if they meant something else."""
    name, seen, ticks = quoted(column.name), reading.seen, sorted(set(reading.ticks.values()))
    if all(re.fullmatch(r"[^\W\d] ?- ?[0-9]|.* ago", text) for text in seen):
        said = f"{quoted(seen[0])} was taken to come first. If {name} counts back, the trends are reversed."
        return [Caution(said, [_recoding("It counts back", column, {text: -reading.ticks[text] for text in seen})])]
    jumps = [after for before, after in pairwise(ticks) if after - before > 1]
    is_cycle = isinstance(reading.style, Numbered) and ticks[0] == 1 and ticks[-1] in _PARTS_IN_A_YEAR
    if is_cycle and reading.step == len(jumps) == 1 and reading.count - len(ticks) > 1:
        onward = {text: tick + ticks[-1] for text, tick in reading.ticks.items() if tick < jumps[0]}
        said = f"{quoted(seen[0])} was taken to come first. If {name} runs over a new year, the order is wrong."
        return [Caution(said, [_recoding(f"It starts at {jumps[0]}", column, onward)])]
    is_monthly = isinstance(reading.style, PartsOfYears) and reading.style.per_year == 12
    if is_monthly and jumps and {tick % 12 for tick in ticks} == {0, 1, 2, 3} and not re.search(r"[^\W\d]", seen[0]):
        quarters = {text: f"{tick // 12}Q{tick % 12 + 1}" for text, tick in reading.ticks.items()}
        said = f"Column {name} was read as months, but never goes past the fourth of a year. It may hold quarters."
        return [Caution(said, [_recoding("They are quarters", column, quarters)])]
    return []


def of_gaps(periods: Periods, name: str, far: str, leaving: list[Remedy]) -> list[str]:
    reading = periods.reading
    seen = {(tick - min(reading.ticks.values())) // reading.step for tick in reading.ticks.values()}
    if len(seen) == periods.count:
        return []
    empty = [label for place, label in enumerate(periods.labels()) if place not in seen]
    if len(empty) <= len(seen):
        return [f"There are no data for {listing(empty)}. Such a period still counts, and is estimated from the rest."]
    fix = COARSER if reading.style.unit == "day" and not far else _CHECK
    return [
        Caution(
            f"{len(empty)} of the {periods.count} periods of {name} have no data: {listing(empty, 3)}.{far} Each "
            f"still counts as a step of time. {fix}",
            leaving,
            "time",
        )
    ]


def of_style(column: pd.Series, reading: Reading) -> list[str]:
    style, name, seen = reading.style, quoted(column.name), reading.seen
    if isinstance(style, Spans | Dates) and style.unit != "month" and style.length > reading.step:
        apart = -(-(style.length + 1) // reading.step) * reading.step
        last = reading.ticks[seen[-1]]
        kept = [text for text in seen if (last - reading.ticks[text]) % apart == 0]
        keeping = Remedy.of(f"Keep {listing(kept, 3)}", where=tuple(f"{column.name}={text}" for text in kept))
        overlap = (
            f"The periods of {name} overlap, as {quoted(seen[0])} and {quoted(seen[1])} do. They share events, so "
            "they are not independent: the intervals are too narrow, and a passing shock looks like lasting change."
        )
        return [Caution(overlap, [keeping] * (len(kept) > 1))]
    if isinstance(style, Listed):
        is_given = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
        why = "in the order of their categories" if is_given else "though they differ in length"
        return [f"The periods of {name} were taken to be one step apart, {why}."]
    return []
