"""Leave-one-out densities, PIT, DIC and WAIC, from each node's EP cavities."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.ep.tilted import Marginals, Tilted, expectations, tilted_moments
from bym2core.inference.posterior import Posterior
from bym2core.inference.runtime import WORKERS, in_parallel, single_threaded_blas
from bym2core.messages import Progress
from bym2core.model.families.base import CountFamily

_SCORES = np.linspace(-5.6, 5.6, 17)[:, None]
_SCORE_WEIGHTS = np.exp(-0.5 * _SCORES[:, 0] ** 2) / np.exp(-0.5 * _SCORES**2).sum()


@dataclass(frozen=True)
class Predictive:
    row_log_density: np.ndarray
    """log p(row | all other rows)."""
    pit: np.ndarray
    """P(below) + P(equal) / 2 for each area's total, given all other areas. NaN without data."""
    residual: np.ndarray
    """Pearson's, for each area."""
    criteria: dict[str, float | None]


def predictive_checks(posterior: Posterior, progress: Progress) -> Predictive:
    problem, weights = posterior.problem, posterior.weights
    rows, family = problem.rows, problem.family
    propagator = Propagator(problem, posterior.field, rows)
    seen = np.flatnonzero(np.bincount(rows.node))
    inverse_density, likelihood = np.full((2, len(rows)), -np.inf)
    sums, area_sums = np.zeros((3, len(rows))), np.zeros((2, len(seen)))
    area_log_weights, area_pits, noise = [], [], 0.0
    with single_threaded_blas(), np.errstate(all="ignore"):
        start = propagator.run(posterior.nodes[weights.argmax()].theta, propagator.first_sites()).next_sites

        def at(index: int) -> tuple[np.ndarray, ...]:
            with np.errstate(all="ignore"):
                return _at_node(propagator.run(posterior.nodes[index].theta, start), seen)

        for first in range(0, len(weights), WORKERS):
            progress(first / len(weights), "Leaving out each area in turn")
            batch = range(first, min(first + WORKERS, len(weights)))
            for index, (by_row, by_area) in zip(batch, in_parallel(at, batch, propagator.cost > 1_500), strict=True):
                weight = weights[index]
                inverse_density = np.logaddexp(inverse_density, np.log(weight) - by_row[0])
                likelihood = np.logaddexp(likelihood, np.log(weight) + by_row[1])
                sums += weight * by_row[2:]
                area_log_weights.append(np.log(weight) - by_area[0])
                area_pits.append(by_area[1])
                area_sums += weight * by_area[2:]
                noise += weight * np.log(problem.noise_precision(posterior.nodes[index].theta))
    mean_log, mean_square, eta = sums
    size = rows.size * np.exp(noise)
    at_mean = (family.log_likelihood(rows.y, size, eta) + family.log_constant(rows.y, size)).sum()
    p_dic, p_waic = 2 * (at_mean - mean_log.sum()), (mean_square - mean_log**2).sum()
    criteria = {
        "dic": -2 * at_mean + 2 * p_dic,
        "p_dic": p_dic,
        "waic": -2 * (likelihood.sum() - p_waic),
        "p_waic": p_waic,
    }
    by_node = np.full((2, problem.structure.size), np.nan)
    by_node[0, seen] = (special.softmax(area_log_weights, axis=0) * area_pits).sum(axis=0)
    # Without noise every residual is zero, and the leave-out ones are all there is to look at.
    by_node[1, seen] = (
        special.ndtri(by_node[0, seen].clip(1e-12, 1 - 1e-12))
        if problem.noiseless
        else area_sums[0] / np.sqrt(area_sums[1])
    )
    scores = {name: None if problem.noiseless else float(value) for name, value in criteria.items()}
    pit, residual = by_node[:, problem.structure.node_of_area]
    return Predictive(-inverse_density, pit, residual, scores | {"loo_log_score": float(-inverse_density.sum())})


