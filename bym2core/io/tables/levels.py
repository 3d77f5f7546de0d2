"""Columns as categories, and levels that are probably one level spelt in two ways."""

import re
import unicodedata
from itertools import zip_longest

import numpy as np
import pandas as pd

from bym2core.ids import distinct_ids
from bym2core.io.tables.cells import MISSING, MOST_RECODED, recoding
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution

_MOST_COMPARED = 10_000  # Far more levels than a model takes.
_MOST_LEVELS = 20  # In a longer list, such as of car models, real levels differ by a letter.
_RARER = 5  # A slip is at least this many times rarer than the level that was meant.
_SHORTEST_WORD = 4  # Shorter ones are codes, in which each letter and accent counts.
# Signs tell levels apart (A+ and A-, <5 and 5), and so does any mark before a digit that follows none or another.
_PUNCTUATION = re.compile(r"""[\s.,;:_/"()。、]+(?!\d)|(?<=[^\W\d])[\s.,;:_/"(-]+(?=\w)|(?<=\w)['’](?=\w)|[!?]+$""")
_SPACE = re.compile(r"(?<!\d)\s+|\s+(?!\d)")


def _folded(level: str) -> str:
    def unaccented(word: re.Match[str]) -> str:
        return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", word[0])))

    folded = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", level).casefold())
    return folded if folded.isascii() else re.sub(rf"[\w.]{{{_SHORTEST_WORD},}}", unaccented, folded)


def _is_slip(written: str, meant: str) -> bool:
    """Whether a word is another cut short, or with one letter added, dropped, changed or swapped."""
    if len(meant) < _SHORTEST_WORD or not meant.isalpha() or re.fullmatch("[ivx]+", meant):
        return False
    if written.endswith(".") and len(written) >= _SHORTEST_WORD and meant.startswith(written[:-1]):
        return True
    same = next(at for at, (one, other) in enumerate(zip_longest(written, meant)) if one != other)
    one, other = written[same:], meant[same:]
    # A first letter can turn a word's sense, a last one its gender, and a sign or digit makes a grade.
    if not same or not written.rstrip("*").isalpha():
        return False
    changed = len(meant) > _SHORTEST_WORD and len(other) > 1 and one[1:] == other[1:]
    swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    return changed or swapped or one[1:] == other or one == other[1:]


def _slip_cautions(name: object, levels: pd.Index, rows: np.ndarray) -> list[str]:
    if len(levels) > _MOST_LEVELS:
        return []
    words, changes = [_folded(level).split() for level in levels], {}
    for rare, level in enumerate(levels):
        meant = []
        for common in np.flatnonzero(rows >= _RARER * rows[rare]).tolist():
            differing = [pair for pair in zip_longest(words[rare], words[common], fillvalue="") if pair[0] != pair[1]]
            if len(differing) == 1 and _is_slip(*differing[0]):
                meant.append(levels[common])
        if len(meant) == 1:
            changes[level] = meant[0]
    if not changes:
        return []
    pairs = listing([f"{quoted(old)} for {quoted(new)}" for old, new in changes.items()], quote=False)
    singly = [recoding(name, {old: new}) for old, new in changes.items()] * (len(changes) > 1)
    found = f"Column {quoted(name)} has rare levels that may be slips, and are kept apart: {pairs}."
    return [Caution(f"{found} Spell them alike if they are the same.", [recoding(name, changes), *singly])]


def _spelling_key(level: str) -> str:
    folded = _folded(level)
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
        f"Column {quoted(name)} has levels that differ only by case, accents, punctuation or spacing, and are kept "
        f"apart: {listing(sorted(levels[alike], key=_spelling_key))}. Spell them alike if they are the same.",
        [recoding(name, changes)] if len(changes) <= MOST_RECODED else [],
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
    counts = np.bincount(codes, minlength=len(levels))[~missing]
    notes += _spelling_cautions(column.name, levels[~missing], counts)
    notes += _slip_cautions(column.name, levels[~missing], counts)
    return pd.Series(levels.where(~missing).take(codes), index=column.index, name=column.name), notes
