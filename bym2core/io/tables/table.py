"""A table as it was read, with the rows that were set aside on the way."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from bym2core.messages import InputError
from bym2core.notes import Note, as_note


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
    added: tuple[str, ...] = ()
    """The columns that the file does not have: the titles of blocks, and the fields of a packed column."""
    other_names: Mapping[str, str] = field(default_factory=dict)
    """Columns by what the header also calls them: in its second row, or without a raised footnote mark."""

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def without(self, rows: pd.Index, reason: str, is_total: bool = False) -> Self:
        left_out = (*self.left_out, LeftOut(reason, self.frame.loc[rows], is_total))
        return replace(self, frame=self.frame.drop(rows), left_out=left_out)

    def changed(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Self:
        """With the same change to its rows and to those that were left out."""
        left_out = tuple(replace(part, cells=change(part.cells)) for part in self.left_out)
        return replace(self, frame=change(self.frame), left_out=left_out)


def typed_column(cells: list[Any], index: pd.Index) -> pd.Series:
    """Of cells that each have a type of their own, as in a sheet or JSON."""
    cells = [cell.strip() or None if isinstance(cell, str) else cell for cell in cells]
    # Excel stores every number as a float.
    cells = [
        int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell for cell in cells
    ]
    return pd.Series(cells, index=index)


@contextmanager
def doubting_layout(notes: Iterable[str]) -> Iterator[None]:
    """A column or an id that is not found may mean that the table was misread, so errors gain those remedies."""
    try:
        yield
    except InputError as error:
        found = [
            remedy
            for note in map(as_note, notes)
            for remedy in note.remedies
            if set(remedy.keywords) <= {"header", "fill_down"} and remedy not in error.note.remedies
        ]
        own = error.note.remedies
        error.note = Note(error.note, [*own[:2], *found[:2], *own[2:]], error.note.asks_for)
        raise
