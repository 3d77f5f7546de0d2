"""A table's rows with the areas that they lie in, and its columns typed for the roles that the model gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bym2core.io.joins.placement import Placement
from bym2core.io.rows.edits import edited_table
from bym2core.io.rows.sentinels import without_codes
from bym2core.io.tables import numbers
from bym2core.io.tables.cells import MISSING
from bym2core.io.tables.hidden import read_counts
from bym2core.io.tables.table import LeftOut, Table
from bym2core.messages import InputError, listing, quoted
from bym2core.model.families import FAMILIES
from bym2core.model.responses import range_columns
from bym2core.periods.columns import spelt_alike
from bym2core.settings import ModelSettings, RowSettings

AMOUNTS = ("response", "exposure", "trials", "se", "weights", "expected", "cost", "expected_cost")
ROLES = (*AMOUNTS, "offset", "row", "column")
OF_THE_PEOPLE = ("exposure", "trials", "expected", "offset")
"""The roles that describe who is at risk, so that several rows may share one value."""


@dataclass(frozen=True)
class Rows:
    """A table, its area ids, and the areas' attributes that it may borrow."""

    frame: pd.DataFrame
    ids: pd.Series
    decimal: str | None = None
    areas: pd.DataFrame | None = None
    """Indexed like the graph. A GeoDataFrame where there are boundaries."""
    notes: tuple[str, ...] = ()
    is_table: bool = True
    """False where the rows are the boundaries' own, which the table's reading options do not reach."""
    placement: Placement | None = None
    """None leaves the ids to be matched as they stand."""
    left_out: tuple[LeftOut, ...] = ()
    edits: RowSettings = field(default_factory=RowSettings)
    """Those that have been made."""

    def renamed(self, names: Mapping[str, str]) -> "Rows":
        """Everywhere that its columns are named."""
        placement = self.placement
        return replace(
            self,
            frame=self.frame.rename(columns=names),
            placement=placement
            and replace(placement, columns=tuple(names.get(name, name) for name in placement.columns)),
            left_out=tuple(replace(part, cells=part.cells.rename(columns=names)) for part in self.left_out),
        )

    def edited(self, edits: RowSettings) -> "Rows":
        """For rows that have not been placed yet. Ids that are no column become one, to follow their rows."""
        if edits == RowSettings():
            return self
        name = str(self.ids.name) if self.ids.name in self.frame.columns else "area id"
        frame = pd.DataFrame(self.frame).assign(**{name: self.ids.array})
        table = edited_table(Table(frame, decimal=self.decimal), edits)
        changes = {"frame": table.frame, "ids": table.frame[name], "left_out": table.left_out}
        return replace(self, **changes, notes=(*self.notes, *table.notes), edits=edits)


def columns_in(settings: ModelSettings, roles: tuple[str, ...]) -> list[str]:
    return [name for name in dict.fromkeys(getattr(settings, role) for role in roles) if name]


def term_columns(settings: ModelSettings) -> list[str]:
    return list(dict.fromkeys([*settings.joint_terms, *settings.rating_factors, *settings.strata]))


def explaining_columns(settings: ModelSettings) -> list[str]:
    """Those by which an area's rows may differ in their rate, and so have to stay apart."""
    return list(dict.fromkeys([*term_columns(settings), *columns_in(settings, ("time",))]))


def used_columns(settings: ModelSettings) -> list[str]:
    return list(dict.fromkeys([*columns_in(settings, ROLES), *explaining_columns(settings)]))


def size_column(settings: ModelSettings) -> str | None:
    """What the events are counted against, and adds up over rows as they do."""
    return None if FAMILIES[settings.family].measured else settings.exposure or settings.trials or settings.expected


def _periods(column: pd.Series) -> tuple[pd.Series, list[str]]:
    periods = spelt_alike(column)
    if not isinstance(periods.dtype, pd.CategoricalDtype):
        return periods, []
    if not len(marks := periods.cat.categories[periods.cat.categories.str.lower().isin(MISSING)]):
        return periods, []
    said = f"Column {quoted(column.name)} has {listing(marks)}, read as missing."
    return spelt_alike(periods.cat.remove_categories(marks)), [said]


def typed(
    frame: pd.DataFrame, settings: ModelSettings, decimal: str | None, as_written: bool
) -> tuple[pd.DataFrame, list[str]]:
    if frame.columns.has_duplicates:
        raise InputError(f"Two columns are named {listing(frame.columns[frame.columns.duplicated()])}. Rename one.")
    columns, notes, family = dict[Any, pd.Series](), list[str](), FAMILIES[settings.family]
    if settings.suppressed and not family.whole_numbers:
        raise InputError(f"Only counts can be hidden in a range, and the {family.title} family has none. Leave it out.")
    explaining, amounts = term_columns(settings), columns_in(settings, (*AMOUNTS, "offset"))
    categories = (*settings.categorical, *settings.strata)
    for name in frame:
        column = frame[name]
        if name == settings.response and family.whole_numbers:
            counts = read_counts(column, decimal, settings.suppressed)
            columns[name], more = counts.values, counts.notes
            if counts.ends is not None:
                columns |= dict(zip(range_columns(name), counts.ends.T, strict=True))
        elif name == settings.time and name not in (*explaining, *amounts):
            columns[name], more = _periods(column)
        elif name not in explaining or name in amounts:
            columns[name], more = numbers.numbers(column, decimal)
        elif name in categories and not pd.api.types.is_numeric_dtype(column):
            columns[name], more = numbers.categories(column)
        else:
            columns[name], more = numbers.covariate(column, decimal, settings.categorical)
        notes += more
    size = size_column(settings)
    partners = {settings.response: size, size: settings.response}
    for name in () if as_written else frame:
        if columns[name].dtype.kind == "f" and name not in (*categories, settings.row, settings.column, settings.time):
            is_amount = name in amounts and not family.measured and name != settings.offset
            partner = columns[partners[name]].to_numpy() if partners.get(name) in columns and is_amount else None
            columns[name], more = without_codes(columns[name], is_amount, partner)
            notes += more
    return pd.DataFrame(columns, index=frame.index, copy=False), notes
