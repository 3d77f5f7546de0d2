"""Each area's effect against a reference, with intervals from the joint posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bym2core.inference.effects import Effects
from bym2core.inference.ep.cubature import Weighted
from bym2core.inference.hyper.mixture import Mixture
from bym2core.inference.integrated import Integrated
from bym2core.messages import InputError

_WIDE_VARIATION = 0.5  # A multiplier's sd over its mean. Below this its mean is near its median, and needs no check.
_USUAL_TAILS = (0.025, 0.975)  # Not the user's level, which should not decide how factors are estimated.
_LARGEST_GAP = np.log(1.5)  # Between a ratio of means and the mean of the ratio. Ordinary fits stay under a tenth.
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_CELLS = 2_000, 40_000, 10_000_000  # Draws times areas bounds the memory.
_LARGEST_LOG = 300.0  # A vague prior reaches further, but a product of two such multipliers must still be a number.


@dataclass(frozen=True)
class Relativities:
    centre: np.ndarray
    """The posterior mean of exp(effect), or of the effect itself, against the reference."""
    spread: Mixture | Weighted
    """Of the effect against the reference, on the predictor's scale."""
    effect_draws: Callable[..., np.ndarray]
    """From a seed and perhaps a count, joint draws of the effects themselves."""

    @property
    def drawn(self) -> bool:
        """Whether these come from joint draws, in which each multiplier was set against the reference first."""
        return isinstance(self.spread, Weighted)


def area_level_covariates(posterior: Integrated) -> list[str]:
    """The covariates that are the same throughout each area, or over time throughout each area in each period."""
    design, varies = posterior.problem.design, posterior.problem.rows.varies_within_nodes
    source = np.where(design.is_level, "", design.source)
    names = [str(name) for name in dict.fromkeys(source) if name and not varies[source == name].any()]
    if not names:
        raise InputError("No covariate is constant within areas, so there is none to fold into the factors.")
    return names


def area_design(effects: Effects, names: list[str]) -> np.ndarray:
    """Each area's row of the design, with zeros for all but these covariates."""
    return effects.covariates * np.isin(effects.posterior.problem.design.source, names)


def relativities(
    of_areas: Effects, reference: np.ndarray, multiplicative: bool, covariates: np.ndarray | None = None
) -> Relativities:
    """`reference` holds weights that sum to 1: exposures, or a single 1 for a base area."""
    posterior, effect_draws = of_areas.posterior, partial(_effect_draws, of_areas, covariates)
    if covariates is not None and posterior.thin and covariates[:, posterior.thin.coefficients.places].any():
        return _drawn(posterior, reference, effect_draws)
    effects = of_areas.mixture() if covariates is None else of_areas.contrast(0 * reference, covariates)
    if not multiplicative:
        mean = effects.cumulants()[0]
        return Relativities(mean - reference @ mean, of_areas.contrast(reference, covariates), effect_draws)
    with np.errstate(over="ignore", invalid="ignore"):
        multiplier, sd = effects.mean_and_sd(np.exp)
    if not np.isfinite(sd).all():
        return _drawn(posterior, reference, effect_draws)
    # The log of the weighted mean multiplier is taken as linear in the effects, about each node's own means.
    shares = reference * multiplier / (reference @ multiplier)
    spread, balanced = of_areas.contrast(shares, covariates), np.count_nonzero(reference) > 1
    if balanced:
        for moments in spread.moments:
            moments[0] -= special.logsumexp(moments[0] + moments[1] / 2 + moments[2] / 6, b=reference)
    centre = multiplier / (reference @ multiplier)
    if (sd > _WIDE_VARIATION * multiplier).any() and _ruled_by_tails(np.log(centre), spread, reference):
        return _drawn(posterior, reference, effect_draws)
    return Relativities(centre, spread, effect_draws)


def _ruled_by_tails(log_centre: np.ndarray, spread: Mixture, reference: np.ndarray) -> bool:
    """Whether a ratio of mean multipliers has stopped describing the ratio itself."""
    lower, upper = spread.summary(_USUAL_TAILS)[2:]
    if ((log_centre < lower) | (log_centre > upper))[reference < 1].any():
        return True
    if np.count_nonzero(reference) == 1:
        return False
    with np.errstate(all="ignore"):
        return not (np.abs(log_centre - np.log(spread.mean_and_sd(np.exp)[0])) < _LARGEST_GAP).all()


def _effect_draws(of_areas: Effects, covariates: np.ndarray | None, seed: int, count: int = 0) -> np.ndarray:
    """One area to a row."""
    problem = of_areas.posterior.problem
    draws = of_areas.draws(count or int(np.clip(_DRAWN_CELLS // len(problem.ids), _FEWEST_DRAWS, _MOST_DRAWS)), seed)
    if covariates is None:
        return draws.total.T
    return draws.total.T + covariates @ np.linalg.solve(problem.design.to_user, draws.coefficients.T)


def _drawn(posterior: Integrated, reference: np.ndarray, effect_draws: Callable[[int], np.ndarray]) -> Relativities:
    """Each draw is set against its own mean multiplier. That bounds it, so no far tail can rule the average."""
    effects = effect_draws(0)
    # Against a base area the ratio is not bounded, so the centres are balanced over the areas with data first.
    weights = reference
    if np.count_nonzero(reference) == 1:
        weights = posterior.problem.area_sums(posterior.problem.rows.likelihood.size)
    log_centre = special.logsumexp(_against(effects, weights), axis=1, keepdims=True)
    centre = np.exp(_against(log_centre, reference))[:, 0]
    return Relativities(centre, _equally_weighted(_against(effects, reference)), effect_draws)


def _against(effects: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each column less the log of its weighted mean multiplier."""
    held = weights > 0
    level = special.logsumexp(effects[held] + np.log(weights[held, None]), axis=0)
    return np.clip(effects - level, -_LARGEST_LOG, _LARGEST_LOG)


def _equally_weighted(values: np.ndarray) -> Weighted:
    count = values.shape[1]
    return Weighted(np.arange(len(values)), np.ascontiguousarray(values), np.full(count, 1 / count))


def product(one: Relativities, other: Relativities, reference: np.ndarray) -> Relativities:
    """Of two multipliers with independent posteriors, set against the reference again."""

    def effect_draws(seed: int, count: int = 0) -> np.ndarray:
        return one.effect_draws(2 * seed, count) + other.effect_draws(2 * seed + 1, count)

    centre = one.centre * other.centre
    spread: Mixture | Weighted
    if isinstance(one.spread, Mixture) and isinstance(other.spread, Mixture):
        added = other.spread.cumulants()
        added[0] -= np.log(reference @ centre)
        spread = Mixture(one.spread.weights, [node + added for node in one.spread.moments])
    else:
        spread = _equally_weighted(_against(effect_draws(0), reference))
    return Relativities(centre / (reference @ centre), spread, effect_draws)
