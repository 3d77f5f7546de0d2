"""A table beside the data, such as the current factors. One setting holds all the options for reading it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from bym2core.io.rows.edits import edited_table
from bym2core.io.source import Source
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, listing
from bym2core.notes import Note, Remedy, as_note
from bym2core.settings import SETTINGS, RowSettings, TableSettings

_OPTIONS = {name.removeprefix("data_"): name for name in TableSettings().values() | RowSettings().values()}
_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_BETWEEN_ENTRIES = " & "


@dataclass(frozen=True)
class Reading:
    title: str
    """Starts whatever is said of this table."""
    setting: str
    """The name of the setting that holds the options."""
    options: tuple[tuple[str, Any], ...] = ()

    def settings(self) -> tuple[TableSettings, RowSettings]:
        if unknown := [key for key, _ in self.options if key not in _OPTIONS]:
            raise InputError(f"{listing(unknown)} is no reading option. Choose from {listing(_OPTIONS, 20, False)}.")
        given = {_OPTIONS[key]: _parsed(_OPTIONS[key], value) for key, value in self.options}
        of_table = {name: given.pop(name) for name in TableSettings().values() if name in given}
        return TableSettings(**of_table), RowSettings(**given)

    def reworded(self, said: str) -> Note:
        """With this table's title, and with remedies that reach this table and not the data."""
        note = as_note(said)
        known = note.for_settings({name: key for key, name in _OPTIONS.items()})
        remedies = [
            Remedy.of(remedy.label, **{self.setting: dict(self.options) | _written(remedy.keywords)})
            for remedy in known.remedies
        ]
        return type(note)(f"{self.title}: {note}", remedies, [self.setting] * bool(known.asks_for))

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(self.reworded(error.note)) from error


def read_other(source: Source, reading: Reading) -> Table:
    with reading.errors():
        of_table, of_rows = reading.settings()
        table = edited_table(read_source(source, of_table), of_rows)
    return replace(table, notes=tuple(map(reading.reworded, table.notes)))


def _parsed(name: str, value: Any) -> Any:
    """A command line has only text to give."""
    kind = SETTINGS[name].metadata["kind"]
    if isinstance(value, str) and kind in ("columns", "entries"):
        return value.split(_BETWEEN_ENTRIES)
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) and kind == "switch" else value


def _written(options: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: _BETWEEN_ENTRIES.join(value) if isinstance(value, list) else str(value) for key, value in options.items()
    }
