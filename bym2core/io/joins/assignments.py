"""Ids that the user gives to areas one by one, and the offer to do so for near matches."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.ids import match_ids
from bym2core.io.joins.near import acceptable, near_matches
from bym2core.io.joins.placement import Placement
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Remedy

_MOST_OFFERED = 500


def assigning(label: str, held: tuple[str, ...], areas: Mapping[str, str]) -> Remedy:
    return Remedy.of(label, assign=(*held, *(f"{name}={area}" for name, area in areas.items())))


def _parsed(entry: str, ids: pd.Index) -> tuple[str, int]:
    """The id and its area's position. Either may hold an equals sign."""
    splits = [(entry[:at].strip(), entry[at + 1 :].strip()) for at, mark in enumerate(entry) if mark == "="]
    if not splits:
        raise InputError(f"An id is given to an area as ID=AREA, not as {quoted(entry)}.", asks_for="assign")
    for name, area in splits:
        position = ids.get_loc(area) if area in ids else match_ids(pd.Index([area], dtype="str"), ids).position[0]
        if position >= 0:
            return name, int(position)
    raise InputError(
        f"There is no area {quoted(splits[-1][1])} to give {quoted(splits[-1][0])} to. "
        f"Ids look like {listing(ids, 3)}.",
        asks_for="assign",
    )


def assigned(placement: Placement, entries: tuple[str, ...], ids: pd.Index) -> Placement:
    """Of two entries for one id, the later counts."""
    if not entries:
        return placement
    areas = dict(_parsed(entry, ids) for entry in entries)
    wanted = placement.given.map(lambda name: areas.get(name, -1)).to_numpy(dtype=int)
    done = [f"{quoted(placement.given[at])} to {quoted(ids[wanted[at]])}" for at in np.flatnonzero(wanted >= 0)]
    absent = pd.Index(list(areas), dtype="str").difference(placement.given)
    notes = [f"Gave {counted(len(done), 'id')} to an area, as asked: {listing(done, quote=False)}."] * bool(done)
    notes += [f"No row has the id {listing(absent)}, which was given to an area."] * bool(len(absent))
    position = np.where(wanted >= 0, wanted, placement.position)
    return replace(placement, position=position, notes=(*placement.notes, *notes))


def near_match_remedies(placement: Placement, held: tuple[str, ...], ids: pd.Index) -> list[Remedy]:
    lost = np.flatnonzero(placement.position < 0)
    if not 0 < len(lost) <= 10 * _MOST_OFFERED:
        return []
    rows = np.bincount(placement.codes, minlength=len(placement.given))[lost]
    names = placement.given[lost[np.argsort(-rows, kind="stable")]].tolist()
    without_rows = ids.delete(placement.position[placement.position >= 0]).tolist()
    found = acceptable(names, near_matches(names, ids.tolist(), without_rows, placement.area_names), without_rows)
    if not 0 < len(found) <= _MOST_OFFERED:
        return []
    name, area = next(iter(found.items()))
    label = f"Take {quoted(name)} for {quoted(area)}" if len(found) == 1 else f"Accept {len(found):,} near matches"
    return [assigning(label, held, found)]
