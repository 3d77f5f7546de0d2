"""Applying a factor table to policies."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from bym2core.analysis.rating.factors import DELIVERED_COLUMNS
from bym2core.ids import as_ids, distinct_ids, match_ids
from bym2core.messages import FitWarning, InputError, counted, listing, quoted, require_column
from bym2core.notes import Caution, Remedy

POLICY = "policy", "policies"


def apply_factors(
    policies: pd.DataFrame, factors: pd.DataFrame, area: str, *, column: str | None = None, default: float | None = None
) -> pd.DataFrame:
    """A copy of `policies` with `territory_factor` and `unknown_area` columns.

    `factors` is indexed by id or has an `id` column; `column` may be `band_factor`, and is otherwise `limited_factor`
    where there is one, or `factor`. Policies in unknown areas get `default`, or NaN, and a `FitWarning` names those
    areas.
    """
    if not (isinstance(policies, pd.DataFrame) and isinstance(factors, pd.DataFrame)):
        raise InputError("The policies and the factors must be DataFrames. Read a file with read_table().")
    require_column(area, policies.columns, "the policies")
    column, said = applied_column(factors.columns, column)
    require_column(column, factors.columns, "the factors")
    code, given = distinct_ids(policies[area])
    found, unknown = rated(
        policies, factors[column], code, given, match_ids(given, factor_ids(factors)).position, default
    )
    for note in [*(note for note in said if isinstance(note, Caution)), *filter(None, [unknown])]:
        warnings.warn(FitWarning(note), stacklevel=2)
    return found


def applied_column(columns: Collection[str], chosen: str | None) -> tuple[str, list[str]]:
    """A banded table gives `factor` unless told otherwise, since programs rely on that."""
    limited, banded, plain = DELIVERED_COLUMNS
    if chosen is not None:
        return chosen, []
    if limited in columns:
        return limited, [f"Column {quoted(limited)} was applied, which keeps to the limit on change."]
    if banded not in columns:
        return plain, []
    remedies = [Remedy.of("Apply the bands", column=banded), Remedy.of("Keep each area's own value", column=plain)]
    said = f"The table has bands, in {quoted(banded)}, but each area's own value in {quoted(plain)} was applied."
    return plain, [Caution(said, remedies)]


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
