"""Cautions reach library users as warnings."""

import warnings
from collections.abc import Iterable, Mapping

from bym2core.messages import FitWarning
from bym2core.notes import Caution


def warn_of(notes: Iterable[str], keywords: Mapping[str, str] | None = None) -> None:
    """`keywords` maps settings to the caller's own, where it does not take them all under their own names."""
    for note in notes:
        if isinstance(note, Caution):
            warnings.warn(FitWarning(note if keywords is None else note.for_settings(keywords)), stacklevel=3)
