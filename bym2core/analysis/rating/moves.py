"""Areas that the user puts in another band. A move names an area of that band, since bands' numbers can change."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.analysis.rating.band_minimum import least_share, percent, rounded_down
from bym2core.analysis.rating.bands import pieces_by_band
from bym2core.graph.graph import Graph
from bym2core.ids import match_ids
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Caution, Remedy
from bym2core.settings import FactorSettings


@dataclass(frozen=True)
class Move:
    entry: str
    area: int
    other: int


def without(entries: tuple[str, ...], entry: str) -> tuple[str, ...]:
    return tuple(each for each in entries if each != entry)


def read_move(entry: str, entries: tuple[str, ...], ids: pd.Index) -> Move:
    """Ids may hold '=' themselves, so it is split wherever that leaves an area on both sides."""
    splits = [(entry[:at].strip(), entry[at + 1 :].strip()) for at, sign in enumerate(entry) if sign == "="]
    exact = [pair for pair in splits if pair[0] in ids and pair[1] in ids]
    places = [[_position(name, ids) for name in pair] for pair in exact or splits]
    found = {(area, other) for area, other in places if min(area, other) >= 0}
    if len(found) == 1:
        return Move(entry, *found.pop())
    if found:
        problem = "can be read as several pairs of areas. Name another area of the same band."
    elif splits:
        names, position = max(zip(splits, places, strict=True), key=lambda each: max(each[1]))
        unknown = [name for name, place in zip(names, position, strict=True) if place < 0]
        problem = (
            f"names no area in {listing(unknown)}. Both sides are ids of areas, which look like {listing(ids, 3)}."
        )
    else:
        problem = "must be an area's id, then '=', then the id of any area in the band that it is to join."
    drop = Remedy.of("Drop this move", move=without(entries, entry))
    raise InputError(f"The move {quoted(entry)} {problem}", remedies=[drop])


def _position(name: str, ids: pd.Index) -> int:
    if name in ids:
        return int(ids.get_indexer(pd.Index([name]))[0])
    return int(match_ids(pd.Index([name], dtype="str"), ids).position[0]) if name else -1


def after_moves(
    band: np.ndarray, graph: Graph, exposure: np.ndarray, settings: FactorSettings
) -> tuple[np.ndarray, pd.Series, list[str]]:
    """The labels after all moves, the area that each moved one joined, and what there is to say."""
    label, joined, notes = band.copy(), pd.Series(None, graph.ids, dtype="str"), []
    touched: dict[int, list[tuple[Move, bool]]] = {}
    for entry in settings.move:
        move = read_move(entry, settings.move, graph.ids)
        area, other = (quoted(graph.ids[place]) for place in (move.area, move.other))
        if label[move.area] == label[move.other]:
            notes.append(f"Area {area} was already in the band of {other}, so that move changes nothing.")
            continue
        touched.setdefault(label[move.area], []).append((move, True))
        touched.setdefault(label[move.other], []).append((move, False))
        label[move.area], joined.iloc[move.area] = label[move.other], graph.ids[move.other]
        notes.append(f"Area {area} was moved by hand to the band of {other}.")
    # Only the end counts, since one move may mend what another broke.
    pieces, least = pieces_by_band(label, graph), least_share(settings.band_minimum)
    for number, moves in touched.items():
        members, leavers = label == number, [move for move, left in moves if left]
        if not members.any():
            notes.append(_caution("a band has no areas left, so there is one fewer", leavers, settings))
            continue
        name = f"the band of {quoted(graph.ids[np.where(members, exposure * (label == band), -1).argmax()])}"
        if settings.band_method == "contiguous" and pieces[number] > 1:
            problem = f"{name} is no longer contiguous: it is in {counted(int(pieces[number]), 'piece')}"
            notes.append(_caution(problem, [move for move, _ in moves], settings))
        if (share := exposure[members].sum() / exposure.sum()) < least:
            problem = f"{name} holds {percent(rounded_down(share))}, under the minimum of "
            notes.append(_caution(problem + percent(settings.band_minimum or 0), leavers, settings))
    return label, joined.where(label != band), notes


def _caution(problem: str, moves: list[Move], settings: FactorSettings) -> Caution:
    entries = [move.entry for move in moves]
    undo = [Remedy.of(f"Undo {quoted(entry)}", move=without(settings.move, entry)) for entry in reversed(entries)]
    return Caution(f"After the move{'s' * (len(moves) > 1)} {listing(entries)}, {problem}.", undo)
