"""The text encoding of a table: the one given, the one the file marks, UTF-8, or a guess that is owned up to."""

import codecs
import re
from itertools import islice

from bym2core.io import name_encoding
from bym2core.messages import InputError, listing, quoted, using
from bym2core.notes import Caution, Remedy

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_ASCII_CELL = re.compile(rb"[^,;\t\r\n\x80-\xff]{0,30}[\x80-\xff][^,;\t\r\n]{0,100}")
_FIX = "Give the right one, or save the file as UTF-8."


def _non_ascii_cells(content: bytes) -> bytes:
    """A sample of the only cells that tell encodings apart."""
    first = re.search(rb"[\x80-\xff]", content)
    start = max(0, first.start() - 30) if first else 0
    cells = _NON_ASCII_CELL.findall(content[start : start + 2**20])
    return b"\n".join(islice(dict.fromkeys(cell for cell in cells if len(cell) < 100), 2_000)) or cells[0]


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess(content: bytes) -> str:
    likeliest, _ = name_encoding.choose_encoding(_non_ascii_cells(content).split(b"\n"), None, None)
    return next(encoding for encoding in (likeliest, "cp1252", "latin-1") if _decodes(content, encoding))


def _other_readings(content: bytes, rejected: str) -> list[Remedy]:
    if wide := _wide_encoding(content):
        return name_encoding.reading_as("data_encoding", [], [wide] * (wide != rejected))
    cells = [] if content.isascii() else _non_ascii_cells(content).split(b"\n")
    likely = [name for name in name_encoding.likely_encodings(cells) if name != rejected and _decodes(content, name)]
    return name_encoding.reading_as("data_encoding", cells, likely)


def _examples(content: bytes, encoding: str) -> str:
    return listing(_non_ascii_cells(content).decode(encoding, "replace").split("\n")[:3])


def choose_encoding(content: bytes, given: str | None, marked: str | None = None) -> tuple[str, list[str]]:
    """An encoding that decodes the content, and a caution if it is a guess."""
    if given:
        try:
            b"a".decode(given, "replace")
            content.decode(given).encode()
        except UnicodeError:
            fault = f"The table is not in the encoding {quoted(given)}."
        except (LookupError, ValueError):
            fault = f"{quoted(given)} is not a known encoding, such as utf-8 or cp1252."
        else:
            return given, []
        raise InputError(f"{fault} {_FIX}", remedies=_other_readings(content, given), asks_for="data_encoding")
    for encoding in ("utf-8", marked):
        if encoding and _decodes(content, encoding):
            return encoding, []
    guess = _guess(content)
    caution = (
        f"The table is not UTF-8, and was read as {guess}, which gives {_examples(content, guess)}. "
        "If that looks wrong, set the encoding."
    )
    return guess, [Caution(caution, _other_readings(content, guess), "data_encoding")]


def wrong_encoding(file: str, tried: str | None) -> InputError:
    """For the formats whose text a library decodes."""
    return InputError(
        f"The text in {quoted(file)} is not in the encoding that was expected. {_FIX}",
        remedies=using("data_encoding", [name for name in ("cp1252", "utf-8") if name != tried]),
        asks_for="data_encoding",
    )


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:1_000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mended_utf8(content: bytes) -> tuple[bytes, list[str]] | None:
    """UTF-8 into which a few Windows letters were pasted, or None if the content is not mostly UTF-8."""
    text = content.decode("utf-8", "surrogateescape")
    stray = len(content) - len(text.encode("utf-8", "ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) - stray < 2 * stray:
        return None
    line = text.count("\n", 0, next(re.finditer("[\udc80-\udcff]", text)).start()) + 1
    text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return text.encode(), [Caution(f"A few letters, the first in line {line}, are not UTF-8 and were read as cp1252.")]


def as_utf8(content: bytes, given: str | None) -> tuple[bytes, list[str]]:
    """The content in UTF-8, without a byte-order mark."""
    given = given or _wide_encoding(content)
    if not given:
        content = content.removeprefix(codecs.BOM_UTF8)
        if content.isascii() or _decodes(content, "utf-8"):
            return content, []
        if mended := _mended_utf8(content):
            return mended
    encoding, notes = choose_encoding(content, given)
    return content.decode(encoding).removeprefix("\ufeff").encode(), notes


def loosely_as_utf8(start: bytes) -> bytes:
    """The start of a file, good enough to tell its kind and shape by."""
    return start.decode(_wide_encoding(start) or "utf-8", "replace").removeprefix("\ufeff").encode()


def is_other_format(content: bytes) -> bool:
    """Whether what was decoded as text is binary, a document or a web page."""
    start = content[:4096].lstrip()
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    return controls > len(start) / 50 or bool(re.match(rb"%PDF|<(\?xml|!doctype|html|table)", start, re.I))
