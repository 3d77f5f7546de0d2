"""Entries such as Sex=Persons or Year>=2020: the column that each names, and the rows that it fits."""

import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.ids import column_named, distinct_ids
from bym2core.io.tables.numbers import numbers, numbers_among
from bym2core.messages import InputError, listing, quoted
from bym2core.notes import Caution, Remedy
from bym2core.periods.columns import without_time_of_day

_ORDERS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGNS = ("!=", *_ORDERS, "=")
_ISO_DATE = r"[0-9]{4}-[0-9]{2}(?:-[0-9]{2}.*)?"


@dataclass(frozen=True)
class Entry:
    column: str
    sign: str
    value: str


def parsed(entry: str, columns: Iterable[str], signs: Sequence[str] = _SIGNS) -> Entry | None:
    """A column's name may itself hold a sign, so each is tried, and the longest name that exists wins."""
    known, found = [name for name in columns if isinstance(name, str)], None
    for match in re.finditer("|".join(map(re.escape, signs)), entry):
        if (name := column_named(entry[: match.start()].strip(), known)) in known:
            found = Entry(name, match[0], entry[match.end() :].strip())
    return found


def keeping(name: str, levels: list[str]) -> Remedy:
    return Remedy.of(
        f"Keep the rows where {quoted(name)} is {listing(levels)}", where=tuple(f"{name}={level}" for level in levels)
    )


def _plain_number(text: str) -> float:
    return float(text) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?", text) else np.nan


def cells_equal(column: pd.Series, values: Iterable[str], decimal: str | None) -> tuple[np.ndarray, list[str]]:
    """The rows that hold any of the values, and the values that none holds.

    A value is sought as it is written, then in any case and spacing, then as a number, then as a date at any time.
    """
    codes, levels = distinct_ids(column)
    chosen, absent = np.zeros(len(levels), dtype=bool), []
    for value in values:
        found = np.asarray(levels == value)
        if not found.any():
            found = np.asarray(_folded(levels) == _folded(pd.Index([value], dtype="str"))[0])
        if not found.any() and not np.isnan(number := _plain_number(value)):
            found = numbers_among(pd.Series(levels), decimal) == number
        if not found.any():
            found = np.asarray(without_time_of_day(levels) == value)
        chosen |= found
        absent += [value] * (not found.any())
    return chosen[codes], absent


def _folded(values: pd.Index) -> pd.Index:
    return values.str.normalize("NFKC").str.casefold().str.replace(r"\s+", " ", regex=True)


def _in_order(column: pd.Series, entry: Entry, decimal: str | None) -> np.ndarray:
    compare, limit = _ORDERS[entry.sign], _plain_number(entry.value)
    if re.fullmatch(_ISO_DATE, entry.value):
        codes, levels = distinct_ids(column)
        if (levels.str.fullmatch(_ISO_DATE) | (levels == "")).all():
            return ((levels != "") & compare(levels.str[: len(entry.value)], entry.value))[codes]
    elif not np.isnan(limit):
        return compare(numbers(column, decimal)[0].to_numpy(), limit)
    raise InputError(
        f"{quoted(entry.column)} cannot be compared with {quoted(entry.value)}. Use {entry.sign} with numbers, or "
        "with dates written as 2024-01-31.",
        asks_for="where",
    )


def chosen_rows(
    frame: pd.DataFrame, conditions: Sequence[str], decimal: str | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The rows that pass each test, by the test in words. Several values that one column may equal are one test."""
    alike: dict[tuple[str, str], list[str]] = {}
    for condition in conditions:
        if (entry := parsed(condition, frame.columns)) is None:
            raise InputError(
                f"{quoted(condition)} does not test a column. Write a column, then one of {' '.join(_SIGNS)}, then a "
                f"value. The columns are {listing(frame.columns, 25)}.",
                asks_for="where",
            )
        alike.setdefault((entry.column, entry.sign), []).append(entry.value)
    tests, notes = {}, list[str]()
    for (name, sign), values in alike.items():
        if sign in _ORDERS:
            for value in values:
                tests[f"{quoted(name)} is not {sign} {value}"] = _in_order(
                    frame[name], Entry(name, sign, value), decimal
                )
            continue
        found, absent = cells_equal(frame[name], values, decimal)
        tests[f"{quoted(name)} is {'not ' * (sign == '=')}{listing(values)}"] = found if sign == "=" else ~found
        if absent:
            lacking = (
                f"Column {quoted(name)} has no {listing(absent)}. It has {listing(distinct_ids(frame[name])[1], 12)}."
            )
            if sign == "=" and not found.any():
                raise InputError(lacking, asks_for="where")
            notes.append(Caution(lacking, asks_for="where"))
    return tests, notes
