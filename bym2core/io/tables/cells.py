"""What each cell of a column is: a number, a mark for a missing one, or a word. Each distinct text is read once."""

import re
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum
from numbers import Real

import numpy as np
import pandas as pd

from bym2core.messages import listing, quoted, rows_named
from bym2core.notes import Remedy

DASHES = ("-", "--", "---", "–", "—")
MISSING = ("", "na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "#n/a", ".", "..", "...", "…", *DASHES)
# Among categories these may be levels in their own right.
_MISSING_NUMBER = (*MISSING, ":", "?", "missing", "not available", "not applicable")
SURELY_SUPPRESSED = r"(?:<=?|≤) ?[0-9][0-9.,]*|\*+|x|[\[(][a-z][\])]|supp(?:ressed|\.)?|masked|redacted|unreliable"
SUPPRESSED = rf"{SURELY_SUPPRESSED}|[†‡^]|confidential|withheld|censored|hidden|: ?[@(]?c\)?"
_SHEET_ERROR = r"#(?:div/0!|value!|ref!|name\?|num!|null!)"
PLAIN = r"-?[0-9]+(?:\.[0-9]+)?"
_EITHER_MARK = r"-?[1-9][0-9]{0,2}[.,][0-9]{3}"
_WIDE_CHARACTERS = str.maketrans("０１２３４５６７８９．，－＋＜％", "0123456789.,-+<%")
# Letters that agencies put after a figure, singly or in alphabetical order. None is a common unit or multiplier.
_LETTERS = r"(?:[av]|pe|b?c?d?e?f?i?n?p?r?s?u?z?)"
_NOT_FLAGS = r".*[ (](?:bn|cr|ins?|cfs|dis|bps|fps)\)?|.*\([km]\)|(?:.*[^0-9.,])?10 ?[⁰¹²³⁴-⁹]+"
_FOOTNOTE = (
    r"[*†‡§#※]+|[⁰¹²³⁴-⁹ʰ-ʸᵃ-ᶻ⁽][⁰¹²³⁴-⁹ʰ-ʸᵃ-ᶻ⁾,) ]*|\[(?:[a-z]{1,2}|(?:note )?[0-9]{1,2})\]"
    rf"|\((?:[a-z]|{_LETTERS}|[1-9][0-9]?)\)"
)
_FLAGGED = rf"^(.*?[0-9%]|[:.…–—-]+)(?:(?: ?(?:{_FOOTNOTE}))+| [1-9a-z]\)| +{_LETTERS}(?:, ?{_LETTERS})*)$"
_STUCK_FLAG = r"([0-9])(b?(?:ep?|p|r))$"  # Estimated, provisional or revised.
_UNIT_OR_FLAG = "abcdfnsv"  # Such a letter on every number is more likely its unit.
_ANY_FLAG = re.compile(r"(-?[0-9][0-9.,' ]*?) +([a-zà-ɏͰ-ӿ]{1,3})|[epr] +([0-9][0-9.,' ]*)")
# Most multipliers and units of time, length and weight start with one of a few letters, in any language.
_UNIT = re.compile(
    r"[ghklmtwyµμгклмтчχε].*|b[inl].*|c[mr]|da?[gy]s?|d[ií]as?|ans?|år|j[art]?|ft|in?s|oz|p[cp].?|r[bi]|sem"
)
# A count in words, or a digit typed as a letter, is not a missing value.
ZERO_WORDS = r"none|nil|zero|z[eé]ro|cero|nul|nought|keine?|aucune?|ning[uú]n[oa]?|nenhuma?|nessun[oa]?|geen|o"
_NUMBER_WORDS = (
    rf"{ZERO_WORDS}|[ilo]+|true|false|yes|no|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve"
    r"|\w+teen|(?:twen|thir|for|fif|six|seven|eigh|nine)ty.*|.*(?:hundred|thousand|million|dozen).*"
)
_WORDS = r"[^0-9]*(?:[a-z][^0-9]{2,}[a-z]|[Ѐ-ӿ぀-힣]{2})[^0-9]*"
_THRESHOLD = rf"{_WORDS}1?[0-9][^0-9]*|1?[0-9](?: [^0-9 ]+ [^0-9]+|[぀-힣]{{2,}})"
_MOST_CLASSES = 12  # So few values with letters after them may be the names of classes.
_MOST_ENTRIES = 10  # A column with more odd values than this is probably the wrong one.
MOST_RECODED = 30


def _number_pattern(decimal: str, thousands: str) -> str:
    point, group = "\\" + decimal, "\\" + thousands
    indian = "|(?:,[0-9]{2})+,[0-9]{3}" if thousands == "," else ""
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:[ '][0-9]{{3}})+{indian})"
    return rf"-?(?:(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+)(?:e[+-]?[0-9]{{1,3}})?|inf|infinity)"


_WITH_POINT, _WITH_COMMA = _number_pattern(".", ","), _number_pattern(",", ".")


class Kind(IntEnum):
    NUMBER = 0
    """The same number under either decimal mark."""
    POINT = 1
    COMMA = 2
    AMBIGUOUS = 3
    MISSING = 4
    SUPPRESSED = 5
    SHEET_ERROR = 6
    WORD = 7


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def _bare(text: pd.Series) -> pd.Series:
    """Numbers without their currency or per cent sign, and with any minus in front."""
    for pattern, replacement in (
        (r"^([-(]?) ?[$£€¥₹] ?", r"\1"),
        (r" ?[$£€¥₹%](\)?)$", r"\1"),
        (r"^\(([0-9.][0-9.,' ]*)\)$", r"-\1"),
        (r"^([0-9.,' ]*[0-9])-$", r"-\1"),
        (r"^\+([0-9.,i])", r"\1"),
    ):
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def tidied(text: pd.Series) -> pd.Series:
    # NFKC would be shorter, but it turns the footnote in 12² into a digit.
    text = text.str.replace("[\u00a0\u2009\u202f\u3000]", " ", regex=True).str.strip().str.lower()
    wide = text.str.contains("[！-～]").to_numpy(dtype=bool)
    if wide.any():
        text = text.mask(wide, text[wide].str.translate(_WIDE_CHARACTERS))
    return text.str.replace("−", "-").str.replace("’", "'").str.replace("^–([0-9])", r"-\1", regex=True)


def _kinds(text: pd.Series, bare: pd.Series) -> np.ndarray:
    point, comma = matches(bare, _WITH_POINT), matches(bare, _WITH_COMMA)
    tests = {
        Kind.AMBIGUOUS: matches(bare, _EITHER_MARK),
        Kind.NUMBER: point & comma,
        Kind.POINT: point,
        Kind.COMMA: comma,
        Kind.MISSING: text.isin(_MISSING_NUMBER).to_numpy() | bare.isin(DASHES).to_numpy(),
        Kind.SUPPRESSED: matches(text, SUPPRESSED),
        Kind.SHEET_ERROR: matches(text, _SHEET_ERROR),
    }
    return np.select(list(tests.values()), list(tests), Kind.WORD)


def _without_letters(cell: str) -> str:
    match = _ANY_FLAG.fullmatch(cell)
    if not match or _UNIT.fullmatch(match[2] or "") or re.fullmatch(_NOT_FLAGS, cell):
        return cell
    return match[1] or match[3]


def _unflagged(text: pd.Series, plain: int, are_numbers: bool) -> pd.Series:
    """Without the flags and footnote marks of numbers and missing marks. `plain` counts the other numbers."""
    among_plain = plain > 0
    apart = text.str.replace(_STUCK_FLAG, r"\1 \2", regex=True) if among_plain and are_numbers else text
    apart = apart.str.replace("^:([a-z])", r": \1", regex=True).str.replace(r"^\*{1,2} ?([0-9])", r"\1", regex=True)
    bare = apart.str.replace(_FLAGGED, r"\1", regex=True).mask(matches(text, _NOT_FLAGS), text)
    if are_numbers and plain >= len(text):
        bare = bare.map(_without_letters).astype("str")
    endings = text[text.str.contains("[0-9]")].str[-2:].unique()
    is_unit = not among_plain and len(endings) == 1 and endings[0].strip() in list(_UNIT_OR_FLAG)
    # A missing value has no unit, so letters after its mark show that the publisher uses flags.
    return text if is_unit and not text.str.startswith(":").any() else bare


@dataclass(frozen=True)
class Cells:
    """A column's distinct values, each classified. Arrays other than `codes` have one entry per distinct value."""

    column: pd.Series
    codes: np.ndarray
    text: pd.Series
    bare: pd.Series
    kind: np.ndarray
    stored: np.ndarray
    """The value of cells that were numbers already, as in a spreadsheet, and NaN for the others."""
    flagged: np.ndarray
    """Whether a flag or a footnote mark was taken off."""

    @classmethod
    def of(cls, column: pd.Series, are_numbers: bool = False) -> "Cells":
        """Only where the cells are known to be numbers is 12e a flagged 12, and not a code."""
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        stored = np.full(len(distinct), np.nan)
        if isinstance(distinct.dtype, pd.StringDtype):
            text = pd.Series(distinct, dtype="str").fillna("")
        else:
            cells = distinct.tolist()
            stored[:] = [float(cell) if isinstance(cell, Real | Decimal | np.bool_) else np.nan for cell in cells]
            text = pd.Series(["" if pd.isna(cell) is True else str(cell) for cell in cells], dtype="str")
        kind = np.where(text.str.contains(".", regex=False), Kind.POINT, Kind.NUMBER)
        kind[matches(text, _EITHER_MARK)] = Kind.AMBIGUOUS
        bare, odd = text, ~matches(text, PLAIN)
        if odd.any():
            odd_text = tidied(text[odd])
            odd_bare = _bare(odd_text)
            if odd.all() and odd_text.isin(("true", "false", *MISSING)).all():
                odd_bare = odd_bare.replace({"true": "1", "false": "0"})
            kind[odd] = _kinds(odd_text, odd_bare)
            text, bare = text.mask(odd, odd_text), text.mask(odd, odd_bare)
        kind[~np.isnan(stored)] = Kind.NUMBER
        flagged = kind == Kind.WORD
        if flagged.any():  # Most words are names, which need no closer look.
            flagged[flagged] = matches(text[flagged], r"(?:[-+*(:.…–—$£€¥₹0-9]|[epr] +[0-9]).*")
        if flagged.any():
            short = _unflagged(text[flagged], int((kind <= Kind.AMBIGUOUS).sum()), are_numbers)
            short_bare = _bare(short)
            kind[flagged] = _kinds(short, short_bare)
            text, bare = text.mask(flagged, short), bare.mask(flagged, short_bare)
            flagged &= kind != Kind.WORD
        return cls(column, codes, text, bare, kind, stored, flagged)

    @property
    def name(self) -> str:
        return "The column" if self.column.name is None else f"Column {quoted(self.column.name)}"

    @property
    def is_number(self) -> np.ndarray:
        return self.kind <= Kind.AMBIGUOUS

    @property
    def rows(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.kind))

    def marks(self) -> set[str]:
        return {mark for mark, kind in ((".", Kind.POINT), (",", Kind.COMMA)) if (self.kind == kind).any()}

    def mostly_numbers(self) -> bool:
        """Whether numbers are at least as common as words, by rows or by distinct values."""
        classes = self.flagged & (self.flagged.sum() <= _MOST_CLASSES)
        number, word, rows = self.is_number & ~classes, (self.kind == Kind.WORD) | classes, self.rows
        return bool(number.any() and (number.sum() >= word.sum() or rows[number].sum() >= rows[word].sum()))

    def phrases(self) -> np.ndarray:
        """The words that stand in for a number, in any language: they have no digit, and numbers outnumber them."""
        word = self.kind == Kind.WORD
        if word.any():
            word &= ~matches(self.text, rf"(?s:.*[0-9٠-٩۰-۹०-९¼-¾].*)|{_NUMBER_WORDS}")
        rows, number = self.rows, self.is_number
        return word & (rows[number].sum() > rows[word].sum() or number.sum() > 2 * word.sum())

    def thresholds(self, least: float) -> np.ndarray:
        """Phrases that name a small number no greater than `least`, as "moins de 5" does among counts from 5 up."""
        word = (self.kind == Kind.WORD) & matches(self.text, _THRESHOLD) & ~matches(self.text, _NUMBER_WORDS)
        word[word] = self.text[word].str.replace("[^0-9]", "", regex=True).astype(int) <= least
        return word

    def written(self, chosen: np.ndarray) -> list[str]:
        return [str(cell).strip() for cell in self.column[chosen[self.codes]].unique()]

    def reading_as(self, setting: str, chosen: np.ndarray) -> list[Remedy]:
        """The remedy that makes the chosen values `missing` or `zero`."""
        if self.column.name is None or not 0 < chosen.sum() <= _MOST_ENTRIES:
            return []
        values = self.written(chosen)
        entries = tuple(dict.fromkeys(f"{self.column.name}={value}" for value in values))
        return [Remedy.of(f"Read {listing(values, 3)} as {setting}", **{setting: entries})]

    def recoding(self, changes: dict[str, str]) -> list[Remedy]:
        if self.column.name is None or not 0 < len(changes) <= MOST_RECODED:
            return []
        return [recoding(self.column.name, changes)]

    def where(self, chosen: np.ndarray) -> str:
        """The chosen values as the user wrote them, and their rows."""
        cells = self.column[chosen[self.codes]]
        return f"{listing(cells.unique(), 3)} in {rows_named(cells.index)}"


def recoding(name: object, changes: dict[str, str]) -> Remedy:
    label = listing([f"{quoted(old)} as {quoted(new)}" for old, new in changes.items()], 2, quote=False)
    return Remedy.of(f"Read {label}", recode=tuple(f"{name}:{old}={new}" for old, new in changes.items()))


def could_be_numbers(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are numbers, and which are words: neither numbers nor marks of a missing number."""
    found = Cells.of(cells)
    return found.is_number[found.codes], (found.kind == Kind.WORD)[found.codes]
