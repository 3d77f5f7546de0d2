"""The user's own changes to a table: columns stacked, values read as others, and rows chosen."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.io.rows.conditions import cells_equal, chosen_rows, parsed
from bym2core.io.rows.wide import stacked
from bym2core.io.tables.table import LeftOut, Table
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Caution, Note, Remedy, as_note
from bym2core.settings import RowSettings

ONES = "rows"


def edited_table(table: Table, settings: RowSettings) -> Table:
    if settings == RowSettings():
        return table
    with adding_to(settings):
        frame, notes = _corrected(table.frame, settings, table.decimal)
        tests, of_tests = chosen_rows(frame, settings.where, table.decimal)
    left_out = [replace(part, cells=_corrected(part.cells, settings, table.decimal)[0]) for part in table.left_out]
    kept = np.ones(len(frame), dtype=bool)
    for failing, passes in tests.items():
        if (lost := kept & ~passes).any():
            left_out.append(LeftOut(failing, frame[lost]))
            notes.append(f"Left out, as asked: {counted(int(lost.sum()), 'row')} where {failing}.")
        kept &= passes
    if not kept.any():
        raise InputError(f"No row meets all of {listing(settings.where)}. Take one of them back.", asks_for="where")
    said = tuple(added_to(note, settings) for note in (*table.notes, *notes, *of_tests))
    return replace(table, frame=frame if kept.all() else frame[kept], notes=said, left_out=tuple(left_out))


def added_to(said: str, settings: RowSettings) -> Note:
    """A remedy is made with its new entries alone. Here it gains those that are set, so as not to undo them."""
    note, held = as_note(said), settings.values()
    remedies = [
        Remedy(remedy.label, tuple((name, _both(held.get(name), value)) for name, value in remedy.changes))
        for remedy in note.remedies
    ]
    return type(note)(note, remedies, note.asks_for)


def _both(held: tuple[str, ...] | None, new: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*held, *new])) if held else new


@contextmanager
def adding_to(settings: RowSettings) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.note = added_to(error.note, settings)
        raise


def _corrected(frame: pd.DataFrame, settings: RowSettings, decimal: str | None) -> tuple[pd.DataFrame, list[str]]:
    frame, notes = stacked(frame, settings.wide) if settings.wide else (frame, [])
    if settings.count_rows:
        if ONES in frame:
            raise InputError(f"Rows are counted in a new column {quoted(ONES)}, but the table has one. Rename it.")
        frame = frame.assign(**{ONES: 1})
    changed: dict[str, pd.Series] = {}
    for setting, names, old, new in _replacements(frame, settings):
        # Sought in the cells as written, so that two values can be swapped.
        found = {name: rows for name in names if (rows := cells_equal(frame[name], [old], decimal)[0]).any()}
        for name, rows in found.items():
            changed[name] = _with_value(changed.get(name, frame[name]), rows, new)
        if found:
            cells = counted(sum(int(rows.sum()) for rows in found.values()), "cell")
            notes.append(f"Read {quoted(old)} as {quoted(new) if new else 'missing'} in {cells} of {listing(found)}.")
        else:
            where = f"column {quoted(names[0])}" if len(names) == 1 else "the table"
            notes.append(Caution(f"There is no {quoted(old)} in {where}, so nothing was changed.", asks_for=setting))
    return frame.assign(**changed), notes


def _replacements(frame: pd.DataFrame, settings: RowSettings) -> Iterator[tuple[str, list[str], str, str]]:
    """The setting, the columns, the value as written, and what it is read as."""
    for setting, new in (("missing", ""), ("zero", "0")):
        for text in getattr(settings, setting):
            entry = parsed(text, frame.columns, ("=",))
            everywhere = [name for name in frame if frame[name].dtype.name != "geometry"]
            yield setting, [entry.column] if entry else everywhere, entry.value if entry else text.strip(), new
    for text in settings.recode:
        entry = parsed(text, frame.columns, (":",))
        if entry is None or "=" not in entry.value:
            raise InputError(
                f"{quoted(text)} is not of the form column:old=new. The columns are {listing(frame.columns, 25)}.",
                asks_for="recode",
            )
        old, _, new = entry.value.rpartition("=")
        yield "recode", [entry.column], old.strip(), new.strip()


def _with_value(column: pd.Series, rows: np.ndarray, text: str) -> pd.Series:
    if column.dtype == "str":
        return column.mask(rows, text)
    if pd.api.types.is_numeric_dtype(column) and not pd.isna(number := pd.to_numeric(text or "0", errors="coerce")):
        return column.astype("float64").mask(rows, number if text else np.nan)
    return column.astype(object).mask(rows, text or None)
