"""The kinds of value that a setting takes, and a frozen group of settings that checks them."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Self

from bym2core.messages import InputError, listing, quoted, require_choice

AUTO = "auto"


def option(kind: str, about: str, default: Any = None, choices: tuple[str, ...] = (), flag: str = "") -> Any:
    """A setting. Its kind is column, columns, text, entries, number, estimable, integer, switch, links or named."""
    default = () if kind in ("columns", "entries", "links", "named") else default
    return field(default=default, metadata={"kind": kind, "about": about, "choices": choices, "flag": flag})


def _checked(setting: Field[Any], value: Any) -> Any:
    """The value in its one hashable form, so that equal settings compare equal."""
    kind, name = setting.metadata["kind"], setting.name
    # An empty name is how a command line takes back a column that it gave earlier.
    if value is None or (kind == "column" and isinstance(value, str) and not value):
        return setting.default
    if setting.metadata["choices"]:
        require_choice(name.replace("_", " "), value, setting.metadata["choices"])
    try:
        if kind == "columns":
            return (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))
        if kind == "entries":
            return tuple(dict.fromkeys(_entries(value)))
        if kind == "links":
            return tuple((str(one), str(other)) for one, other in value)
        if kind == "named":
            return tuple(sorted(dict(value).items(), key=lambda item: item[0]))
    except (TypeError, ValueError):
        expected = {"columns": "a list of column names", "links": "a list of pairs of ids", "named": "a dict"}
        expected["entries"] = "a dict or a list of texts"
        raise InputError(f"{name} must be {expected[kind]}, not {quoted(value)}.") from None
    if kind == "estimable" and isinstance(value, str):
        if value.strip().lower() == AUTO:
            return AUTO
        with suppress(ValueError):
            value = float(value)
    if kind in ("number", "estimable") and isinstance(value, Real) and math.isfinite(value):
        return float(value)
    if kind == "integer" and isinstance(value, Integral):
        return int(value)
    if kind == "switch" and isinstance(value, Integral | bool) and value in (0, 1):
        return bool(value)
    if kind in ("column", "text") and isinstance(value, str | Integral):
        return str(value)
    expected = {"number": "a finite number", "integer": "a whole number", "switch": "True or False"}
    expected["estimable"] = f"a number or {quoted(AUTO)}"
    raise InputError(f"{name} must be {expected.get(kind, 'text')}, not {quoted(value)}.")


def _entries(given: Any, prefix: str = "") -> Iterator[str]:
    """As a flag would have them: {"Sex": ["F", "M"]} is Sex=F and Sex=M, and {"Sex": {"f": "F"}} is Sex:f=F."""
    if isinstance(given, Mapping):
        for name, value in given.items():
            yield from _entries(value, f"{prefix}{name}{':' if isinstance(value, Mapping) else '='}")
    elif isinstance(given, str | Real):
        yield f"{prefix}{given}"
    else:
        for value in given:
            yield from _entries(value, prefix)


def require_known(changes: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    if unknown := [name for name in changes if name not in known]:
        raise InputError(f"Unknown setting {listing(unknown)}. The settings here are {listing(known, 99, False)}.")


@dataclass(frozen=True)
class Group:
    def __post_init__(self) -> None:
        for setting in fields(self):
            object.__setattr__(self, setting.name, _checked(setting, getattr(self, setting.name)))

    def updated(self, changes: Mapping[str, Any]) -> Self:
        require_known(changes, self.values())
        return type(self)(**(self.values() | dict(changes)))

    def values(self) -> dict[str, Any]:
        """The settings by keyword, as JSON can hold them."""
        return {
            setting.name: dict(value) if setting.metadata["kind"] == "named" else value
            for setting in fields(self)
            for value in [getattr(self, setting.name)]
        }
