"""Rules that change a whole column of ids before it is compared, written as text: `before:,; without:county`."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from bym2core.messages import InputError, listing, quoted

EXACT = "exact"
BETWEEN_AFFIXES = "|"
# A British postcode's area, district, and then its sector's digit with the unit or after a space.
POSTCODE = re.compile(r"(([A-Z]{1,2})\d[A-Z\d]?)(?:\s*(\d)\s*[A-Z]{2}|\s+(\d))?", re.IGNORECASE)

_WORD = re.compile(r"[^\W_]+")
_DIGITS = re.compile(r"\d+")
_DECIMAL = re.compile(r"(\d+)(?:[.,](\d+))?")
_ZIP = re.compile(r"(\d{3,5})[- ]?\d{4}")
# Letters whose stroke is no accent to Unicode.
_STROKES = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe"})
_ACCENT = re.compile("[\u0300-\u036f]")


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation. In scripts that have no spaces, each character is a word."""
    if text.isascii():
        return " ".join(_WORD.findall(text.lower()))
    bare = _ACCENT.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_STROKES)
    return " ".join("".join(map(_spaced, unicodedata.normalize("NFC", bare))).split())


def skeleton(text: str) -> str:
    """An id without its case, accents, punctuation, spaces and leading zeros."""
    return (text if text.isdecimal() else plain(text).replace(" ", "")).lstrip("0")


def _spaced(character: str) -> str:
    if unicodedata.category(character)[0] not in "LMN":
        return " "
    return f" {character} " if unicodedata.east_asian_width(character) == "W" else character


def _nth(pattern: re.Pattern[str], text: str, number: int) -> str:
    found = pattern.findall(text)
    return found[number - (number > 0)] if abs(number) <= len(found) else text


def _without(text: str, affixes: str) -> str:
    """At most one affix goes from each end, so 'James City County' keeps its 'City'."""
    text, longest_first = plain(text), sorted(affixes.split(BETWEEN_AFFIXES), key=len, reverse=True)
    text = next((text.removesuffix(f" {end}") for end in longest_first if text.endswith(f" {end}")), text)
    return next((text.removeprefix(f"{start} ") for start in longest_first if text.startswith(f"{start} ")), text)


def _sector(text: str) -> str:
    found = POSTCODE.fullmatch(text)
    return f"{found[1]} {found[3] or found[4]}" if found and (found[3] or found[4]) else text


def _with_decimals(text: str, count: int) -> str:
    found = _DECIMAL.fullmatch(text)
    return found[1] + (found[2] or "").ljust(count, "0") if found else text


def _dropped_at(text: str, places: str) -> str:
    dropped = places.split("+")
    return "".join(character for at, character in enumerate(_compact(text), 1) if str(at) not in dropped)


def _compact(text: str) -> str:
    return text.replace(" ", "")


_BY_NUMBER: dict[str, Callable[[str, int], str]] = {
    "first": lambda text, count: _compact(text)[:count],
    "last": lambda text, count: _compact(text)[-count:],
    "drop-first": lambda text, count: _compact(text)[count:],
    "drop-last": lambda text, count: _compact(text)[:-count],
    "decimals": _with_decimals,
    "word": lambda text, number: _nth(_WORD, text, number),
    "digits": lambda text, number: _nth(_DIGITS, text, number),
}
_BY_TEXT: dict[str, Callable[[str, str], str]] = {
    "before": lambda text, mark: text.partition(mark)[0].strip(),
    "after": lambda text, mark: text.split(mark, 1)[-1].strip(),
    "without": _without,
    "drop-at": _dropped_at,
}
_ALONE: dict[str, Callable[[str], str]] = {
    "plain": plain,
    "letters": lambda text: " ".join(word for word in plain(text).split() if not _DIGITS.search(word)),
    "sector": _sector,
    "district": lambda text: found[1] if (found := POSTCODE.fullmatch(text)) else text,
    "postcode-area": lambda text: found[2] if (found := POSTCODE.fullmatch(text)) else text,
    "translate": str,  # It needs both sides, so a trial does it.
    "zip": lambda text: found[1].zfill(5) if (found := _ZIP.fullmatch(text)) else text,
}
_WORDING = {
    "first": "cut to the first {} characters",
    "last": "cut to the last {} characters",
    "drop-first": "without the first {} of the characters",
    "drop-last": "without the last {} of the characters",
    "drop-at": "without the characters at {}",
    "decimals": "written with {} decimals and no point",
    "join": "with a space between them",
    "word": "taking word {}",
    "digits": "taking number {} in the cell",
    "before": "up to '{}'",
    "after": "after '{}'",
    "without": "without '{}'",
    "plain": "ignoring accents and punctuation",
    "letters": "without numbers",
    "sector": "as postcode sectors",
    "district": "as postcode districts",
    "postcode-area": "as postcode areas",
    "zip": "as five-digit ZIP codes",
    "translate": "reading the second part as the other rows do",
    "pad": "padded with zeros to {} digits",
    "split": "split at '{}'",
}
_CUTS = ("first", "last", "drop-first", "drop-last", "drop-at")
_POSTAL = ("sector", "district", "postcode-area", "zip")


