"""What needs more than one area at a time, over time: draws, and contrasts between areas' lasting effects.

Both start from the prior, where the terms are independent, and take away what the data would make of that (Matheron).
"""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.effects import MANY_AREAS, Draws, against_average, batches, with_margins
from bym2core.inference.ep.moments import NodeSummary
from bym2core.inference.hyper.mixture import Mixture
from bym2core.inference.runtime import single_threaded_blas
from bym2core.inference.time.blocks import flat, mixed, times
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.moments import LASTING, Combination, spectra_of
from bym2core.inference.time.posterior import TimePosterior
from bym2core.model.time import Part

_MAGNIFIED_SD = 1e3  # A solve's tolerance is absolute, and a covariance is a small difference of its results.


@dataclass(frozen=True)
class LastingEffects:
    """`Effects`: each area's b + drift in one period, which may lie ahead."""

    posterior: TimePosterior
    period: int

    @property
    def _last_seen(self) -> int:
        return min(self.period, self.posterior.problem.period_count - 1)

    @property
    def covariates(self) -> np.ndarray:
        return self.posterior.cell_profile.covariates[self._last_seen :: self.posterior.problem.period_count]

    def mixture(self) -> Mixture:
        return self.posterior.in_period("lasting", self.period)

    def _to_come(self, node: NodeSummary) -> np.ndarray:
        return self.posterior.prior.spectra(node.theta).still_to_come(self.period - self._last_seen, with_shock=False)

    def contrast(self, reference: np.ndarray, covariates: np.ndarray | None = None) -> Mixture:
        posterior, problem = self.posterior, self.posterior.problem
        levels = np.zeros(self.covariates.shape) if problem.level_design is None else problem.level_design
        on_beta = levels if covariates is None else levels + covariates
        spread = np.array([posterior.prior.fields.covariance_times(reference[:, None])[:, 0], reference])

        def at(node: NodeSummary) -> np.ndarray:
            moments, shared = posterior.period_moments(node, "lasting", self.period), everywhere
            if shared is None:
                conditional = posterior.conditional(node)
                shared = self._with_average(conditional, spread, on_beta)
                if covariates is not None:
                    moments[0] += covariates @ np.linalg.solve(problem.design.to_user, node.moments["coefficients"][0])
                    moments[1] += self._variance(conditional, on_beta) - self._variance(conditional, levels)
            return against_average(moments, shared + self._to_come(node) @ spread, reference)

        with single_threaded_blas():
            everywhere = None
            if covariates is None and 0 < reference @ reference < 1 / MANY_AREAS:
                everywhere = self._with_average(posterior.conditional(posterior.likeliest), spread, on_beta)
            return Mixture(posterior.weights, posterior.at_each_node(at))

    def _with_average(self, conditional: TimeConditional, spread: np.ndarray, on_beta: np.ndarray) -> np.ndarray:
        """Each effect's covariance with their weighted sum. `spread` holds U times the weights, and the weights."""
        spectra, period = spectra_of(conditional, LASTING), self._last_seen
        prior = spread.T @ np.array([conditional.spectra.walk.matrix(spectrum)[period] for spectrum in spectra])
        if not (variance := spread[1] @ prior[:, period]) > 0:
            return np.zeros(len(prior))
        scale = _MAGNIFIED_SD / np.sqrt(variance)
        on_cells = -scale * (conditional.cell_precision * prior).reshape(-1, 1)
        shift = conditional.solve(on_cells, scale * (spread[1] @ on_beta)[:, None])
        return (
            prior[:, period] + (conditional.effect(shift, *spectra)[0, :, period] + on_beta @ shift.beta[:, 0]) / scale
        )

    def _variance(self, conditional: TimeConditional, on_beta: np.ndarray) -> np.ndarray:
        """The part that comes through the border."""
        one_period = np.eye(self.posterior.problem.period_count)[[self._last_seen]]
        on_border = Combination.of(conditional, *spectra_of(conditional, LASTING), one_period).on_border
        on_border[: conditional.coefficients, :, 0] += on_beta.T
        return (mixed(conditional.border.covariance, on_border) * on_border).sum(axis=(0, 2))

    def draws(self, count: int, seed: int) -> Draws:
        return draw_over_time(self.posterior, count, seed, self.period)


