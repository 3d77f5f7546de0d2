"""The table as it is exported. The app, the files and the proof all get it from here."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.application import against_current
from bym2core.analysis.rating.factors import Factors, finished_factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.notes import Remedy
from bym2core.settings import FactorSettings


@dataclass(frozen=True)
class CurrentFactors:
    """The table in force."""

    values: pd.Series
    position: np.ndarray | None = None
    """Each value's area, or -1. Without it, the values' index is matched to the areas."""
    notes: tuple[str, ...] = ()
    remedies: tuple[Remedy, ...] = ()


def delivered(
    uncapped: Factors, smoothing: Smoothing, current: CurrentFactors | None, settings: FactorSettings
) -> Factors:
    found = finished_factors(uncapped, smoothing, settings)
    if current is None:
        return found
    found = against_current(found, current.values, current.position, current.remedies)
    return replace(found, notes=(*found.notes, *current.notes))
