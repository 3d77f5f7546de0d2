"""Make one area of the rows that share an id."""

import re

import numpy as np
import pandas as pd
import shapely

from bym2core.messages import counted, listing, quoted

# Names of quantities that cannot be added up.
_INTENSIVE = re.compile(
    r"pct|percent|%|densit|median|average|(^|[^a-z])(rate|ratio|prop|share|mean|avg|index|score|smr|sir|per"
    r"|lat|lon|long|latitude|longitude|x|y|year)([^a-z]|$)"
)
_CHECK = "If that is wrong, give the data as a separate table."


def merge_rows(
    table: pd.DataFrame, shapes: np.ndarray, area_of: np.ndarray, ids: pd.Index
) -> tuple[pd.DataFrame, np.ndarray, dict[str, str]]:
    """One row and shape for each id, and a sentence for each column whose merged value is a guess."""
    size = np.nan_to_num(shapely.area(shapes))
    by_size = np.lexsort((-size, area_of))
    largest = by_size[np.unique(area_of[by_size], return_index=True)[1]]
    merged, outlines = table.iloc[largest].reset_index(drop=True), shapes[largest]
    rows = by_size[np.bincount(area_of)[area_of[by_size]] > 1]
    # A row that was copied whole, shape and all, is no further part of its area.
    copies = table.iloc[rows].set_axis(range(table.shape[1]), axis=1)
    rows = rows[~copies.assign(area=area_of[rows], shape=shapely.to_wkb(shapes[rows])).duplicated().to_numpy()]
    for parts in np.split(rows, np.flatnonzero(np.diff(area_of[rows])) + 1):
        union = shapely.union_all(shapes[parts])
        outlines[area_of[parts[0]]] = None if union.is_empty else union
    conflicts = {}
    for name in table.columns:
        values, doubt = _merged_column(table[name].iloc[rows].set_axis(area_of[rows]), size[rows], ids)
        merged[name] = pd.concat([merged[name].drop(values.index), values]).sort_index()
        if doubt:
            conflicts[name] = f"{quoted(name)} {doubt}. {_CHECK}"
    return merged, outlines, conflicts


def _merged_column(column: pd.Series, size: np.ndarray, ids: pd.Index) -> tuple[pd.Series, str]:
    """`column` is indexed by area, with each area's largest part first."""
    groups = column.groupby(level=0)
    first, differs = groups.first(), groups.nunique() > 1
    numeric = column.dtype.kind in "iuf"

    def named(which: pd.Series) -> str:
        return f"{counted(int(which.sum()), 'area')} ({listing(ids[which.index[which]], 3)})"

    if not numeric:
        doubt = f"differs between the parts of {named(differs)}, and the largest part's value was used"
        return first, doubt if differs.any() else ""
    repeated = ~differs & (groups.count() > 1) & (first != 0)
    if not differs.any():
        doubt = f"has the same value on every part of {named(repeated)}, so it was counted once, not added up"
        return first, doubt if repeated.any() else ""
    if _INTENSIVE.search(str(column.name).lower()):
        weight = pd.Series(np.maximum(size, 1e-30), column.index).where(column.notna().to_numpy())
        mean = (column * weight).groupby(level=0).sum(min_count=1) / weight.groupby(level=0).sum()
        return mean, f"differs between the parts of {named(differs)}, and was averaged over them by their size"
    doubt = f"differs between the parts of {named(differs)}, so the parts of every area were added up"
    if repeated.any():
        doubt += f", even in {named(repeated)} where they are equal"
    if column.isna().any():
        doubt += ", leaving out parts with no value"
    wide = column.astype("int64") if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" else column
    return wide.groupby(level=0).sum(min_count=1), doubt
