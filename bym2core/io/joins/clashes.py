"""One code with two names, in a table that otherwise gives each code one: '8 Birch' and '8 Region Nord'.

A rule that keeps only the code would add a region's total to an area. So such ids wait for the user.
"""

import numpy as np
import pandas as pd

from bym2core.io.joins.rules import plain

_LEAST_COVERAGE = 0.5
# Where finer ids fall into areas at random, the share of areas with several is at least half of the coverage.
_MOST_CLASHING = 1 / 3


def clashes(given: pd.Index, position: np.ndarray, area_keys: pd.Index) -> dict[int, list[int]]:
    """By area, the positions of the ids that clash there."""
    ids_in_area = np.bincount(position[position >= 0], minlength=len(area_keys))
    coverage, crowded = (ids_in_area > 0).mean(), np.flatnonzero(ids_in_area > 1)
    if coverage < _LEAST_COVERAGE or len(crowded) > _MOST_CLASHING * coverage * (ids_in_area > 0).sum():
        return {}
    found: dict[int, list[int]] = {}
    for at in np.flatnonzero(np.isin(position, crowded[area_keys[crowded].str.contains(r"\d")])).tolist():
        found.setdefault(int(position[at]), []).append(at)
    return {
        area: ids
        for area, ids in found.items()
        if len({_letters(given[at]) for at in ids} - {"", _letters(area_keys[area])}) > 1
    }


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, plain(text)))
