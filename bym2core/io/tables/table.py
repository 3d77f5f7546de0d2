"""A table as it was read, with the rows that were set aside on the way."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class LeftOut:
    reason: str
    """A short phrase that can follow "Left out:"."""
    cells: pd.DataFrame
    """Those rows, with the table's columns and the user's row numbers."""
    is_total: bool = False
    """Whether they state the sum of the other rows."""


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    """Indexed by the row numbers that the user sees. Cells of text formats are text; other formats keep types."""
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    """The decimal mark that was given or that the file shows, for `numbers`."""
    sheets: tuple[str, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    """Rows with figures in them. Titles, repeated names and footnotes are not rows of the table."""