def _at_node(state: State, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows = state.marginals
    if rows.family.counts:
        likelihood, mean_log, mean_square = expectations(rows, [np.exp, np.asarray, np.square])
        of_rows = np.array(
            [np.where(likelihood > 1e-200, np.log(likelihood), _log_mean_likelihood(rows)), mean_log, mean_square]
        )
    else:
        squared, spread = rows.size * (rows.y - rows.mean) ** 2, rows.size * rows.variance
        mean_log = rows.family.log_constant(rows.y, rows.size) - (squared + spread) / 2
        of_rows = np.array([_log_mean_likelihood(rows), mean_log, mean_log**2 + spread * (squared + spread / 2)])
    areas = _as_areas(state, seen)
    tilted = tilted_moments(areas) if rows.family.counts else None
    residual = areas.family.derivatives(areas.y, areas.size, areas.mean + areas.variance / 2 * rows.family.counts)
    by_row = np.vstack([_log_density(rows, state.tilted), of_rows, rows.mean])
    return by_row, np.vstack([_log_density(areas, tilted), _pit(areas), *residual])


def _log_mean_likelihood(rows: Marginals) -> np.ndarray:
    """log E[likelihood] from a quadratic at the mean. Exact for Gaussian rows, and it cannot underflow for outliers."""
    family = rows.family
    slope, curvature = family.derivatives(rows.y, rows.size, rows.mean)
    at_mean = family.log_likelihood(rows.y, rows.size, rows.mean) + family.log_constant(rows.y, rows.size)
    return at_mean + (slope**2 / (1 / rows.variance + curvature) - np.log1p(curvature * rows.variance)) / 2


def _as_areas(state: State, seen: np.ndarray) -> Marginals:
    """Each area's rows as one: their total, or for Gaussian data their weighted mean."""
    rows, conditional = state.marginals, state.conditional
    node = conditional.precision.rows.node
    y, size, fitted, slope, precision = (
        np.bincount(node, values)[seen]
        for values in (
            rows.y if rows.family.counts else rows.y * rows.size,
            rows.size,
            rows.size * rows.family.mean(rows.mean),
            rows.slope,
            rows.precision,
        )
    )
    variance = conditional.covariance(conditional.predictor, conditional.predictor)[seen]
    y = y if rows.family.counts else y / size
    return Marginals(rows.family, y, size, rows.family.link(fitted / size), variance, slope, precision)


def _cavity(marginals: Marginals) -> tuple[np.ndarray, np.ndarray]:
    variance = 1 / np.maximum(marginals.cavity_precision, 1e-12 / marginals.variance * 1e-3)
    return marginals.mean - marginals.slope * variance, variance


def _log_density(marginals: Marginals, tilted: Tilted | None) -> np.ndarray:
    family, variance = marginals.family, _cavity(marginals)[1]
    log_ratio = tilted.log_normaliser if tilted else family.log_likelihood(marginals.y, marginals.size, marginals.mean)
    of_cavity = 0.5 * (np.log(variance / marginals.variance) + marginals.slope**2 * variance)
    return log_ratio + family.log_constant(marginals.y, marginals.size) - of_cavity


def _pit(marginals: Marginals) -> np.ndarray:
    mean, variance = _cavity(marginals)
    family = marginals.family
    if not isinstance(family, CountFamily):
        return special.ndtr((marginals.y - mean) / np.sqrt(variance + 1 / marginals.size))
    return sum(
        _count_cdf(family, marginals.y - less, marginals.size, mean, np.sqrt(variance)) for less in (0, 1)
    ) / np.array(2)


def _count_cdf(family: CountFamily, y: np.ndarray, size: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """A count's cdf is a step in the predictor. Integrate over whichever is narrower: that step, or the cavity."""
    cdf = (y >= 0).astype(float)
    inside = (y >= 0) & (y < family.largest(size))
    sharp = sd**2 * (y + 1) * (1 - y / family.largest(size)) > 1
    k = inside & ~sharp
    cdf[k] = _SCORE_WEIGHTS @ family.cdf(y[k], size[k], mean[k] + sd[k] * _SCORES)
    k = inside & sharp
    cdf[k] = _SCORE_WEIGHTS @ special.ndtr((family.eta_at_tail(y[k], size[k], special.ndtr(_SCORES)) - mean[k]) / sd[k])
    return cdf
