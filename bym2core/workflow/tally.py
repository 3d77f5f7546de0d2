"""From a table's rows to those that a model is fitted to, with every row and event accounted for."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core.io.joins.rows import Join
from bym2core.io.rows.edits import added_to, adding_to
from bym2core.io.rows.ledger import IN_FILE, Ledger
from bym2core.io.rows.outsiders import outsiders, uneven_rows
from bym2core.io.rows.repeats import repeated_exposure
from bym2core.io.rows.sentinels import more_events_than_people, thousands_read_as_decimals
from bym2core.io.rows.wide import stacking_remedies
from bym2core.io.tables.table import doubting_layout
from bym2core.messages import InputError, listing, offering, quoted, require_column
from bym2core.model.families import FAMILIES
from bym2core.model.responses import range_columns
from bym2core.notes import Caution, Remedy, as_note
from bym2core.settings import CountingSettings, ModelSettings
from bym2core.workflow.counted import Counted
from bym2core.workflow.denominators import against_map, against_table, counted_once, is_line_list
from bym2core.workflow.impossible import netted, refuse_codes
from bym2core.workflow.placed import FOR_BOUNDARIES, Placed, placed_rows, sum_of
from bym2core.workflow.population import Population, people_of
from bym2core.workflow.rows import (
    AMOUNTS,
    OF_THE_PEOPLE,
    ROLES,
    Rows,
    columns_in,
    explaining_columns,
    size_column,
    typed,
    used_columns,
)
from bym2core.workflow.time_column import of_other_periods, require_time_column, with_a_period


@dataclass(frozen=True, eq=False)
class Tally:
    rows: Counted
    """Those that lie in an area."""
    of_areas: pd.DataFrame | None
    """The covariates that come from the boundaries."""
    join: Join
    remedies: tuple[Remedy, ...]
    """For rows that match no area."""
    reconciliation: pd.DataFrame
    left_out: dict[str, pd.Index]
    """The rows' labels, by the reason."""
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Account:
    """What a report says of the rows. A saved study keeps it, since a later release may read the files otherwise."""

    join: dict[str, Any] | None
    reconciliation: pd.DataFrame | None


def account(found: Tally) -> Account:
    return Account(found.join.as_dict(), found.reconciliation)


def audit_join(rows: Rows, ids: pd.Index, settings: ModelSettings, counting: CountingSettings) -> Join:
    """The join alone, with the share of events and exposure that it loses where those columns can be read."""
    with suppress(InputError):  # It is reported when the columns are used.
        return placed_rows(
            rows, ids, settings, counting, [name for name in used_columns(settings) if name in rows.frame]
        ).join(ids)
    return placed_rows(rows, ids, ModelSettings(), counting, []).join(ids)


def tally(
    rows: Rows,
    ids: pd.Index,
    settings: ModelSettings,
    counting: CountingSettings,
    drop_unmatched: bool = False,
    population: Population | None = None,
) -> Tally:
    with adding_to(rows.edits), doubting_layout(rows.notes):
        found = _tally(rows, ids, settings, counting, drop_unmatched, population)
    remedies = added_to(Caution("", found.remedies), rows.edits).remedies
    return replace(found, remedies=remedies, notes=tuple(added_to(note, rows.edits) for note in found.notes))


