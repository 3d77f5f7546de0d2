"""The text of formats that should be UTF-8, and often are not."""

import codecs
import re

import pandas as pd

from bym2core.io.name_encoding import choose_encoding, decoded

UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def first_characters(start: bytes) -> str:
    return start.decode("utf-16" if start.startswith(UTF16_MARKS) else "utf-8-sig", "ignore").lstrip(" \t\r\n\x1e")


def text_of(content: bytes, declared: str | None, chosen: str | None) -> tuple[str, str, list[str]]:
    """The text, its encoding, and notes on how that was found."""
    if content.startswith(UTF16_MARKS):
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


def recoded(table: pd.DataFrame, declared: str | None, chosen: str | None) -> tuple[pd.DataFrame, str, list[str]]:
    """A table that was read as Latin-1 with its text as it was meant, the encoding, and notes."""
    texts = [text for _, column in table.items() if column.dtype.kind == "O" for text in column.dropna().unique()]
    foreign = [text for text in dict.fromkeys([*texts, *table.columns]) if isinstance(text, str) and not text.isascii()]
    values = [text.encode("latin-1", "replace") for text in foreign]
    codec, notes = choose_encoding(values, declared, chosen)
    if foreign:
        meant = {text: decoded(value, codec) for text, value in zip(foreign, values, strict=True)}
        table = table.apply(
            lambda column: column.map(lambda x: meant.get(x, x)) if column.dtype.kind == "O" else column
        )
        table = table.rename(columns=meant)
    return table, codec, notes
