"""The epidemiologist's table: observed, expected, their ratio, and that ratio smoothed.

The relative risk is an area's whole fitted mean, intercept and covariates included, over its expected count. Expected
counts are taken as known, as they are for an SMR. So an area with ample data keeps its SMR.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from bym2core.analysis.baseline.expected import has_standard, has_two_stages
from bym2core.analysis.rating.intervals import Intervals
from bym2core.analysis.rating.period import PricedPeriod, priced_period
from bym2core.analysis.raw import coefficient_means, row_predictors
from bym2core.analysis.smoothing import Smoothing
from bym2core.inference.ep.cubature import Weighted
from bym2core.inference.hyper.mixture import Mixture, Tabulated
from bym2core.inference.time.posterior import TimePosterior
from bym2core.messages import InputError, listing, quoted
from bym2core.model.families import FAMILIES
from bym2core.model.scale import Scale
from bym2core.notes import Note, Remedy
from bym2core.settings import ModelSettings

_WIDEST_SHIFT = 200.0  # On the scale of a log or a logit.
_LIKE_EXPECTED = 2.0  # A population is never within this multiple of its own cases, but expected cases are.
_RATIO_COLUMNS = {
    Scale.MULTIPLIER: ("smr", "relative_risk"),
    Scale.ODDS: ("raw_ratio", "relative_risk"),
    Scale.DIFFERENCE: ("raw_difference", "difference"),
}
_TITLES = {
    "name": "Name",
    "period": "Period",
    "observed": "Observed",
    "expected": "Expected",
    "smr": "SMR",
    "raw_ratio": "Observed / expected",
    "raw_difference": "Observed less expected",
    "relative_risk": "Relative risk",
    "difference": "Smoothed difference",
    "reference": "Reference",
}


@dataclass(frozen=True)
class Risks:
    table: pd.DataFrame
    """By id: observed, expected, the two `columns`, lower, upper, p_above, any hidden ranges, period and reference."""
    scale: Scale
    level: float
    notes: tuple[str, ...]
    """The first says what the figures are, and against what."""

    @property
    def columns(self) -> tuple[str, str]:
        """The names of the raw value and of the smoothed one."""
        return _RATIO_COLUMNS[self.scale]

    @property
    def reference(self) -> str:
        return str(self.table["reference"].iloc[0])

    def named(self, names: list[str] | None) -> pd.DataFrame:
        """As in risks.csv. An area without a name goes by its id."""
        table = self.table.copy()
        table.insert(0, "name", names or table.index)
        return table

    def for_readers(self, names: list[str] | None) -> pd.DataFrame:
        """Highest first, with worded headers. Where counts are hidden, the two raw columns are text with ranges."""
        (raw, smoothed), table = self.columns, self.named(names)
        if "observed_low" in table:
            for name, form in (("observed", "{:,.0f}"), (raw, "{:.2f}")):
                table[name] = [
                    _range(low, high, form) for low, high in table[[f"{name}_low", f"{name}_high"]].to_numpy()
                ]
        shown = [*["name"] * bool(names), "observed", "expected", raw, smoothed, "lower", "upper", "p_above"]
        titles = _TITLES | {end: f"{end.capitalize()} {100 * self.level:g}%" for end in ("lower", "upper")}
        titles["p_above"] = "P(risk > 1)" if self.scale.multiplicative else "P(difference > 0)"
        if not self.scale.multiplicative:
            titles |= {"observed": "Observed mean", "expected": "Expected mean"}
        return table.sort_values(smoothed, ascending=False, kind="stable")[shown].rename(columns=titles)


def _range(low: float, high: float, form: str) -> str:
    if np.isnan(low) or low == high:
        return "" if np.isnan(low) else form.format(low)
    return f"{form.format(low)} or more" if np.isinf(high) else f"{form.format(low)} to {form.format(high)}"


def has_risks(settings: ModelSettings) -> bool:
    return not FAMILIES[settings.family].in_money


def risk_table(smoothing: Smoothing, period: str | None = None, level: float = 0.95) -> Risks:
    if not has_risks(smoothing.settings):
        raise InputError("Relative risks are of counts, proportions or measured values, and this model is of costs.")
    if not 0.5 <= level <= 0.999:
        raise InputError(f"The interval's level must be from 0.5 to 0.999, not {level:g}.")
    when, problem = priced_period(smoothing, period, "frequency"), smoothing.posterior.problem
    family, allowed_for = problem.family, _varying_covariates(smoothing)
    table, baseline = _observed_and_expected(smoothing, when, allowed_for)
    fitted = _fitted(smoothing, when.place, np.zeros(len(baseline)))
    intervals = Intervals.of(_fitted(smoothing, when.place, baseline), level, None)
    against = np.divide if family.scale.multiplicative else np.subtract
    raw, smoothed = _RATIO_COLUMNS[family.scale]
    ends = [table.pop(name) for name in ("observed_low", "observed_high") if name in table]
    with np.errstate(all="ignore"):
        mean = fitted.mean_and_sd(family.mean)[0]
        lower, upper = (family.mean(baseline + end) for end in (intervals.lower, intervals.upper))
        # A far tail can carry the mean out of the interval.
        if (lopsided := ~((lower <= mean) & (mean <= upper))).any():
            mean = np.where(lopsided, np.clip(family.mean(fitted.summary([0.5])[2]), lower, upper), mean)
        table[raw] = against(table["observed"], table["expected"])
        for name, values in ((smoothed, mean), ("lower", lower), ("upper", upper)):
            table[name] = against(values, family.mean(baseline))
    table["p_above"] = intervals.p_above()
    for end in ends:
        table[end.name] = end
    for end in ends:
        table[str(end.name).replace("observed", raw)] = end / table["expected"]
    labels = found.periods.index if (found := smoothing.estimate.over_time) else None
    if labels is not None:
        table["period"] = labels[when.place]
    table["reference"] = reference = _reference(smoothing, None if labels is None else labels[when.weighed_by])
    notes = _notes(smoothing, table, level, reference, allowed_for)
    notes += ["Where a far tail rules the mean, the median is given."] * bool(lopsided.any())
    return Risks(table, family.scale, level, tuple(notes))


def _is_given(smoothing: Smoothing) -> bool:
    """Whether the expected counts have a level of their own, which the areas need not average."""
    return bool(smoothing.settings.expected) or has_standard(smoothing.data, smoothing.settings)


def _varying_covariates(smoothing: Smoothing) -> list[str]:
    """Those that vary within areas, as age does. They describe who lives there, so the expected counts take them."""
    problem = smoothing.posterior.problem
    varying = set(np.asarray(problem.design.source)[problem.rows.varies_within_nodes])
    return [] if _is_given(smoothing) else [name for name in smoothing.settings.joint_terms if name in varying]


def _observed_and_expected(
    smoothing: Smoothing, when: PricedPeriod, allowed_for: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """With the fitted predictor that each area would have at a relative risk of 1."""
    posterior = smoothing.posterior
    problem, profile = posterior.problem, posterior.profile
    rows, family, areas = problem.rows, problem.family, problem.structure.node_of_area
    shown = balanced = np.ones(len(rows), dtype=bool)
    if isinstance(posterior, TimePosterior) and when.place is not None:
        count = problem.period_count
        shown, balanced = rows.node % count == when.place, rows.node % count == when.weighed_by
        profile = posterior.cell_profile.take(slice(min(when.place, count - 1), None, count))
    beta = coefficient_means(posterior) * np.isin(problem.design.source, allowed_for)
    likelihood, predictor = rows.likelihood, rows.design @ beta + rows.offset
    size, totals, shift = np.ones(len(rows)) if problem.noiseless else likelihood.size, likelihood.y, 0.0
    if family.measured:
        totals = size * (likelihood.y + rows.offset + problem.level)
        shift = (totals - size * predictor)[balanced].sum() / size[balanced].sum()
    elif not _is_given(smoothing):
        filled = likelihood.completed(row_predictors(posterior)) if likelihood.hidden.any() else totals
        shift = _balancing_shift(smoothing, predictor, filled, balanced)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(problem.row_places[shown], values[shown], problem.structure.size)[areas]

    held = np.where(sums(size) > 0, sums(size), np.nan)
    columns = {"observed": sums(totals), "expected": sums(size * family.mean(predictor + shift))}
    without_rows = profile.constant + profile.gain * (profile.covariates @ beta + shift - problem.level)
    baseline = np.where(np.isnan(held), without_rows[areas], likelihood.link(columns["expected"] / held))
    if family.measured:
        columns = {name: values / held for name, values in columns.items()}
    elif likelihood.hidden[shown].any():
        columns |= {"observed_low": sums(likelihood.low), "observed_high": sums(likelihood.high)}
        columns["observed"][columns["observed_low"] < columns["observed_high"]] = np.nan
    table = pd.DataFrame(columns, problem.ids, dtype=float)
    table[np.isnan(held)] = np.nan
    return table, np.zeros(len(areas)) if _is_given(smoothing) else baseline


def _balancing_shift(smoothing: Smoothing, predictor: np.ndarray, totals: np.ndarray, chosen: np.ndarray) -> float:
    """What must be added to the predictors for the chosen rows to expect as many events as they have."""
    problem = smoothing.posterior.problem
    size, predictor, total = problem.rows.likelihood.size[chosen], predictor[chosen], totals[chosen].sum()

    def excess(shift: float) -> float:
        return size @ problem.family.mean(predictor + shift) - total

    if not excess(-_WIDEST_SHIFT) < 0 < excess(_WIDEST_SHIFT):
        # A period with no events at all, or with nothing else, has only its fitted level to go by.
        total = size @ problem.family.mean(row_predictors(smoothing.posterior)[chosen])
    return optimize.brentq(excess, -_WIDEST_SHIFT, _WIDEST_SHIFT)


def _fitted(smoothing: Smoothing, place: int | None, less: np.ndarray) -> Mixture:
    """The link of each area's mean response, less these amounts."""
    posterior, tabulated = smoothing.posterior, None
    if isinstance(posterior, TimePosterior) and place is not None:
        found = posterior.in_period("fitted", place)
    else:
        found = posterior.mixture("fitted")
    if posterior.thin and len((thin := posterior.thin.fitted).places):
        values = posterior.problem.rows.likelihood.link(np.clip(thin.values, np.finfo(float).tiny, None))
        values = np.clip(values, -_WIDEST_SHIFT, _WIDEST_SHIFT) - less[thin.places, None]
        tabulated = Tabulated.of(Weighted(thin.places, values, thin.weights))
    return Mixture(found.weights, [node - np.outer([1, 0, 0], less) for node in found.moments], tabulated)


