"""The column of periods on the rows' way to the model, and the offer of one where none is chosen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.grouping import group_rows
from bym2core.io.rows.calendars import calendar_columns, dated_columns
from bym2core.io.rows.figures import Figures
from bym2core.io.rows.ledger import Ledger
from bym2core.io.rows.periods import holds_periods
from bym2core.messages import InputError, listing, quoted, require_column, rows_named, using
from bym2core.model.time import time_model
from bym2core.notes import Caution, Note, Remedy
from bym2core.periods import Periods, read_periods
from bym2core.periods.columns import distinct_labels, spelt_alike
from bym2core.periods.matching import matching_periods
from bym2core.settings import ModelSettings
from bym2core.workflow.counted import Counted
from bym2core.workflow.denominators import is_line_list
from bym2core.workflow.rows import AMOUNTS, Rows, columns_in, explaining_columns

_MOST_OFFERED = 2
_RECURS = 0.7  # Of the pairs of a period and a year. Waves that only straddle two years fill fewer.


def require_time_column(rows: Rows, settings: ModelSettings) -> None:
    """It has to be the table's own, since an area's periods are its rows."""
    if not (time := settings.time):
        return
    if time in columns_in(settings, (*AMOUNTS, "offset")) or time == rows.ids.name:
        message = (
            f"Column {quoted(time)} holds the areas or an amount, so it cannot be the periods too. Choose another."
        )
        raise InputError(message, asks_for="time")
    try:
        require_column(time, rows.frame.columns, "the data", "time")
    except InputError as error:
        dated = dated_columns(rows.frame)
        remedies = dict.fromkeys([*error.note.remedies, *using("time", dated)])
        raise InputError(error.note.text, remedies=remedies, asks_for="time") from None


def with_a_period(rows: Counted, ledger: Ledger) -> tuple[Counted, list[str]]:
    """For rows that are to be added up. One with no period has no population to be set against."""
    if not (time := rows.settings.time):
        return rows, []
    column, notes = rows.frame[time], list[str]()
    lacking = column.isna().to_numpy()
    # Too many periods are refused now, before every area gets a row for each.
    if is_line_list(rows) or not 0 < column.nunique() <= limits.PERIODS:
        periods = read_periods(column, ~lacking)
        if empty := pd.Index(periods.labels()).delete(np.unique(periods.of_row[~lacking])).tolist():
            said = (
                f"Each row is a case, and no area has one in {listing(empty)}. That was taken for a gap in the "
                "records. If there were none, the rates are too high: use longer periods, or give counts with zeros."
            )
            notes.append(Caution(said))
    if lacking.any():
        labels = rows.frame.index[lacking]
        ledger.leave_out(f"no value of {quoted(time)}", labels, rows.sums(lacking))
        said = f"Left out, with no value of {quoted(time)}: {rows_named(labels)}. Rates there are too low by that much."
        notes.append(Caution(said))
    return rows.take(~lacking), notes


def in_each_period(people: Counted, cases: Counted) -> tuple[Counted, list[str]]:
    """A population table's rows for each period that has cases, under the cases' name for it."""
    if not (time := cases.settings.time):
        return people, []
    period, ours = pd.factorize(cases.frame[time])
    source, level, notes = _periods_among(people, time, distinct_labels(pd.Series(ours))[1].tolist())
    of_row = np.zeros(len(people), dtype=int) if source is None else distinct_labels(source)[0]
    parts = [np.flatnonzero(of_row == theirs) for theirs in level]
    examples = np.unique(period, return_index=True)[1]
    people = people.take(np.concatenate(parts))
    labels = cases.frame[time].array.take(np.repeat(examples, [len(part) for part in parts]))
    frame, described = (table.assign(**{time: labels}) for table in (people.frame, people.labels))
    return replace(people, frame=frame, labels=described), notes


def _periods_among(people: Counted, time: str, ours: list[str]) -> tuple[pd.Series | None, np.ndarray, list[str]]:
    """The population's column of periods if it has several, and the level of it for each of ours, or -1."""
    names = [time] if time in people.labels else [name for name in people.labels if holds_periods(people.labels[name])]
    for name in names:
        column = spelt_alike(people.column(name))
        theirs = distinct_labels(column)[1]
        found = matching_periods(ours, theirs[theirs != ""].tolist()) if (theirs != "").any() else [None] * len(ours)
        if len(theirs) == 1 and (name == time or any(found)):
            said = f"It has only the period {quoted(theirs[0])}, which was used for every period of {quoted(time)}."
            return None, np.zeros(len(ours), dtype=int), [Caution(f"{said} Its growth will look like a rise in risk.")]
        if name == time and not any(found):
            raise InputError(
                f"The cases have {listing(ours, 3)} in {quoted(time)}, where the population has {listing(theirs, 3)}. "
                "Write the periods alike, and give the population once for each."
            )
        if any(found):
            pairs = [(own, other) for own, other in zip(ours, found, strict=True) if other not in (None, own)]
            such = f", such as {quoted(pairs[0][1])} for {quoted(pairs[0][0])}" if pairs else ""
            notes = [f"Its {quoted(name)} was matched to the cases' {quoted(time)}{such}."]
            return column, theirs.get_indexer(found), notes * (bool(pairs) or name != time)
    said = f"It has no column {quoted(time)}, so the same population was used for every period."
    return None, np.zeros(len(ours), dtype=int), [said]


def of_other_periods(rows: Counted, areas: int) -> list[str]:
    """An offer where a table's periods are pooled, or a doubt where those that were chosen recur, as months do."""
    settings = rows.settings
    if not (dated := dated_columns(rows.labels)) or dated == [settings.time]:
        return []
    if not settings.time and set(dated) & set(explaining_columns(settings)):
        return []
    unknown = np.broadcast_to(np.nan, len(rows))
    labels = rows.labels[list(dict.fromkeys([*dated, *columns_in(settings, ("time",))]))]
    sample = Figures(labels, rows.area, rows.area >= 0, unknown, None).sample()
    found = calendar_columns(sample)
    if settings.time:
        return _recurring(settings.time, found)
    names = [name for name, periods in found.items() if _could_follow(settings, name, areas * periods.count**2)]
    if not names:
        return []
    return [
        Note(
            f"Column {quoted(names[0])} looks like periods, which this fit pools. A fit over time shows how the map is "
            "changing, and tells lasting change from passing shocks.",
            [Remedy.of(f"Follow the map over {quoted(name)}", time=name) for name in names[:_MOST_OFFERED]],
        )
    ]


def _could_follow(settings: ModelSettings, name: str, cell_pairs: int) -> bool:
    try:
        time_model(replace(settings, time=name))
    except InputError:
        return False
    return cell_pairs <= limits.CELL_PAIRS


def _recurring(time: str, found: dict[str, Periods]) -> list[str]:
    """Numbers such as 1 to 12 that come again in each year."""
    if time not in found or (own := found[time]).reading.style.unit != "period":
        return []
    for name, other in found.items():
        filled = len(group_rows(own.of_row, other.of_row)) / (own.count * other.count)
        if other.reading.style.unit == "year" and filled > _RECURS:
            said = (
                f"Each period of {quoted(time)} recurs in several of {quoted(name)}, and those were pooled. To follow "
                "the calendar, use a column that holds both, such as 2019-03 or 2019Q1."
            )
            return [Caution(said, using("time", [name]))]
    return []
