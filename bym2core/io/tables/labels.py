"""Row labels that are not written out in full: only on a group's first row, or packed into one column."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.ids import column_named, distinct_ids
from bym2core.io.tables.cells import could_be_numbers
from bym2core.io.tables.first_rows import YEAR
from bym2core.io.tables.headers import unused_name
from bym2core.io.tables.table import Table
from bym2core.io.tables.totals import ROUNDING, readings
from bym2core.messages import listing, quoted, require_column, rows_named
from bym2core.notes import Caution, Remedy

_LABEL_COLUMNS = 6  # Labels are looked for this far from the left.
_LEAST_EMPTY = 0.3  # Groups of two rows and a subtotal leave a third of the labels empty.
_SAMPLE_ROWS = 3_000
_PACKING = ",;|"
_DITTO = ("〃", "″", '"', "''", "„", '-"-', "-„-", "-«-", "-»-", "-//-", "同上", "ditto", "Ditto")


def _is_empty(column: pd.Series) -> np.ndarray:
    return (column.isna() | column.eq("")).to_numpy(dtype=bool)


def _filled_down(column: pd.Series, rows: np.ndarray | None = None) -> pd.Series:
    """With the label above in its empty cells, or in those of them that `rows` marks."""
    empty = _is_empty(column) if rows is None else _is_empty(column) & rows
    source = np.maximum.accumulate(np.where(empty, 0, np.arange(len(column))))
    filled = column.iloc[source].set_axis(column.index)
    whole = filled.dtype == float and ((filled.abs() < 2**53) & (filled == filled.round())).all()
    return filled.astype("int64") if whole else filled  # Only its gaps made floats of a sheet's whole numbers.


def _holds_labels(column: pd.Series) -> bool:
    """Whether it has words, codes or years. An amount that was filled down would be counted several times."""
    labels = pd.Series(distinct_ids(column.head(_SAMPLE_ROWS))[1].drop("", errors="ignore"))
    if labels.empty or could_be_numbers(labels)[1].mean() > 0.5:
        return True
    is_code = labels.str.fullmatch("[0-9]+").all() and labels.str.len().nunique() == 1
    is_code = is_code and (len(labels) > 4 or labels.str.startswith("0").any())
    return bool(is_code or all(map(YEAR.fullmatch, labels))) or _takes_turns(column.head(_SAMPLE_ROWS))


def _takes_turns(column: pd.Series) -> bool:
    """Whether the same values come round in the same order, as codes do and amounts do not."""
    codes, values = pd.factorize(column[~_is_empty(column)])
    return 1 < len(values) <= len(codes) / 3 and bool((codes == np.arange(len(codes)) % len(values)).all())


def _without_dittos(table: Table) -> Table:
    for name in table.frame.columns[:_LABEL_COLUMNS]:
        column = table.frame[name]
        start = column.head(_SAMPLE_ROWS).isin(_DITTO).to_numpy()
        if start.any() and not start[0]:
            source = np.maximum.accumulate(np.where(column.isin(_DITTO), 0, np.arange(len(column))))
            table = _with_column(table, name, column.iloc[source].set_axis(column.index))
            table = table.noting(f"In column {quoted(name)}, each ditto mark was read as the value above it.")
    return table


def _has_gaps(column: pd.Series) -> bool:
    empty = _is_empty(column.head(_SAMPLE_ROWS))
    return not empty[0] and empty.mean() >= _LEAST_EMPTY and (~empty).sum() > 1


def _cycles(inner: pd.DataFrame, written: np.ndarray) -> bool:
    """Whether the inner labels start over at each written label, and never recur before the next."""
    key = inner.groupby(list(inner), dropna=False, sort=False).ngroup().to_numpy()
    group = np.cumsum(written) - 1
    several = np.bincount(group) > 1
    if several.sum() < 2 or 3 * several.sum() < len(several) or pd.Index(group * (key.max() + 1) + key).has_duplicates:
        return False
    starts = np.bincount(key[written][several])
    return bool(starts.max() >= max(2, several.sum() / 3) and key.max() + 1 <= 2 * len(key) / 3)


def _inner_labels(frame: pd.DataFrame, position: int, written: np.ndarray) -> list[str]:
    """The columns to the right that cycle under this one, if any do."""
    names = [name for name in frame.columns[position + 1 : -1][:_LABEL_COLUMNS] if _is_empty(frame[name]).mean() <= 0.5]
    # A name beside a code changes with it, and so is no inner label.
    names = [name for name in names if (_changes(frame[name]) & ~written).any()]
    return next((names[:count] for count in range(1, len(names) + 1) if _cycles(frame[names[:count]], written)), [])


def _changes(column: pd.Series) -> np.ndarray:
    codes = pd.factorize(column)[0]
    return np.append(True, codes[1:] != codes[:-1])


def _without_subtotals(table: Table, name: str, inner: str, written: np.ndarray) -> Table:
    """A pivot table sums a group in a row with no inner label: the group's first, or one of its own below it."""
    frame = table.frame
    outer = written & _is_empty(frame[inner])
    if not outer.any():
        return table
    group = np.cumsum(written) - 1
    summed = np.where(np.bincount(group)[group] > 1, group, group - 1)[outer]
    figures = frame.iloc[:, frame.columns.get_loc(inner) + 1 :]
    agreeing = []
    for _, column in figures.items():
        for values in readings(column):
            sums = np.bincount(group[~outer], values.fillna(0)[~outer], group[-1] + 1)
            agreeing.append(np.isclose(values[outer], sums[summed], rtol=ROUNDING) & (summed >= 0))
    # A count can equal a sum by chance, so the column that agrees most often decides.
    best = max(agreeing, key=np.sum, default=np.zeros(outer.sum(), bool))
    if 2 * best.sum() > len(best):
        rows, reason = frame.index[outer][best], f"the subtotals of {quoted(name)}"
        return table.without(rows, reason, is_total=True).noting(f"Left out {rows_named(rows)}: {reason}.")
    bare = outer & np.all([_is_empty(column) for _, column in figures.items()], axis=0)
    return replace(table, frame=frame[~bare]) if bare.sum() == outer.sum() else table