def _tally(
    rows: Rows,
    ids: pd.Index,
    settings: ModelSettings,
    counting: CountingSettings,
    drop_unmatched: bool,
    population: Population | None,
) -> Tally:
    population = population and population.spelt_as([*used_columns(settings), *counting.exposure_per])
    own, borrowed = _sources(rows, settings, counting, population)
    placed, ledger = placed_rows(rows, ids, settings, counting, own), Ledger()
    join, kept = placed.join(ids), placed.totals.kept
    cases, notes = placed.without_totals(own, counting.as_written)
    _enter_rows(ledger, rows, placed)
    keeping, of_outsiders = outsiders(cases.figures(placed.place if kept.all() else placed.place[kept]), ids.tolist())
    ahead = 0 if of_outsiders else 2  # Another join would bring in more of the namesakes.
    remedies = (*placed.placement.remedies[:ahead], *keeping, *placed.placement.remedies[ahead:])
    cases, of_areas = cases.take(cases.area >= 0), None
    if len(cases) and settings.response:
        cases, of_netting = netted(cases, ledger)
        refuse_codes(cases)
        attributes, of_attributes = _attributes(rows, borrowed, settings, counting)
        of_areas = attributes[[name for name in borrowed if name in settings.joint_terms]] if borrowed else None
        of_periods = of_other_periods(cases, len(ids))
        on_map = not population and _shares_the_maps_exposure(cases, borrowed)
        once = (counting.exposure_once or counting.exposure_per) and size_column(settings) not in borrowed
        cases, of_undated = with_a_period(cases, ledger) if population or on_map or once else (cases, [])
        if population:
            people, of_people = people_of(population, cases, counting, ids)
            cases, said = against_table(cases, people, counting, drop_unmatched, ids, ledger)
            said = [*of_people, *said]
        elif on_map:
            cases, said = against_map(cases, attributes, counting, ids, ledger)
        elif once:
            cases, said = counted_once(cases, counting, ids, ledger)
        else:
            said = _of_repeats(cases, counting, ids, is_uneven=bool(of_outsiders or placed.totals.columns))
        cases = _with_attributes(cases, attributes, ledger)
        # In a list of cases, an area with no row is no gap.
        if len(lacking := ids[np.bincount(cases.area, minlength=len(ids)) == 0]) < len(join.areas_without_rows):
            join = replace(join, areas_without_rows=lacking.tolist(), notes=placed.placement.notes)
        notes += [*of_netting, *of_attributes, *join.notes, *of_outsiders, *of_undated, *said]
        notes += [*_of_rates(cases, counting), *of_periods]
        _enter_unusable(ledger, cases)
    adds_up = settings.response is not None and not FAMILIES[settings.family].measured
    table = ledger.table(adds_up, size_column(settings) is not None)
    return Tally(cases, of_areas, join, remedies, table, ledger.left_out, tuple(dict.fromkeys(notes)))


def _sources(
    rows: Rows, settings: ModelSettings, counting: CountingSettings, population: Population | None
) -> tuple[list[str], list[str]]:
    """The model's columns that the table has, and those that only the boundaries have."""
    of_people = [] if population is None else list(population.rows.frame.columns)
    wanted = [name for name in used_columns(settings) if not (name == size_column(settings) and name in of_people)]
    own = [name for name in wanted if name in rows.frame]
    borrowed = [name for name in wanted if name not in (*own, *of_people) or (name == settings.response not in own)]
    known = dict.fromkeys([*rows.frame.columns, *([] if rows.areas is None else rows.areas.columns)])
    lacking = {role: name for role in ROLES if (name := getattr(settings, role)) in borrowed and name not in known}
    if stacking := stacking_remedies(list(rows.frame.columns), lacking, settings.time in borrowed):
        message = f"There is no column {listing(lacking.values())}, but there is one for each period."
        raise InputError(message, remedies=stacking)
    require_time_column(rows, settings)
    for name in borrowed:
        require_column(name, known, "the data", next((role for role in lacking if lacking[role] == name), ""))
    for name in counting.exposure_per:
        require_column(name, rows.frame.columns)
    return own, borrowed


def _enter_rows(ledger: Ledger, rows: Rows, placed: Placed) -> None:
    every, settings = placed.amounts, placed.amounts.settings
    ledger.enter(IN_FILE, every.sums())
    for part in rows.left_out:
        names = (name if name in every.frame else None for name in (settings.response, size_column(settings)))
        figures = np.array([len(part.cells), *(sum_of(part.cells, name, rows.decimal) for name in names)])
        ledger.enter(IN_FILE, figures)
        ledger.leave_out(part.reason, part.cells.index, figures)
    for reason, chosen in (
        placed.totals.left_out | {"no matching area": placed.totals.kept & (every.area < 0)}
    ).items():
        if chosen.any():
            ledger.leave_out(reason, every.frame.index[chosen], every.sums(chosen))


