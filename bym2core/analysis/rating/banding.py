"""A factor table put into bands, and what is said about them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from bym2core.analysis.rating.bands import assign_bands, band_factors, band_table, variation_kept
from bym2core.analysis.smoothing import Smoothing
from bym2core.messages import counted
from bym2core.notes import Caution
from bym2core.settings import FactorSettings

if TYPE_CHECKING:
    from bym2core.analysis.rating.factors import Factors


def banded(factors: Factors, smoothing: Smoothing, settings: FactorSettings) -> Factors:
    if settings.bands is None:
        return factors
    factor, weight = factors.table["factor"].to_numpy(), factors.weights
    band = assign_bands(factor, weight, settings.bands, settings.band_method, smoothing.data.graph)
    value, notes = band_factors(factor, weight, band), list(factors.notes)
    if settings.base is not None:
        at_base = value[smoothing.data.graph._positions([settings.base])[0]]
        notes.append(f"A band's factor is the mean of its areas', so the base area's band has {at_base:.4g}.")
    table = factors.table.assign(band=band, band_factor=value)
    kept = variation_kept(factor, weight, value)
    notes.append(f"{counted(band.max(), 'band')} keep {kept:.1%} of the weighted variation between areas.")
    if band.max() < settings.bands:
        notes.append(
            Caution(f"Only {band.max()} of the {settings.bands} bands could be formed: areas are too few or too large.")
        )
    return replace(factors, table=table, bands=band_table(table), variation_kept=kept, notes=tuple(notes))