def _with_column(table: Table, name: str, column: pd.Series) -> Table:
    frame = table.frame.copy(deep=False)
    frame[name] = column
    return replace(table, frame=frame)


def with_given_labels(table: Table, fill_down: Sequence[str]) -> Table:
    for given in fill_down:
        name = column_named(given, table.frame.columns)
        require_column(name, table.frame.columns)
        table = _with_column(table, name, _filled_down(table.frame[name]))
    return table


def with_group_labels(table: Table, fill_down: Sequence[str], merged: Mapping[str, list[int]]) -> Table:
    """With outer labels on every row where inner ones that cycle, or merged cells, prove the groups.

    `merged` has, by column, the rows that a merged cell covers below its first.
    """
    table = with_given_labels(_without_dittos(table), fill_down)
    proved, doubtful = list[str](), list[str]()
    names = table.frame.columns[:-1][:_LABEL_COLUMNS].tolist()
    gapped = [name for name in names if _has_gaps(table.frame[name])]
    for name in reversed(gapped):
        frame, position = table.frame, names.index(name)
        if not (is_labels := _holds_labels(frame[name])) and position:
            continue
        written, left = ~_is_empty(frame[name]), names[:position]
        # Rows that a full column already groups in this way need no more labels: these are remarks.
        if any((_changes(frame[other]) == written).all() for other in left if other not in gapped):
            continue
        new = _changes(frame[name][written])
        for other in set(left) & set(gapped):
            new |= ~_is_empty(frame[other])[written]
        if not new.all():
            continue
        if inner := _inner_labels(frame, position, written):
            table = _without_subtotals(_with_column(table, name, _filled_down(frame[name])), name, inner[0], written)
            proved.insert(0, name)
        elif is_labels and set(left) <= set(gapped) and frame[name][written].is_unique and name not in merged:
            doubtful.insert(0, name)
    for name, rows in merged.items():
        column = table.frame[name]
        covered = column.index.isin(rows) & _is_empty(column)
        if covered.any() and (name == table.frame.columns[0] or _holds_labels(column)):
            table = _with_column(table, name, _filled_down(column, covered))
            proved.append(name)
        elif covered.any():
            doubtful.append(name)
    if proved:
        table = table.noting(f"Filled down {listing(proved)}: each label was written only on its group's first row.")
    if doubtful:
        found = f"Column {listing(doubtful)} has values on some rows only, and counts as missing on the rest."
        remedy = Remedy.of("Fill the labels down", fill_down=(*fill_down, *doubtful))
        table = table.noting(Caution(f"{found} If each stands for the rows below it too, fill it down.", [remedy]))
    return table


def _splitting(mark: str, names: list[str]) -> Callable[[pd.DataFrame], pd.DataFrame]:
    def split(frame: pd.DataFrame) -> pd.DataFrame:
        codes, labels = distinct_ids(frame.iloc[:, 0])
        parts, frame = pd.Series(labels).str.split(mark, expand=True, regex=False), frame.copy(deep=False)
        for place, name in enumerate(names):
            frame[name] = parts[place].fillna("").str.strip().array.take(codes) if place in parts else ""
        return frame

    return split


def with_unpacked_labels(table: Table) -> Table:
    """With a column for each field, where the first column and its name are lists of one length."""
    packed = table.frame.columns[0]
    for mark in _PACKING:
        fields = packed.split(mark)
        # A space after the mark makes it punctuation, as in "County, State".
        if len(fields) < 2 or not all(field and field == field.strip() for field in fields):
            continue
        if (distinct_ids(table.frame[packed])[1].str.count(re.escape(mark)) == len(fields) - 1).all():
            names: list[str] = []
            for field in fields:  # What follows a backslash is the heading of the other columns.
                names.append(unused_name(field.partition("\\")[0] or field, [*table.frame.columns, *names]))
            note = f"Column {quoted(packed)} holds several fields, which are now also the columns {listing(names)}."
            return replace(table.changed(_splitting(mark, names)), added=(*table.added, *names)).noting(note)
    return table
