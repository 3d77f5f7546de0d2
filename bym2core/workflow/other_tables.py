"""A table beside the data, such as the current factors. One setting holds all the options for reading it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from bym2core.io.rows.edits import edited_table
from bym2core.io.source import Source
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, listing
from bym2core.notes import Note, Remedy, as_note
from bym2core.settings import SETTINGS, JoinSettings, RowSettings, TableSettings

_OF_JOIN = ("data_id", "id_rule", "area_key", "area_rule", "assign", "coordinates", "coordinates_crs")
_OPTIONS = {
    name.removeprefix("data_"): name for name in (*TableSettings().values(), *RowSettings().values(), *_OF_JOIN)
}
_KEYS = {name: key for key, name in _OPTIONS.items()}
_SWITCHES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_BETWEEN_ENTRIES = " & "


@dataclass(frozen=True)
class Reading:
    title: str
    """Starts whatever is said of this table."""
    setting: str
    """The name of the setting that holds the options."""
    options: tuple[tuple[str, Any], ...] = ()
    id_setting: str = ""
    """The setting that names its column of area ids, if it has one of its own."""

    def _given(self, names: Iterable[str]) -> dict[str, Any]:
        if unknown := [key for key, _ in self.options if key not in _OPTIONS]:
            raise InputError(f"{listing(unknown)} is no reading option. Choose from {listing(_OPTIONS, 30, False)}.")
        return {_OPTIONS[key]: _parsed(_OPTIONS[key], value) for key, value in self.options if _OPTIONS[key] in names}

    def settings(self) -> tuple[TableSettings, RowSettings]:
        return TableSettings(**self._given(TableSettings().values())), RowSettings(
            **self._given(RowSettings().values())
        )

    def join(self, id_column: str | None = None) -> JoinSettings:
        given = JoinSettings(**self._given(_OF_JOIN))
        return replace(given, data_id=id_column or given.data_id)

    def with_join(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The options, with the rules that were found for this table written in."""
        found = {_KEYS[name]: value for name, value in settings.items() if value and name != "data_id"}
        return dict(self.options) | _written(found)

    def reaching(self, remedies: Iterable[Remedy]) -> list[Remedy]:
        """Remedies for the data, as remedies for this table."""
        found = []
        for remedy in remedies:
            changes = remedy.keywords
            own = {self.id_setting: changes.pop("data_id")} if self.id_setting and "data_id" in changes else {}
            if set(changes) <= set(_KEYS):
                options = dict(self.options) | _written({_KEYS[name]: value for name, value in changes.items()})
                found.append(Remedy.of(remedy.label, **own | ({self.setting: options} if changes else {})))
        return found

    def _setting_for(self, name: str) -> str:
        return self.id_setting if name == "data_id" and self.id_setting else self.setting

    def reworded(self, said: str) -> Note:
        """With this table's title, and with remedies that reach this table and not the data."""
        note = as_note(said)
        asks_for = dict.fromkeys(self._setting_for(name) for name in note.asks_for if name in _KEYS)
        return type(note)(f"{self.title}: {note}", self.reaching(note.remedies), asks_for)

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            reworded = InputError(self.reworded(error.note))
            if isinstance(error, ChoiceNeeded) and error.setting == "data_id" and self.id_setting:
                reworded = ChoiceNeeded("", self.id_setting, error.choices)
                reworded.note = self.reworded(error.note)
            raise reworded from error


def read_other(source: Source, reading: Reading) -> Table:
    with reading.errors():
        of_table, of_rows = reading.settings()
        table = edited_table(read_source(source, of_table), of_rows)
    return replace(table, notes=tuple(map(reading.reworded, table.notes)))


def _parsed(name: str, value: Any) -> Any:
    """A command line has only text to give."""
    kind = SETTINGS[name].metadata["kind"]
    if isinstance(value, str) and kind in ("columns", "entries"):
        return value.split(_BETWEEN_ENTRIES) if value else None
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) and kind == "switch" else value


def _written(options: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: _BETWEEN_ENTRIES.join(value) if isinstance(value, list) else "" if value is None else str(value)
        for key, value in options.items()
    }
