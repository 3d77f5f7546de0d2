"""Progress and notes on the terminal."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from bym2core.flags import flag_of, flags_for
from bym2core.messages import Progress, no_progress
from bym2core.notes import Caution, Note, as_note
from bym2core.viz.wording import WORDS, Words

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


def show_notes(notes: Iterable[str], flags: Mapping[str, str], words: Words = WORDS["pricing"]) -> None:
    """`flags` are those that the command takes."""
    for note in map(as_note, notes):
        if isinstance(note, Caution):
            print(f"Caution: {with_remedies(note.for_settings(flags), words)}", file=sys.stderr)
        else:
            print(f"Note: {with_remedies(note.for_settings(flags), words)}")


def with_remedies(note: Note, words: Words = WORDS["pricing"]) -> str:
    """The text on one line, then a line of flags to append for each remedy."""
    lines = [words.said(note.text), *(f"try: {' '.join(flags_for(remedy.keywords))}" for remedy in note.remedies)]
    if note.asks_for and not note.remedies:
        lines[0] += f" (See {' or '.join(map(flag_of, note.asks_for))})"
    return "\n".join(printable(line).replace("\n", " ") for line in lines)
