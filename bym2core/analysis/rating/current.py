"""The table in force: which of its columns counts, which area each value is for, and the change from it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.factors import DELIVERED_COLUMNS, Factors
from bym2core.ids import distinct_ids, match_ids
from bym2core.messages import ChoiceNeeded, InputError, counted, listing, quoted, require_column
from bym2core.notes import Caution, Remedy

_ROUNDING = 1e-10  # Of a change, against the values' size. A workbook keeps 15 digits.


@dataclass(frozen=True)
class CurrentFactors:
    """The table in force."""

    values: pd.Series
    position: np.ndarray | None = None
    """Each value's area, or -1. Without it, the values' index is matched to the areas."""
    notes: tuple[str, ...] = ()
    remedies: tuple[Remedy, ...] = ()
    """These would place the values that have no area."""

    @classmethod
    def of(cls, given: pd.Series | pd.DataFrame, id_column: str | None, column: str | None) -> "CurrentFactors":
        if not isinstance(given, pd.DataFrame):
            if id_column or column:
                raise InputError("A Series has no columns to choose from. Index it by area id, or give a DataFrame.")
            return cls(given)
        if id_column or "id" in given.columns:
            require_column(id_column or "id", given.columns, "the current factors", "current_id")
            given = given.set_index(id_column or "id")
        column, said = current_column(list(given.columns), column, list(given.select_dtypes("number").columns))
        return cls(given[column], notes=said)


def current_column(columns: list[str], chosen: str | None, numeric: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """Among the columns other than the ids. Of one of our own tables, it is the one that was delivered."""
    ours = next((name for name in DELIVERED_COLUMNS if name in columns), None)
    column = chosen or (columns[0] if len(columns) == 1 else ours)
    if column is None:
        raise ChoiceNeeded("Choose the column of current factors.", "current_factor", columns, numeric)
    require_column(column, columns, "the current factors", "current_factor")
    said = f"The current factors are those of column {quoted(column)}."
    if column == DELIVERED_COLUMNS[0]:
        said += " They were themselves limited, so a change from them is the next step towards the indicated values."
    return column, (said,) * (len(columns) > 1)


def by_area(current: CurrentFactors, factors: Factors) -> tuple[np.ndarray, list[str]]:
    """Each area's current value or NaN, and what there is to say of those that are missing or left over."""
    values, position, ids = current.values, current.position, factors.table.index
    if not isinstance(values, pd.Series) or not pd.api.types.is_numeric_dtype(values) or np.isinf(values).any():
        raise InputError("The current factors must be one column of finite numbers, indexed by area id.")
    code, given = distinct_ids(values.index)
    if position is None:
        position = match_ids(given, ids).position[code]
    matched = (position >= 0) & values.notna().to_numpy()
    if (repeated := pd.Index(position[matched]).duplicated()).any():
        twice = ids[position[matched][repeated]].unique()
        raise InputError(f"The current factors list {listing(twice)} twice. Keep one row each.")
    if factors.multiplicative and (values <= 0).any():
        raise InputError(f"Current factors must be positive, but are not for {listing(values.index[values <= 0])}.")
    old = np.full(len(ids), np.nan)
    old[position[matched]] = values.to_numpy(dtype=float, na_value=np.nan)[matched]
    unknown, notes = np.isnan(old), list[str]()
    if not factors.weights[~unknown].any():
        raise InputError(
            f"The current factors match no area with data. Their ids look like {listing(given, 3)}.",
            remedies=current.remedies,
        )
    if unknown.any():
        notes.append(Caution(f"No current factor for {counted(int(unknown.sum()), 'area')}: {listing(ids[unknown])}."))
    if (position < 0).any():
        left_out = f"Current factors for unknown areas were left out: {listing(values.index[position < 0])}."
        notes.append(Caution(left_out, current.remedies))
    return old, [*notes, *current.notes]


def levels(factors: Factors, old: np.ndarray, new: np.ndarray) -> tuple[float, float]:
    """The weighted means of both, over the areas that have a current value."""
    known = ~np.isnan(old)
    weights = factors.weights[known]
    return float(np.average(old[known], weights=weights)), float(np.average(new[known], weights=weights))


def change_to(factors: Factors, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The current table is brought to the new one's level, so only its shape counts."""
    old_level, new_level = levels(factors, old, new)
    change = new / new_level / (old / old_level) - 1 if factors.multiplicative else new - new_level - (old - old_level)
    size = 1.0 if factors.multiplicative else np.abs(new).max()
    return np.where(np.abs(change) <= _ROUNDING * size, 0.0, change)


def against_current(factors: Factors, old: np.ndarray) -> Factors:
    """Adds `current` and `change`."""
    change = change_to(factors, old, factors.values)
    # A balanced difference is zero only to within rounding error.
    old_level, new_level = np.round(levels(factors, old, factors.values), 12) + 0.0
    notes = [
        f"Changes leave out the overall level: the current factors average {old_level:.4g}, the new {new_level:.4g}."
    ]
    if factors.column == "band_factor":
        notes.append("The change is to the value of each area's band.")
    own = factors.table["factor"].to_numpy()
    if (
        factors.bands is not None
        and np.nan_to_num(change).any()
        and not np.nan_to_num(change_to(factors, old, own)).any()
    ):
        notes.append("The current factors are this table's own before banding, so the changes show only what bands do.")
    return replace(factors, table=factors.table.assign(current=old, change=change), notes=(*factors.notes, *notes))
