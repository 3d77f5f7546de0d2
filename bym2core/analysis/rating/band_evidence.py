"""What speaks for a band's factor: its interval from the joint posterior, and observed against expected."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from bym2core.analysis.baseline.expected import has_standard
from bym2core.analysis.rating.balance import totals_in
from bym2core.analysis.smoothing import Smoothing
from bym2core.cache import cached
from bym2core.model.families import FAMILIES
from bym2core.model.scale import Scale

# At the fewest, the end of a 95% interval has a standard error of 3% of the interval's width.
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_CELLS = 500, 4_000, 4_000_000
_LARGEST_LOG = 80.0  # Single precision holds no more.
_ENDS = ["observed_low", "observed_high"]


@dataclass(frozen=True, eq=False)
class BandEvidence:
    """By area, so that it serves for any bands. Nothing is computed until bands are asked for."""

    smoothing: Smoothing
    target: str
    folded: list[str]
    period: int | None
    """The one whose rows weigh the areas."""
    uncapped: np.ndarray
    weights: np.ndarray
    reference: np.ndarray
    level: float
    effect_draws: Callable[[int, int], np.ndarray]
    """From a seed and a count."""

    @cached
    def draws(self) -> np.ndarray:
        """Of the factors, one area to a row. Each draw is balanced, or set against the base area, by itself."""
        periods = self.smoothing.data.periods
        cells = len(self.weights) * (periods.count if periods else 1)
        effects = self.effect_draws(0, int(np.clip(_DRAWN_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS)))
        if not self.smoothing.estimate.scale.multiplicative:
            return effects - self.reference @ effects
        held = self.reference > 0
        effects = effects - special.logsumexp(effects[held] + np.log(self.reference[held, None]), axis=0)
        return np.exp(np.clip(effects, -_LARGEST_LOG, _LARGEST_LOG)).astype(np.float32)

    def intervals(self, band: np.ndarray) -> pd.DataFrame:
        """Each band's weighted mean before any limits, as `factor`, with its `lower` and `upper`."""
        weight = np.where(np.bincount(band, self.weights)[band] > 0, self.weights, 1.0)
        means = sparse.csr_array((weight / np.bincount(band, weight)[band], (band - 1, np.arange(len(band)))))
        factor, tail = means @ self.uncapped, (1 - self.level) / 2
        lower, upper = np.quantile(means @ self.draws, [tail, 1 - tail], axis=1)
        columns = {"factor": factor, "lower": np.minimum(lower, factor), "upper": np.maximum(upper, factor)}
        return pd.DataFrame(columns, np.arange(1, len(factor) + 1))

    def experience(self, band: np.ndarray) -> tuple[pd.DataFrame, str]:
        """Each band's observed and expected values, and what they are."""
        fit = self.smoothing if self.target == "frequency" else self.smoothing.severity
        assert fit is not None
        areas = totals_in(fit, self.period)
        when = "" if self.period is None else ", in the period that gives the weights"
        basis = f"Expected is without the areas' effects, and agrees with observed over the whole map{when}."
        if self.period is None and (fit.settings.expected or has_standard(fit.data, fit.settings)):
            basis = "Expected keeps the level it was given, so observed over expected need not average 1."
        if "expected" in areas:
            what = "costs" if FAMILIES[fit.settings.family].in_money else "counts"
            folded = " It includes the covariates." * bool(self.folded and fit.estimate.scale is not Scale.MULTIPLIER)
            hidden = " Where a count is hidden, only the ends of its band's total are known." * (_ENDS[0] in areas)
            return self._totals(
                fit, areas, band
            ), f"The bands' observed and expected are {what}. {basis}{folded}{hidden}"
        if self.smoothing.estimate.scale.multiplicative:
            return pd.DataFrame(), "A model of logs has no expected totals, so the bands have none to set against."
        folded = " It includes the covariates." * bool(self.folded)
        return _means(areas, band), f"The bands' observed and expected are weighted means. {basis}{folded}"

    def _totals(self, fit: Smoothing, areas: pd.DataFrame, band: np.ndarray) -> pd.DataFrame:
        expected, periods = areas["expected"].fillna(0).to_numpy(), fit.data.periods
        observed = areas["observed"].where(areas["exposure"] > 0, 0.0)
        # Pooled expected values already add up to the observed total, with any hidden counts filled in.
        total = expected.sum()
        if self.period is not None:
            likely = expected * np.exp(areas["total_q500"])
            total = observed.fillna(likely.clip(*(areas.get(end) for end in _ENDS))).sum()
        if self.target == "pure-premium":
            expected = self.weights
        elif self.folded and fit.estimate.scale is Scale.MULTIPLIER:
            tariff = np.nan_to_num(fit.base_totals(tuple(self.folded)))
            expected = fit.data.sums(tariff * (periods.of_row == self.period if periods else 1))
        parts = {"observed": observed} | {end: areas[end].fillna(0) for end in _ENDS if end in areas}
        sums = {name: np.bincount(band, values)[1:] for name, values in parts.items()}
        sums["expected"] = np.bincount(band, expected)[1:] * total / expected.sum()
        table = pd.DataFrame(sums, np.arange(1, band.max() + 1))
        return table.assign(raw_ratio=table["observed"] / table["expected"].where(table["expected"] > 0))


def _means(areas: pd.DataFrame, band: np.ndarray) -> pd.DataFrame:
    size = areas["exposure"]
    sums = areas[["observed", "raw_difference"]].mul(size, axis=0).groupby(band).sum()
    means = sums.div(size.groupby(band).sum(), axis=0)
    difference = means["raw_difference"] - sums["raw_difference"].sum() / size.sum()
    observed = means["observed"]
    return pd.DataFrame({"observed": observed, "expected": observed - difference, "raw_difference": difference})
