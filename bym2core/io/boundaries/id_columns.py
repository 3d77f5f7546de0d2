"""Which of a layer's columns could identify its areas."""

import re

import pandas as pd

from bym2core.ids import distinct_ids

_CODE = re.compile(r"fips|geoid|code|postal|zip|zcta|plz|nuts|insee|iso|key|cd$|(^|[^a-z])(id|cod|no|nr)([^a-z]|$)")
_NAME = re.compile(r"name|nm$|nom|naam|label")
_ROW_COUNTER = re.compile(r"(ogc_|feature_)?(f?id|gid|objectid|oid|index|cartodb_id)(_\d*)?")


def distinct_shares(table: pd.DataFrame) -> dict[str, float]:
    """For columns of text or whole numbers, the likeliest id first: the share of rows with a value of their own."""
    shares = {}
    for name, column in table.items():
        whole = column.dtype.kind in "iu" or (column.dtype.kind == "f" and (column.dropna() % 1 == 0).all())
        if whole or column.dtype.kind == "O":
            ids = distinct_ids(column)[1]
            count = int((ids != "").sum())
            if count > 1 or count == len(table):
                shares[str(name)] = count / len(table)
    return dict(sorted(shares.items(), key=lambda item: (item[1] < 1, _rank(table[item[0]]), -item[1])))


def guess_id(table: pd.DataFrame, shares: dict[str, float]) -> str | None:
    """Only a column that differs on every row, so that a guess never merges areas, and never a count."""
    return next((name for name, share in shares.items() if share == 1 and _rank(table[name]) < 5), None)


def nearly_unique_labels(table: pd.DataFrame, shares: dict[str, float]) -> list[str]:
    """Columns that hint that some rows are parts of one area. Empty where a real label tells all rows apart."""
    labels = {name: share for name, share in shares.items() if _rank(table[name]) < 4}
    # A number called POLY_ID or the like may count parts, not areas.
    serials = [name for name in labels if table[name].dtype.kind != "O" and re.search(r"(?<!geo)id$", name.lower())]
    if any(share == 1 for name, share in labels.items() if name not in serials):
        return []
    return [name for name, share in labels.items() if share >= 0.5 and table[name].dropna().duplicated().any()]


def _rank(column: pd.Series) -> int:
    name = str(column.name).lower()
    text = column.dtype.kind == "O"
    numbers = not text or column.dropna().astype(str).str.fullmatch(r"-?(0|[1-9]\d*)([.,]\d+)?").all()
    if _ROW_COUNTER.fullmatch(name) and numbers:
        return 4
    if _CODE.search(name) or str(column.name).endswith(("ID", "Id", "NO")):
        return 0 if text else 1
    if _NAME.search(name):
        return 2
    return 5 if numbers else 3
