"""Cautions reach library users as warnings."""

import warnings
from collections.abc import Iterable

from bym2core.messages import Caution, FitWarning


def warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        if isinstance(note, Caution):
            warnings.warn(str(note), FitWarning, stacklevel=3)
