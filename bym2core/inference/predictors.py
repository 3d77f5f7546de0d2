"""The posterior of any row's predictor, b + x' beta + offset, whether or not the row was fitted.

It is its area's reported predictor plus a departure, (x - the area's covariates)' beta. Its mean and variance at each
node follow from that node's Gaussian. If it moves with the area's predictor, or with a coefficient, by the regression
coefficient g, that gives it g^3 of their third cumulant. These overlap, since they come from the same rows, so it takes
the largest: mostly the area's, but the coefficient's in a small category. Rows that lean on a coefficient with very few
events are tabulated from joint draws instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from bym2core.inference.effects import Draws
from bym2core.inference.ep.cubature import Weighted
from bym2core.inference.ep.moments import NodeSummary
from bym2core.inference.ep.thin import LEANING
from bym2core.inference.hyper.mixture import Mixture, Tabulated
from bym2core.inference.joint import draw
from bym2core.inference.linear.bordered import row_dot
from bym2core.inference.posterior import Posterior
from bym2core.inference.runtime import PARALLEL_FROM, in_parallel, single_threaded_blas

if TYPE_CHECKING:
    from bym2core.inference.hyper.mixture import _Lognormals

_MODE_RANGE, _BISECTIONS = 1.5, 14  # In sds of the predictor, beyond the shift that the link makes.
_DRAWS, _DRAWN_CELLS = (2_000, 20_000), 10_000_000  # Draws times areas bounds the memory.


@dataclass(frozen=True)
class PredictorMixture(Mixture):
    def mode_through(self, slope: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The predictor at the mode of a rising function of it, which has this slope. Of two peaks it finds one."""

        def search(batch: "_Lognormals") -> np.ndarray:
            def height(x: np.ndarray) -> np.ndarray:
                return self.weights @ batch.density(x) / slope(x)

            mean, variance, _ = self._pooled(batch)
            # Through exp, a normal's mode moves down by its variance. No link of ours moves it further.
            width = _MODE_RANGE * np.sqrt(variance) + variance
            low, high = mean - width, mean + width
            for _ in range(_BISECTIONS):
                middle, nudge = (low + high) / 2, (high - low) / 50
                rising = height(middle + nudge) > height(middle - nudge)
                low, high = np.where(rising, middle - nudge, low), np.where(rising, high, middle + nudge)
            return (low + high) / 2

        def look_up(table: Tabulated) -> np.ndarray:
            best = (table.densities() / slope(table.quantiles)).argmax(axis=0)
            return table.quantiles[best, np.arange(len(best))]

        return self._by_batch(search, look_up)


def thin_draws(posterior: Posterior) -> Draws | None:
    """For `predictors`. None where no coefficient rests on few events."""
    if not (posterior.thin and len(posterior.thin.coefficients.places)):
        return None
    return draw(posterior, int(np.clip(_DRAWN_CELLS // len(posterior.problem.ids), *_DRAWS)), seed=0)


def predictors(
    posterior: Posterior, node: np.ndarray, design: sparse.csr_array, offset: np.ndarray, draws: Draws | None
) -> PredictorMixture:
    """For rows at these nodes of the map, with these columns of the problem's design."""
    problem, profile = posterior.problem, posterior.profile
    to_user = problem.design.to_user
    from_user = np.linalg.inv(to_user)
    departure = design.toarray() - profile.covariates[node]

    def at(summary: NodeSummary) -> np.ndarray:
        conditional = posterior.conditional(summary)
        of_area = conditional.combination(conditional.structured, 1.0, profile.covariates)
        area_variance = np.maximum(conditional.covariance(of_area, of_area), 1e-200)[node]
        area_with_beta = of_area.covariance_with_border[node, : conditional.coefficients]
        with_beta = area_with_beta + departure @ conditional.coefficient_covariance
        with_area = area_variance + row_dot(area_with_beta, departure)
        variance = np.maximum(with_area + row_dot(with_beta, departure), 0)
        beta, beta_variance, beta_third = summary.moments["coefficients"]
        mean = summary.moments["total"][0, node] + design @ (from_user @ beta) + offset
        of_own_rows = summary.moments["fitted"][2, node] * (with_area / area_variance / profile.gain[node]) ** 3
        on_beta = with_beta @ to_user.T / np.maximum(beta_variance, 1e-100)
        thirds = np.column_stack([of_own_rows, beta_third * on_beta * on_beta * on_beta])
        return np.array([mean, variance, thirds[np.arange(len(node)), np.abs(thirds).argmax(axis=1)]])

    with single_threaded_blas():
        moments = in_parallel(at, posterior.nodes, problem.structure.size > PARALLEL_FROM)
    if draws is None or posterior.thin is None:
        return PredictorMixture(posterior.weights, moments)
    along_axes = ((design @ posterior.thin.strata[0].directions) ** 2).sum(axis=1)
    rows = np.flatnonzero(along_axes > LEANING * moments[posterior.weights.argmax()][1])
    area = np.argsort(problem.structure.node_of_area)[node[rows]]
    values = draws.total.T[area] + design[rows] @ (from_user @ draws.coefficients.T) + offset[rows, None]
    weights = np.full(len(draws.total), 1 / len(draws.total))
    return PredictorMixture(posterior.weights, moments, Tabulated.of(Weighted(rows, values, weights)))
