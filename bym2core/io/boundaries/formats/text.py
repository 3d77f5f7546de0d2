"""The text of formats that should be UTF-8, and often are not."""

import codecs
import re

from bym2core.io.name_encoding import choose_encoding

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def first_characters(start: bytes) -> str:
    return start.decode("utf-16" if start.startswith(_UTF16_MARKS) else "utf-8-sig", "ignore").lstrip(" \t\r\n\x1e")


def text_of(content: bytes, declared: str | None, chosen: str | None) -> tuple[str, str, list[str]]:
    """The text, its encoding, and notes on how that was found."""
    if content.startswith(_UTF16_MARKS):
        return content.decode("utf-16", "replace"), "utf-16", []
    content = content.removeprefix(codecs.BOM_UTF8)
    if chosen is None:
        try:
            return content.decode(), "utf-8", []
        except UnicodeDecodeError:
            pass
    values = dict.fromkeys(value for value in re.split(rb'["<>\n]', content) if not value.isascii())
    codec, notes = choose_encoding(list(values), declared, chosen)
    return content.decode(codec, "replace"), codec, notes
