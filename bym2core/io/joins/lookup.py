"""Place rows through a table that gives each of their codes an area."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.ids import column_named, distinct_ids, match_ids
from bym2core.io.joins.assignments import assigning
from bym2core.io.joins.by_id import IdJoin
from bym2core.io.joins.columns import candidates, sample_of, suggest_column
from bym2core.io.joins.hypotheses import Areas
from bym2core.io.joins.placement import Placement
from bym2core.io.tables.numbers import looks_numeric, numbers
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, counted, listing, offering, quoted, require_column
from bym2core.notes import Caution, Remedy
from bym2core.settings import JoinSettings

_ROWS_TRIED = 5_000
_MOST_COLUMNS = 6
_MOST_ASSIGNED = 200


@dataclass(frozen=True, eq=False)
class Lookup:
    table: Table
    placement: Placement
    """Of its own rows."""

    def column(self, name: str, setting: str) -> pd.Series:
        name = column_named(name, self.table.frame.columns)
        require_column(name, self.table.frame.columns, "the lookup table", setting)
        return self.table.frame[name]


def through_lookup(frame: pd.DataFrame, lookup: Lookup, ids: pd.Index, settings: JoinSettings) -> Placement:
    column = lookup.column(settings.lookup_code or _code_column(frame, lookup, ids, settings), "lookup_code")
    found = _among_codes(frame, column, ids, settings)
    if found is None:
        message = f"Choose the table's column of the codes that the lookup table has in {quoted(column.name)}."
        raise ChoiceNeeded(message, "data_id", frame.columns, ())
    code, codes = distinct_ids(column)
    # Each pair of a code and an area once, the weightiest or else the first listed on top.
    pairs = pd.DataFrame({"code": code, "area": lookup.placement.area, "weight": _weights(lookup, settings)})
    pairs = pairs[np.asarray(codes != "")[code]].groupby(["code", "area"], sort=False, as_index=False).sum()
    pairs = pairs.sort_values("weight", ascending=False, kind="stable")
    first = pairs.drop_duplicates("code").set_index("code")["area"].reindex(range(len(codes) + 1), fill_value=-1)
    is_split = np.bincount(pairs["code"], minlength=len(codes) + 1) > 1
    leading = pairs[pairs["weight"] == pairs.groupby("code")["weight"].transform("max")]
    is_tied = np.bincount(leading["code"], minlength=len(codes) + 1) > 1
    area, split, tied = first.to_numpy()[found.position], is_split[found.position], is_tied[found.position]
    position = np.where(tied, -1, area)
    route = " and ".join(map(quoted, lookup.placement.columns))
    notes = [*found.notes, f"Rows were placed through the lookup table, from its {quoted(column.name)} to its {route}."]
    if (split & ~tied).any():
        named = f"{counted(int((split & ~tied).sum()), 'code')} in several areas"
        notes.append(
            f"{named} went wholly to the one with most {quoted(settings.lookup_weight)}: "
            f"{listing(found.given[split & ~tied])}."
        )
    remedies = list(found.remedies)
    tied &= ~found.given.isin([entry.rpartition("=")[0] for entry in settings.assign])
    if tied.any():
        remedies[:0] = _settling(
            lookup,
            column,
            settings,
            dict(zip(found.given[tied & (area >= 0)], ids[area[tied & (area >= 0)]], strict=True)),
        )
        doubt = f"The lookup table puts {listing(found.given[tied])} in several areas, so those rows match none."
        notes.append(Caution(doubt, remedies, "lookup_weight"))
    if _lists_changes(pairs, codes, ids):
        own = match_ids(found.given, ids).position
        unlisted = (found.position < 0) & (own >= 0)
        position = np.where(unlisted, own, position)
        notes += [f"Ids that it lacks were taken as areas' own: {listing(found.given[unlisted])}."] * bool(
            unlisted.any()
        )
    guessed = found.settings | {
        "lookup_code": str(column.name),
        "lookup_area": lookup.placement.settings.get("data_id"),
    }
    return replace(found, position=position, notes=tuple(notes), remedies=tuple(remedies), settings=guessed)


def _among_codes(frame: pd.DataFrame, column: pd.Series, ids: pd.Index, settings: JoinSettings) -> Placement | None:
    codes = distinct_ids(column)[1].rename(column.name)
    found = IdJoin(frame, Areas(codes), settings).placement()
    # A list of mergers holds few of the rows' ids. The others are areas as they stand.
    if found is None and not settings.data_id and (own := suggest_column(frame, ids)) is not None:
        return IdJoin(frame, Areas(codes), replace(settings, data_id=own)).placement()
    return found


def _code_column(frame: pd.DataFrame, lookup: Lookup, ids: pd.Index, settings: JoinSettings) -> str:
    others = lookup.table.frame.drop(columns=list(lookup.placement.columns))
    if others.shape[1] == 1:
        return str(others.columns[0])
    glanced = sorted(candidates(others.iloc[sample_of(len(others), _ROWS_TRIED)]), key=lambda column: -len(column.keys))
    sample, shares = frame.iloc[sample_of(len(frame), _ROWS_TRIED)], {}
    for column in glanced[:_MOST_COLUMNS]:
        found = _among_codes(sample, others[column.name], ids, settings)
        if found is not None and (found.area >= 0).any():
            area = pd.Series(lookup.placement.area).groupby(distinct_ids(others[column.name])[0]).first().to_numpy()
            shares[column.name] = float((found.area >= 0).mean()), np.append(area, -1)[found.area]
    ranked = sorted(shares, key=lambda name: -shares[name][0])
    rivals = [shares[name][1] for name in ranked if shares[name][0] >= 0.9 * shares[ranked[0]][0]]
    if ranked and not any(((area != rivals[0]) & (area >= 0) & (rivals[0] >= 0)).any() for area in rivals):
        return ranked[0]
    message = f"Choose the lookup table's column of the rows' codes. Its columns are {listing(others.columns, 25)}."
    raise ChoiceNeeded(message, "lookup_code", others.columns, ranked)


def _weights(lookup: Lookup, settings: JoinSettings) -> np.ndarray:
    if not settings.lookup_weight:
        return np.zeros(len(lookup.table.frame))
    column = lookup.column(settings.lookup_weight, "lookup_weight")
    with offering({}):
        return np.nan_to_num(numbers(column, lookup.table.decimal)[0].to_numpy())


def _settling(lookup: Lookup, codes: pd.Series, settings: JoinSettings, first: dict[str, str]) -> list[Remedy]:
    others = lookup.table.frame.drop(columns=[codes.name, *lookup.placement.columns], errors="ignore")
    weights = [name for name, column in others.items() if name != settings.lookup_weight and looks_numeric(column)]
    remedies = [
        Remedy.of(f"Give each to the area with most {quoted(name)}", lookup_weight=name) for name in weights[:2]
    ]
    listed_first = assigning("Give each to the area that is listed first", settings.assign, first)
    return remedies + [listed_first] * (0 < len(first) <= _MOST_ASSIGNED)


def _lists_changes(pairs: pd.DataFrame, codes: pd.Index, ids: pd.Index) -> bool:
    """Whether its codes are of the areas' own kind. Otherwise a ZIP code that it lacks could pass for a county."""
    placed = pairs[pairs["area"] >= 0]
    to_itself = (ids.get_indexer(codes[placed["code"].to_numpy()]) == placed["area"]).mean()
    return bool(placed["area"].nunique() < len(ids) / 2 or to_itself > 0.1)
