"""The class schemes that mapclassify gives us."""

import sys
import threading
from types import ModuleType
from typing import Any

import numpy as np

SCHEMES = {"equal": "Equal steps", "quantiles": "Quantiles", "natural": "Natural breaks"}
JENKS_SAMPLE = 80
JENKS_SIGNATURE = "f8[:](f8[:], u2)"

_importing = threading.Lock()


def load_mapclassify() -> ModuleType:
    """Import mapclassify, which takes seconds. Call it early, in the background, to have the first map sooner.

    Importing it compiles Fisher-Jenks, uncached, which takes far longer than running that uncompiled on our small
    sample. Every other function, in any thread, is compiled as usual.
    """
    with _importing:
        if "mapclassify" not in sys.modules:
            import numba

            njit = numba.njit

            def except_jenks(*args: Any, **options: Any) -> Any:
                return (lambda function: function) if args == (JENKS_SIGNATURE,) else njit(*args, **options)

            numba.njit = except_jenks
            try:
                import mapclassify
            finally:
                numba.njit = njit
        import mapclassify

        return mapclassify


def inner_breaks(values: np.ndarray, scheme: str, classes: int) -> np.ndarray:
    """At most `classes - 1` rising breaks for finite values."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return distinct[:0]
    mapclassify = load_mapclassify()
    # Fisher-Jenks works in single precision.
    low, span = distinct[0], np.ptp(distinct)
    unit = (values - low) / span
    if scheme == "equal":
        return low + span * mapclassify.EqualInterval(unit, classes).bins[:-1]
    sample = np.quantile(unit, (np.arange(JENKS_SAMPLE) + 0.5) / JENKS_SAMPLE)
    levels = np.unique(sample)
    if len(levels) <= classes:
        return low + span * (levels[1:] + levels[:-1]) / 2
    if scheme == "natural":
        return low + span * mapclassify.FisherJenks(sample, classes).bins[:-1]
    # Quantiles warns about ties, where Percentiles repeats the break.
    shares = (100 * np.arange(1, classes + 1) / classes).tolist()
    return low + span * np.unique(mapclassify.Percentiles(unit, shares).bins[:-1])
