"""The table as it is exported. The app, the files and the proof all get it from here."""

from dataclasses import replace

from bym2core.analysis.rating.banding import banded
from bym2core.analysis.rating.current import CurrentFactors, against_current, by_area
from bym2core.analysis.rating.factors import Factors, finished_factors
from bym2core.analysis.rating.limiting import check_limit, limited
from bym2core.analysis.smoothing import Smoothing
from bym2core.settings import FactorSettings

__all__ = ["CurrentFactors", "delivered"]

# Programs may read the other columns by position, so these come last.
_LAST_COLUMNS = (
    "uncapped_lower",
    "uncapped_upper",
    "uncapped_p_above",
    "indicated",
    "indicated_change",
    "held_back",
    "limited_factor",
)


def delivered(
    uncapped: Factors, smoothing: Smoothing, current: CurrentFactors | None, settings: FactorSettings
) -> Factors:
    if settings.max_change is not None:
        check_limit(settings.max_change, uncapped.multiplicative, current is not None)
    found = banded(finished_factors(uncapped, smoothing, settings), smoothing, settings)
    if current is not None:
        old, said = by_area(current, found)
        if settings.max_change is None:
            found = against_current(found, old)
        else:
            base = None if settings.base is None else int(smoothing.data.graph._positions([settings.base])[0])
            found = limited(found, uncapped.intervals, old, base, settings)
        found = replace(found, notes=(*found.notes, *said))
    last = [name for name in _LAST_COLUMNS if name in found.table]
    return replace(found, table=found.table[[*found.table.columns.drop(last), *last]])
