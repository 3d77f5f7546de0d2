"""Leave-one-out densities, PIT, DIC and WAIC, from each node's EP cavities."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bym2core.analysis.checks.noise_tail import noise_tail
from bym2core.inference.ep.map_conditional import MapConditional, MapPrior
from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.ep.sites import Sites
from bym2core.inference.ep.tilted import Marginals, Tilted, expectations, tilted_moments
from bym2core.inference.posterior import Posterior
from bym2core.inference.runtime import PARALLEL_FROM, WORKERS, in_parallel, single_threaded_blas
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.posterior import TimePosterior, tolerance_factor
from bym2core.messages import Progress

# An error that sways no comparison: under 2, or a third of a score's own standard error, about sqrt(2 rows).
_HARMLESS_ERROR, _HARMLESS_STANDARD_ERRORS = 2.0, 1 / 3
# A negative p_DIC grows exponentially with the peaks' shares, and is then only this accurate.
_RELATIVE_ERROR_OF_DIC = 0.02
_DIC, _WAIC = ("dic", "p_dic"), ("waic", "p_waic")


@dataclass(frozen=True)
class Withheld:
    """Scores that are given as None, and a sentence that says why."""

    scores: tuple[str, ...]
    reason: str


_NO_NOISE = Withheld(
    (*_DIC, *_WAIC), "DIC and WAIC are not defined, because the model has no noise term. Use the leave-one-out score."
)
_NO_CONSTANT = Withheld(
    (*_DIC, *_WAIC, "loo_log_score", "log_marginal_likelihood"),
    "The scores are left empty, because a quasi-likelihood gives only the data's mean and variance, and not their "
    "probability.",
)
_NOISE_NEAR_ZERO = Withheld(
    _WAIC,
    "WAIC is not given, because the noise could be nearly zero, and WAIC then depends on just how near, which the "
    "data cannot tell. Use the leave-one-out score.",
)
_NO_TYPICAL_FIT = Withheld(
    _DIC,
    "DIC is not given, because it is taken at the posterior mean, which here lies between very different "
    "explanations of the data and fits far worse than any of them.",
)


@dataclass(frozen=True)
class Predictive:
    pit: np.ndarray
    """P(below) + P(equal) / 2 for each area's total, given all other areas. NaN without data.

    With time, there is one for each area in each period, with the periods running fastest.
    """
    residual: np.ndarray
    """Pearson's, likewise."""
    criteria: dict[str, float | None]
    withheld: tuple[Withheld, ...]


def predictive_checks(posterior: Posterior | TimePosterior, progress: Progress) -> Predictive:
    problem, weights = posterior.problem, posterior.weights
    rows = problem.rows
    propagator: Propagator[MapConditional | TimeConditional]
    if isinstance(posterior, TimePosterior):
        propagator = posterior.propagator(rows)
        tolerance = tolerance_factor(propagator)
    else:
        propagator, tolerance = Propagator(problem, rows, MapPrior(problem, posterior.field, rows)), 1.0
    seen = np.flatnonzero(np.bincount(rows.node))
    inverse_density, likelihood = np.full((2, len(rows)), -np.inf)
    sums, area_sums = np.zeros((3, len(rows))), np.zeros((2, len(seen)))
    area_log_weights, area_pits, noise = [], [], 0.0
    with single_threaded_blas(), np.errstate(all="ignore"):
        start = propagator.run(posterior.likeliest.theta, Sites.initial(rows), tolerance).next_sites

        def at(index: int) -> tuple[np.ndarray, ...]:
            with np.errstate(all="ignore"):
                return _at_node(propagator.run(posterior.nodes[index].theta, start, tolerance))

        for first in range(0, len(weights), WORKERS):
            progress(first / len(weights), "Leaving out each area in turn")
            batch = range(first, min(first + WORKERS, len(weights)))
            for index, (by_row, by_area) in zip(
                batch, in_parallel(at, batch, propagator.cost > PARALLEL_FROM), strict=True
            ):
                weight = weights[index]
                inverse_density = np.logaddexp(inverse_density, np.log(weight) - by_row[0])
                likelihood = np.logaddexp(likelihood, np.log(weight) + by_row[1])
                sums += weight * by_row[2:]
                area_log_weights.append(np.log(weight) - by_area[0])
                area_pits.append(by_area[1])
                area_sums += weight * by_area[2:]
                noise += weight * np.log(problem.noise_precision(posterior.nodes[index].theta))
        tail = noise_tail(posterior, propagator)
    harmless = max(_HARMLESS_ERROR, _HARMLESS_STANDARD_ERRORS * np.sqrt(2 * len(rows)))
    tail_rules = tail.waic_error > harmless
    mean_log, mean_square, eta = sums
    p_waic = (mean_square - mean_log**2).sum()
    if tail_rules:
        # DIC needs only the mean of the log precision, which is known better than the nodes have it.
        noise, mean_log = noise + tail.log_precision_shift, mean_log + tail.log_precision_shift / 2
    at_mean = rows.likelihood.with_precision_times(np.exp(noise)).log_density(eta).sum()
    p_dic = 2 * (at_mean - mean_log.sum())
    criteria = {
        "dic": -2 * at_mean + 2 * p_dic,
        "p_dic": p_dic,
        "waic": -2 * (likelihood.sum() - p_waic),
        "p_waic": p_waic,
        "loo_log_score": -inverse_density.sum(),
    }
    by_node = np.full((2, problem.size), np.nan)
    by_node[0, seen] = (special.softmax(area_log_weights, axis=0) * area_pits).sum(axis=0)
    # Without noise every residual is zero, and the leave-out ones are all there is to look at.
    by_node[1, seen] = (
        special.ndtri(by_node[0, seen].clip(1e-12, 1 - 1e-12))
        if problem.noiseless
        else area_sums[0] / np.sqrt(area_sums[1])
    )
    reasons = {_NOISE_NEAR_ZERO: tail_rules, _NO_TYPICAL_FIT: -p_dic * _RELATIVE_ERROR_OF_DIC > harmless}
    withheld: tuple[Withheld, ...] = (
        (_NO_NOISE,) if problem.noiseless else tuple(entry for entry, holds in reasons.items() if holds)
    )
    if not rows.likelihood.has_constant:
        withheld = (_NO_CONSTANT,)
    names = {name for entry in withheld for name in entry.scores}
    scores = {name: None if name in names else float(value) for name, value in criteria.items()}
    pit, residual = by_node.reshape(2, -1, problem.period_count)[:, problem.structure.node_of_area].reshape(2, -1)
    return Predictive(pit, residual, scores, withheld)


