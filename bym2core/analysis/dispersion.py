"""Pearson's estimate of how much more the rows vary than their likelihood says.

A gamma's maximum likelihood estimate follows the small claims. On real costs it is a fraction of this one, and would
give every area several times the credibility that it has.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from bym2core.inference.modal import SD_PRIOR_RATE, Modal
from bym2core.messages import InputError
from bym2core.model.families import FAMILIES
from bym2core.model.families.base import Likelihood
from bym2core.notes import Caution
from bym2core.setting_kinds import AUTO
from bym2core.settings import ModelSettings

FEWEST_DEGREES = 20  # Of freedom within areas. With fewer, the estimate is out by a third as often as not.
_WELL_KNOWN = 100.0  # An area's information, for which its own data fix its effect to 10%.
_ROUGH = 0.15  # The error of a log dispersion.
_SHARE_OF_OVERALL = (1e-4, 2.0)  # Chance cannot be much more than all of the variation.
_LEAST = 1e-8  # Rows that agree exactly would otherwise have infinite weight.


@dataclass(frozen=True)
class Dispersion:
    value: float = 1.0
    log_sd: float = 0.0
    """The sampling error of its logarithm."""
    source: str = "given"
    """Or "within" areas, or "between" them."""

    def summary(self, probabilities: tuple[float, ...], power: float = 1.0) -> list[float]:
        """Of the dispersion to a power: the value used, its standard error, and quantiles of that error."""
        value, error = self.value**power, power * self.log_sd
        return [value, value * error, *value * np.exp(error * special.ndtri(probabilities))]

    def notes(self) -> list[str]:
        if self.source == "given":
            return []
        _, _, low, high = self.summary((0.025, 0.975))
        found = f"The dispersion is estimated as {self.value:,.4g} (about {low:,.3g} to {high:,.3g})"
        if self.source == "within" and self.log_sd < 2 * _ROUGH:
            return [f"{found}, from the spread of rows within areas."]
        why = "with few areas of more than one row, chance is hard to tell from an area's own effect"
        fix = "Rows by year or by policy would settle it"
        if self.source == "within":
            why, fix = "it rests on few rows, or on a few large ones", "More rows, or a cap on large losses, would help"
        weak = f"{found}, but it is only weakly known: {why}. It decides how far areas are smoothed. {fix}."
        return [Caution(weak, asks_for="dispersion")]


@dataclass(frozen=True)
class Spread:
    """Pearson's statistic within areas, at a dispersion of 1."""

    terms: np.ndarray
    """One for each row of an area that has several."""
    degrees: float
    """What their sum would be on average, were the dispersion 1."""

    @property
    def ratio(self) -> float:
        return float(self.terms.sum() / self.degrees)


def sampling_density(value: float, error: float) -> pd.DataFrame:
    """The lognormal error of an estimate, laid out as a hyperparameter's marginal. It has no prior."""
    if not error:
        raise InputError("The dispersion was given, so it has no distribution.")
    score = np.linspace(-4, 4, 201)
    values = value * np.exp(score * error / value)
    density = np.exp(-(score**2) / 2) / (np.sqrt(2 * np.pi) * values * error / value)
    return pd.DataFrame({"value": values, "density": density, "prior": np.nan})


def given_dispersion(settings: ModelSettings) -> Dispersion | None:
    """None where it is to be estimated."""
    family, given = FAMILIES[settings.family], settings.dispersion
    if family.measured and given is not None:
        raise InputError(f"The {family.title} family has noise or standard errors, and no dispersion. Leave it out.")
    if given == AUTO or (given is None and family.in_money):
        return None
    if given is not None and float(given) <= 0:
        raise InputError(f"The dispersion must be positive, not {given:g}.", asks_for="dispersion")
    return Dispersion(1.0 if given is None else float(given))


