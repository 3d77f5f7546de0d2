"""Tables as people read them: worded headers, names, sorted rows, and the same digits down a column."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_SIGNIFICANT = 4
_MOST_DECIMALS = 8
_LARGEST_PLAIN = 1e13  # Beyond this a number is mostly digits that mean nothing.


@dataclass(frozen=True)
class Digits:
    """How every number of one column is written."""

    decimals: int
    percent: bool = False
    signed: bool = False
    scientific: bool = False

    @classmethod
    def suiting(cls, values: pd.Series) -> "Digits":
        """Whole numbers stay whole. Otherwise a large value of the column has four significant digits."""
        sizes = np.abs(values.to_numpy(dtype=float, na_value=np.nan))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if sizes.max(initial=0) >= _LARGEST_PLAIN:
            return cls(_SIGNIFICANT - 1, scientific=True)
        if (sizes == sizes.round()).all():
            return cls(0)
        large, small = np.floor(np.log10(np.quantile(sizes, [0.9, 0.1], method="lower")))
        # The small values keep two digits too, unless that would more than double the length of the rest.
        decimals = int(max(_SIGNIFICANT - 1 - large, min(1 - small, 2 * _SIGNIFICANT - large), 0))
        return cls(decimals) if decimals <= _MOST_DECIMALS else cls(_SIGNIFICANT - 1, scientific=True)

    def text(self, value: float) -> str:
        if pd.isna(value):
            return ""
        if math.isinf(value):
            return "∞" if value > 0 else "−∞"
        kind = "e" if self.scientific else "%" if self.percent else "f"
        size = f"{abs(value):,.{self.decimals}{kind}}"
        sign = "" if not size.strip("0.,%") else "−" if value < 0 else "+" * self.signed
        return sign + size

    @property
    def printf(self) -> str:
        """A percentage is to be multiplied by 100 first."""
        kind = f".{self.decimals}e" if self.scientific else f",.{self.decimals}f"
        return f"%{'+' * self.signed}{kind}{'%%' * self.percent}"

    @property
    def excel(self) -> str:
        decimals = ("." + "0" * self.decimals) * bool(self.decimals)
        size = f"0{decimals}E+00" if self.scientific else f"#,##0{decimals}{'%' * self.percent}"
        return f"+{size};-{size};{size}" if self.signed else size


SHARE = Digits(1, percent=True)
CHANGE = Digits(1, percent=True, signed=True)
PROBABILITY = Digits(3)


@dataclass(frozen=True)
class Readable:
    frame: pd.DataFrame
    """Headed in words, with no index. The numbers are not rounded."""
    digits: dict[str, Digits]
    """For each column of numbers."""

    def __len__(self) -> int:
        return len(self.frame)

    def head(self, rows: int) -> "Readable":
        return Readable(self.frame.head(rows), self.digits)

    def texts(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                title: [self.digits[title].text(cell) if title in self.digits else _text(cell) for cell in column]
                for title, column in zip(self.frame.columns, self.frame.to_numpy(dtype=object).T, strict=True)
            },
            dtype="str",
        )


def _text(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    return "" if pd.isna(cell) else str(cell)


def readable(
    table: pd.DataFrame, titles: Mapping[str, str] | None = None, digits: Mapping[str, Digits] | None = None
) -> Readable:
    """A named index becomes the first column. `titles` and `digits` go by the table's own column names."""
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    flat = (table.reset_index(levels) if levels else table).reset_index(drop=True)
    columns: dict[str, pd.Series] = {}
    formats = {}
    for name, column in flat.items():
        title = (titles or {}).get(str(name)) or _worded(str(name))
        while title in columns:
            title += " "
        columns[title] = column
        if column.dtype.kind in "fiu":
            formats[title] = (digits or {}).get(str(name)) or Digits.suiting(column)
    return Readable(pd.DataFrame(columns), formats)


def _worded(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def natural_order(ids: pd.Index) -> np.ndarray:
    """The positions that put A2 before A10. Where ids have leading zeros, codes of equal length stay in order."""

    def key(text: str) -> tuple[list[Any], str]:
        parts = re.split(r"([0-9]+)", text.casefold())
        # By length and then digits, since `int` refuses a very long run of them.
        return [(len(run := part.lstrip("0")), run) if at % 2 else part for at, part in enumerate(parts)], text

    keys = [key(str(each)) for each in ids]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def by_area(table: pd.DataFrame, names: pd.Series | None, sort: bool = True) -> pd.DataFrame:
    """A table indexed by id, with each area's name first and its ids in natural order. An id may repeat."""
    if names is not None and "name" not in table:
        table = table.copy()
        table.insert(0, "name", names.reindex(table.index).to_numpy())
    return table.iloc[natural_order(table.index)] if sort else table
