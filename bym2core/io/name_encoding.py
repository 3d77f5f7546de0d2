"""Which encoding a boundary file's names are in.

General detectors need running text, and guess badly from a few place names. Here each encoding is scored by the
share of the non-ASCII characters that fall in well-formed words of one language that is written in it.
"""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from bym2core.messages import InputError, listing, quoted
from bym2core.notes import Caution, Remedy

# Icelandic is without its rare ý, which shares a byte with the common Turkish ı.
_WESTERN = ("àâçéèêëîïôùûœ", "äöüß", "áéíóúñüàèòçï", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "æøåé", "áðéíóúþæö", "âêîôŵŷ")
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž")
_CYRILLIC = ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґўјљњћђџ",)
# Of encodings that score the same, the first wins. So a narrow script comes before one whose bytes include it.
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1254": ("çğıİöşüâ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    "iso8859-2": _CENTRAL,
    "cp850": _WESTERN,
    "cp852": _CENTRAL,
    "cp1255": ("אבגדהוזחטיךכלםמןנסעףפץצקרשת",),
    "cp1253": ("αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐ",),
    "cp1251": _CYRILLIC,
    "cp866": _CYRILLIC,
    "koi8-r": _CYRILLIC,
    "cp1256": ("ءآأؤإئابةتثجحخدذرزسشصضطظعغفقكلمنهوىيپچژگک",),
}
# The characters in everyday use: kana, hangul and first-level ideographs, as ranges of two-byte codes.
_JAPANESE = ("euc_jp", ((0xA1A1, 0xA1BC), (0xA3B0, 0xA5F6), (0xB0A1, 0xCFD3)))
_COMMON_CODES = {
    "cp932": _JAPANESE,
    "cp949": ("euc_kr", ((0xB0A1, 0xC8FE),)),
    "euc_jp": _JAPANESE,
    "gb18030": ("gb2312", ((0xB0A1, 0xD7F9),)),
    "cp950": ("big5", ((0xA440, 0xC67E),)),
    "cp874": ("cp874", ((0xA1, 0xCE), (0xD0, 0xD9), (0xE0, 0xEC))),
}
_WIDER = {"iso8859-1": "cp1252", "shift_jis": "cp932", "gbk": "gb18030", "gb2312": "gb18030", "euc_kr": "cp949"}
# The language drivers that byte 29 of a .dbf names, as GDAL and Visual FoxPro list them. Left out are 0x57 ("ANSI"),
# which most programs write whatever the text is, and Kamenický (0x68) and Mazovia (0x69), which Python cannot decode.
_LANGUAGE_DRIVERS = {
    "cp437": (0x01, 0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
    "cp737": (0x6A, 0x86),
    "cp850": (0x02, 0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37),
    "cp852": (0x1F, 0x22, 0x23, 0x40, 0x64, 0x87),
    "cp857": (0x6B, 0x88),
    "cp860": (0x24,),
    "cp861": (0x67,),
    "cp863": (0x1C, 0x6C),
    "cp865": (0x08, 0x17, 0x66),
    "cp866": (0x26, 0x65),
    "cp874": (0x50, 0x7C),
    "cp932": (0x13, 0x7B),
    "gbk": (0x4D, 0x7A),
    "cp949": (0x4E, 0x79),
    "cp950": (0x4F, 0x78),
    "cp1250": (0xC8,),
    "cp1251": (0xC9,),
    "cp1252": (0x03, 0x58, 0x59),
    "cp1253": (0xCB,),
    "cp1254": (0xCA,),
    "cp1255": (0x7D,),
    "cp1256": (0x7E,),
    "cp1257": (0xCC,),
    "mac-roman": (0x04,),
    "mac-cyrillic": (0x96,),
    "mac-latin2": (0x97,),
    "mac-greek": (0x98,),
}
_PUNCTUATION = set("’‘“”–—«»°ºª·\xa0\u3000（）")
_FIX = "name the encoding"
_RIVAL_MARGIN = 0.1  # Of the letters. An encoding that explains nearly as many as the best may well be the right one.


def codec_named(name: str) -> str | None:
    """Python's name for an encoding as a user or a .cpg file spells it, such as 'ANSI 1252' or '88591'."""
    name = re.sub(r"^(ansi|oem)\s*", "", name.strip().lower())
    name = re.sub(r"^(iso\s*)?8859[-_ ]?", "iso8859-", name)
    try:
        codec = codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
        return codec if b"id \\u0041 1".decode(codec) == "id \\u0041 1" else None
    except (LookupError, ValueError):
        return None


def dbf_encoding(dbf: bytes) -> str | None:
    """The encoding that the header of a .dbf states."""
    return next((codec for codec, drivers in _LANGUAGE_DRIVERS.items() if dbf[29] in drivers), None)


def decoded(value: bytes, encoding: str, errors: str = "strict") -> str:
    """A fixed-width field may end in the middle of a character, which is then dropped."""
    return codecs.getincrementaldecoder(encoding)(errors).decode(value, final=False)


def choose_encoding(values: Sequence[bytes], declared: str | None, chosen: str | None) -> tuple[str, list[str]]:
    """The encoding of these values, none of which is plain ASCII, and notes on how it was found."""
    if chosen is not None:
        codec = codec_named(chosen)
        if codec is None:
            fault = f"{quoted(chosen)} is not a known encoding, such as utf-8, cp1252 or cp932."
        elif not _fits(values, codec):
            fault = f"The file's text is not in {codec}. Leave it to be detected, or {_FIX}."
        else:
            return codec, []
        raise InputError(fault, remedies=reading_as("encoding", values, likely_encodings(values)))
    if not values:
        return declared or "utf-8", []
    if _fits(values, "utf-8"):
        wrong = declared not in (None, "utf-8")
        return "utf-8", [f"The text is in UTF-8, although the file says {declared}."] * wrong
    scores = _scores(values)
    best = max(scores, key=scores.__getitem__)
    if declared is not None:
        codec = _WIDER.get(declared, declared)
        if _fits(values, codec) and scores.get(codec, 1.0) >= scores[best] - 0.5:
            return codec, []
    reason = f"The file says that its text is in {declared}, but it is not" if declared else "No encoding is stated"
    examples = listing([decoded(value, best) for value in _sample(values)[:3]])
    doubt = f"{reason}. The text was read as {best}, which gives {examples}. If that is wrong, {_FIX}."
    return best, [Caution(doubt, reading_as("encoding", values, likely_encodings(values)[1:]), "encoding")]


def likely_encodings(values: Sequence[bytes]) -> list[str]:
    """The best, then any that fit nearly as well and give other text."""
    if _fits(values, "utf-8") or not values:
        return ["utf-8"]
    scores = _scores(values)
    by_text: dict[str, str] = {}
    for codec in sorted(scores, key=lambda codec: -scores[codec]):
        if scores[codec] >= max(scores.values()) - _RIVAL_MARGIN:
            by_text.setdefault(" ".join(decoded(value, codec) for value in _sample(values)), codec)
    return list(by_text.values())


def reading_as(setting: str, values: Sequence[bytes], encodings: Sequence[str]) -> list[Remedy]:
    """Each is labelled with what it makes of the first value."""
    return [
        Remedy.of(
            f"Read as {codec}" + "".join(f": {quoted(decoded(value, codec, 'replace'))}" for value in values[:1]),
            **{setting: codec},
        )
        for codec in encodings
    ]


def _sample(values: Sequence[bytes]) -> Sequence[bytes]:
    return values[:: max(1, len(values) // 400)]


def _scores(values: Sequence[bytes]) -> dict[str, float]:
    return {codec: _score(_sample(values), codec) for codec in (*_ALPHABETS, *_COMMON_CODES) if _fits(values, codec)}


def _fits(values: Sequence[bytes], encoding: str) -> bool:
    try:
        texts = [decoded(value, encoding) for value in values]
    except UnicodeError:
        return False
    # A final accent in a one-byte encoding looks like a character that was cut short.
    return 2 * sum(text.isascii() for text in texts) < max(len(texts), 1)


def _score(values: Sequence[bytes], encoding: str) -> float:
    text = " ".join(value.decode(encoding, "replace") for value in values)
    text = "".join(" " if character in _PUNCTUATION else character for character in text)
    total = sum(not character.isascii() for character in text)
    if not total:
        return 1.0
    if encoding in _COMMON_CODES:
        common = _common_characters(encoding)
        # An accent and the letter after it can pass for one ideograph, but then it sits inside a Latin word.
        runs = re.findall(r"(?<![a-z])[^\x00-\x7f]+(?![a-z])", text)
        return sum(character in common for run in runs for character in run) / total
    alphabets = _ALPHABETS[encoding]
    latin = unicodedata.name(alphabets[0][0]).startswith("LATIN")
    words = [word for word in re.findall(r"(?:[A-Za-z]|[^\x00-\x7f])+", text) if _well_formed(word, latin)]
    letters = [character for word in words for character in word if not character.isascii()]
    # Names start with a capital, where the script has them.
    doubt = 0.9 if not latin and text.islower() else 1.0
    return doubt * max(sum(c in known or c.lower() in known for c in letters) for known in alphabets) / total


def _well_formed(word: str, latin: bool) -> bool:
    plain = sum(character.isascii() for character in word)
    one_script = (len(word) <= 2 or plain >= len(word) / 4) if latin else not plain
    one_case = word.replace("ß", "").isupper() or word[1:] == word[1:].lower()
    return one_script and one_case


@cache
def _common_characters(encoding: str) -> frozenset[str]:
    codec, ranges = _COMMON_CODES[encoding]
    codes = (code.to_bytes(1 + (code > 255)) for low, high in ranges for code in range(low, high + 1))
    return frozenset(text for code in codes if len(text := code.decode(codec, "ignore")) == 1 and not text.isascii())
