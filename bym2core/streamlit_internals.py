"""Every use of a part of Streamlit that it does not document, and may move in any release.

None is needed to run the app, so each gives way quietly and says whether it worked.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_LOOKUPS = ("get_external_ip", "get_internal_ip")


@contextmanager
def _if_still_there(what: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        logging.getLogger(__name__).debug("This Streamlit does not let us %s", what, exc_info=True)


def stop_address_lookups() -> bool:
    """At start-up, and for every connection from another origin, Streamlit would contact outside hosts."""
    with _if_still_there("stop its address look-ups"):
        module = import_module("streamlit.net_util")
        present = [name for name in _LOOKUPS if hasattr(module, name)]
        for name in present:
            setattr(module, name, lambda: None)
        return len(present) == len(_LOOKUPS)
    return False


def stop_collecting_after_each_run() -> None:
    """A full garbage collection after every redraw of a progress bar would hold up the work that the bar watches."""
    with _if_still_there("change its garbage collection"):
        import_module("streamlit.config").set_option("runner.postScriptGC", False)