def _residuals(rows: Likelihood, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's score, its variance at a dispersion of 1, and the part of that which a hidden range conceals."""
    rows = replace(rows, dispersion=1.0)
    (score, curvature), information = rows.derivatives(eta), np.maximum(rows.information(eta), 1e-300)
    return score, information, np.where(rows.hidden, information - curvature, 0.0)


def spread_within(
    rows: Likelihood, area: np.ndarray, eta: np.ndarray, effect: np.ndarray, fitted: int
) -> Spread | None:
    """Each area's own level is projected out, so smoothing plays no part. None where too few rows repeat.

    `effect` is each area's part of its rows' predictors `eta`, and `fitted` the number of coefficients that were fitted
    within areas. A large claim raises its area's effect, which would hide it from the very variance that it should
    raise. The area then gets more credibility, and so on. So costs take the effect only where it is well known.
    """
    count = np.bincount(area)
    repeated, degrees = count[area] > 1, np.maximum(count - 1, 0).sum() - fitted
    if degrees < FEWEST_DEGREES:
        return None
    if rows.in_money:
        eta = eta - np.where(
            np.bincount(area, rows.information(eta - effect[area]))[area] < _WELL_KNOWN, effect[area], 0
        )
    area = np.unique(area[repeated], return_inverse=True)[1]
    score, information, concealed = _residuals(rows.take(repeated), eta[repeated])
    of_area, area_score = np.bincount(area, information), np.bincount(area, score)
    share = information / of_area[area]
    terms = ((score - share * area_score[area]) ** 2 + concealed * (1 - share)) / information
    if not rows.two_stages:
        return Spread(terms, float(degrees))
    # An area's terms go as its true mean over `eta`'s, to the variance's power. That ratio's first two moments have
    # estimates without bias, which settle powers 1 and 2. Between them it is taken as lognormal.
    free, power = count[count > 1] - 1, rows.variance_power
    ratio = 1 + area_score / of_area
    first, second = (
        np.average(each, weights=free) for each in (ratio, ratio**2 - np.bincount(area, terms) / free / of_area)
    )
    if first < _LEAST:
        return None
    return Spread(terms, float(degrees * first**power * max(second / first**2, 1) ** (power * (power - 1) / 2)))


def _from_spread(spread: Spread) -> Dispersion:
    total = max(spread.terms.sum(), 1e-300)
    return Dispersion(
        max(spread.ratio, _LEAST), float(spread.terms.std() * np.sqrt(len(spread.terms)) / total), "within"
    )


def without_areas(rows: Likelihood, offset: np.ndarray) -> Dispersion:
    """As if all variation were chance. That is too high, and a safe place to start."""
    score, information, _ = _residuals(rows, rows.link(rows.y.sum() / rows.size.sum()) + offset - offset.mean())
    degrees = len(score) - 1
    least = 1.0 if rows.whole_numbers else _LEAST
    return Dispersion(
        max(float(np.sum(score**2 / information)) / degrees, least), float(np.sqrt(2 / degrees)), "between"
    )


def estimated(spread: Spread | None, modal: Modal, overall: Dispersion) -> Dispersion:
    """A rough estimate from within areas is joined with what lies between them, or its error would pass to sigma.

    `overall` is `without_areas`. It serves where the rows are too few to predict one another.
    """
    within = _from_spread(spread) if spread else None
    if within and within.log_sd < _ROUGH:
        return within
    if len(modal.rows) < FEWEST_DEGREES:
        return within or overall
    return _from_leave_out(modal, within, max(overall.value, within.value if within else 0))


def _from_leave_out(modal: Modal, within: Dispersion | None, overall: float) -> Dispersion:
    """From each row against its prediction by all the others.

    That residual's variance is dispersion / information, plus the prediction's own. Areas' own effects add to the
    second alike for large and small, so only differences of size tell the two apart. Both are therefore fitted, by a
    Gaussian pseudo-likelihood, weakened as far as the tails are heavy.
    Counts are not taken to vary less than their family says on evidence so weak.
    """
    marginals, own_sd = modal.state.marginals, modal.state.conditional.unstructured
    rows, known = marginals.likelihood, marginals.cavity_precision > 1
    if known.sum() < 2:
        known = marginals.cavity_precision >= np.median(marginals.cavity_precision)
    variance = 1 / np.maximum(marginals.cavity_precision[known], 0.1)
    eta = (marginals.mean[known] - marginals.site_slope[known] * variance) + variance / 2
    score, information, concealed = _residuals(rows.take(known), eta)
    squares = (score**2 + concealed) / information**2
    free = own_sd > 0 and not all(hyper.fixed for hyper in modal.problem.hyperparameters)
    shared = np.maximum(variance - free * own_sd**2, 0)

    def parts(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(logs[0]) / information, np.expm1(shared + free * np.exp(2 * logs[1]))

    start = np.log([rows.dispersion, np.clip(own_sd, 0.02, 1)])
    weight = 2 / max(np.var(squares / sum(parts(start))), 2)
    centre, precision = (np.log(within.value), within.log_sd**-2) if within else (0.0, 0.0)

    def cost(logs: np.ndarray) -> float:
        total, of_priors = sum(parts(logs)), SD_PRIOR_RATE * np.exp(logs[1]) - logs.sum()
        return (
            float(weight * (np.log(total) + squares / total).sum() + precision * (logs[0] - centre) ** 2) / 2
            + of_priors
        )

    span = np.maximum(overall * np.array(_SHARE_OF_OVERALL), float(rows.whole_numbers))
    bounds = np.array([np.log(span), (-10, 1)])
    best = optimize.minimize(cost, np.clip(start, *bounds.T), method="Nelder-Mead", bounds=bounds).x
    chance, rest = parts(best)
    shares = np.array([chance, 2 * free * np.exp(2 * best[1]) * (1 + rest)]) / (chance + rest)
    error = np.sqrt(np.linalg.inv(weight * shares @ shares.T / 2 + np.diag([1 + precision, 1]))[0, 0])
    return Dispersion(float(np.exp(best[0])), float(error), "within" if within else "between")
