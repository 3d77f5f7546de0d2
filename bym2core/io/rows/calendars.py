"""Columns that say when the events happened, as far as names and structure can tell them from ages and birth years."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.grouping import group_rows
from bym2core.io.rows.figures import Figures
from bym2core.io.rows.periods import NAMED_AS_PERIOD, spaced_name
from bym2core.io.tables.cells import MISSING
from bym2core.messages import InputError
from bym2core.notes import Caution
from bym2core.periods import Periods, read_periods
from bym2core.periods.columns import distinct_labels
from bym2core.periods.month_names import unaccented
from bym2core.periods.styles import YEARS, Numbered

_ROWS_SCREENED = 1_000
# Dates that belong to a person or a thing.
_OF_SOMETHING_ELSE = re.compile(
    r"birth|born|cohort|kohort|geb(?:urt|oor|\b)|jahrgang|naiss|nacim|nasc|fodsel|fodd|veh|model|manufac|buil[dt]|bau"
    r"|bouw|bygg|constr|fabric|regist|matric|zulass|licen[cs]|since|tenure|durat|roof|生|年式|築|출생|연식|рожд|выпуск"
    r"|\b(?:age|[dy]o[bcm]|car|make|alter)\b"
)
_FILLERS = re.compile(r"\b(?:id|no|nr|num|number|index|calendar|study|survey)\b|[\W_]")
_LONGEST_STEP = 10  # In years. Sums of 1900, 2000 and 2100 are further apart.
_MOST_UNNAMED = 15  # People and cars come from more years than this, and a portfolio seldom does.
_THINNEST = 0.2  # Of the usual period's rows. Years of birth or make tail off, and calendar years do not.
_FULL = 0.9  # Of areas times periods.


def dated_columns(frame: pd.DataFrame) -> list[str]:
    """Those whose values look like periods in a few rows, which is all that most tables cost."""
    rows = np.random.default_rng(0).integers(len(frame), size=_ROWS_SCREENED)
    few = frame if len(frame) <= _ROWS_SCREENED else frame.iloc[rows]
    return [name for name, column in few.items() if not _OF_SOMETHING_ELSE.search(_plain(name)) and _is_dated(column)]


def _plain(name: object) -> str:
    spaced = spaced_name(name).replace("_", " ")
    return f"{spaced} {unaccented(spaced)}"


def _is_period_word(text: str) -> bool:
    return bool(NAMED_AS_PERIOD.fullmatch(_FILLERS.sub("", text.replace("_", " "))))


def _is_dated(column: pd.Series) -> bool:
    try:
        values = column.dropna().unique()
    except TypeError:  # Cells such as lists.
        return False
    if column.dtype.kind == "b" or not 1 < len(values) <= limits.PERIODS:
        return False
    labels = distinct_labels(pd.Series(values, name=column.name))[1]
    is_named = _is_period_word(spaced_name(column.name))
    if is_named or labels.str.contains("(?:19|20)[0-9]{2}").mean() > 0.5:
        return True
    words = labels.str.lower().str.replace("[0-9]", "", regex=True)
    return _is_period_word(words[0]) or bool(labels.str.contains(r"(?i)^(?:fy ?[0-9]|[0-9]*q[1-4])").all())


def calendar_columns(figures: Figures) -> dict[str, Periods]:
    """Among `dated_columns`, those that a fit over time could follow. The likeliest is first."""
    places, found, rank = len(np.unique(figures.place)), {}, {}
    for name, column in figures.labels.items():
        codes, labels = distinct_labels(column)
        with suppress(InputError):
            periods = read_periods(column, ~labels.str.lower().isin(MISSING)[codes])
            reading, known = periods.reading, periods.of_row >= 0
            cells = len(group_rows(figures.place[known], periods.of_row[known]))
            rows = np.bincount(periods.of_row[known])
            rows = rows[rows > 0]
            is_named, is_full = _is_period_word(spaced_name(name)), cells >= _FULL * places * len(rows)
            is_even = rows[:-1].min() >= _THINNEST * np.median(rows)
            is_counted = reading.style.unit == "period"
            if isinstance(reading.style, Numbered) and not is_counted:
                is_dated = reading.step <= _LONGEST_STEP and all(tick in YEARS for tick in reading.ticks.values())
                is_dated &= is_named or (is_even and (is_full or periods.count <= _MOST_UNNAMED))
            else:
                is_dated = is_named or (is_even and (not is_counted or not reading.words.isdecimal()))
            if is_dated and cells > places and not any(isinstance(note, Caution) for note in periods.notes):
                found[name], rank[name] = periods, (is_counted, not is_named, periods.count)
    return {name: found[name] for name in sorted(found, key=rank.__getitem__)}
