"""Remedies for the words in a column of numbers."""

import re
from decimal import Decimal

import numpy as np

from bym2core.io.tables.cells import MOST_RECODED, PLAIN, ZERO_WORDS, Cells, matches
from bym2core.notes import Remedy

_LOOKALIKES = str.maketrans("OoIl", "0011")
_ONE_NUMBER = re.compile(r"\D*?((?:(?<!\w)[-−])?(?:(?<![\w.])[.,])?[0-9]+(?:[.,][0-9]+|[ '][0-9]{3})*)(\D*)")
_MULTIPLIERS = {"k": 10**3, "thousand": 10**3, "mn": 10**6, "million": 10**6, "bn": 10**9, "billion": 10**9}


def _number_in(cell: str) -> str | None:
    """The one number that a cell holds, perhaps with digits typed as letters."""
    if re.fullmatch(r"[0-9][0-9.,]*", digits := cell.translate(_LOOKALIKES)):
        return digits
    return match[1] if (match := _ONE_NUMBER.fullmatch(cell)) else None


def _multiplied(cell: str) -> str | None:
    match = _ONE_NUMBER.fullmatch(cell)
    if not match or not re.fullmatch(PLAIN, match[1]) or not (by := _MULTIPLIERS.get(match[2].strip(" ()").lower())):
        return None
    return f"{Decimal(match[1]) * by:.0f}"


def word_remedies(cells: Cells, words: np.ndarray) -> list[Remedy]:
    if words.sum() > MOST_RECODED or not cells.is_number.any():
        return []
    zeros = words & matches(cells.text, ZERO_WORDS)
    kept = {cell: number for cell in cells.written(words & ~zeros) if (number := _number_in(cell))}
    multiplied = {cell: number for cell in kept if (number := _multiplied(cell))}
    return [
        *cells.reading_as("zero", zeros),
        *cells.recoding(multiplied if len(multiplied) == len(kept) else {}),
        *cells.recoding(kept),
        *cells.reading_as("missing", words),
    ]


def are_classes(cells: Cells, words: np.ndarray) -> bool:
    """Whether the words say more than a number would: they hold none, or share theirs, as 2A and 2B do."""
    if words.sum() > MOST_RECODED:
        return True
    held = [_number_in(cell) for cell in cells.written(words)]
    return None in held or len(set(held)) < len(held)
