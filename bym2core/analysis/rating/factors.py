"""The factor table: balanced or based, capped, and banded."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.balance import Basis, basis_of, totals_in
from bym2core.analysis.rating.banding import banded
from bym2core.analysis.rating.intervals import Intervals, held_within
from bym2core.analysis.rating.period import priced_period
from bym2core.analysis.rating.relativities import area_design, area_level_covariates, product, relativities
from bym2core.analysis.smoothing import Smoothing
from bym2core.inference.joint import effects_of
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.model.families import FAMILIES
from bym2core.model.scale import Scale
from bym2core.settings import FactorSettings

_DRAWN = (
    "Some effects are so uncertain that far tails would rule their means. So the factors and intervals come from "
    "seeded joint draws, each balanced before the mean is taken."
)


@dataclass(frozen=True)
class Factors:
    table: pd.DataFrame
    bands: pd.DataFrame | None
    scale: Scale
    variation_kept: float | None
    notes: tuple[str, ...]
    """The first says what a factor is."""
    intervals: Intervals | None = None
    """Kept only until caps are applied, which move `p_above`."""

    @property
    def multiplicative(self) -> bool:
        return self.scale.multiplicative

    @property
    def values(self) -> np.ndarray:
        """What each area is given in the end."""
        return self.table["band_factor" if "band_factor" in self.table else "factor"].to_numpy()

    @property
    def weights(self) -> np.ndarray:
        """What the factors are balanced to."""
        return self.table[next(name for name in ("claims", "expected", "exposure") if name in self.table)].to_numpy()


def uncapped_factors(smoothing: Smoothing, settings: FactorSettings) -> Factors:
    """The costly part, which caps and bands do not change."""
    if not 0.5 <= settings.level <= 0.999:
        raise InputError(f"The interval's level must be from 0.5 to 0.999, not {settings.level:g}.")
    target = settings.factor_of or ("pure-premium" if smoothing.severity else "frequency")
    if target != "frequency" and not smoothing.severity:
        raise InputError(f"Factors of {target} need a cost column in the model.")
    # All the rows decide what is the same throughout an area; those with claims might agree by chance.
    folded = area_level_covariates(smoothing.posterior) if settings.with_covariates else []
    when = priced_period(smoothing, settings.period, target)
    areas, scale = totals_in(smoothing, when.weighed_by), smoothing.estimate.scale
    basis = basis_of(smoothing, target, folded, when.weighed_by)
    weight = basis.weights
    multiplicative, reference = scale.multiplicative, weight / weight.sum()
    base = None if settings.base is None else smoothing.data.graph._positions([settings.base])[0]
    if base is not None:
        reference = (np.arange(len(areas)) == base).astype(float)
    effects = {
        name: effects_of(fit.posterior, when.place)
        for name, fit in (("frequency", smoothing), ("severity", smoothing.severity))
        if fit and target in (name, "pure-premium")
    }
    parts = {
        name: relativities(each, reference, multiplicative, area_design(each, folded) if folded else None)
        for name, each in effects.items()
    }
    found = product(parts["frequency"], parts["severity"], reference) if len(parts) == 2 else parts[target]
    intervals = Intervals.of(found.spread, settings.level, base)
    lower, upper = np.exp([intervals.lower, intervals.upper]) if multiplicative else (intervals.lower, intervals.upper)
    factor, held = held_within(found.centre, lower, upper, reference, multiplicative)
    table = pd.DataFrame({"factor": factor}, index=areas.index)
    table["lower"], table["upper"] = np.minimum(lower, factor), np.maximum(upper, factor)
    table["log_factor"] = np.log(factor) if multiplicative else np.nan
    table["exposure"] = areas["exposure"]
    table[basis.column] = weight
    # An area without rows in the period that is priced still has its other periods to go by.
    rests_on = smoothing.severity if smoothing.severity and target == "severity" else smoothing
    table["no_data"] = weight == 0 if when.place is None else ~rests_on.estimate.has_data
    table["p_above"] = intervals.p_above()
    if len(parts) == 2:
        table = table.assign(**{f"{name}_factor": part.centre for name, part in parts.items()})
    if scale is not Scale.MULTIPLIER:
        table["scale"] = scale.value
    notes = _definition(smoothing, settings.level, target, None if base is None else areas.index[base], folded, basis)
    notes[0] += when.definition
    notes += when.notes
    return Factors(table, None, scale, None, (*notes, *[_DRAWN] * found.drawn, *held), intervals)


def _definition(
    smoothing: Smoothing, level: float, target: str, base: str | None, folded: list[str], basis: Basis
) -> list[str]:
    model, scale = smoothing.settings, smoothing.estimate.scale
    subject = f"{target.replace('-', ' ')} {scale}" if smoothing.severity else scale
    balanced = f"balanced so that the mean, weighted by {basis.title}, is {int(scale.multiplicative)}"
    against = balanced if base is None else f"relative to area {quoted(base)}"
    notes = [
        f"Each factor is the posterior mean of the area's {subject}, {against}, "
        f"with a {100 * level:g}% credible interval."
    ]
    if target == "pure-premium" and base is None:
        notes.append("The product of the frequency and severity factors is scaled so that it balances too.")
    if folded:
        notes.append(f"The factors include the effect of {listing(folded)}. Areas with no value take the average.")
    if model.expected and not model.exposure and FAMILIES[model.family].takes_exposure():
        notes.append("No exposure was named, so the exposure column holds expected counts.")
    if smoothing.problem.noiseless:
        notes.append(
            "With one plain value per area, these hold the noise too. The structured part is the smoothed map."
        )
    return notes


def finished_factors(factors: Factors, smoothing: Smoothing, settings: FactorSettings) -> Factors:
    weight = factors.weights
    if settings.floor is not None or settings.cap is not None:
        factors = _capped(factors, weight, settings)
    factors = replace(factors, intervals=None)
    return banded(factors, smoothing, settings)


def _capped(factors: Factors, weight: np.ndarray, settings: FactorSettings) -> Factors:
    """Rescale until the clipped factors balance again. Against a base area, clipping is enough."""
    neutral, table = float(factors.multiplicative), factors.table.copy()
    floor = -np.inf if settings.floor is None else settings.floor
    cap = np.inf if settings.cap is None else settings.cap
    if not floor < neutral < cap:
        raise InputError(f"The floor must be below {neutral:g} and the cap above it, or the factors cannot balance.")
    factor = table["factor"].to_numpy()

    def moved(values: np.ndarray, by: float) -> np.ndarray:
        return np.clip(values * np.exp(by) if factors.multiplicative else values + by, floor, cap)

    shift = 0.0
    if settings.base is None:
        span = np.ptp(np.log(factor) if factors.multiplicative else factor) + 1e-12
        low, high = -span, span
        for _ in range(80):
            shift = (low + high) / 2
            low, high = (shift, high) if np.average(moved(factor, shift), weights=weight) < neutral else (low, shift)
    for name in ("factor", "lower", "upper"):
        table[name] = moved(table[name].to_numpy(), shift)
    if factors.multiplicative:
        table["log_factor"] = np.log(table["factor"])
    if factors.intervals:
        table["p_above"] = factors.intervals.p_above(shift)
    table["uncapped"] = factor
    at_floor, at_cap = int((table["factor"] <= floor).sum()), int((table["factor"] >= cap).sum())
    rest = " The rest are moved together to keep the balance." if settings.base is None else ""
    note = f"{counted(at_floor, 'area')} at the floor and {at_cap:,} at the cap.{rest} Intervals are clipped alike."
    return replace(factors, table=table, notes=(*factors.notes, note))
