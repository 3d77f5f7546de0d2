"""Which of a population table's levels each case belongs to."""

import re

import numpy as np
import pandas as pd

from bym2core.ids import distinct_ids, match_ids
from bym2core.messages import InputError, close_matches, listing, quoted
from bym2core.notes import Remedy

_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_OLD_AGE = 60  # Plain numbers that run from 0 to beyond this are taken for the starts of age groups, not for codes.


def shared_levels(of_cases: pd.Series, of_people: pd.Series) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's level in both tables, or -1 where a case has none. Exact ages are put into age groups."""
    (case, given), (person, known) = distinct_ids(of_cases), distinct_ids(of_people)
    position, notes = match_ids(given, known).position.copy(), []
    position[given == ""] = -1
    limits = [tuple(re.findall(_NUMBER, level)) for level in known]
    for place in np.flatnonzero((position < 0) & ~given.str.fullmatch(_NUMBER)):
        # "0 to 14" is "0-14".
        if (own := tuple(re.findall(_NUMBER, given[place]))) and limits.count(own) == 1:
            position[place] = limits.index(own)
    if ((position < 0) & (given != "")).any() and (bands := age_groups(known)) is not None:
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)[:, None]
        inside = (bands[0] <= values) & (values < bands[1])
        if (grouped := (position < 0) & inside.any(axis=1)).any():
            position = np.where(grouped, inside.argmax(axis=1), position)
            first = grouped.argmax()
            notes.append(
                f"The cases' {quoted(of_cases.name)} was put into the population's groups, such as {given[first]} "
                f"into {quoted(known[position[first]])}."
            )
    if len(strange := given[(position < 0) & (given != "")]):
        raise InputError(
            f"The cases have {listing(strange)} in {quoted(of_cases.name)}, where the population has "
            f"{listing(known, 12)}. Say which is which, or leave those cases out.",
            remedies=_remedies(str(of_cases.name), strange, known),
            asks_for="recode",
        )
    return position[case], person, notes


def age_groups(levels: pd.Index) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each level starts and ends, if they are groups such as under 5, 5-9 and 85+, in any words."""
    found = [[float(number) for number in re.findall(_NUMBER, level)] for level in levels]
    if len(found) < 2 or not all(0 < len(numbers) < 3 for numbers in found):
        return None
    start = np.array([numbers[0] for numbers in found])
    if levels.str.fullmatch(_NUMBER).all() and not (start.min() == 0 and start.max() >= _OLD_AGE):
        return None
    lowest = np.flatnonzero(start == start.min())
    if len(lowest) == 2:  # One of them is "under" that number.
        start[min(lowest, key=lambda place: (len(found[place]), -len(levels[place])))] = 0
    if len(np.unique(start)) < len(start):
        return None
    rising = np.sort(start)
    following = np.r_[rising[1:], 2 * rising[-1] + 10][np.searchsorted(rising, start)]
    stated = np.array([numbers[1] + 1 if len(numbers) == 2 else np.inf for numbers in found])
    return start, np.minimum(following, stated)


def _remedies(name: str, strange: pd.Index, known: pd.Index) -> list[Remedy]:
    def likeliest(level: str) -> list[str]:
        low = level.casefold()
        starting = [other for other in known if other.casefold().startswith(low) or low.startswith(other.casefold())]
        return starting if len(starting) == 1 else close_matches(level, known)[:1]

    leaving = Remedy.of("Leave those cases out", where=tuple(f"{name}!={level}" for level in strange[:20]))
    pairs = [(level, other) for level in strange[:20] for other in likeliest(level)]
    label = "Read " + listing([f"{quoted(level)} as {quoted(other)}" for level, other in pairs], 3, quote=False)
    recoding = Remedy.of(label, recode=tuple(f"{name}:{level}={other}" for level, other in pairs))
    return [recoding, leaving] if pairs else [leaving]
