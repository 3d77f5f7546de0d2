"""Events set against a population that stands once: on the map, in a second table, or repeated down the rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.grouping import group_rows
from bym2core.io.rows.ledger import Ledger
from bym2core.io.rows.repeats import period_columns
from bym2core.io.rows.strata import shared_levels
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.model.families import FAMILIES
from bym2core.notes import Caution, Remedy
from bym2core.settings import CountingSettings
from bym2core.workflow.counted import Counted
from bym2core.workflow.rows import AMOUNTS, OF_THE_PEOPLE, columns_in, explaining_columns, size_column

LEAVE_OUT = Remedy.of("Leave these rows out", drop_unmatched=True)
_UNEVEN = 4


def is_line_list(cases: Counted) -> bool:
    events = cases.values(cases.settings.response)
    if events is None:
        return False
    # A list of losses has no zeros, and as many rows to an area as it has claims.
    of_losses = FAMILIES[cases.settings.family].takes_power and (events > 0).all()
    return bool((events == 1).all() or (of_losses and len(np.unique(np.bincount(cases.area))) > _UNEVEN))


def _varies(rows: Counted, name: str, keys: Sequence[str]) -> bool:
    return len(rows.cells([*keys, name])) > len(rows.cells(keys))


def counted_once(rows: Counted, counting: CountingSettings, ids: pd.Index, ledger: Ledger) -> tuple[Counted, list[str]]:
    """The table's own exposure, once for each area and each value of `exposure_per` and of the model's terms."""
    settings = rows.settings
    once = [name for name in columns_in(settings, OF_THE_PEOPLE) if name in rows.frame]
    if not once:
        raise InputError("There is no exposure to count once. Name its column.", asks_for="exposure")
    keys = [*counting.exposure_per, *(name for name in explaining_columns(settings) if name in rows.frame)]
    cells = rows.cells(keys)
    stated = rows.frame[once].groupby(cells.of_row)
    if (mixed := (stated.nunique() > 1).any(axis=1).to_numpy()).any():
        first = cells.of_row == mixed.argmax()
        raise InputError(
            f"{listing(once)} should count once, but differs between {rows_named(rows.frame.index[first])} of "
            f"{quoted(ids[rows.area[first][0]])}. Name the column that it depends on.",
            asks_for="exposure_per",
        )
    # It may be written on only one of the rows.
    filled = replace(rows, frame=rows.frame.assign(**stated.transform("first")))
    merged = filled.merged(cells, once)
    _account(ledger, "Exposure counted once", rows, merged)
    per = f" and {listing(keys)}" * bool(keys)
    return merged, [f"{listing(once)} counts once for each area{per}, so {len(rows):,} rows became {len(merged):,}."]


def _account(ledger: Ledger, title: str, before: Counted, after: Counted) -> None:
    change = after.sums() - before.sums()
    ledger.enter("Left out: added to a count that is missing or hidden", change * [0, 1, 0])
    ledger.enter(title, change * [1, 0, 1])


def against_map(
    cases: Counted, attributes: pd.DataFrame, counting: CountingSettings, ids: pd.Index, ledger: Ledger
) -> tuple[Counted, list[str]]:
    """`attributes` has a row for each area, with its whole population."""
    single, amounts = (
        is_line_list(cases),
        [name for name in attributes if name not in explaining_columns(cases.settings)],
    )
    keys = list(counting.exposure_per)
    if not (keys or counting.exposure_once):
        keys = list(period_columns(cases.figures()))
    keys = list(dict.fromkeys([*keys, *columns_in(cases.settings, ("time",))]))
    terms = [name for name in explaining_columns(cases.settings) if name in cases.frame and name not in keys]
    if finer := [name for name in terms if _varies(cases, name, keys)]:
        raise InputError(
            f"{listing(amounts)} has one value per area, but the rows of an area differ by {listing(finer)}. Give a "
            "table of the population by area and by that, or say that each of its values has the whole population.",
            remedies=[Remedy.of("Each has the whole population", exposure_per=(*keys, *finer))]
            * (not cases.settings.strata),
            asks_for="population",
        )
    merged = cases.merged(cases.cells(keys))
    per = f" and {listing(keys)}" * bool(keys)
    notes = [f"The rows were added up by area{per}, and each sum was set against the boundaries' {listing(amounts)}."]
    if single:
        merged = _with_every_area(merged, keys, ids)
        notes += _zeros_note(merged, ids)
    elif keys and _may_omit_zeros(cases) and _has_gaps(merged, keys):
        listed, merged = len(merged), _with_every_area(merged, keys, ids)
        gaps = counted(len(merged) - listed, "combination")
        notes.append(
            Caution(f"The table shows no zeros, and has no row for {gaps} of area{per}. Those were taken for 0.")
        )
    merged = merged.with_columns(attributes, merged.area)
    _account(ledger, "Added up, with the boundaries' exposure", cases, merged)
    return merged, notes


def _may_omit_zeros(cases: Counted) -> bool:
    """Over time an area may enter late, so it takes counts that come down to 1, and stop there."""
    events = cases.figures().events
    return not (events == 0).any() and (not cases.settings.time or bool((events == 1).any()))


def _has_gaps(cases: Counted, keys: Sequence[str]) -> bool:
    return len(cases) < len(np.unique(cases.area)) * len(group_rows(*cases.codes(keys)))


def _with_every_area(cases: Counted, keys: Sequence[str], ids: pd.Index) -> Counted:
    kinds = group_rows(np.zeros(len(cases), dtype=int), *cases.codes(keys))
    present = np.zeros((len(ids), len(kinds)), dtype=bool)
    present[cases.area, kinds.of_row] = True
    area, kind = np.nonzero(~present)
    known = cases.frame.iloc[kinds.first_row[kind]][[name for name in keys if name in cases.frame]]
    return _with_zeros(cases, known, area, ids)


def _with_zeros(cases: Counted, known: pd.DataFrame, area: np.ndarray, ids: pd.Index) -> Counted:
    """With a row of no events for each row of `known`."""
    if not len(area):
        return cases
    zeros = {name: 0.0 for name in columns_in(cases.settings, ("response", "cost")) if name in cases.frame}
    number = pd.Series(area).groupby(area).cumcount().to_numpy()
    labels = [f"none ({name}{f', {count + 1}' * bool(count)})" for name, count in zip(ids[area], number, strict=True)]
    frame = pd.concat([cases.frame.set_axis(cases.frame.index.astype("str")), known.assign(**zeros).set_axis(labels)])
    return Counted(frame, frame[[]], np.r_[cases.area, area], cases.settings)


def _zeros_note(rows: Counted, ids: pd.Index) -> list[str]:
    cases = np.bincount(rows.area, rows.figures().events, len(ids))
    empty = ids[(cases == 0) & (np.bincount(rows.area, minlength=len(ids)) > 0)]
    return [f"Each row is a case, so there are none in {counted(len(empty), 'area')}: {listing(empty)}."] * bool(
        len(empty)
    )


def _cells_of_cases(cases: Counted, people: Counted, keys: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Each case's position among the population's cells, or -1."""
    levels, notes = [], []
    for name in keys:
        if name == cases.settings.time:  # The population has the cases' own labels, and a near miss is another period.
            levels.append(pd.factorize(pd.concat([people.frame[name], cases.frame[name]]))[0])
            continue
        case, person, more = shared_levels(cases.column(name), people.column(name))
        levels.append(np.r_[person, case])
        notes += more
    cell = group_rows(np.r_[people.area, cases.area], *levels).of_row
    return pd.Index(cell[: len(people)]).get_indexer(cell[len(people) :]), notes


