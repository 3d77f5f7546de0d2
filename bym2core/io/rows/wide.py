"""Columns such as deaths_2020 and deaths_2021, stacked into one with a row for each period."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

import pandas as pd

from bym2core.ids import column_named
from bym2core.io.rows.periods import PERIOD
from bym2core.messages import InputError, listing, quoted
from bym2core.notes import Caution, Remedy

PERIOD_COLUMN = "period"

_ANY = "*"
_SEPARATORS = " _.-"
_FROM_YEAR = re.compile(r"(?<![0-9])(?:18|19|20)[0-9]{2}(?:[0-9]{2}|[-/_ ]?[QMW]?[0-9]{1,4})?(?![0-9])")


def _members(pattern: str, columns: Iterable[str]) -> dict[str, str]:
    """The pattern's columns, by period. Where some hold a year, one such as deaths_total is not among them."""
    before, _, after = pattern.partition(_ANY)
    rule = re.compile(f"{re.escape(before)}(.+){re.escape(after)}", re.IGNORECASE)
    found = {match[1].strip(_SEPARATORS): name for name in columns if (match := rule.fullmatch(str(name)))}
    bare = {period: name for period, name in found.items() if _FROM_YEAR.fullmatch(period)}
    dated = {period: name for period, name in found.items() if re.fullmatch(PERIOD, period)}
    return bare or dated or (found if before or after else {})


def _free(name: str, columns: Iterable[str]) -> str:
    taken = set(columns)
    while name in taken:
        name += "_2"
    return name


def _stacked_name(pattern: str, columns: Iterable[str]) -> str:
    parts = (part.strip(_SEPARATORS) for part in pattern.split(_ANY))
    return _free("_".join(filter(None, parts)) or "value", columns)


def stacked(frame: pd.DataFrame, patterns: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Each row once for each period. Its label is the file's row number with the period, as in '5 (2020)'."""
    members = {pattern: _members(pattern, frame.columns) for pattern in patterns}
    for pattern, found in members.items():
        if pattern.count(_ANY) != 1 or not found:
            raise InputError(
                f"No columns fit {quoted(pattern)}. Write one * where their names differ, as in 'deaths_*'. "
                f"The columns are {listing(frame.columns, 25)}.",
                asks_for="wide",
            )
    periods = list(dict.fromkeys(period for found in members.values() for period in found))
    rest = frame.drop(columns=[name for found in members.values() for name in found.values()])
    names = {pattern: _stacked_name(pattern, frame.columns) for pattern in patterns}
    period_column = _free(PERIOD_COLUMN, [*frame.columns, *names.values()])
    parts = [
        rest.assign(
            **{period_column: period},
            **{names[pattern]: frame[found[period]] for pattern, found in members.items() if period in found},
        ).set_axis(frame.index.astype("str") + f" ({period})")
        for period in periods
    ]
    notes: list[str] = [
        f"Stacked {listing(found.values(), 3)} into {quoted(names[pattern])}, with a row for each "
        f"{quoted(period_column)}."
        for pattern, found in members.items()
    ]
    notes += [
        Caution(f"{quoted(names[pattern])} has no column for {listing(lacking)}, and is empty in those rows.")
        for pattern, found in members.items()
        if (lacking := [period for period in periods if period not in found])
    ]
    return pd.concat(parts), notes


def _pattern_of(name: str) -> str | None:
    years = list(_FROM_YEAR.finditer(name))
    return f"{name[: years[-1].start()]}{_ANY}{name[years[-1].end() :]}" if years and _ANY not in name else None


def _shared_pattern(names: Sequence[str]) -> str:
    """What the names start and end with, in whole words and numbers."""
    pieces = [re.findall(r"[0-9]+|[A-Z]?[^\W\d_A-Z]+|[A-Z]+|.", name) for name in names]
    start, end = (
        list(takewhile(lambda same: len(set(same)) == 1, zip(*(name[::step] for name in pieces), strict=False)))
        for step in (1, -1)
    )
    return "".join(same[0] for same in start) + _ANY + "".join(same[0] for same in reversed(end))


def _families(columns: Iterable[str]) -> list[str]:
    patterns = [_pattern_of(str(name)) for name in columns]
    return [pattern for pattern in dict.fromkeys(patterns) if pattern and patterns.count(pattern) > 1]


def stacking_remedies(columns: Sequence[str], wanted: Mapping[str, str], over_time: bool = False) -> list[Remedy]:
    """For columns that are wanted, by role, and that the table has only as one for each period."""
    by_name = {_stacked_name(pattern, columns): pattern for pattern in _families(columns)}
    found = {role: column_named(name, by_name) for role, name in wanted.items()}
    found = {role: name for role, name in found.items() if name in by_name}
    patterns = tuple(by_name[name] for name in found.values())
    time = {"time": _free(PERIOD_COLUMN, columns)} if over_time else {}
    return [Remedy.of(f"Stack {listing(patterns)} by period", wide=patterns, **found, **time)] if found else []


def pooling_remedies(columns: Sequence[str], repeated: Mapping[str, Sequence[str]]) -> list[Remedy]:
    """For roles that were each given several columns, if those are one quantity in several periods."""
    patterns = {}
    for role, given in repeated.items():
        found = {_pattern_of(name) for name in given}
        pattern = (len(found) == 1 and found.pop()) or _shared_pattern(given)
        if (pattern == _ANY and found) or not set(given) <= set(_members(pattern, columns).values()):
            return []
        patterns[role] = pattern
    every = {period: name for pattern in patterns.values() for period, name in _members(pattern, columns).items()}
    if len({frozenset(_members(pattern, repeated[role])) for role, pattern in patterns.items()}) > 1:
        return []
    named = {
        period
        for role, pattern in patterns.items()
        for period, name in _members(pattern, columns).items()
        if name in repeated[role]
    }
    names = {role: _stacked_name(pattern, columns) for role, pattern in patterns.items()}
    chosen = [f"{_free(PERIOD_COLUMN, [*columns, *names.values()])}={period}" for period in every if period in named]
    where = {"where": tuple(chosen)} if len(chosen) < len(every) else {}
    return [Remedy.of("Add the periods up", wide=tuple(patterns.values()), **names, **where)]
