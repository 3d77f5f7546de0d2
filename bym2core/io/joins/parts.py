"""Codes that a table splits over several columns, such as a state and a county."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

from bym2core.io.joins.hypotheses import Side
from bym2core.io.joins.rules import Rule, plain

_MOST_PARTS = 5
_MOST_FOUND = 6
_MOST_STEPS = 2_000  # Many columns of small numbers fit any digit, in countless orders.
_MOST_ZEROS_LOST = 3
_MOST = 0.8
_INWARD_CODE = r"\d[a-z]{2}"  # The second half of a British postcode.


def split_codes(table: Side, columns: list[str], codes: list[str]) -> list[tuple[tuple[str, ...], Rule]]:
    """Runs of columns that fill the areas' codes from end to end, each with the rule that pads them."""
    compact = [plain(code).replace(" ", "") for code in codes]
    length = max(map(len, compact))
    compact = [code.zfill(length) for code in compact]
    values = {}
    for name in columns:
        written = table.written((name,))
        if len(written) <= 10 * len(codes) + 1_000 and written.str.len().max() < length:
            values[name] = {value.lower() for value in written.tolist() if value}

    @cache
    def stretch(start: int, end: int) -> set[str]:
        return {code[start:end] for code in compact}

    @cache
    def fitting(start: int) -> list[tuple[float, str, int]]:
        """The columns that can stand at this place, with their widths, the best fit first."""
        found = []
        for name, own in values.items():
            least = max(map(len, own), default=length)
            for width in range(least, min(least + _MOST_ZEROS_LOST, length - start, length - 1) + 1):
                known = stretch(start, start + width)
                shared = len(known.intersection(value.zfill(width) for value in own))
                if shared >= _MOST * min(len(known), len(own)) - 1 and shared:
                    found.append((shared / (len(known) + len(own) - shared), name, width))
        return sorted(found, key=lambda entry: -entry[0])

    def runs(start: int, run: tuple[tuple[float, str, int], ...]) -> Iterator[tuple[tuple[float, str, int], ...]]:
        yield run
        for entry in fitting(start) if start < length and len(run) < _MOST_PARTS else ():
            if all(entry[1] != name for _, name, _ in run):
                yield from runs(start + entry[2], (*run, entry))

    whole = [run for run in islice(runs(0, ()), _MOST_STEPS) if sum(width for *_, width in run) == length]
    whole.sort(key=lambda run: -min(fit for fit, *_ in run))
    return [
        (tuple(name for _, name, _ in run), Rule.of("pad:" + "+".join(str(width) for *_, width in run)))
        for run in whole[:_MOST_FOUND]
    ]


def spaced_codes(table: Side, columns: list[str], codes: list[str]) -> list[tuple[tuple[str, ...], Rule]]:
    """Pairs of columns that hold the two words of the areas' codes, such as 'LS1' and '4' or '4AP'."""
    pairs = [words for code in codes if len(words := code.lower().split()) == 2]
    if len(pairs) < _MOST * len(codes):
        return []
    heads, tails = (set(words) for words in zip(*pairs, strict=True))
    values = {name: table.written((name,)).str.lower() for name in columns}
    firsts = [name for name in columns if values[name].isin(heads).sum() >= min(len(heads), len(values[name])) / 2]
    seconds = {name: "join" for name in columns if values[name].isin(tails).mean() >= 0.5}
    seconds |= {name: "join; sector" for name in columns if values[name].str.fullmatch(_INWARD_CODE).mean() >= 0.5}
    found = ((first, name) for first in firsts for name in seconds if name != first)
    return [(pair, Rule.of(seconds[pair[1]])) for pair in islice(found, _MOST_FOUND)]
