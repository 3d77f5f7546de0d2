"""Area ids are text. This module turns values into ids and matches one list of ids to another."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_DIGIT_GAP = re.compile(r"(?<=\d) (?=\d)")
_BEFORE_FOOTNOTE = re.compile(r"(?<=\d)(?=[⁰¹²³⁴-⁹])")
# The first half of a British postcode. With a single digit it cannot be a sector that has lost its space.
_DISTRICT = re.compile(r"[a-z]{1,2}\d[a-z\d]?")
_SURELY_DISTRICT = re.compile(r"[a-z]{1,2}\d[a-z]?")


def as_text(value: object) -> str:
    """A value as an id: 1001.0 is '1001', and a missing value is ''."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_ids(values: Iterable[object]) -> pd.Index:
    if isinstance(values, pd.Index | pd.Series):
        if isinstance(values.dtype, pd.StringDtype):
            return pd.Index(values.array, dtype="str").fillna("").str.strip()
        values = values.tolist() if values.dtype.kind in "iu" else values
    return pd.Index([as_text(value) for value in values], dtype="str")


def distinct_ids(values: pd.Series | pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the distinct ids, and those ids. Quick on millions of rows."""
    codes, uniques = pd.factorize(values, use_na_sentinel=False)
    merged, ids = pd.factorize(as_ids(uniques))
    return merged[codes], ids


def _folded(text: str) -> str:
    if not text.isascii():
        text = _BEFORE_FOOTNOTE.sub("^", text)  # '1²' is not '12'.
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(text.casefold().split())


def column_named(name: str, columns: Iterable[str]) -> str:
    """The one column that differs from `name` in case or spacing at most. Failing that, `name` itself."""
    alike = [column for column in columns if _folded(column) == _folded(name)]
    return alike[0] if len(alike) == 1 else name


def _as_number(text: str) -> str:
    text = _folded(text)
    whole = _WHOLE_NUMBER.fullmatch(text)
    text = whole[1] if whole else text
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def loosest(text: str) -> str:
    """An id without anything that a match may ignore."""
    return _as_number(_folded(text).replace(" ", ""))


_REPAIRS: dict[str, Callable[[str], str]] = {
    "case, spacing or Unicode form": _folded,
    "leading zeros or a trailing .0": _as_number,
    "spaces": loosest,
}


@dataclass(frozen=True)
class Matching:
    position: np.ndarray
    """For each given id, its position among the known ids, or -1."""
    repairs: dict[str, list[tuple[str, str]]]
    """The (given, known) pairs that matched only once something was ignored, by what that was."""


def match_ids(given: pd.Index, known: pd.Index) -> Matching:
    """Match exactly, then more and more loosely, but only where a single known id fits."""
    position = known.get_indexer(given)
    repairs = {}
    for ignored, key_of in _REPAIRS.items():
        unmatched = np.flatnonzero(position < 0)
        if not len(unmatched):
            break
        only: dict[str, int] = {}
        for index, name in enumerate(known.tolist()):
            key = key_of(name)
            only[key] = -1 if key in only else index
        only.pop("", None)
        position[unmatched] = [only.get(key_of(name), -1) for name in given[unmatched].tolist()]
        found = unmatched[position[unmatched] >= 0]
        if key_of is loosest and len(found):
            position[_across_meaningful_spaces(given, known, position, found)] = -1
            found = found[position[found] >= 0]
        if len(found):
            repairs[ignored] = list(zip(given[found].tolist(), known[position[found]].tolist(), strict=True))
    return Matching(position, repairs)


def _across_meaningful_spaces(given: pd.Index, known: pd.Index, position: np.ndarray, found: np.ndarray) -> list[int]:
    """Those of `found` that join two numbers into one, where the other ids show that 'M1 4' is not 'M14'."""
    ours, theirs = ([_folded(name) for name in names.tolist()] for names in (given, known))
    pairs = [(at, ours[at], theirs[position[at]]) for at in found.tolist()]
    closed = [at for at, one, other in pairs if _DIGIT_GAP.search(one) and not _DIGIT_GAP.search(other)]
    opened = [at for at, one, other in pairs if _DIGIT_GAP.search(other) and not _DIGIT_GAP.search(one)]
    refused = []
    if closed:
        as_written = int((position >= 0).sum()) - len(found)
        nested = sum(map(set(theirs).__contains__, _heads(ours)))
        of_districts = all(map(_DISTRICT.fullmatch, theirs))
        if nested >= len(closed) or (of_districts and (as_written > len(closed) or _sure_districts(theirs))):
            refused += closed
    if opened and len(set(_heads(theirs)).intersection(ours)) + _sure_districts(ours) >= len(opened):
        refused += opened
    return refused


def _heads(names: list[str]) -> list[str]:
    """What comes before a space between digits, in the names that have one."""
    return [name[: gap.start()] for name in names if (gap := _DIGIT_GAP.search(name))]


def _sure_districts(names: list[str]) -> int:
    return sum(bool(_SURELY_DISTRICT.fullmatch(name)) for name in names)
