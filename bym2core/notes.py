"""What we tell users about their input, and what they can do about it.

A note's text says what was found and why it matters, in words that suit every front end. How to mend it is data
beside the text, which the command line shows as flags, Python as keywords and the app as buttons.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, Self

MOST_REMEDIES = 4  # More than this is a menu, and no longer advice.


@dataclass(frozen=True)
class Remedy:
    """A change of settings. Each value is the setting's whole new value, so a list repeats what it held before."""

    label: str
    changes: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, label: str, /, **changes: Any) -> Self:
        return cls(label, tuple(changes.items()))

    @property
    def keywords(self) -> dict[str, Any]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in self.changes}


class Note(str):
    """Something that only informs. It is a string, so a plain string serves for a note with nothing to offer."""

    severity: ClassVar[str] = "note"
    remedies: tuple[Remedy, ...]
    """The likeliest first."""
    asks_for: tuple[str, ...]
    """The settings or input files that bear on it, for a user who has to find their own value."""

    def __new__(cls, text: object, remedies: Iterable[Remedy] = (), asks_for: str | Iterable[str] = ()) -> Self:
        note = super().__new__(cls, text)
        names = (asks_for,) if isinstance(asks_for, str) else tuple(asks_for)
        vars(note).update(remedies=tuple(islice(remedies, MOST_REMEDIES)), asks_for=names)
        return note

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A note never changes.")

    @property
    def text(self) -> str:
        return str(self)

    def prefixed(self, prefix: str) -> Self:
        return type(self)(prefix + self, self.remedies, self.asks_for)

    def for_settings(self, names: Mapping[str, str]) -> Self:
        """With only the advice that can be followed where these settings exist, each under its name there."""
        remedies = [
            Remedy(remedy.label, tuple((names[name], value) for name, value in remedy.changes))
            for remedy in self.remedies
            if all(name in names for name, _ in remedy.changes)
        ]
        return type(self)(self, remedies, [names[name] for name in self.asks_for if name in names])


class Caution(Note):
    """Something that may change the results."""

    severity = "caution"


def as_note(said: str) -> Note:
    return said if isinstance(said, Note) else Note(said)