def _attributes(
    rows: Rows, borrowed: list[str], settings: ModelSettings, counting: CountingSettings
) -> tuple[pd.DataFrame, list[str]]:
    if rows.areas is None or not borrowed:
        return pd.DataFrame(), []
    with offering(FOR_BOUNDARIES):
        attributes, notes = typed(pd.DataFrame(rows.areas[borrowed]), settings, None, counting.as_written)
    return attributes, [as_note(note).for_settings(FOR_BOUNDARIES) for note in notes]


def _shares_the_maps_exposure(cases: Counted, borrowed: list[str]) -> bool:
    """Whether an area's exposure has to stand for several rows. No other amount can."""
    settings, family = cases.settings, FAMILIES[cases.settings.family]
    roles = (*AMOUNTS, "offset") if family.takes_exposure() else AMOUNTS
    amounts = [name for name in borrowed if name in columns_in(settings, roles)]
    several = bool(amounts) and np.bincount(cases.area).max() > 1
    allowed = [] if family.measured else columns_in(settings, OF_THE_PEOPLE)
    refused = [name for name in amounts if name not in allowed]
    precisions = columns_in(settings, ("se", "weights"))
    if settings.time and refused and set(refused) <= set(precisions):
        several = len(cases.cells([settings.time])) < len(cases)
    if several and refused:
        raise InputError(
            f"{listing(refused)} has one value per area, but the table has several rows for some areas, so it "
            "would be counted more than once. Use a column of the table."
        )
    return bool(several or (amounts and not refused and is_line_list(cases)))


def _with_attributes(cases: Counted, attributes: pd.DataFrame, ledger: Ledger) -> Counted:
    if not (lacking := [name for name in attributes if name not in cases.frame]):
        return cases
    joined = cases.with_columns(attributes[lacking], cases.area)
    ledger.enter("From the boundaries", joined.sums() - cases.sums())
    return joined


def _of_repeats(cases: Counted, counting: CountingSettings, ids: pd.Index, is_uneven: bool) -> list[str]:
    """`is_uneven` says that areas are known to differ in their number of rows."""
    settings, size, figures = cases.settings, size_column(cases.settings), cases.figures()
    cautions = [] if is_uneven else uneven_rows(figures, ids.tolist())
    if size is None or counting.as_written or FAMILIES[settings.family].sized_in_claims:
        return cautions
    return cautions + repeated_exposure(figures, size, explaining_columns(settings))


def _of_rates(cases: Counted, counting: CountingSettings) -> list[str]:
    settings = cases.settings
    if counting.as_written or not (settings.exposure and FAMILIES[settings.family].counts_claims()):
        return []
    amounts = cases.frame[settings.response], cases.frame[settings.exposure]
    return more_events_than_people(*amounts) or thousands_read_as_decimals(*amounts)


def _enter_unusable(ledger: Ledger, rows: Counted) -> None:
    """These stay, to be predicted, and the model says that it cannot use them."""
    settings, frame, lost = rows.settings, rows.frame, np.zeros(len(rows), dtype=bool)
    roles = ("response", "trials", "se", "weights", "expected", "offset")
    with_expected = settings.expected and FAMILIES[settings.family].takes_exposure()
    amounts = columns_in(settings, roles if with_expected else (*roles, "exposure"))
    for name in (*amounts, *settings.joint_terms, *columns_in(settings, ("time",))):
        empty = frame[name].isna().to_numpy() & ~lost
        if name == settings.response and (low := range_columns(name)[0]) in frame:
            empty &= frame[low].isna().to_numpy()
        if empty.any():
            ledger.leave_out(f"no value of {quoted(name)}", frame.index[empty], rows.sums(empty))
            lost |= empty
