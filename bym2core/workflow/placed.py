"""A table's rows, typed and in their areas, with those marked that are totals of others."""

from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.io.joins.placement import Placement, place_ids
from bym2core.io.joins.rows import Join, join_rows
from bym2core.io.rows.figures import Figures
from bym2core.io.rows.totals import Totals, find_totals, totals_before_choosing
from bym2core.io.tables.cells import DASHES, Cells, Kind
from bym2core.io.tables.numbers import numbers_among
from bym2core.io.tables.totals import subtotal_cautions
from bym2core.messages import counted, offering, quoted, rows_named
from bym2core.model.families import FAMILIES
from bym2core.notes import Caution, Remedy
from bym2core.settings import CountingSettings, ModelSettings, RowSettings
from bym2core.workflow.counted import Counted, known_sum
from bym2core.workflow.rows import (
    AMOUNTS,
    Rows,
    columns_in,
    explaining_columns,
    size_column,
    typed,
)

_MOST_STATED = 5
FOR_BOUNDARIES = {name: name for name in ("categorical", "as_written")}  # The remedies that reach their columns.


@dataclass(frozen=True, eq=False)
class Placed:
    source: Rows
    """With zeros for any dashes that the totals prove to be so."""
    amounts: Counted
    """Every row, with its events and exposure alone."""
    placement: Placement
    place: np.ndarray
    totals: Totals
    of_amounts: list[str]
    of_dashes: tuple[str, ...] = ()

    def join(self, ids: pd.Index) -> Join:
        settings = self.amounts.settings
        events = None if FAMILIES[settings.family].measured else self.amounts.values(settings.response)
        exposure = self.amounts.values(size_column(settings))
        return join_rows(self.placement, ids, events, exposure, self.totals.kept)

    def without_totals(self, own: list[str], as_written: bool) -> tuple[Counted, list[str]]:
        """With the columns `own`. They are typed only now, since a total may have 'All' in a column of years."""
        kept, rows = self.totals.kept, self.amounts.take(self.totals.kept)
        done = list(self.amounts.frame) if kept.all() else []
        cells = self.source.frame[[name for name in own if name not in done]]
        frame, notes = _typed(self.source, cells if kept.all() else cells[kept], rows.settings, as_written)
        if done:
            frame, notes = pd.concat([rows.frame, frame], axis=1), [*self.of_amounts, *notes]
        notes += self.of_dashes
        for reason, part in self.totals.left_out.items():
            labels = self.source.frame.index[part]
            notes.append(f"Left out {counted(len(labels), 'row')} ({rows_named(labels)}): {reason}.")
        doubts = self.totals.cautions or ([] if as_written else self._called_totals(rows))
        return replace(rows, frame=frame), [*notes, *doubts]

    def _called_totals(self, rows: Counted) -> list[str]:
        figures = rows.figures(self.place[self.totals.kept])
        figures = replace(
            figures, labels=figures.labels.loc[:, [name not in self.totals.columns for name in figures.labels]]
        )
        sizes = None if FAMILIES[rows.settings.family].measured else figures.events
        return subtotal_cautions(figures.labels, sizes) if subtotal_cautions(figures.sample().labels) else []


def _typed(
    rows: Rows, cells: pd.DataFrame, settings: ModelSettings, as_written: bool
) -> tuple[pd.DataFrame, list[str]]:
    with nullcontext() if rows.is_table else offering(FOR_BOUNDARIES | {name: name for name in RowSettings().values()}):
        return typed(cells, settings, rows.decimal, as_written)


