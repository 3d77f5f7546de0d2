"""A column of any type as its distinct labels, which are all that is ever parsed."""

import numpy as np
import pandas as pd

from bym2core.ids import distinct_ids
from bym2core.messages import InputError, quoted
from bym2core.periods.choosing import Reading, best_reading, listed
from bym2core.periods.styles import Numbered

MOST_LABELS = 20_000  # Over 50 years of days. More are not worth parsing.
_TIME_OF_DAY = (
    r"(?:([0-9])(?:T|,? +)|([0-9]{4}):)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
    r" ?(?:[AaPp][Mm])? ?(?:Z|UTC|[+-][0-9:]{2,5})?$"
)


def distinct_labels(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the labels, and those. A missing value is '', and a time of day is dropped."""
    if column.dtype.kind == "M":
        column = pd.Series(pd.DatetimeIndex(column).tz_localize(None).normalize())
    try:
        codes, written = distinct_ids(column)
    except TypeError:
        raise InputError(f"Column {quoted(column.name)} has cells such as lists. Give each row one period.") from None
    merged, labels = pd.factorize(_tidied(written))
    return merged[codes], labels


def without_time_of_day(labels: pd.Index) -> pd.Index:
    return labels.str.replace(_TIME_OF_DAY, r"\1\2", regex=True)


def _tidied(labels: pd.Index) -> pd.Index:
    labels = without_time_of_day(labels).str.replace(r"^(-?[0-9]+)[.,]0{1,2}$", r"\1", regex=True)
    # As a number, October among 2019.09 and 2019.11 has lost its zero.
    if labels.str.fullmatch(r"[0-9]{4}\.0[1-9]").any() and labels.str.fullmatch(r"[0-9]{4}\.(0.|1[0-2]?)|").all():
        return labels.str.replace(r"\.1$", ".10", regex=True)
    return labels


def reading_of(column: pd.Series, labels: list[str]) -> Reading:
    """The order of ordered categories holds, unless their labels tell it better."""
    reading = best_reading(labels)
    if not (isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered):
        return reading
    names = distinct_labels(pd.Series(column.dtype.categories))[1].tolist()
    if not set(labels) <= set(names):
        return reading
    given = listed([name for name in names if name], labels)
    if len(reading.ticks) < len(labels) or reading.rival:
        return given
    # Q3, Q4, Q1 may be a financial year, but wave 1, wave 10, wave 2 is only the alphabet's order.
    is_reordered = reading.style == Numbered() and given.seen not in (reading.seen, sorted(labels))
    return given if is_reordered else reading


def spelt_alike(column: pd.Series) -> pd.Series:
    """With one label for each period, so that rows can be grouped by it. What cannot be read stays as it is."""
    if column.dtype.kind in "iu":
        return column
    codes, labels = distinct_labels(column)
    texts, usual = [label for label in labels.tolist() if label], dict[int, str]()
    reading = reading_of(column, texts) if 0 < len(texts) <= MOST_LABELS else None
    if reading and not reading.rival:
        for at in np.argsort(np.bincount(codes), kind="stable"):
            if labels[at] in reading.ticks:
                usual[reading.ticks[labels[at]]] = labels[at]
        labels = pd.Index([usual[reading.ticks[text]] if text in reading.ticks else text for text in labels.tolist()])
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    given = distinct_labels(pd.Series(column.dtype.categories))[1].tolist() if is_ordered else []
    names = pd.Index([name for name in dict.fromkeys([*given, *labels.tolist()]) if name], dtype="str")
    values = pd.Categorical.from_codes(names.get_indexer(labels)[codes], names, ordered=bool(is_ordered))
    return pd.Series(values, index=column.index, name=column.name)
