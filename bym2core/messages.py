"""Errors and warnings about the input, and the wording that they share."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from typing import Any

from bym2core.notes import Note, Remedy, as_note

Progress = Callable[[float, str], None]
"""Called with the share done and the current step. It may raise to cancel the work."""


class _WithRemedies(Exception):
    """Its message is for Python. Other front ends show `note` in their own way."""

    def __init__(self, *args: object, remedies: Iterable[Remedy] = (), asks_for: str | Iterable[str] = ()) -> None:
        super().__init__(*args)
        given = args[0] if len(args) == 1 else None
        self.note = given if isinstance(given, Note) else Note(super().__str__(), remedies, asks_for)

    @property
    def remedies(self) -> list[dict[str, Any]]:
        """Keywords to add to the call, the likeliest first."""
        return [remedy.keywords for remedy in self.note.remedies]

    def __str__(self) -> str:
        tries = [", ".join(f"{name}={value!r}" for name, value in keywords.items()) for keywords in self.remedies]
        if tries:
            return f"{self.note} Try: {' or '.join(tries)}"
        asked = " or ".join(f"{name}=" for name in self.note.asks_for)
        return f"{self.note} (See {asked})" if asked else self.note.text


class InputError(_WithRemedies, ValueError):
    """The input cannot be used as it is. The message names the cause and the fix."""


class FitWarning(_WithRemedies, UserWarning):
    """The work went ahead, but something was dropped, guessed or left in doubt."""


class ChoiceNeeded(InputError):
    """The input can be read in several ways, and the user has to pick one of `choices` for `setting`."""

    def __init__(
        self, message: str, setting: str = "", choices: Iterable[str] = (), likely: Iterable[str] | None = None
    ) -> None:
        """`likely` are the choices that are worth offering as remedies, if not all are."""
        self.setting, self.choices = setting, list(choices)
        super().__init__(message, remedies=using(setting, self.choices if likely is None else likely), asks_for=setting)


def using(setting: str, values: Iterable[object]) -> list[Remedy]:
    """One remedy for each value that the setting might take."""
    return [Remedy.of(f"Use {quoted(value)}", **{setting: value}) for value in values]


@contextmanager
def offering(names: Mapping[str, str]) -> Iterator[None]:
    """Errors from inside offer only these settings, each under the name that it maps to."""
    try:
        yield
    except InputError as error:
        error.note = error.note.for_settings(names)
        raise


def without_remedies(notes: Iterable[str]) -> list[Note]:
    """For notes on a file that the settings do not reach."""
    return [as_note(note).for_settings({}) for note in notes]


def no_progress(share: float, step: str) -> None:
    """The progress callback of callers that have none."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """A callback whose 0 to 1 is `start` to `end` of the whole."""
    return lambda share, step: progress(start + share * (end - start), step)


def quoted(value: object) -> str:
    text = str(value)
    return f"'{text if len(text) <= 60 else text[:57] + '...'}'"


def listing(values: Collection[object], most: int = 6, quote: bool = True) -> str:
    """The first few values, and how many more there are."""
    shown = ", ".join(quoted(value) if quote else str(value) for value in islice(values, most))
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def rows_named(labels: Collection[object]) -> str:
    return ("row " if len(labels) == 1 else "rows ") + listing(labels, quote=False)


def require_column(name: str, columns: Iterable[object], where: str = "the table", setting: str = "") -> None:
    """`setting` is the one that gave the name, so that a near miss can be offered in its place."""
    known = [str(column) for column in columns]
    if name in columns:
        return
    close = close_matches(name, known)[:1]
    hint = f" Did you mean {quoted(close[0])}?" if close else ""
    raise InputError(
        f"There is no column {quoted(name)} in {where}.{hint} The columns are {listing(known, 25)}.",
        remedies=using(setting, close if setting else ()),
    )


def close_matches(name: object, known: Iterable[str]) -> list[str]:
    by_lower = {entry.lower(): entry for entry in known}
    return [by_lower[match] for match in get_close_matches(str(name).lower(), by_lower)]


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{quoted(value)} is not a known {what}. Choose from {listing(choices, 20)}.")
