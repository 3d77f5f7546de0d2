"""What needs more than one area at a time: draws, and contrasts between areas."""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.effects import MANY_AREAS, Draws, Effects, against_average, batches, with_margins
from bym2core.inference.ep.map_conditional import MapConditional
from bym2core.inference.ep.moments import NodeSummary
from bym2core.inference.hyper.mixture import Mixture
from bym2core.inference.posterior import Posterior
from bym2core.inference.runtime import PARALLEL_FROM, in_parallel, single_threaded_blas
from bym2core.inference.time.joint import LastingEffects, draw_over_time
from bym2core.inference.time.posterior import TimePosterior


@dataclass(frozen=True)
class MapEffects:
    """`Effects`: each area's b."""

    posterior: Posterior

    @property
    def covariates(self) -> np.ndarray:
        return self.posterior.profile.covariates[self.posterior.problem.structure.node_of_area]

    def mixture(self) -> Mixture:
        return self.posterior.mixture("total")

    def contrast(self, reference: np.ndarray, covariates: np.ndarray | None = None) -> Mixture:
        return contrast(self.posterior, reference, covariates)

    def draws(self, count: int, seed: int) -> Draws:
        return draw(self.posterior, count, seed)


def effects_of(posterior: Posterior | TimePosterior, period: int | None) -> Effects:
    """Over time they are the lasting effects in a period, by default the last that was seen."""
    if isinstance(posterior, Posterior):
        return MapEffects(posterior)
    return LastingEffects(posterior, posterior.problem.period_count - 1 if period is None else period)


def draw(posterior: Posterior | TimePosterior, count: int, seed: int) -> Draws:
    """A node by its weight, then that node's Gaussian, with each margin transformed to its skewness.

    Coefficients that rest on few events are drawn along their thin axes instead, which keeps them in step.
    """
    if isinstance(posterior, TimePosterior):
        return draw_over_time(posterior, count, seed)
    problem, random = posterior.problem, np.random.default_rng(seed)
    chosen = random.choice(len(posterior.weights), size=count, p=posterior.weights)
    areas = problem.structure.node_of_area
    total, structured = np.empty((2, count, len(areas)))
    coefficients = np.empty((count, len(problem.design.names)))
    with single_threaded_blas():
        for index in np.unique(chosen):
            node, rows = posterior.nodes[index], np.flatnonzero(chosen == index)
            conditional = posterior.conditional(node)
            for batch in batches(rows, len(areas)):
                deviation = conditional.deviations(len(batch), random)
                level = 0.0 if problem.level_design is None else problem.level_design @ deviation.beta
                for name, target, values in (
                    ("total", total, deviation.total[areas] + level),
                    ("structured", structured, conditional.structured * deviation.u[areas] + level),
                    ("coefficients", coefficients, problem.design.to_user @ deviation.beta),
                ):
                    target[batch] = with_margins(posterior.moments(node, name), values.T)
                if (thin := posterior.thin) and len(thin.coefficients.places):
                    beta = thin.strata[thin.stratum_of_node[index]].coefficients(deviation, random)
                    leaning = thin.coefficients.places
                    coefficients[np.ix_(batch, leaning)] = (problem.design.to_user[leaning] @ beta).T
    return Draws(np.array([posterior.nodes[index].theta for index in chosen]), coefficients, total, structured)


def contrast(posterior: Posterior, reference: np.ndarray, covariates: np.ndarray | None = None) -> Mixture:
    """Each area's effect less the average of all areas' effects under the weights `reference`."""
    problem = posterior.problem
    areas, size = problem.structure.node_of_area, problem.structure.size
    on_areas, on_beta = np.zeros(size), np.zeros((size, len(problem.design.names)))
    on_areas[areas] = reference
    if covariates is not None:
        on_beta[areas] = covariates
    if problem.level_design is not None:
        on_beta += problem.level_design
    from_user = np.linalg.inv(problem.design.to_user)

    def with_reference(conditional: MapConditional) -> np.ndarray:
        return conditional.covariance_with_average(on_areas, on_beta)[areas]

    def at(node: NodeSummary) -> np.ndarray:
        mean, variance, third = posterior.moments(node, "total")
        shared = everywhere
        if shared is None:
            conditional = posterior.conditional(node)
            shared = with_reference(conditional)
            if covariates is not None:
                effect = conditional.combination(conditional.structured, 1.0, on_beta)
                mean = mean + covariates @ from_user @ node.moments["coefficients"][0]
                variance = conditional.covariance(effect, effect)[areas]
        return against_average(np.array([mean, variance, third]), shared, reference)

    with single_threaded_blas():
        everywhere = None
        if covariates is None and 0 < reference @ reference < 1 / MANY_AREAS:
            everywhere = with_reference(posterior.conditional(posterior.likeliest))
        return Mixture(posterior.weights, in_parallel(at, posterior.nodes, size > PARALLEL_FROM))
