"""A table's rows, typed and in their areas, with those marked that are totals of others."""

from collections.abc import Collection
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.io.joins.placement import Placement, place_ids
from bym2core.io.joins.rows import Join, join_rows
from bym2core.io.rows.figures import Figures
from bym2core.io.rows.totals import Totals, find_totals, totals_before_choosing
from bym2core.io.tables.cells import could_be_numbers
from bym2core.io.tables.numbers import dashes, numbers
from bym2core.io.tables.totals import subtotal_cautions
from bym2core.messages import InputError, counted, offering, quoted, rows_named
from bym2core.model.families import FAMILIES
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
    rows: Counted
    placement: Placement
    place: np.ndarray
    totals: Totals
    notes: list[str]

    def join(self, ids: pd.Index) -> Join:
        settings = self.rows.settings
        events = None if FAMILIES[settings.family].measured else self.rows.values(settings.response)
        exposure = self.rows.values(size_column(settings))
        return join_rows(self.placement, ids, events, exposure, self.totals.kept)


def placed_rows(
    rows: Rows, ids: pd.Index, settings: ModelSettings, counting: CountingSettings, own: list[str]
) -> Placed:
    placement = rows.placement or place_ids(rows.ids, ids)
    area, response = placement.area, settings.response
    place = np.where(area >= 0, area, len(ids) + placement.codes)
    named = {*explaining_columns(settings), *counting.exposure_per}
    unlabelled = [
        name for name in (*columns_in(settings, (*AMOUNTS, "offset")), *placement.columns) if name not in named
    ]
    labels = rows.frame.drop(columns=[*unlabelled, "geometry"], errors="ignore")
    labels = pd.DataFrame(labels.loc[:, ~labels.columns.duplicated()])

    def read(cells: pd.DataFrame) -> Placed:
        with (
            nullcontext()
            if rows.is_table
            else offering(FOR_BOUNDARIES | {name: name for name in RowSettings().values()})
        ):
            frame, notes = typed(cells, settings, rows.decimal, counting.as_written)
        found, totals = Counted(frame, labels, area, settings), Totals.none(len(frame))
        if response in frame and not (FAMILIES[settings.family].measured or counting.as_written):
            written = [_numbers_in(part.cells, response, rows.decimal) for part in rows.left_out if part.is_total]
            stated = [total for part in written for total in (*part[:_MOST_STATED], known_sum(part))]
            figures = found.figures(place)
            known = earlier_totals(rows, placement, figures, (response, size_column(settings)), named)
            totals = find_totals(figures, named, stated, known)
        for reason, part in totals.left_out.items():
            notes.append(f"Left out {counted(int(part.sum()), 'row')} ({rows_named(frame.index[part])}): {reason}.")
        doubts = totals.cautions or ([] if counting.as_written else _called_totals(found, place, totals.kept))
        return Placed(found, placement, place, totals, [*notes, *doubts])

    cells = rows.frame[own]
    found = read(cells)
    if response in own and (unknown := found.rows.frame[response].isna().to_numpy()).any():
        dashed = unknown.copy()
        dashed[unknown] = dashes(cells[response][unknown])
        if dashed.any():
            zeroed = read(cells.assign(**{response: cells[response].astype(object).mask(dashed, "0")}))
            if zeroed.totals.proved[dashed].all():
                zeroed.notes.append(
                    f"Column {quoted(response)} has a dash in {rows_named(cells.index[dashed])}. The table's own "
                    "totals leave nothing for those rows, so it was read as zero."
                )
                return zeroed
    return found


def _called_totals(rows: Counted, place: np.ndarray, kept: np.ndarray) -> list[str]:
    figures = rows.figures(place).take(kept)
    sizes = None if FAMILIES[rows.settings.family].measured else figures.events
    return subtotal_cautions(figures.labels, sizes) if subtotal_cautions(figures.sample().labels) else []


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
    return totals_before_choosing(Figures(labels, place, np.ones_like(wanted), events, exposure, wanted), needed)


def _numbers_in(cells: pd.DataFrame, name: str | None, decimal: str | None) -> np.ndarray:
    """Of rows that are not used, so whatever is no number in them is passed over."""
    values = np.full(len(cells), np.nan)
    with suppress(InputError):
        if name in cells:
            is_number = could_be_numbers(cells[name])[0]
            values[is_number] = numbers(cells[name][is_number], decimal)[0].to_numpy()
    return values


def sum_of(cells: pd.DataFrame, name: str | None, decimal: str | None) -> float:
    return known_sum(_numbers_in(cells, name, decimal))