def draw_over_time(posterior: TimePosterior, count: int, seed: int, period: int | None = None) -> Draws:
    """The total is b, or else the lasting effect in `period`. The structured part is b's."""
    problem, random = posterior.problem, np.random.default_rng(seed)
    chosen, periods = random.choice(len(posterior.weights), size=count, p=posterior.weights), problem.period_count
    total, structured = np.empty((2, count, problem.structure.size))
    coefficients = np.empty((count, len(problem.design.names)))
    with single_threaded_blas():
        for index in np.unique(chosen):
            node = posterior.nodes[index]
            conditional, of_total = posterior.conditional(node), node.moments["total"]
            for batch in batches(np.flatnonzero(chosen == index), problem.size * len(Part)):
                terms, beta = _deviations(posterior, conditional, len(batch), random)
                level = 0.0 if problem.level_design is None else (problem.level_design @ beta).T
                effect = terms[Part.AREA, ..., 0].sum(axis=0) + level
                if period is not None:
                    of_total, seen = posterior.period_moments(node, "lasting", period), min(period, periods - 1)
                    to_come = np.sqrt(conditional.spectra.still_to_come(period - seen, with_shock=False))
                    effect += terms[Part.DRIFT, ..., seen].sum(axis=0)
                    effect += np.tensordot(to_come, _standard_fields(posterior, len(batch), random), 1)
                total[batch] = with_margins(of_total, effect)
                structured[batch] = with_margins(node.moments["structured"], terms[Part.AREA, 0, ..., 0] + level)
                coefficients[batch] = with_margins(node.moments["coefficients"], (problem.design.to_user @ beta).T)
    return Draws(np.array([posterior.nodes[index].theta for index in chosen]), coefficients, total, structured)


def _standard_fields(posterior: TimePosterior, count: int, random: np.random.Generator) -> np.ndarray:
    """Draws of u and of v from their priors."""
    fields = posterior.prior.fields
    u = fields.covariance_times(fields.root.T @ random.standard_normal((fields.root.shape[0], count))).T
    return np.array([u, random.standard_normal(u.shape)])


def _deviations(
    posterior: TimePosterior, conditional: TimeConditional, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws less their means: of the terms, by part, kind, draw, area and period; and of beta, one to a column."""
    spectra, precision = conditional.spectra, conditional.cell_precision
    terms = np.zeros((len(Part), 2, count, *precision.shape))
    for part in Part:
        sds = np.sqrt([spectra.structured[part], spectra.unstructured[part]])
        if len(waves := np.flatnonzero(sds.any(axis=0))):
            standard = _standard_fields(posterior, count * len(waves), random).reshape(2, count, len(waves), -1)
            terms[part] = times(standard.swapaxes(2, 3) * sds[:, None, None, waves], spectra.walk.basis.T[waves])
    on_cells = precision * terms.sum(axis=(0, 1)) + np.sqrt(precision) * random.standard_normal(terms.shape[2:])
    root = posterior.problem.coefficient_prior.root
    values, vectors = np.linalg.eigh(conditional.precision.within + root.T @ root)
    on_beta = vectors * np.sqrt(np.maximum(values, 0)) @ random.standard_normal((len(values), count))
    shift = conditional.solve(-flat(on_cells).T, on_beta, random.standard_normal((precision.shape[1] - 1, count)))
    for part in LASTING:
        structured, unstructured = spectra_of(conditional, [part])
        terms[part, 0] += conditional.effect(shift, structured, 0 * unstructured)
        terms[part, 1] += conditional.effect(shift, 0 * structured, unstructured)
    return terms, shift.beta
