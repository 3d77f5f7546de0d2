"""Reference rates from an outside standard population, given to each row of the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import STANDARD_RATE, complete_counts
from bym2core.analysis.baseline.glm import rating_term
from bym2core.grouping import group_rows
from bym2core.ids import column_named, distinct_ids, loosest
from bym2core.io.source import PathLike, Source
from bym2core.io.tables.table import Table
from bym2core.io.writing.tables import csv_bytes
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.model.assembly import Dataset
from bym2core.model.families import FAMILIES
from bym2core.notes import Caution, Remedy
from bym2core.settings import CountingSettings, ModelSettings
from bym2core.workflow.dataset import Prepared
from bym2core.workflow.other_tables import Reading, read_other
from bym2core.workflow.standard_amounts import Amounts, amounts_of, unit_of
from bym2core.workflow.standard_strata import members, same_labels, same_periods

STANDARD_SETTINGS = ("standard_cases", "standard_population", "standard_rate", "standard_per", "standard_options")
_PLAUSIBLE = 5.0  # Observed over expected beyond this multiple is more often a slip than a finding.

Key = tuple[np.ndarray, pd.Index, np.ndarray, np.ndarray]
"""For one column: the data's codes and labels, the standard's codes, and which of its levels make each of ours."""


def standard_source(given: PathLike | pd.DataFrame | None) -> Source | None:
    """A DataFrame becomes a file, so that it is read, hashed and saved like any other."""
    if isinstance(given, pd.DataFrame):
        return Source("standard.csv", csv_bytes(given))
    return None if given is None else Source.from_path(given)


def _reading(options: tuple[tuple[str, Any], ...]) -> Reading:
    return Reading("Standard", "standard_options", options)


def standard_table(source: Source | None, options: tuple[tuple[str, Any], ...]) -> Table:
    assert source is not None
    return read_other(source, _reading(options))


def with_standard(
    prepared: Prepared, table: Table, file_name: str, model: ModelSettings, chosen: CountingSettings
) -> Prepared:
    _require_usable(model, chosen)
    data, reading = prepared.data, _reading(chosen.standard_options)
    counts = complete_counts(data, model)
    columns, notes = _key_columns(table, model)
    amounts = amounts_of(table, [*columns.values(), column_named(model.time or "", table.frame.columns)], model, chosen)
    keys = {}
    for name, column in columns.items():
        keys[name], said = _key(data, name, table.frame[column], model)
        notes += said
    cells = group_rows(*(code for code, *_ in keys.values()))
    needed = cells.sums(np.where(counts.usable, counts.rows.size, 0)) > 0
    labels = [
        ", ".join(f"{name} {quoted(levels[code[row]])}" for name, (code, levels, *_) in keys.items())
        for row in cells.first_row
    ]
    made_of = [_rows_of(keys, row) for row in cells.first_row]
    used = np.zeros(len(table.frame), dtype=bool)
    for place in np.flatnonzero(needed):
        used[made_of[place][0]] = True
    _require_once(table, used, keys, [*columns.values(), *amounts.names], reading)
    if lacking := [labels[place] for place in np.flatnonzero(needed) if len(made_of[place][0]) < made_of[place][1]]:
        raise _unmatched(lacking, keys, table, columns, counts.usable, reading)
    with reading.errors():
        events, people = _figures(table, amounts, used)
    if not amounts.population and (pooled := [labels[at] for at in np.flatnonzero(needed) if made_of[at][1] > 1]):
        raise InputError(
            f"The standard has several rates within {listing(pooled, 3, False)}, and rates cannot be added up. Give "
            "its cases and population, or use the same groups in both tables."
        )
    rates = np.array([events[rows].sum() / (people[rows].sum() or 1) for rows, _ in made_of])
    observed = cells.sums(np.where(counts.usable, counts.rows.low, 0))
    if impossible := [labels[place] for place in np.flatnonzero((rates == 0) & (observed > 0))]:
        raise InputError(
            f"The standard's rate is zero for {listing(impossible, 3, False)}, where the data have cases. Give that "
            "rate with more digits, or merge the stratum with another in both tables."
        )
    expected = counts.rows.size * np.exp(counts.offset) * rates[cells.of_row]
    ratio, per = counts.rows.y[counts.usable].sum() / expected[counts.usable].sum(), 1.0
    taken = f"{quoted(amounts.events)} over {quoted(amounts.population)}"
    if not amounts.population:
        per = chosen.standard_per or unit_of(amounts.events, ratio)
        taken = f"{quoted(amounts.events)} per {per:,.0f}" + ", the only unit that fits" * (not chosen.standard_per)
    notes = [
        f"Expected counts come from the outside standard {quoted(file_name)}, by {listing(columns)}: {taken}. SMRs and "
        "relative risks are against that standard, so they need not average 1. Rates per 100,000 are for the whole "
        "map's own mix of strata.",
        *notes,
        *_unused(table, used, list(columns.values())),
        *_level_cautions(ratio * per),
    ]
    frame = data.frame.assign(**{STANDARD_RATE: rates[cells.of_row] / per})
    return Prepared(replace(data, frame=frame), (*prepared.notes, *table.notes, *notes))


def _require_usable(model: ModelSettings, chosen: CountingSettings) -> None:
    if not FAMILIES[model.family].counts_claims():
        raise InputError("A standard gives expected counts, which need the Poisson family.", asks_for="family")
    if not model.strata:
        raise InputError("A standard needs strata: the columns, such as age, that its rates go by.", asks_for="strata")
    if not model.exposure:
        raise InputError("A standard's rates need a population to apply to. Name its column.", asks_for="exposure")
    if chosen.standard_per is not None and not chosen.standard_per > 0:
        raise InputError("The standard's rate must be per a positive number of people.", asks_for="standard_per")


def _key_columns(table: Table, model: ModelSettings) -> tuple[dict[str, str], list[str]]:
    """The standard's column for each of the data's."""
    frame = table.frame
    columns = {name: column_named(name, frame.columns) for name in model.strata}
    if absent := [name for name, column in columns.items() if column not in frame]:
        rest = [name for name in model.strata if name not in absent]
        raise InputError(
            f"The standard has no column {listing(absent)}. It has {listing(frame.columns, 25)}. Name its strata as "
            "the data do.",
            remedies=[Remedy.of(f"Standardise by {listing(rest)} alone", strata=tuple(rest))] * bool(rest),
        )
    if not model.time or model.time in columns:
        return columns, []
    if (column := column_named(model.time, frame.columns)) in frame and frame[column].nunique() > 1:
        return columns | {model.time: column}, []
    return columns, ["The standard's rates serve for every period."]


def _key(data: Dataset, name: str, column: pd.Series, model: ModelSettings) -> tuple[Key, list[str]]:
    (code, ours), (their_code, theirs) = distinct_ids(data.frame[name]), distinct_ids(column)
    if name == model.time:
        return (code, ours, their_code, same_periods(ours, theirs)), []
    if edges := dict(model.bins).get(name):
        term = rating_term(data.frame, name, False, np.ones(len(code)), edges)
        if (same := same_labels(pd.Index(term.levels), theirs)).any(axis=1).all():
            return (term.code, pd.Index(term.levels), their_code, same), []
    found, notes = members(name, ours, theirs)
    notes += [f"The standard's own groups of {quoted(name)} were used, and not the bins."] * bool(edges)
    return (code, ours, their_code, found), notes


def _rows_of(keys: dict[str, Key], row: int) -> tuple[np.ndarray, int]:
    """The standard's rows for this row of the data, and how many there should be."""
    inside = np.all([found[code[row]][theirs] for code, _, theirs, found in keys.values()], axis=0)
    wanted = np.prod([max(found[code[row]].sum(), 1) for code, _, _, found in keys.values()])
    return np.flatnonzero(inside), int(wanted)


