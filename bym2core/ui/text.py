"""Text on its way to Streamlit, which reads nearly every string as Markdown."""

import re

_JOINER = "\u2060"
# Links, emoji and arrows are found after backslashes have been resolved, so an invisible character breaks them up.
_FOUND_LATE = re.compile(r":(?=\S)|www(?=\.)|@|<(?=[-=])|-(?=[->])|[>~](?==)", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")

_FLAG_ASIDE = re.compile(r" \(--[a-z-]+( [.,])?\)")
_FLAG_PHRASES = {
    "Set the decimal mark: --decimal . or --decimal ,": "Set the decimal mark under Reading options on the Data page.",
    "another --separator": "another separator under Reading options",
    "with --data-encoding": "under Reading options",
    "use --categorical": "treat the column as categories",
    " with --sheet": "",
}


def plain(text: object) -> str:
    """Markdown that shows exactly this text."""
    one_line = " ".join(str(text).split())
    return _PUNCTUATION.sub(r"\\\g<0>", _FOUND_LATE.sub(rf"\g<0>{_JOINER}", one_line))


def message(text: object) -> str:
    """An error or a note as Markdown, without the flags that it names for the command line."""
    words = _FLAG_ASIDE.sub("", str(text))
    for flag, phrase in _FLAG_PHRASES.items():
        words = words.replace(flag, phrase)
    return plain(words)
