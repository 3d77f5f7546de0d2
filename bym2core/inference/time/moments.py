"""What is kept from each node of a fit over time: the mean, variance and third cumulant of everything reported.

The data see only the sum of the structured terms. So any of them is its share of that sum, plus a remainder that keeps
its prior. As on a map, a quantity takes its skewness from its own area's rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bym2core.inference.ep.area_precision import weighted_cubes
from bym2core.inference.ep.moments import NodeSummary
from bym2core.inference.ep.propagation import State
from bym2core.inference.time.blocks import flat, mixed, times
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.profiles import Profiles
from bym2core.model.problem import Problem
from bym2core.model.time import Part

LASTING = (Part.AREA, Part.DRIFT)


@dataclass(frozen=True)
class Combination:
    """Some sums over the periods of some of the terms, for each area."""

    variance: np.ndarray
    """Given the border."""
    with_cells: np.ndarray
    """The covariance with the area's own predictors, given the border."""
    on_border: np.ndarray

    @classmethod
    def of(
        cls, conditional: TimeConditional, structured: np.ndarray, unstructured: np.ndarray, sums: np.ndarray
    ) -> "Combination":
        """Of the terms with these spectra. `sums` has a row of weights on the periods for each."""
        walk, share, root = conditional.spectra.walk, conditional.spectra.share(structured), conditional.root
        on_x, own = sums @ walk.matrix(share) @ root, sums @ walk.matrix(unstructured)
        with_cells = conditional.cavity.between(on_x, root)
        with_cells += own
        remainder = (sums @ walk.basis) ** 2 @ (structured * (1 - share))
        variance = conditional.cavity.variance(on_x) + (own * sums).sum(axis=1)
        variance += np.outer(conditional.fields.variance, remainder)
        weighted = with_cells @ conditional.local_weight
        variance -= np.einsum("imt,imt->im", weighted, with_cells)
        weighted /= conditional.cell_precision[:, None]
        on_border = times(conditional.border.response, -on_x.T)
        on_border -= times(conditional.border.weighted, own.T)
        return cls(np.maximum(variance, 0), weighted, on_border)


def spectra_of(conditional: TimeConditional, parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    spectra = conditional.spectra
    return spectra.structured[list(parts)].sum(axis=0), spectra.unstructured[list(parts)].sum(axis=0)


class _Summariser:
    def __init__(self, problem: Problem, state: State[TimeConditional]) -> None:
        self.conditional = conditional = state.conditional
        self._problem, self._mean, self._skewed = problem, state.mean, not problem.family.conjugate
        self._border_mean = np.r_[state.mean.beta[:, 0], conditional.parts(state.mean)[2][0]]
        self._skew = state.tilted.third / state.tilted.variance**3
        self._cell_skew = np.bincount(conditional.precision.rows.node, self._skew, problem.size)
        self._with_cells = conditional.border_with_cells()

    def effect(self, spectra: tuple[np.ndarray, np.ndarray], sums: np.ndarray) -> tuple[np.ndarray, Combination]:
        return self.conditional.effect(self._mean, *spectra)[0] @ sums.T, Combination.of(
            self.conditional, *spectra, sums
        )

    def moments(
        self,
        effect: tuple[np.ndarray, Combination],
        covariates: np.ndarray | None = None,
        course: np.ndarray | None = None,
    ) -> np.ndarray:
        """Of the effect plus covariates' beta, and plus g through these rows of its root."""
        (mean, combination), p = effect, self.conditional.coefficients
        on_border = combination.on_border
        if covariates is not None:
            covariates, on_border = covariates.reshape(len(mean), -1, p) if p else np.zeros((1, 1, 0)), on_border.copy()
            mean = mean + covariates @ self._border_mean[:p]
            on_border[:p] += np.moveaxis(covariates, -1, 0)
        if course is not None:
            mean = mean + course @ self._border_mean[p:]
            on_border[p:] += course.T[:, None]
        variance = combination.variance + np.einsum(
            "qim,qim->im", mixed(self.conditional.border.covariance, on_border), on_border
        )
        third = np.zeros(mean.shape)
        if self._skewed:
            with_cells = on_border.transpose(1, 2, 0) @ self._with_cells.transpose(1, 0, 2)
            with_cells += combination.with_cells
            third = np.einsum(
                "imt,imt,it->im", with_cells * with_cells, with_cells, self._cell_skew.reshape(len(mean), -1)
            )
        return np.array([mean, variance, third]).reshape(3, -1)

    def border_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the coefficients, in the user's units, and of g."""
        conditional, p = self.conditional, self.conditional.coefficients
        reported = linalg.block_diag(self._problem.design.to_user.reshape(p, p), conditional.spectra.course_root)
        reported = reported[-(p + self._problem.period_count) :]
        covariance, third = conditional.border.covariance @ reported.T, np.zeros(len(reported))
        if self._skewed:
            with_effects = flat(self._with_cells).T @ reported.T - conditional.precision.centre @ covariance[:p]
            third = weighted_cubes(conditional.precision.rows, with_effects, covariance[:p], self._skew)
        found = np.array([reported @ self._border_mean, (reported * covariance.T).sum(axis=1), third])
        found[0, : min(p, 1)] += self._problem.level
        return found[:, :p], found[:, p:]


def summarise(problem: Problem, profiles: Profiles, state: State[TimeConditional]) -> NodeSummary:
    """By area: total, structured and unstructured (of b), fitted, trend, and the predictor that a forecast starts from.

    By cell: cell_total, cell_lasting and cell_fitted. Then the coefficients and the course.
    """
    assert problem.time is not None
    at, conditional, levels = _Summariser(problem, state), state.conditional, problem.level_design
    each, course = np.eye(problem.period_count), conditional.spectra.course_root
    structured, unstructured = of_area = spectra_of(conditional, [Part.AREA])
    area, total = at.effect(of_area, each[:1]), at.effect(spectra_of(conditional, list(Part)), each)
    found = {
        "total": at.moments(area, levels),
        "structured": at.moments(at.effect((structured, 0 * unstructured), each[:1]), levels),
        "unstructured": at.moments(at.effect((0 * structured, unstructured), each[:1])),
        "fitted": profiles.areas.carried(at.moments(area, profiles.areas.covariates)),
        "cell_total": at.moments(total, levels),
        "cell_fitted": profiles.cells.carried(at.moments(total, profiles.cells.covariates, course)),
    }
    del total
    lasting = spectra_of(conditional, LASTING)
    if not problem.time.has_drift:
        found["cell_lasting"] = np.repeat(found["total"], len(each), axis=1)
    else:
        found["trend"] = at.moments(at.effect(spectra_of(conditional, [Part.DRIFT]), each[-1:] - each[:1]))
        has_shocks = conditional.spectra.loadings[2 * Part.SHOCK : -1].any()
        found["cell_lasting"] = at.moments(at.effect(lasting, each), levels) if has_shocks else found["cell_total"]
    last = profiles.cells.take(slice(len(each) - 1, None, len(each)))
    found["forecast_start"] = at.moments(at.effect(lasting, each[-1:]), last.covariates, course[-1:])
    found["coefficients"], found["course"] = at.border_moments()
    return NodeSummary(state.theta, found, conditional.precision.total, conditional.precision.within)
