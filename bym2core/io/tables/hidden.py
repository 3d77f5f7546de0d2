"""Counts that a publisher has hidden, read as the ranges that they lie in."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.io.tables.cells import SUPPRESSED, Cells, Kind, tidied
from bym2core.io.tables.numbers import numbers
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import MOST_REMEDIES, Caution, Remedy

Range = tuple[int, int]

_COUNT = r"([0-9]{1,3}(?:[,.' ][0-9]{3})+|[0-9]{1,9})"
_UP_TO = r"[-–—~〜]|to|[aà]|al|até|bis|tot|t/m|till?|do|až|до|から"
_FROM = r"from|between|de|da|entre|tra|von|zwischen|van|tussen|od|от"
_BETWEEN = re.compile(rf"(?:(?:{_FROM}) )?{_COUNT} ?(?:{_UP_TO}| (?:and|et|[ey]|und|en) ) ?{_COUNT}")
_OR_FEWER = re.compile(rf"{_COUNT} or (?:fewer|less|under|below)")
_BELOW = re.compile(rf"(?:(<=|=<|≤|le|lte|up to|at most)|<|lt|(?:less|fewer) than|under|below) ?{_COUNT}")
_WIDEST = 100_000  # A wider range hides nothing that a publisher would, and is slow to sum over.
_USUAL_LIMITS = (9, 4, 10, 5)  # The largest count that agencies hide, the commonest rule first.


@dataclass(frozen=True)
class Counts:
    values: pd.Series
    """Empty where a count is hidden."""
    ends: np.ndarray | None
    """Each row's lowest and highest possible count if it is hidden, and otherwise NaN. None if none is."""
    notes: list[str]


def read_counts(column: pd.Series, decimal: str | None, suppressed: str | None) -> Counts:
    """`suppressed` is the range that words and marks stand for."""
    given, name = _given_range(suppressed), f"Column {quoted(column.name)}"
    unused: list[str] = [Caution(f"{name} has no word or mark for a hidden count, so {suppressed} is not used.")]
    if pd.api.types.is_numeric_dtype(column):
        return Counts(numbers(column)[0], None, unused * bool(given))
    codes, found = pd.factorize(column, use_na_sentinel=False)
    written = pd.Series([cell if isinstance(cell, str) else "" for cell in found], dtype="str")
    text = tidied(written)
    odd = text[~text.str.fullmatch(r"[0-9.,]*")]
    hidden = {place: cell for place, cell in odd.items() if _stated(cell, 0) or re.fullmatch(SUPPRESSED, cell)}
    shown = column.mask(np.isin(codes, list(hidden))) if hidden else column
    other_readings, said = list[Remedy](), list[str]()
    if len(odd) > len(hidden) or (decimal is None and text.str.contains("[.,]").any()):
        cells = Cells.of(shown, are_numbers=True)
        decimal, said = (decimal, said) if decimal else _mark_of_counts(cells)
        if (phrases := _hiding_phrases(cells)).any():
            shown = shown.mask(phrases[cells.codes])
            remedies = [*cells.reading_as("missing", phrases), *cells.reading_as("zero", phrases)]
            if any(not _stated(cell, 0) for cell in hidden.values()):  # The hidden counts have a mark of their own.
                said.append(Caution(f"{name} has {cells.where(phrases)}, which count as missing.", remedies))
            else:
                hidden |= {place: text[place] for place in np.unique(codes[phrases[cells.codes]]).tolist()}
                other_readings = remedies
    values, notes = numbers(shown, decimal)
    notes += said
    least, ends, rows = int((values == 0).any()), np.full((len(found), 2), np.nan), np.bincount(codes)
    marks = [place for place, cell in hidden.items() if not _stated(cell, 0)]
    for place, cell in hidden.items():
        ends[place] = _stated(cell, least) or given or np.nan
    if ranged := [place for place in hidden if not np.isnan(ends[place, 0])]:
        readings = [f"{quoted(written[place])} as {ends[place, 0]:.0f} to {ends[place, 1]:.0f}" for place in ranged]
        count = counted(int(rows[ranged].sum()), "hidden count")
        notes.append(f"{name} has {count}, each fitted as a range: {listing(readings, 4, quote=False)}.")
    if marks and not given:
        found_marks = f"{name} has {listing(written[marks], 3)} in {counted(int(rows[marks].sum()), 'row')}"
        cause = "may be suppressed or unknown" if other_readings else "are suppressed"
        ranges = [_hiding(*likely) for likely in _likely_ranges(values, least)]
        notes.append(
            Caution(
                f"{found_marks} ({rows[marks].sum() / len(column):.1%}). These counts {cause}, so they count as "
                "missing until you say what range they hide. If they are the lowest, leaving them out pushes rates up.",
                [*ranges[: MOST_REMEDIES - len(other_readings)], *other_readings],
                "suppressed",
            )
        )
    elif given and not marks:
        notes += unused
    elif given and given[0] < least:
        text_of_zeros = f"{name} shows its zeros, so a hidden count is hardly 0. Allowing 0 pulls those rates down."
        notes.append(Caution(text_of_zeros, [_hiding(least, given[1])] * (given[1] > 0)))
    return Counts(values, ends[codes] if ranged else None, notes)