def placed_rows(
    rows: Rows, ids: pd.Index, settings: ModelSettings, counting: CountingSettings, own: list[str]
) -> Placed:
    """`own` are the model's columns that are to be taken from this table."""
    placement = rows.placement or place_ids(rows.ids, ids)
    area, response, size = placement.area, settings.response, size_column(settings)
    place = area if (placement.position >= 0).all() else placement.places(len(ids))
    named = {*explaining_columns(settings), *counting.exposure_per}
    unlabelled = {*columns_in(settings, (*AMOUNTS, "offset")), *placement.columns, "geometry"} - named
    named_so = np.array([name in unlabelled for name in rows.frame.columns], dtype=bool)
    labels = pd.DataFrame(rows.frame.loc[:, ~(named_so | rows.frame.columns.duplicated())])
    amounts = [name for name in own if name in (response, size)]

    def read(rows: Rows) -> Placed:
        frame, notes = _typed(rows, rows.frame[amounts], settings, counting.as_written)
        found, totals = Counted(frame, labels, area, settings), Totals.none(len(frame))
        if response in frame and not (FAMILIES[settings.family].measured or counting.as_written):
            written = [_numbers_in(part.cells, response, rows.decimal) for part in rows.left_out if part.is_total]
            stated = [total for part in written for total in (*part[:_MOST_STATED], known_sum(part))]
            figures = found.figures(place)
            totals = find_totals(
                figures, named, stated, earlier_totals(rows, placement, figures, (response, size), named)
            )
        return Placed(rows, found, placement, place, totals, notes)

    found = read(rows)
    if response not in amounts or not (dashed := found.amounts.frame[response].isna().to_numpy(copy=True)).any():
        return found
    counts = rows.frame[response]
    dashed[dashed] = _missing_marks(counts[dashed])
    marks = [str(mark).strip() for mark in counts[dashed].astype(object).fillna("").unique()]
    are_dashes = set(marks) <= set(DASHES)
    if not dashed.any() or not (are_dashes or (len(marks) == 1 and not (found.amounts.frame[response] == 0).any())):
        return found
    zeroed = read(replace(rows, frame=rows.frame.assign(**{str(response): counts.astype(object).mask(dashed, "0")})))
    if not zeroed.totals.proved[dashed].all():
        return found
    has = "a dash" if are_dashes else quoted(marks[0]) if marks[0] else "nothing"
    said = f"Column {quoted(response)} has {has} in {rows_named(counts.index[dashed])}. The table's own totals leave "
    if are_dashes:
        return replace(zeroed, of_dashes=(f"{said}nothing for those rows, so it was read as zero.",))
    # A total may as well be the sum of what is known.
    doubt = Caution(
        f"{said}nothing for those rows, and it shows no zeros. They count as missing, which pushes rates up if "
        "they are 0.",
        [Remedy.of("Read them as zero", zero=(f"{response}={marks[0]}",))],
    )
    return replace(found, of_dashes=(doubt,))


def _missing_marks(column: pd.Series) -> np.ndarray:
    cells = Cells.of(column)
    return (cells.kind == Kind.MISSING)[cells.codes]


def earlier_totals(
    rows: Rows, placement: Placement, figures: Figures, amounts: tuple[str | None, str | None], needed: Collection[str]
) -> dict[str, np.ndarray]:
    """Those that show only with the rows that the user left out. `amounts` name the events and the exposure."""
    others = [part.cells for part in rows.left_out if not part.is_total]
    if not others or not set(placement.columns) <= set(rows.frame) or len(figures) < 2:
        return {}
    rest = pd.concat(others)
    cells = pd.concat([rows.frame, rest])
    place = group_rows(*(pd.factorize(cells[name])[0] for name in placement.columns)).of_row
    events = np.r_[figures.events, _numbers_in(rest, amounts[0], rows.decimal)]
    exposure = (
        None if figures.exposure is None else np.r_[figures.exposure, _numbers_in(rest, amounts[1], rows.decimal)]
    )
    wanted, labels = np.arange(len(cells)) < len(figures), cells[figures.labels.columns]
    whole = Figures(labels, place, np.ones_like(wanted), events, exposure, wanted, figures.time)
    return totals_before_choosing(whole, needed)


def _numbers_in(cells: pd.DataFrame, name: str | None, decimal: str | None) -> np.ndarray:
    return numbers_among(cells[name], decimal) if name in cells else np.full(len(cells), np.nan)


def sum_of(cells: pd.DataFrame, name: str | None, decimal: str | None) -> float:
    return known_sum(_numbers_in(cells, name, decimal))
