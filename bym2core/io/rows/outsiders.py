"""Rows from outside the map that meet an area only by sharing its name, as a county of the next state may."""

from dataclasses import replace

import numpy as np

from bym2core.io.rows.conditions import keeping
from bym2core.io.rows.figures import Figures
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution, Remedy

_MOST_LEVELS = 300
_MOST_KEPT = 12
_SAMPLE_ROWS = 10_000  # Of those that match, and as many of those that do not.
_NEARLY_ALL = 0.9
_MOST_SHARED = 0.8  # Of the outside rows. More would be no accident of naming.
_FEWEST_AREAS = 6
_FULL_PANEL = 0.5  # Of areas times periods.


def _inside(level: np.ndarray, matched: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """The few levels whose rows mostly match, provided that nearly all unmatched rows have other levels."""
    rows, placed = np.bincount(level, weight), np.bincount(level, matched * weight)
    inside = placed > _NEARLY_ALL * rows
    if not 0 < inside.sum() <= _MOST_KEPT or (~inside[level[~matched]]).mean() < _NEARLY_ALL:
        return None
    is_apart = placed[~inside].sum() <= _MOST_SHARED * rows[~inside].sum() and 3 * placed[inside].sum() > placed.sum()
    return inside if is_apart else None


def _screened(figures: Figures) -> Figures:
    """With only the columns that tell the rows apart in a sample."""
    count = np.bincount(figures.matched)
    weight = np.maximum(count / _SAMPLE_ROWS, 1)[figures.matched.astype(int)]
    drawn = np.random.default_rng(0).random(len(figures)) * weight < 1
    sample, weight = figures.take(drawn), weight[drawn]
    names = [
        name for name, level, _ in sample.categories(_MOST_LEVELS) if _inside(level, sample.matched, weight) is not None
    ]
    return replace(figures, labels=figures.labels[names])


def outsiders(figures: Figures, ids: list[str]) -> tuple[list[Remedy], list[str]]:
    """Ways to keep just the map's own rows, by a column that tells them apart, and a caution if others slipped in."""
    matched, remedies = figures.matched, []
    if matched.all() or not matched.any():
        return [], []
    for name, level, levels in _screened(figures).categories(_MOST_LEVELS):
        if (inside := _inside(level, matched, np.ones(len(level)))) is None:
            continue
        remedy, strays = keeping(name, levels[inside].tolist()), matched & ~inside[level]
        own, shared = np.unique(figures.place[matched & ~strays]), np.unique(figures.place[strays])
        if not strays.any():
            remedies.append(remedy)
        elif len(own) >= _FEWEST_AREAS and (np.isin(shared, own).mean() >= _NEARLY_ALL or len(own) > 2 * len(shared)):
            caution = Caution(
                f"{listing([ids[area] for area in shared])} also got {counted(int(strays.sum()), 'row')} where "
                f"{quoted(name)} is {listing(levels[np.unique(level[strays])])}, whose other rows match no area. "
                "If those are other places of the same name, they do not belong in these areas.",
                [remedy],
            )
            return [remedy], [caution]
    return remedies[:1], []


def uneven_rows(figures: Figures, ids: list[str]) -> list[str]:
    """A caution where nearly every area has one row, or over time one in each period, and a few have more."""
    place = figures.by_period().place
    if figures.time and place is not figures.place:
        cells = np.count_nonzero(np.bincount(figures.place)) * figures.labels[figures.time].nunique()
        if place.max() + 1 < _FULL_PANEL * cells:  # Single claims, which only by chance share a period.
            return []
    per_area = np.bincount(place)
    repeated = np.flatnonzero(per_area > 1)
    is_few = len(repeated) <= (1 - _NEARLY_ALL + 1e-9) * (per_area == 1).sum()
    # A code in two rows may be one area in two parts, but a name may be two places.
    by_name = len(repeated) <= (per_area == 1).sum() and not any(map(str.isdigit, "".join(ids[:100])))
    if not len(repeated) or not (is_few or by_name):
        return []
    remedies = [
        keeping(name, [levels[usual]])
        for name, level, levels in figures.categories(_MOST_KEPT)
        for usual in [np.bincount(level).argmax()]
        if np.array_equal(np.bincount(place, level == usual), per_area > 0)
    ]
    areas, within = np.unique(figures.place[per_area[place] > 1]), " in a period" * (place is not figures.place)
    found = f"{counted(len(areas), 'area')} with several rows{within}, where most have one"
    named = listing([ids[area] for area in areas])
    return [Caution(f"{found}: {named}. All rows are used; remove any duplicates.", remedies)] * bool(
        is_few or remedies
    )
