"""Columns as categories, and levels that are probably one level spelt in two ways."""

import re
import unicodedata

import numpy as np
import pandas as pd

from bym2core.ids import distinct_ids
from bym2core.io.tables.cells import MISSING, recoding
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution

_MOST_COMPARED = 10_000  # Far more levels than a model takes.
_MOST_RECODED = 30
# Signs tell levels apart (A+ and A-, <5 and 5), and so does any mark before a digit that follows none or another.
_PUNCTUATION = re.compile(r"""[\s.,;:_/"()。、]+(?!\d)|(?<=[^\W\d])[\s.,;:_/"(-]+(?=\w)|(?<=\w)['’](?=\w)|[!?]+$""")
_SPACE = re.compile(r"(?<!\d)\s+|\s+(?!\d)")


def _spelling_key(level: str) -> str:
    folded = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", level).casefold())
    return _PUNCTUATION.sub("", _SPACE.sub("", folded)) or folded


def _spelling_cautions(name: object, levels: pd.Index, rows: np.ndarray) -> list[str]:
    keys = levels.map(_spelling_key) if len(levels) <= _MOST_COMPARED else levels.str.lower()
    alike = keys.duplicated(keep=False)
    if not alike.any():
        return []
    commonest: dict[str, str] = {}
    changes = {}
    for place in sorted(np.flatnonzero(alike).tolist(), key=lambda place: -rows[place]):
        if (usual := commonest.setdefault(keys[place], levels[place])) != levels[place]:
            changes[levels[place]] = usual
    caution = Caution(
        f"Column {quoted(name)} has levels that differ only by case, punctuation or spacing, and are kept apart: "
        f"{listing(sorted(levels[alike], key=_spelling_key))}. Spell them alike if they are the same.",
        [recoding(name, changes)] if len(changes) <= _MOST_RECODED else [],
    )
    return [caution]


def categories(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """The column as trimmed text, with NaN where a value is missing."""
    codes, levels = distinct_ids(column)
    missing = levels.str.lower().isin(MISSING)
    notes: list[str] = []
    marked = missing & (levels != "")
    if marked.any():
        rows = counted(int(marked[codes].sum()), "row")
        notes.append(Caution(f"Column {quoted(column.name)} has {listing(levels[marked])} in {rows}, read as missing."))
    notes += _spelling_cautions(column.name, levels[~missing], np.bincount(codes, minlength=len(levels))[~missing])
    return pd.Series(levels.where(~missing).take(codes), index=column.index, name=column.name), notes
