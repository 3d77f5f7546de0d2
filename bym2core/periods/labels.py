"""A period's label taken apart into numbers and words, so that another can be written like it."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bym2core.periods.month_names import month_name, month_named, unaccented

_TOKEN = re.compile(r"^-[0-9]{1,15}|[0-9]{1,15}|[^\W0-9_]+|.", re.DOTALL)
_YEAR = "((?:19|20)[0-9]{2})"
_RUN_TOGETHER = re.compile(rf"{_YEAR}(?:{_YEAR}|([0-9]{{2}})([0-9]{{2}})|([0-9]{{1,2}}))")
_ROMAN = [
    tens + ones
    for tens in ("", "X", "XX", "XXX")
    for ones in ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
]
_ENGLISH_ORDINALS = ("th", "st", "nd", "rd")
_ORDINALS = (*_ENGLISH_ORDINALS, "e", "er", "re", "eme", "o", "a", "do", "ro", "to", "ste", "de")
_SIGNS = "<>≤≥+"  # Unlike other marks, they change what a label means.
_PIVOT = 50  # A year of two digits lies from 1950 to 2049.


@dataclass(frozen=True)
class Label:
    tokens: tuple[str, ...]
    numbers: tuple[int, ...]
    """The positions of the tokens that are digits."""
    months: tuple[int, ...]
    """Of those that name a month."""
    romans: tuple[int, ...]

    @classmethod
    def of(cls, text: str, apart: bool = True) -> "Label":
        """With `apart`, digits that start with a year, as in 201903, are several numbers."""
        # Footnote marks would become digits.
        text = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]", "", text)).replace("−", "-")
        tokens: list[str] = []
        for token in _TOKEN.findall("".join(str(int(c)) if c.isdecimal() else c for c in text)):
            together = apart and _RUN_TOGETHER.fullmatch(token)
            tokens += filter(None, together.groups()) if together else [token]
        return cls(
            tuple(tokens),
            tuple(at for at, token in enumerate(tokens) if token[-1].isdecimal()),
            tuple(at for at, token in enumerate(tokens) if month_named(token)),
            tuple(at for at, token in enumerate(tokens) if token in _ROMAN),
        )

    def value(self, at: int) -> int:
        token = self.tokens[at]
        return int(token) if at in self.numbers else month_named(token) or _ROMAN.index(token)

    def width(self, at: int) -> int:
        """In digits, and so 0 for a name."""
        return len(self.tokens[at]) * (at in self.numbers)

    def year(self, at: int) -> int:
        year = self.value(at)
        return year if self.width(at) != 2 else year + (2000 if year < _PIVOT else 1900)

    def words(self, fields: Collection[int]) -> str:
        """What it says beside the `fields`, whatever the case, spacing and punctuation."""
        return " ".join(
            word
            for at, word in enumerate(map(unaccented, self.tokens))
            if at not in fields and (word.isalnum() or word in _SIGNS) and not self._is_ordinal(at)
        )

    def _is_ordinal(self, at: int) -> bool:
        """The 'st' of 1st. The 'e' of 2020e, an estimate, and the 'a' of wave 1a are none."""
        follows = at - 1 in self.numbers and self.width(at - 1) <= 2 and at + 1 < len(self.tokens)
        return follows and unaccented(self.tokens[at]) in _ORDINALS

    def with_tokens(self, changes: dict[int, str]) -> str:
        tokens = [changes.get(at, token) for at, token in enumerate(self.tokens)]
        for at in changes:
            if at + 1 < len(tokens) and tokens[at + 1] in _ENGLISH_ORDINALS and self._is_ordinal(at + 1):
                tens, ones = divmod(int(tokens[at]) % 100, 10)
                tokens[at + 1] = _ENGLISH_ORDINALS[ones if ones < len(_ENGLISH_ORDINALS) and tens != 1 else 0]
        return "".join(tokens)


def written_like(value: int, seen: Sequence[str], is_year: bool, may_pad: bool) -> str:
    """`seen` is how the same field is written in other labels. `may_pad` decides where none is short enough to tell."""
    last = seen[-1]
    if last in _ROMAN:
        return _ROMAN[value] if 0 < value < len(_ROMAN) else str(value)
    if not last[-1].isdecimal():
        return month_name(value, [token for token in seen if month_named(token)])
    if is_year:
        return f"{value % 100:02d}" if len(last) == 2 else str(value)
    widths = {len(token) for token in seen}
    is_padded = any(token.startswith("0") and len(token) > 1 for token in seen) or (may_pad and len(widths) == 1)
    return str(value).zfill(min(widths) if is_padded else 0)
