"""Which of a standard's groups make up each of the data's strata."""

import re

import numpy as np
import pandas as pd

from bym2core.ids import match_ids
from bym2core.io.rows.strata import age_groups
from bym2core.messages import listing, quoted
from bym2core.notes import Caution
from bym2core.periods.matching import matching_periods

_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_WORDS = re.compile(r"\D*")


def same_labels(ours: pd.Index, theirs: pd.Index) -> np.ndarray:
    """A row for each of ours and a column for each of theirs, as all the tables of members here."""
    return (match_ids(theirs, ours).position == np.arange(len(ours))[:, None]) & np.asarray(ours != "")[:, None]


def same_periods(ours: pd.Index, theirs: pd.Index) -> np.ndarray:
    written = [text for text in theirs if text]
    found = matching_periods(ours.tolist(), written) if written else [None] * len(ours)
    return np.array([[text == other for other in theirs] for text in found], dtype=bool)


def members(name: str, ours: pd.Index, theirs: pd.Index) -> tuple[np.ndarray, list[str]]:
    """By label, or else by the range that a label states. One of ours may lie in one of theirs, or be several."""
    same, values = same_labels(ours, theirs), _numbers(ours)
    if same.any(axis=1).all() and np.isnan(values).any():
        return same, []
    own, other = _ranges(ours), _ranges(theirs)
    if own is None or other is None or _are_codes(values, other):
        return same, []
    (low, high), (start, end) = own[:, :, None], other
    within, parts = (start <= low) & (high <= end), (low <= start) & (end <= high)
    for place in np.flatnonzero(parts.any(axis=1)):
        starts, ends = np.sort(start[parts[place]]), np.sort(end[parts[place]])
        parts[place] &= np.array_equal(np.r_[starts, high[place]], np.r_[low[place], ends])
    found = np.where(within.any(axis=1)[:, None], within, parts)
    # Labels that are alike still stand where the ranges say nothing, as for 'unknown'.
    found = np.where(found.any(axis=1)[:, None], found, same)
    cautions = _passed_over(name, values, start[~found.any(axis=0)])
    if not len(changed := np.flatnonzero((found != same).any(axis=1))):
        return found, cautions
    example = f"{quoted(ours[changed[0]])} to {listing(theirs[found[changed[0]]], 4)}"
    return found, [f"{quoted(name)} was matched by the ranges in its labels, such as {example}.", *cautions]


def _are_codes(values: np.ndarray, ranges: np.ndarray) -> bool:
    """Numbers from 0 or 1 that go no higher than there are wide groups may number those groups, and be no ages."""
    widths = np.diff(ranges, axis=0)[0]
    return bool(values.min() in (0, 1) and values.max() <= np.count_nonzero(widths > 0) and np.nanmedian(widths) > 1)


def _numbers(labels: pd.Index) -> np.ndarray:
    return pd.to_numeric(labels, errors="coerce").to_numpy(dtype=float)


def _ranges(labels: pd.Index) -> np.ndarray | None:
    """Rows of starts and ends, NaN for a label without digits. None if the labels are not ranges."""
    has_digits = np.array([not _WORDS.fullmatch(label) for label in labels], dtype=bool)
    stated, found = labels[has_digits], np.full((2, len(labels)), np.nan)
    values = _numbers(stated)
    plain = len(values) > 1 and not np.isnan(values).any()
    # 'Under 40' and '40 and over' alone cannot be told apart without knowing the language.
    groups = age_groups(stated) if len(stated) > 2 else None
    if plain and (groups is None or np.median(np.diff(np.sort(values))) <= 1):
        whole = not (values % 1).any()
        found[:, has_digits] = values, values + 1 if whole else np.nextafter(values, np.inf)
        return found
    if groups is None:
        return None
    start, end = groups[0], groups[1].copy()
    limits = [[float(number) for number in _NUMBER.findall(label)] for label in stated]
    # A subtotal such as 18-64 or 18+ reaches over the groups that follow it.
    for place, numbers in enumerate(limits):
        is_open = len(numbers) == 1 and np.isnan(values[place]) and start.min() < start[place] < start.max()
        if is_open or numbers[-1] > end[place]:
            return None
    if len(limits[start.argmax()]) == 1:
        end[start.argmax()] = np.inf
    found[:, has_digits] = start, end
    return found


def _passed_over(name: str, values: np.ndarray, unused: np.ndarray) -> list[str]:
    """Evenly spaced numbers may be the starts of groups, for which the standard's narrower ones do not stand."""
    steps = np.diff(np.sort(values))
    if len(steps) < 2 or np.ptp(steps) != 0 or not ((values.min() < unused) & (unused < values.max())).any():
        return []
    return [
        Caution(
            f"Each value of {quoted(name)} took the rate of that value alone, though the standard has others between "
            "them. If they are the starts of groups, write them as ranges, such as 40-44."
        )
    ]
