"""The rules that are worth trying on a column, from the look of its values."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import combinations, islice, takewhile

from bym2core.io.joins.rules import BETWEEN_AFFIXES, POSTCODE, Rule, plain

_DIGIT = re.compile(r"\d")
_CODE = re.compile(r"(?=.*\d)[0-9A-Za-z]+([-./_ ][0-9A-Za-z]{1,6}){0,3}")
_NAME_ENDS = (",", "(", "/")
_CODE_ENDS = ("-", ":", "(", ",")
_MOST_FILLERS = 3
_MOST_CHOICES = 35
_MOST_AFFIXES = 12
_LONGEST_NAME = 16  # In words.


def _share(found: Iterable[object], values: Collection[str]) -> float:
    return sum(map(bool, found)) / max(len(values), 1)


def code_length(values: list[str]) -> int | None:
    """The length of codes that have one, or would have with their leading zero."""
    if _share(map(_CODE.fullmatch, values), values) < 0.9:
        return None
    lengths = Counter(len(value.replace(" ", "")) for value in values)
    longest = max(length for length, count in lengths.items() if count >= len(values) / 100)
    shorter = lengths[longest - 1] if _share(map(str.isdecimal, values), values) >= 0.9 else 0
    return longest if lengths[longest] + shorter >= 0.9 * len(values) else None


def are_postcodes(values: list[str]) -> bool:
    """British ones, at least down to the sector. Their parts vary in length, so no cut by length is safe."""
    return _share((found and (found[3] or found[4]) for found in map(POSTCODE.fullmatch, values)), values) >= 0.3


def table_rules(values: list[str], lengths: Iterable[int]) -> Iterator[Rule]:
    """`lengths` are those of the areas' codes. The safer of two rules that may agree comes first."""
    yield Rule()
    if _share(map(POSTCODE.fullmatch, values), values) >= 0.3:
        yield from map(Rule.of, ("sector", "district", "postcode-area"))
        if are_postcodes(values):
            return
        yield Rule.of("drop-last:1")
    yield from _token_rules(values)
    # A code of several words ends only at a mark.
    for mark in _CODE_ENDS:
        if _share((mark in value and " " in value and _DIGIT.search(value) for value in values), values) >= 0.5:
            yield from map(Rule.of, (f"before:{mark}", f"after:{mark}"))
    if _share((re.fullmatch(r"\d+\.\d\d", value) for value in values), values) >= 0.05:
        yield Rule.of("decimals:2")
    codes = [value.replace(" ", "") for value in values if _CODE.fullmatch(value)]
    for length in lengths if len(codes) >= len(values) / 2 else ():
        if longer := [code for code in codes if len(code) > length]:
            prefix = Counter(code[:-length] for code in longer).most_common(1)[0][0]
            extra = max(size for size, _ in Counter(map(len, longer)).most_common(2)) - length
            yield from [Rule.of(f"after:{prefix}")] * (not prefix.isdecimal())
            yield from [Rule.of("zip")] * (length == 5 and extra in (3, 4, 5))
            yield from map(Rule.of, (f"first:{length}", f"drop-last:{extra}", f"last:{length}"))
            # Codes that have all lost a leading zero are a digit short.
            yield from [Rule.of(f"drop-last:{extra + 1}")] * prefix.isdecimal()
            yield from _without_fillers(longer, length)
        elif _share((code.isdecimal() and len(code) == length for code in codes), codes) >= 0.9:
            yield Rule.of("drop-last:1")


def _without_fillers(codes: list[str], length: int) -> Iterator[Rule]:
    """A letter in front and zeros between the parts, the same in every code: 'G3700010' for '37001'."""
    size = Counter(map(len, codes)).most_common(1)[0][0]
    places = [set(characters) for characters in zip(*(code for code in codes if len(code) == size), strict=True)]
    if 1 < size - length <= _MOST_FILLERS and len(places[0]) == 1 and min(places[0]).isalpha():
        zeros = [str(at) for at, characters in enumerate(places, 1) if characters == {"0"}]
        for chosen in islice(combinations(zeros, size - length - 1), _MOST_CHOICES):
            yield Rule.of("drop-at:" + "+".join(("1", *chosen)))


def area_rules(values: list[str]) -> Iterator[Rule]:
    """Those that may leave each area a key of its own."""
    yield Rule()
    if are_postcodes(values):
        return
    yield from _token_rules(values)
    if length := code_length(values):
        start, end = (_shared_length([value[::step] for value in values]) for step in (1, -1))
        yield from (Rule.of(f"drop-last:{count}") for count in range(1, min(max(end, 1), length - 2) + 1))
        yield from (Rule.of(f"drop-first:{count}") for count in range(1, min(start, length - 2) + 1))


def _shared_length(values: list[str]) -> int:
    """Of the start that they all have."""
    return len(list(takewhile(lambda characters: len(set(characters)) == 1, zip(*values, strict=False))))


def _token_rules(values: list[str]) -> Iterator[Rule]:
    if _share(map(_DIGIT.search, values), values) >= 0.5:
        if not all(map(str.isdecimal, values)):
            yield from map(Rule.of, ("word:1", "word:-1", "digits:1", "digits:-1", "word:2", "word:3"))
            if _share((re.search(r"(?<!\w)[^\W\d]{2,}(?!\w)", value) for value in values), values) >= 0.5:
                yield Rule.of("letters")
        return
    starts = [Rule()]
    for mark in _NAME_ENDS:
        if any(mark in value for value in values):
            starts.append(Rule.of(f"before:{mark}"))
            yield from (starts[-1], Rule.of(f"after:{mark}"))
    for start in starts:
        if affixes := _dominant_affixes(start.applied([values])[0]):
            yield start.then(_without(affixes))


def _without(affixes: Iterable[str]) -> str:
    return f"without:{BETWEEN_AFFIXES.join(affixes)}"


def _dominant_affixes(values: list[str]) -> list[str]:
    """The longest start and the longest end that most names share."""
    names, found = [plain(value).split()[:_LONGEST_NAME] for value in values], []
    for step in (1, -1):
        runs = Counter(tuple(name[::step][:count]) for name in names for count in range(1, len(name)))
        if common := [run for run, count in runs.items() if count > max(len(names) / 2, 1)]:
            found.append(" ".join(max(common, key=len)[::step]))
    return found


def affix_rules(values: list[str], names: Collection[str]) -> list[Rule]:
    """Rules that strip what several values have around one of the names, which are plain and without spaces."""
    around = Counter[str]()
    for value in values:
        words = plain(value).split()[:_LONGEST_NAME]
        spans = ((at, at + size) for size in range(len(words), 0, -1) for at in range(len(words) - size + 1))
        if span := next((span for span in spans if "".join(words[slice(*span)]) in names), None):
            around.update(" ".join(part) for part in (words[: span[0]], words[span[1] :]) if part)
    shared = [affix for affix, count in around.most_common(_MOST_AFFIXES) if count > 1]
    # One affix alone may pick out the map's own region: 'county nc', where 'county sc' has namesakes.
    choices = dict.fromkeys([tuple(shared), *((affix,) for affix in shared[:2])])
    return [Rule.of(_without(affixes)) for affixes in choices if affixes]