def _require_once(table: Table, used: np.ndarray, keys: dict[str, Key], taken: list[str], reading: Reading) -> None:
    frame, written = table.frame[used], taken[: len(keys)]
    labels = pd.DataFrame({name: [loosest(str(label)) for label in frame[name]] for name in written}, frame.index)
    if not (repeated := labels.duplicated(keep=False)).any():
        return
    telling = [
        name
        for name in frame.columns
        if name not in taken
        and frame[name].nunique() < len(frame)
        and labels.assign(**{name: frame[name]}).duplicated().sum() < labels.duplicated().sum()
    ]
    telling.sort(key=lambda name: frame[name].nunique())
    earlier = reading.settings()[1].where
    keeping = [
        Remedy.of(f"Keep {quoted(level)}", where=(*earlier, f"{name}={level}"))
        for name in telling[:1]
        for level in distinct_ids(frame[name])[1][::-1]
    ]
    fix = f"They differ in {quoted(telling[0])}: keep one value, or make it a stratum." if telling else "Keep one each."
    raise InputError(
        f"The standard gives the same stratum more than once, in {rows_named(frame.index[repeated])}. {fix}",
        remedies=reading.reaching(keeping),
    )


def _unmatched(
    lacking: list[str],
    keys: dict[str, Key],
    table: Table,
    columns: dict[str, str],
    usable: np.ndarray,
    reading: Reading,
) -> InputError:
    for name, (code, ours, _, found) in keys.items():
        if len(strange := ours[np.intersect1d(code[usable], np.flatnonzero(~found.any(axis=1)))]):
            theirs = distinct_ids(table.frame[columns[name]])[1]
            spare = theirs[~found.any(axis=0)]
            starting = {
                level: [other for other in spare if level and other and _starts_alike(level, other)]
                for level in strange
            }
            pairs = {others[0]: level for level, others in starting.items() if len(others) == 1}
            entries = tuple(f"{columns[name]}:{other}={level}" for other, level in pairs.items())
            label = "Read " + listing([f"{quoted(old)} as {quoted(new)}" for old, new in pairs.items()], 3, False)
            recoding = Remedy.of(label, recode=(*reading.settings()[1].recode, *entries))
            return InputError(
                f"The data have {listing(strange)} in {quoted(name)}, where the standard has {listing(theirs, 20)}. "
                "Write them alike, or add them to the standard. Groups that overlap in part cannot be matched.",
                remedies=reading.reaching([recoding] * bool(pairs)),
                asks_for="standard_options",
            )
    return InputError(f"The standard lacks a row for {listing([f'({each})' for each in lacking], 4, False)}. Add it.")