def _at_node(state: State[MapConditional | TimeConditional]) -> tuple[np.ndarray, np.ndarray]:
    """By row, and by node with data: what `predictive_checks` averages over the nodes of the integration."""
    rows, areas = state.marginals, _as_areas(state)
    likelihood, tilted = rows.likelihood, None
    if likelihood.conjugate:
        squared, spread = likelihood.size * (likelihood.y - rows.mean) ** 2, likelihood.size * rows.variance
        mean_log = likelihood.log_constant() - (squared + spread) / 2
        of_rows = np.array([_log_mean_likelihood(rows), mean_log, mean_log**2 + spread * (squared + spread / 2)])
    else:
        mean, mean_log, mean_square = expectations(rows, [np.exp, np.asarray, np.square])
        of_rows = np.array([np.where(mean > 1e-200, np.log(mean), _log_mean_likelihood(rows)), mean_log, mean_square])
        tilted = tilted_moments(areas)
    # The mean of exp(predictor) is at half the variance above the predictor's own.
    fitted = areas.mean + areas.variance / 2 * likelihood.scale.multiplicative
    residual = areas.likelihood.derivatives(fitted)[0], areas.likelihood.information(fitted)
    by_row = np.vstack([_log_density(rows, state.tilted), of_rows, rows.mean])
    return by_row, np.vstack([_log_density(areas, tilted), areas.likelihood.pit(*_cavity(areas)), *residual])


def _log_mean_likelihood(rows: Marginals) -> np.ndarray:
    """log E[likelihood] from a quadratic at the mean. Exact for Gaussian rows, and it cannot underflow for outliers."""
    (slope, curvature), at_mean = rows.likelihood.derivatives(rows.mean), rows.likelihood.log_density(rows.mean)
    return at_mean + (slope**2 / (1 / rows.variance + curvature) - np.log1p(curvature * rows.variance)) / 2


def _as_areas(state: State[MapConditional | TimeConditional]) -> Marginals:
    """Each area's rows as one: their total, or for Gaussian data their weighted mean. With time, by period."""
    rows, conditional = state.marginals, state.conditional
    likelihood, observations = rows.likelihood, conditional.precision.rows
    areas = observations.by_node
    totals = likelihood.summed(areas)
    mean = likelihood.link(areas.sums(likelihood.size * likelihood.mean(rows.mean)) / totals.size)
    if isinstance(conditional, TimeConditional):
        by_node = conditional.cell_variance
    else:
        by_node = conditional.covariance(conditional.predictor, conditional.predictor)
    variance = by_node[observations.node[areas.first_row]]
    return Marginals(totals, mean, variance, areas.sums(rows.site_slope), areas.sums(rows.site_precision))


def _cavity(marginals: Marginals) -> tuple[np.ndarray, np.ndarray]:
    variance = 1 / np.maximum(marginals.cavity_precision, 1e-12 / marginals.variance * 1e-3)
    return marginals.mean - marginals.site_slope * variance, variance


def _log_density(marginals: Marginals, tilted: Tilted | None) -> np.ndarray:
    likelihood, variance = marginals.likelihood, _cavity(marginals)[1]
    log_ratio = tilted.log_normaliser if tilted else likelihood.log_kernel(marginals.mean)
    of_cavity = 0.5 * (np.log(variance / marginals.variance) + marginals.site_slope**2 * variance)
    return log_ratio + likelihood.log_constant() - of_cavity