def _reference(smoothing: Smoothing, period: str | None) -> str:
    if smoothing.settings.expected:
        return f"the expected counts in {quoted(smoothing.settings.expected)}"
    return "the outside standard" if _is_given(smoothing) else "the whole map" + (f" in {period}" if period else "")


def _notes(
    smoothing: Smoothing, table: pd.DataFrame, level: float, reference: str, allowed_for: list[str]
) -> list[str]:
    settings, scale = smoothing.settings, smoothing.estimate.scale
    what = {
        Scale.MULTIPLIER: "The SMR is observed over expected. The relative risk is that ratio smoothed",
        Scale.ODDS: "The relative risk is the smoothed proportion over the expected one, and not a ratio of odds",
        Scale.DIFFERENCE: "The difference is the area's smoothed mean less its expected one",
    }[scale]
    allowed = [*settings.strata, *settings.rating_factors, *allowed_for]
    notes = [
        f"{what}: the posterior mean, with a {100 * level:g}% credible interval. The reference is {reference}"
        + (f", allowing for {listing(allowed)}." if allowed else ".")
    ]
    if "period" in table:
        notes.append(f"The figures are for {table['period'].iloc[0]}, with any passing shocks.")
    known = table[table["observed"].notna()]
    if _is_given(smoothing) and len(known):
        where = "Where no count is hidden" if "observed_low" in table else "Over the whole map"
        overall = known["observed"].sum() / known["expected"].sum()
        notes.append(f"{where}, observed over expected is {overall:.3g}. That level is part of every relative risk.")
    if inside := [name for name in settings.joint_terms if name not in allowed_for]:
        notes.append(f"What {listing(inside)} explains is part of these figures, and not of the expected ones.")
    if smoothing.posterior.problem.noiseless:
        notes.append("With one plain value per area, these hold the noise too, so they are not smoothed.")
    if (times := rate_like_one(smoothing)) and abs(times - 1) >= 0.0005:
        said = f"Expected is {quoted(settings.exposure)} times {times:.4g}, so that it adds up to the observed."
        as_given = Remedy.of("It holds expected cases: use them as they are", expected=settings.exposure)
        notes.append(Note(said, [as_given] * (not settings.offset)))
    return notes


def rate_like_one(smoothing: Smoothing) -> float | None:
    """The events per unit of exposure, if so near 1 that the exposure looks like expected counts."""
    estimate, settings = smoothing.estimate, smoothing.settings
    if estimate.scale is not Scale.MULTIPLIER or not settings.exposure or has_two_stages(settings):
        return None
    overall = float(estimate.areas["expected"].sum() / estimate.areas["exposure"].sum())
    return overall if 1 / _LIKE_EXPECTED < overall < _LIKE_EXPECTED else None