def _hiding_phrases(cells: Cells) -> np.ndarray:
    counts = pd.to_numeric(cells.bare[cells.kind == Kind.NUMBER], errors="coerce")
    return cells.phrases() | cells.thresholds(counts[counts > 0].min())


def _mark_of_counts(cells: Cells) -> tuple[str | None, list[str]]:
    """Counts are whole, so the mark in 1.234 parts the thousands. In 12.000 alone it may not."""
    ambiguous = cells.kind == Kind.AMBIGUOUS
    marks = set(cells.bare[ambiguous].str[-4])
    if cells.marks() or len(marks) != 1 or cells.bare[ambiguous].str.endswith("000").all():
        return None, []
    note = f"{cells.name} has {cells.where(ambiguous)}. Counts are whole, so the mark was read as parting thousands."
    return "," if marks == {"."} else ".", [note]


def emptied_cells(written: pd.DataFrame, typed: pd.DataFrame) -> dict[str, dict[str, str]]:
    """By column and by text, the labels of the rows whose cells became NaN. Empty text stands for the truly missing.

    It is for a frame's `attrs`, which pandas copies deeply at every step, so the labels are held as one string.
    """
    found = {}
    for name, column in typed.items():
        if pd.api.types.is_float_dtype(column) and not pd.api.types.is_numeric_dtype(written[name]):
            cells = written[name][column.isna()].astype("str").fillna("")
            cells = cells.where(tidied(cells).str.fullmatch(SUPPRESSED), "")
            if (cells != "").any():
                found[name] = {text: " ".join(map(str, rows)) for text, rows in cells.groupby(cells).groups.items()}
    return found


def restored(column: pd.Series, emptied: dict[str, str]) -> tuple[pd.Series, list[str]]:
    """The column with its hidden cells as they were written, provided that its rows still have their labels."""
    texts = {int(label): text for text, labels in emptied.items() for label in labels.split()}
    empty, listed = column.isna().to_numpy(), column.index.isin(texts)
    if not empty.any():
        return column, []
    if (listed != empty).any():
        lost = (
            f"Column {quoted(column.name)} had hidden counts when it was read, but its rows or values have changed, so "
            "they count as missing. That pushes rates up. Keep the table's index, or read the column as text."
        )
        return column, [Caution(lost)]
    return column.astype(object).where(~empty, [texts.get(label) for label in column.index]), []


def _stated(text: str, least: int) -> Range | None:
    """The range that a cell spells out. `least` is where one starts that gives only its upper end."""
    found = _ends(text, least)
    return found if found and found[1] - found[0] <= _WIDEST else None


def _ends(text: str, least: int) -> Range | None:
    if (match := _BETWEEN.fullmatch(text)) and _whole(match[1]) <= _whole(match[2]):
        return _whole(match[1]), _whole(match[2])
    if match := _OR_FEWER.fullmatch(text):
        return 0, _whole(match[1])
    if (match := _BELOW.fullmatch(text)) and (high := _whole(match[2]) - (not match[1])) >= 0:
        return min(least, high), high
    return None


def _whole(digits: str) -> int:
    return int(re.sub(r"\D", "", digits))


def _given_range(suppressed: str | None) -> Range | None:
    if suppressed is None:
        return None
    if found := _stated(suppressed.strip().lower(), 0):
        return found
    raise InputError(
        f"{quoted(suppressed)} is not a range of counts. Write the lowest and the highest, as in 0-9.",
        asks_for="suppressed",
    )


def _likely_ranges(shown: pd.Series, least: int) -> list[Range]:
    """Hidden counts lie below the smallest that is shown. Some may be larger, to stop sums giving them away."""
    gap = np.nan_to_num(shown[shown > 0].min(), nan=np.inf) - 1
    limits = sorted((limit for limit in _USUAL_LIMITS if limit <= gap), key=lambda limit: limit != gap)
    return [(least, high) for high in limits or [int(gap)] * bool(gap >= 1)]


def _hiding(low: int, high: int) -> Remedy:
    return Remedy.of(f"They hide {low} to {high}", suppressed=f"{low}-{high}")
