"""Using a factor table: applying it to policies, and comparing it with the table in force."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.factors import Factors
from bym2core.ids import as_ids, distinct_ids, match_ids
from bym2core.messages import FitWarning, InputError, counted, listing, quoted, require_column
from bym2core.notes import Caution, Remedy

POLICY = "policy", "policies"


def apply_factors(
    policies: pd.DataFrame, factors: pd.DataFrame, area: str, *, column: str = "factor", default: float | None = None
) -> pd.DataFrame:
    """A copy of `policies` with `territory_factor` and `unknown_area` columns.

    `factors` is indexed by id or has an `id` column; `column` may be `band_factor`. Policies in unknown areas
    get `default`, or NaN, and a `FitWarning` names those areas.
    """
    if not (isinstance(policies, pd.DataFrame) and isinstance(factors, pd.DataFrame)):
        raise InputError("The policies and the factors must be DataFrames. Read a file with read_table().")
    require_column(area, policies.columns, "the policies")
    require_column(column, factors.columns, "the factors")
    code, given = distinct_ids(policies[area])
    found, unknown = rated(
        policies, factors[column], code, given, match_ids(given, factor_ids(factors)).position, default
    )
    if unknown:
        warnings.warn(unknown, FitWarning, stacklevel=2)
    return found


def factor_ids(factors: pd.DataFrame) -> pd.Index:
    known = as_ids(factors["id"] if "id" in factors.columns else factors.index)
    if known.has_duplicates:
        raise InputError(
            f"The factors list {listing(known[known.duplicated()].unique())} more than once. Keep one row each."
        )
    return known


def rated(
    policies: pd.DataFrame,
    factors: pd.Series,
    code: np.ndarray,
    given: pd.Index,
    position: np.ndarray,
    default: float | None,
    noun: tuple[str, str] = POLICY,
) -> tuple[pd.DataFrame, str]:
    """The policies with their factors, and what there is to say of those with none.

    `code` is each policy's position among the `given` ids, and `position` that of each id among the factors, or -1.
    """
    if taken := [name for name in ("territory_factor", "unknown_area") if name in policies.columns]:
        raise InputError(f"The policies already have a column {listing(taken)}. Rename or drop it first.")
    if not pd.api.types.is_numeric_dtype(factors):
        raise InputError(f"Column {quoted(factors.name)} of the factors must hold numbers.")
    by_id = np.append(factors.to_numpy(dtype=float, na_value=np.nan), np.nan)[position]
    lacking, unknown = np.isnan(by_id), ""
    if lacking.any():
        count = counted(int(lacking[code].sum()), *noun)
        unknown = f"{count} in areas with no factor: {listing(given[lacking])}."
    by_id[lacking] = np.nan if default is None else default
    return policies.assign(territory_factor=by_id[code], unknown_area=lacking[code]), unknown


def against_current(
    factors: Factors, current: pd.Series, position: np.ndarray | None = None, remedies: tuple[Remedy, ...] = ()
) -> Factors:
    """Adds `current` and `change`. The current table is brought to the new one's level, so only its shape counts.

    `position` is each value's area, where that is known already, and `remedies` would place those that have none.
    """
    if not isinstance(current, pd.Series) or not pd.api.types.is_numeric_dtype(current) or np.isinf(current).any():
        raise InputError("The current factors must be one column of finite numbers, indexed by area id.")
    table, notes, weight = factors.table, list(factors.notes), factors.weights
    code, given = distinct_ids(current.index)
    if position is None:
        position = match_ids(given, table.index).position[code]
    matched = (position >= 0) & current.notna().to_numpy()
    if (repeated := pd.Index(position[matched]).duplicated()).any():
        twice = table.index[position[matched][repeated]].unique()
        raise InputError(f"The current factors list {listing(twice)} twice. Keep one row each.")
    if factors.multiplicative and (current <= 0).any():
        raise InputError(f"Current factors must be positive, but are not for {listing(current.index[current <= 0])}.")
    old = np.full(len(table), np.nan)
    old[position[matched]] = current.to_numpy(dtype=float, na_value=np.nan)[matched]
    known = ~np.isnan(old)
    if not weight[known].any():
        raise InputError(
            f"The current factors match no area with data. Their ids look like {listing(given, 3)}.", remedies=remedies
        )
    new = table["band_factor" if "band_factor" in table else "factor"].to_numpy()
    old_level, new_level = (np.average(values[known], weights=weight[known]) for values in (old, new))
    change = new / new_level / (old / old_level) - 1 if factors.multiplicative else new - new_level - (old - old_level)
    notes.append(
        f"Changes leave out the overall level: the current factors average {old_level:.4g}, the new {new_level:.4g}."
    )
    if "band_factor" in table:
        notes.append("The change is to each area's band factor.")
    if not known.all():
        notes.append(
            Caution(f"No current factor for {counted(int((~known).sum()), 'area')}: {listing(table.index[~known])}.")
        )
    if (position < 0).any():
        notes.append(
            Caution(
                f"Current factors for unknown areas were left out: {listing(current.index[position < 0])}.", remedies
            )
        )
    return replace(factors, table=table.assign(current=old, change=change), notes=tuple(notes))
