"""Progress and notes on the terminal."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bym2core.messages import Caution, Progress, no_progress

_WIDTH = 24


def printable(text: object) -> str:
    """Users' text may hold control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in str(text))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield no_progress
        return

    def show(share: float, step: str) -> None:
        print(f"\r[{'#' * round(share * _WIDTH):{_WIDTH}}] {step:45}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print("\r" + " " * (_WIDTH + 48) + "\r", end="", file=sys.stderr, flush=True)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        if isinstance(note, Caution):
            print(f"Caution: {printable(note)}", file=sys.stderr)
        else:
            print(f"Note: {printable(note)}")
