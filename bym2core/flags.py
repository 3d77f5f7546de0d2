"""Settings as flags of the command line, quoted for a shell."""

import shlex
from collections.abc import Mapping
from typing import Any

from bym2core.settings import SETTINGS


def flag_of(name: str) -> str:
    """Of a setting, or of an argument such as `areas`."""
    flag = SETTINGS[name].metadata["flag"] if name in SETTINGS else name.replace("_options", "-option")
    return "--" + (flag or name).replace("_", "-")


def flags_for(values: Mapping[str, Any]) -> list[str]:
    """Each entry is one flag with its values."""
    return [entry for name, value in values.items() for entry in _entries(name, value)]


def _entries(name: str, value: Any) -> list[str]:
    flag, kind = flag_of(name), SETTINGS[name].metadata["kind"] if name in SETTINGS else ""
    if kind == "switch":
        return [flag if value else flag.replace("--", "--no-", 1)]
    if value is None:
        return [_entry(flag, "")]
    if kind == "links":
        # Ids are trimmed on reading, and the space keeps one that starts with a hyphen from being taken for a flag.
        return [" ".join([flag, *(shlex.quote(" " * area.startswith("-") + area) for area in link)]) for link in value]
    if isinstance(value, Mapping):
        return [_entry(flag, f"{key}={entry}") for key, entry in value.items()]
    return [_entry(flag, entry) for entry in (value if isinstance(value, list | tuple) else [value])]


def _entry(flag: str, value: object) -> str:
    return f"{flag}{'=' if str(value).startswith('-') else ' '}{shlex.quote(str(value))}"
