"""Slow imports and numba's compilation, done once per process while the first visitor chooses their files."""

import logging
import threading
import warnings
from functools import cache
from importlib import import_module

from bym2core import streamlit_internals
from bym2core.inference.warm_up import warm_up
from bym2core.messages import FitWarning
from bym2core.viz.maps.classifiers import load_mapclassify

_MODULES = ("bym2core.io.boundaries.reading", "libpysal.graph", "sklearn.linear_model")
_imported, _compiled = threading.Event(), threading.Event()


@cache
def start() -> None:
    # The pages show what these warnings say, and the server's log is no place for a visitor's ids.
    warnings.filterwarnings("ignore", category=FitWarning)
    streamlit_internals.stop_collecting_after_each_run()
    threading.Thread(target=_warm, name="bym2 warm-up", daemon=True).start()


def wait_for_imports() -> None:
    """Two threads that import one package at once can each see it half loaded."""
    start()
    _imported.wait()


def engine_is_ready(seconds: float) -> bool:
    start()
    return _compiled.wait(seconds)


def _warm() -> None:
    try:
        for name in _MODULES:
            import_module(name)
        load_mapclassify()
        _imported.set()
        warm_up()
    except Exception:
        logging.getLogger(__name__).exception("Warming up failed")
    finally:
        _imported.set()
        _compiled.set()