@dataclass(frozen=True)
class Rule:
    steps: tuple[tuple[str, str], ...] = ()
    """Each has a name and an argument."""

    @classmethod
    def of(cls, text: str | None, setting: str = "") -> "Rule":
        written = [step.partition(":") for step in (text or "").split(";") if step.strip() not in ("", EXACT)]
        return cls(tuple(_checked(name.strip(), argument.strip(), setting) for name, _, argument in written))

    def __str__(self) -> str:
        return "; ".join(f"{name}:{argument}" if argument else name for name, argument in self.steps) or EXACT

    def __bool__(self) -> bool:
        return bool(self.steps)

    def then(self, text: str) -> "Rule":
        return Rule(self.steps + Rule.of(text).steps)

    def has(self, *names: str) -> bool:
        return any(name in names for name, _ in self.steps)

    @property
    def cuts(self) -> bool:
        return self.has(*_CUTS)

    @property
    def is_postal(self) -> bool:
        return self.has(*_POSTAL)

    @property
    def is_plain(self) -> bool:
        """Whether it leaves no accents or punctuation, so that the other side must lose them too."""
        return self.has("plain", "letters", "without")

    @property
    def wording(self) -> str:
        return ", ".join(_worded(name, argument) for name, argument in self.steps)

    def applied(self, parts: list[list[str]]) -> list[list[str]]:
        """`parts` has a list of texts for each column of an id."""
        for name, argument in self.steps:
            parts = _applied(name, argument, parts)
        return parts


def _worded(name: str, argument: str) -> str:
    if name in ("word", "digits") and argument in ("1", "-1"):
        return f"taking the {'first' if argument == '1' else 'last'} {'word' if name == 'word' else 'number'}"
    if name in ("drop-first", "drop-last") and argument == "1":
        return f"without the {name.removeprefix('drop-')} character"
    return _WORDING[name].format(argument.replace(BETWEEN_AFFIXES, "' or '") if name == "without" else argument)


def _checked(name: str, argument: str, setting: str) -> tuple[str, str]:
    if name not in _WORDING:
        known = listing([EXACT, *_WORDING], 30, quote=False)
        raise InputError(f"{quoted(name)} is not a step of a rule. The steps are {known}.", asks_for=setting)
    if name in _BY_NUMBER:
        form, example = "-?" * (name in ("word", "digits")) + "[1-9][0-9]{0,2}", f"{name}:2"
    elif name == "pad":
        form, example = r"[0-9]{1,2}(\+[0-9]{1,2})*", "pad:5, or pad:2+3 for two columns"
    elif name == "drop-at":
        form, example = r"[1-9][0-9]?(\+[1-9][0-9]?)*", "drop-at:1+4"
    else:
        form, example = ("", name) if name in (*_ALONE, "join") else (".+", f"{name}:TEXT")
    if not re.fullmatch(form, argument):
        raise InputError(f"The step {quoted(name)} cannot take {quoted(argument)}. Write {example}.", asks_for=setting)
    if name == "without":
        argument = BETWEEN_AFFIXES.join(map(plain, argument.split(BETWEEN_AFFIXES)))
    return name, argument


def _applied(name: str, argument: str, parts: list[list[str]]) -> list[list[str]]:
    if name == "split":
        halves = [text.partition(argument) for text in parts[0]]
        return [[half[0].strip() for half in halves], [half[2].strip() for half in halves], *parts[1:]]
    if name == "join":
        return [[" ".join(id_) for id_ in zip(*parts, strict=True)]]
    if name == "pad":
        widths = [int(width) for width in argument.split("+")]
        widths += widths[-1:] * len(parts)
        return [[text and text.zfill(width) for text in part] for part, width in zip(parts, widths, strict=False)]
    if name in _BY_NUMBER:
        by_number, number = _BY_NUMBER[name], int(argument)
        return [[by_number(text, number) for text in part] for part in parts]
    if name in _BY_TEXT:
        return [[_BY_TEXT[name](text, argument) for text in part] for part in parts]
    return [list(map(_ALONE[name], part)) for part in parts]
