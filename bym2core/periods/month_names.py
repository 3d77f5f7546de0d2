"""The names of the months, whole or cut short, in the languages that tables most often come in."""

import unicodedata
from collections.abc import Sequence

_SHORTEST = 3
_LANGUAGES = [
    names.split()
    for names in (
        "january february march april may june july august september october november december",
        "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        "januar februar märz april mai juni juli august september oktober november dezember",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
        "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
        "januari februari maart april mei juni juli augustus september oktober november december",
        "januari februari mars april maj juni juli augusti september oktober november december",
        "januar februar marts april maj juni juli august september oktober november december",
        "januar februar mars april mai juni juli august september oktober november desember",
        "januari februari maret april mei juni juli agustus september oktober november desember",
        "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień",
        "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
        "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    )
]


def unaccented(text: str) -> str:
    """And in lower case."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFD", text.casefold()) if not unicodedata.combining(c))


def _months_by_start() -> dict[str, int]:
    found = {"mrt": {3}, "mrz": {3}, "janner": {1}, "setiembre": {9}}
    for names in _LANGUAGES:
        for month, name in enumerate(map(unaccented, names), 1):
            for length in range(_SHORTEST, len(name) + 1):
                found.setdefault(name[:length], set()).add(month)
    return {start: min(months) for start, months in found.items() if len(months) == 1}


_MONTHS = _months_by_start()


def month_named(word: str) -> int | None:
    return _MONTHS.get(unaccented(word))


def month_name(month: int, seen: Sequence[str]) -> str:
    """In the language, length and case of the names that were `seen`."""
    words = {unaccented(word): word for word in seen}
    for word, written in words.items():
        if _MONTHS[word] == month:
            return written

    def theirs(names: list[str], word: str) -> str:
        return unaccented(names[_MONTHS[word] - 1])

    names = max(_LANGUAGES, key=lambda names: sum(theirs(names, word).startswith(word) for word in words))
    name = names[month - 1]
    if cut := [len(word) for word in words if theirs(names, word) != word]:
        name = next(name[:length] for length in range(min(cut), len(name) + min(cut)) if month_named(name[:length]))
    return name.upper() if seen[-1].isupper() else name.capitalize() if seen[-1][0].isupper() else name
