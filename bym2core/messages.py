"""How we tell users about their input: errors, cautions, and the wording that these share."""

from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from itertools import islice

Progress = Callable[[float, str], None]
"""Called with the share done and the current step. It may raise to cancel the work."""


class InputError(ValueError):
    """The input cannot be used as it is. The message names the cause and the fix."""


class FitWarning(UserWarning):
    """The work went ahead, but something was dropped, guessed or left in doubt."""


class Caution(str):
    """A note that may change the results, as opposed to one that only informs."""

    __slots__ = ()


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


def require_column(name: str, columns: Iterable[object], where: str = "the table") -> None:
    known = [str(column) for column in columns]
    if name in columns:
        return
    by_lower = {column.lower(): column for column in known}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {quoted(by_lower[close[0]])}?" if close else ""
    raise InputError(f"There is no column {quoted(name)} in {where}.{hint} The columns are {listing(known, 25)}.")


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{quoted(value)} is not a known {what}. Choose from {listing(choices, 20)}.")
