"""A factor table put into bands, and what is said about them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.band_minimum import percent, rounded_down
from bym2core.analysis.rating.bands import assign_bands, band_factors, band_table, numbered, variation_kept
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.rating.moves import after_moves
from bym2core.analysis.smoothing import Smoothing
from bym2core.messages import InputError, counted
from bym2core.notes import Caution, Remedy
from bym2core.settings import FactorSettings


def banded(factors: Factors, smoothing: Smoothing, settings: FactorSettings) -> Factors:
    if settings.bands is None:
        _require_no_use_of_bands(settings)
        return factors
    graph, weight, notes = smoothing.data.graph, factors.weights, list(factors.notes)
    factor, exposure = factors.table["factor"].to_numpy(), factors.table["exposure"].to_numpy()
    band = assign_bands(factor, weight, settings.bands, settings.band_method, graph, exposure, settings.band_minimum)
    formed, record, of_moves = band.max(), {}, list[str]()
    if settings.move:
        label, record["moved_to_band_of"], of_moves = after_moves(band, graph, exposure, settings)
        band = numbered(factor, weight, label)
        if (band != label).any():
            of_moves.append("After the moves, the bands are numbered afresh in the order of their values.")
    value = band_factors(factor, weight, band)
    if settings.base is not None:
        at_base = value[graph._positions([settings.base])[0]]
        notes.append(f"A band's factor is the mean of its areas', so the base area's band has {at_base:.4g}.")
    table = factors.table.assign(band=band, band_factor=value, **record)
    kept, bands = variation_kept(factor, weight, value), band_table(table)
    notes.append(f"{counted(band.max(), 'band')} keep {kept:.1%} of the weighted variation between areas.")
    if settings.band_minimum:
        smallest = percent(rounded_down(bands["exposure_share"].min()))
        notes.append(f"The smallest band holds {smallest}, and the minimum is {percent(settings.band_minimum)}.")
    if formed < settings.bands:
        notes.append(
            Caution(f"Only {formed} of the {settings.bands} bands could be formed: areas are too few or too large.")
        )
    found = replace(factors, table=table, bands=bands, variation_kept=kept, notes=(*notes, *of_moves))
    return with_evidence(found, settings)


def with_evidence(factors: Factors, settings: FactorSettings) -> Factors:
    """Adds intervals and experience to a plain table of bands, if the factors come with their evidence."""
    evidence, bands = factors.evidence, factors.bands
    if evidence is None or bands is None:
        return factors
    band = factors.table["band"].to_numpy()
    intervals, (experience, about) = evidence.intervals(band), evidence.experience(band)
    ends, beside = intervals[["lower", "upper"]], pd.DataFrame()
    note = (
        f"A band's {100 * evidence.level:g}% interval is of its weighted mean, from {evidence.draws.shape[1]:,} seeded "
        "joint draws, with its areas taken as given."
    )
    if "uncapped" in factors.table:
        beside = intervals.set_axis(["uncapped", "uncapped_lower", "uncapped_upper"], axis=1)
        was, now = intervals["factor"], bands["factor"]
        ends = ends.mul(now / was, axis=0) if factors.multiplicative else ends.add(now - was, axis=0)
        ends = ends.clip(settings.floor, settings.cap)
        note += " It is moved and clipped with the band's value, so only the uncapped one shows the uncertainty."
    ends = ends.assign(
        lower=np.minimum(ends["lower"], bands["factor"]), upper=np.maximum(ends["upper"], bands["factor"])
    )
    return replace(factors, bands=bands.join(ends).join(experience).join(beside), notes=(*factors.notes, note, about))


def _require_no_use_of_bands(settings: FactorSettings) -> None:
    if settings.move:
        raise InputError(
            "Areas can be moved only between bands. Give the number of bands, or drop the moves.",
            remedies=[Remedy.of("Drop the moves", move=(), band_minimum=None)],
            asks_for="bands",
        )
    if settings.band_minimum:
        raise InputError(
            "A minimum for each band needs bands. Give their number, or drop the minimum.",
            remedies=[Remedy.of("Drop the minimum", band_minimum=None)],
            asks_for="bands",
        )
