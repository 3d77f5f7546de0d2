"""The area that an unmatched id most likely means. These are hints, and are applied only once the user accepts them."""

import re
from bisect import bisect_left
from collections import Counter
from difflib import SequenceMatcher, get_close_matches

from bym2core.io.joins.rules import plain, skeleton

_IDS_SEARCHED = 200
_NEIGHBOURS_IN_ORDER = 20
_ALIKE = 0.75
_ALIKE_AMONG_FEW = 0.55  # For the last few names on each side, which must be each other's.
_MOST_PAIRS = 20_000
_FOOTNOTE = re.compile("[⁰¹²³⁴-⁹⁽⁾]+$")


def _is_code(name: str) -> bool:
    return any(map(str.isdecimal, name))


def _key(name: str) -> str:
    return skeleton(_FOOTNOTE.sub("", name))


def near_matches(names: list[str], known: list[str], without_rows: list[str], titles: list[str] | None) -> list[str]:
    """The likeliest area for each name, or ''. `titles` are what the areas are compared as, if not their ids."""
    if not names:
        return []
    title_of = dict(zip(known, titles or known, strict=True))
    skeleton_of = {area: skeleton(title) for area, title in title_of.items()}
    by_skeleton = {skeleton_of[area]: area for area in (*known, *without_rows)}
    uses = Counter(skeleton_of.values())
    # Of namesakes, one is as likely as another.
    by_skeleton = {key: area if uses[key] == 1 or not titles else "" for key, area in by_skeleton.items() if key}
    vacant = {skeleton_of[area] for area in without_rows} - {""}
    # One slip leaves the start or the end intact, so the match sorts close by, forwards or backwards.
    forwards, backwards = sorted(by_skeleton), sorted(key[::-1] for key in by_skeleton)

    def around(keys: list[str], key: str) -> list[str]:
        at = bisect_left(keys, key)
        return keys[max(0, at - _NEIGHBOURS_IN_ORDER) : at + _NEIGHBOURS_IN_ORDER]

    def closest(key: str) -> str:
        nearby = {*around(forwards, key), *(other[::-1] for other in around(backwards, key[::-1]))}
        # Any code is one digit from many others, so only an area that lacks rows is worth naming.
        pools = [nearby & vacant] if _is_code(key) else [nearby & vacant, nearby]
        found = [match for pool in pools for match in get_close_matches(key[:100], sorted(pool), n=1, cutoff=_ALIKE)]
        return by_skeleton[found[0]] if found else ""

    found = [
        by_skeleton[key] if key in by_skeleton else closest(key) if rank < _IDS_SEARCHED else ""
        for rank, key in enumerate(map(_key, names))
    ]
    taken, empty = set(found), set(without_rows)
    left = [area for area in without_rows if area not in taken and by_skeleton.get(skeleton_of[area])]
    lost = [at for at, name in enumerate(names) if name and found[at] not in empty and not _is_code(name)]
    if len(lost) <= 2 * len(left) + 5 and len(lost) * len(left) <= _MOST_PAIRS:
        for at, area in _paired({at: names[at] for at in lost}, {area: title_of[area] for area in left}):
            found[at] = area
    return found


def _paired(names: dict[int, str], titles: dict[str, str]) -> list[tuple[int, str]]:
    """One to one, the most alike first."""
    ours, theirs = {at: plain(name[:100]) for at, name in names.items()}, {a: plain(t[:100]) for a, t in titles.items()}
    scores = [(_likeness(one, other), at, area) for at, one in ours.items() for area, other in theirs.items()]
    pairs: dict[int, str] = {}
    for score, at, area in sorted(scores, key=lambda entry: -entry[0]):
        if score >= _ALIKE_AMONG_FEW and at not in pairs and area not in pairs.values():
            pairs[at] = area
    return list(pairs.items())


def _likeness(one: str, other: str) -> float:
    """Names are alike too where one has all the other's words, in any order."""
    words, others = set(one.split()), set(other.split())
    floor = _ALIKE if words and others and (words <= others or others <= words) else 0.0
    matcher = SequenceMatcher(None, one, other)
    return max(floor, matcher.ratio() if matcher.quick_ratio() >= _ALIKE_AMONG_FEW else 0.0)


def acceptable(names: list[str], matches: list[str], without_rows: list[str]) -> dict[str, str]:
    """The near matches that may be accepted all at once. A code that is a digit from another is another code."""
    vacant = set(without_rows)
    return {
        name: area
        for name, area in zip(names, matches, strict=True)
        if area and (area in vacant, _key(name) == skeleton(area)).count(True) > _is_code(name)
    }
