"""The factor table: balanced or based, capped, and banded."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.balance import Basis, basis_of, totals_in
from bym2core.analysis.rating.band_evidence import BandEvidence
from bym2core.analysis.rating.intervals import Intervals, held_within
from bym2core.analysis.rating.period import priced_period
from bym2core.analysis.rating.relativities import area_design, area_level_covariates, product, relativities
from bym2core.analysis.smoothing import Smoothing
from bym2core.inference.joint import effects_of
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.model.families import FAMILIES
from bym2core.model.scale import Scale
from bym2core.settings import FactorSettings

DELIVERED_COLUMNS = ("limited_factor", "band_factor", "factor")
"""The first of these that a table has is the one to use."""
UNCAPPED_COLUMNS = {
    "factor": "uncapped",
    "lower": "uncapped_lower",
    "upper": "uncapped_upper",
    "p_above": "uncapped_p_above",
}
CLIPPED_ALIKE = "Intervals are clipped alike, so the uncapped ones beside them show the uncertainty."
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
    cap_shift: float = 0.0
    """How far the uncapped factors were moved to balance under the floor and cap, on the predictor's scale."""
    evidence: BandEvidence | None = None
    """Without it, bands have no intervals and no observed values."""

    @property
    def multiplicative(self) -> bool:
        return self.scale.multiplicative

    @property
    def values(self) -> np.ndarray:
        """What each area is given in the end."""
        return self.table[self.column].to_numpy()

    @property
    def column(self) -> str:
        """The table's column that holds `values`."""
        return next(name for name in DELIVERED_COLUMNS if name in self.table)

    @property
    def shown(self) -> pd.DataFrame:
        """`factor`, `lower`, `upper` and `p_above` as people should see them: before any floor, cap or limit.

        A clipped interval says where the rules keep a value, and would pass for what is known of it.
        """
        names = list(UNCAPPED_COLUMNS)
        if "uncapped_lower" not in self.table:  # An older study kept only the clipped intervals.
            return self.table.reindex(columns=names)
        return self.table[list(UNCAPPED_COLUMNS.values())].set_axis(names, axis=1)

    @property
    def weights(self) -> np.ndarray:
        """What the factors are balanced to."""
        return self.table[next(name for name in ("claims", "expected", "exposure") if name in self.table)].to_numpy()


def uncapped_factors(smoothing: Smoothing, settings: FactorSettings, with_evidence: bool = False) -> Factors:
    """The costly part, which caps and bands do not change. A table that is only scored needs no evidence."""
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
    evidence = BandEvidence(
        smoothing, target, folded, when.weighed_by, factor, weight, reference, settings.level, found.effect_draws
    )
    said = (*notes, *[_DRAWN] * found.drawn, *held)
    return Factors(table, None, scale, None, said, intervals, evidence=evidence if with_evidence else None)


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
    return replace(factors, intervals=None)


def with_uncapped(table: pd.DataFrame) -> pd.DataFrame:
    """A copy that keeps the estimates as they were before anything clipped them."""
    return table.assign(**{kept: table[name] for name, kept in UNCAPPED_COLUMNS.items() if kept not in table})


def _capped(factors: Factors, weight: np.ndarray, settings: FactorSettings) -> Factors:
    """Rescale until the clipped factors balance again. Against a base area, clipping is enough."""
    neutral, table = float(factors.multiplicative), with_uncapped(factors.table)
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
    at_floor, at_cap = int((table["factor"] <= floor).sum()), int((table["factor"] >= cap).sum())
    rest = " The rest are moved together to keep the balance." if settings.base is None else ""
    note = f"{counted(at_floor, 'area')} at the floor and {at_cap:,} at the cap.{rest} {CLIPPED_ALIKE}"
    return replace(factors, table=table, notes=(*factors.notes, note), cap_shift=shift)
