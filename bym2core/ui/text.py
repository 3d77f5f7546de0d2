"""Text on its way to Streamlit, which reads nearly every string as Markdown."""

import re

_JOINER = "\u2060"
# Links, emoji and arrows are found after backslashes have been resolved, so an invisible character breaks them up.
_FOUND_LATE = re.compile(r":(?=\S)|www(?=\.)|@|<(?=[-=])|-(?=[->])|[>~](?==)", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")


def plain(text: object) -> str:
    """Markdown that shows exactly this text."""
    one_line = " ".join(str(text).split())
    return _PUNCTUATION.sub(r"\\\g<0>", _FOUND_LATE.sub(rf"\g<0>{_JOINER}", one_line))