def population_keys(cases: Counted, people: Counted, counting: CountingSettings) -> list[str]:
    """The columns by which cases meet the population."""
    wanted = dict.fromkeys([*counting.exposure_per, *explaining_columns(cases.settings)])
    return [name for name in wanted if name in cases.labels and name in people.labels]


def against_table(
    cases: Counted, people: Counted, counting: CountingSettings, drop_unmatched: bool, ids: pd.Index, ledger: Ledger
) -> tuple[Counted, list[str]]:
    """`people` are the population table's rows, without its totals and those outside the map."""
    settings, keys = cases.settings, population_keys(cases, people, counting)
    for rows, other, table in ((cases, people, "population table"), (people, cases, "table of cases")):
        lone = [name for name in explaining_columns(settings) if name in rows.frame and name not in other.labels]
        if finer := [name for name in lone if _varies(rows, name, keys)]:
            raise InputError(f"The {table} has no column {listing(finer)}. Add it there, or take it out of the model.")
    people = people.merged(people.cells(keys))
    cell, notes = _cells_of_cases(cases, people, keys)
    lost = cell < 0
    no_level = np.any([code < 0 for code in cases.codes(keys)], axis=0) & lost if keys else np.zeros(len(cases), bool)
    for rows_lost, reason in ((no_level, f"no value of {listing(keys)}"), (lost & ~no_level, "no population")):
        if rows_lost.any():
            where = f"{rows_named(cases.frame.index[rows_lost])}, in {listing(ids[np.unique(cases.area[rows_lost])])}"
            if rows_lost is not no_level and (not drop_unmatched or lost.all()):
                message = f"The population table has nothing for {where}. Add those rows, or agree to leave these out."
                raise InputError(message, remedies=[LEAVE_OUT] * (not lost.all()))
            ledger.leave_out(reason, cases.frame.index[rows_lost], cases.sums(rows_lost))
            notes.append(Caution(f"Left out, with {reason}: {where}. Rates there are too low by that much."))
    if lost.all():
        raise InputError(f"No case has a value of {listing(keys)}. Fill it in, or take it out of the model.")
    single, cases, cell = is_line_list(cases), cases.take(~lost), cell[~lost]
    groups = group_rows(cell)
    merged, cell = cases.merged(groups), cell[np.sort(groups.first_row)]
    merged = merged.with_columns(people.frame, cell)
    # An area, or one period of it, that has no row at all has no data.
    unit = people.cells([settings.time]).of_row if settings.time and not _may_omit_zeros(cases) else people.area
    empty = ~np.isin(np.arange(len(people)), cell) & (single | np.isin(unit, unit[cell]))
    merged = _with_zeros(merged, people.frame[empty], people.area[empty], ids)
    _account(ledger, "Added up, with the population table's exposure", cases, merged)
    per, amounts = f" and {listing(keys)}" * bool(keys), [n for n in columns_in(settings, AMOUNTS) if n in people.frame]
    notes.append(f"The rows were added up by area{per}, and set against the population table's {listing(amounts)}.")
    if single:
        notes += _zeros_note(merged, ids)
    elif (peopled := empty & (people.frame[size_column(settings)].to_numpy() > 0)).any():
        strata = counted(int(peopled.sum()), "stratum", "strata")
        notes.append(Caution(f"The counts have no row for {strata} of the population, which were taken to have none."))
    return merged, notes