def _starts_alike(one: str, other: str) -> bool:
    """As M and Male do. Numbers that start alike are not the same."""
    shorter, longer = sorted((one.casefold(), other.casefold()), key=len)
    return shorter.isalpha() and longer.startswith(shorter)


def _figures(table: Table, amounts: Amounts, used: np.ndarray) -> np.ndarray:
    """Rows of cases and population, which are zero where the standard is not used."""
    found = np.zeros((2, len(used)))
    found[:, used] = amounts.values(table, used)
    faults = {
        "is empty, hidden or negative": ~(np.isfinite(found) & (found >= 0)).all(axis=0),
        "has a population of zero": used & (found[1] == 0),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{listing(amounts.names)} {fault} in {rows_named(table.frame.index[rows])}. Correct it.")
    return found


def _unused(table: Table, used: np.ndarray, columns: list[str]) -> list[str]:
    if used.all():
        return []
    labels = table.frame.loc[~used, columns].fillna("").astype(str).agg(", ".join, axis=1)
    return [f"Standard: left out {counted(len(labels), 'row')} of totals or other strata: {listing(labels)}."]


def _level_cautions(ratio: float) -> list[str]:
    if 1 / _PLAUSIBLE < ratio < _PLAUSIBLE:
        return []
    return [
        Caution(
            f"The data have {ratio:.3g} times the cases that the standard expects. Check its columns and its unit, and "
            "that both tables cover the same length of time.",
            asks_for=("standard_per", "standard_cases"),
        )
    ]
