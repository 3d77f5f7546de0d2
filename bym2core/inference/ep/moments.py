"""What is kept from each node of the integration: the mean, variance and third cumulant of everything reported.

A quantity that moves with row r by the regression coefficient g takes on g^3 of that row's tilted third cumulant.
An area's effects take it from the area's own rows, and coefficients from every row.
"""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision, weighted_cubes
from bym2core.inference.ep.map_conditional import AreaCombination, MapConditional
from bym2core.inference.ep.propagation import State
from bym2core.inference.linear.bordered import row_dot
from bym2core.model.observations import Observations
from bym2core.model.problem import Problem


@dataclass(frozen=True)
class NodeSummary:
    """Each array of moments has three rows: mean, variance and third cumulant."""

    theta: np.ndarray
    moments: dict[str, np.ndarray]
    """By name: total, u, unstructured, fitted (on the predictor's scale) and coefficients (in the user's units)."""
    area_precision: np.ndarray
    within: np.ndarray


@dataclass(frozen=True)
class Profile:
    """The link of an area's mean response is taken as constant + gain (b + covariates' beta).

    That is exact for one row per area. For several, it is the tangent at the posterior's mode.
    """

    covariates: np.ndarray
    gain: np.ndarray
    constant: np.ndarray

    def take(self, nodes: np.ndarray | slice) -> "Profile":
        return Profile(self.covariates[nodes], self.gain[nodes], self.constant[nodes])

    def carried(self, moments: np.ndarray) -> np.ndarray:
        """The moments of that link, from those of b + covariates' beta."""
        found = moments * [self.gain, self.gain**2, self.gain * self.gain**2]
        found[0] += self.constant
        return found


def area_profile(problem: Problem, state: State[MapConditional]) -> Profile:
    rows, mean = state.conditional.precision.rows, state.mean
    return profile_of(problem, rows, problem.spare_rows, mean.total[:, 0], mean.beta[:, 0])


def profile_of(
    problem: Problem, rows: Observations, spare: Observations, total: np.ndarray, beta: np.ndarray
) -> Profile:
    """`total` has an effect for each node of the map, or for each in each period."""
    likelihood, size = rows.likelihood, len(total)
    eta = total[rows.node] + rows.design @ beta + rows.offset
    sensitivity = np.maximum(likelihood.size * likelihood.mean_slope(eta), 1e-300)
    by_area, seen = AreaPrecision.of(rows, sensitivity, size), np.bincount(rows.node, minlength=size) > 0
    covariates, gain, constant = by_area.centre, np.ones(size), np.zeros(size)
    if rows.one_per_node:
        constant[rows.node] = rows.offset
    else:
        totals = likelihood.summed(rows.by_node)
        with np.errstate(divide="ignore"):
            at_average = likelihood.link(rows.by_node.sums(likelihood.size * likelihood.mean(eta)) / totals.size)
        # In a category without events, or without failures, the mean rounds to the end of its range.
        at_average = np.where(np.isfinite(at_average), at_average, eta[rows.by_node.first_row])
        gain[seen] = by_area.total[seen] / np.maximum(totals.size * totals.mean_slope(at_average), 1e-300)
        constant[seen] = at_average - gain[seen] * (total + covariates @ beta)[seen]
    # An area without data takes its own covariates, or those of its unused rows, and otherwise the average.
    covariates[~seen] = sensitivity @ rows.design / sensitivity.sum()
    constant[~seen] = np.average(rows.offset, weights=sensitivity)
    if len(spare):
        listed = AreaPrecision.of(spare, np.ones(len(spare)), size)
        described = ~seen & (listed.total > 0)
        covariates[described] = listed.centre[described]
        constant[described] = np.bincount(spare.node, spare.offset, size)[described] / listed.total[described]
    if problem.area_design is not None:
        nodes = np.arange(size).reshape(problem.structure.size, -1)[problem.structure.node_of_area]
        given = problem.area_design[:, None]
        covariates[nodes] = np.where(~np.isnan(given) & ~seen[nodes, None], given, covariates[nodes])
    return Profile(covariates, gain, constant + problem.level)


def summarise(problem: Problem, profile: Profile, state: State[MapConditional]) -> NodeSummary:
    conditional, mean, variance = state.conditional, state.mean, state.tilted.variance
    rows, skewed = conditional.precision.rows, not problem.family.conjugate
    skew = state.tilted.third / (variance * variance * variance)

    def moments(centre: np.ndarray, combination: AreaCombination) -> np.ndarray:
        third: np.ndarray = np.zeros(len(centre))
        if skewed:
            with_rows = conditional.row_covariance(combination)
            third = np.bincount(rows.node, skew * with_rows * with_rows * with_rows, len(centre))
        return np.array([centre, np.maximum(conditional.covariance(combination, combination), 0), third])

    s, t, beta = conditional.structured, conditional.unstructured, mean.beta[:, 0]
    total = conditional.combination(s, 1.0)
    fitted = moments(mean.total[:, 0] + profile.covariates @ beta, conditional.combination(s, 1.0, profile.covariates))
    to_user = problem.design.to_user
    covariance = conditional.coefficient_covariance @ to_user.T
    with_total = total.covariance_with_border[:, : len(beta)] @ to_user.T
    third = weighted_cubes(rows, with_total, covariance, skew) if skewed else np.zeros(len(beta))
    coefficients = np.array([to_user @ beta, row_dot(to_user, covariance.T), third])
    coefficients[0, :1] += problem.level
    found = {
        "total": moments(mean.total[:, 0], total),
        "u": moments(mean.u[:, 0], conditional.combination(1.0, 0.0)),
        "unstructured": moments(t * mean.v[:, 0], conditional.combination(0.0, 1.0)),
        "fitted": profile.carried(fitted),
        "coefficients": coefficients,
    }
    if (levels := problem.level_design) is not None:
        # A component's level is what its areas share, so it is counted with the structured part.
        found["total"] = moments(mean.total[:, 0] + levels @ beta, conditional.combination(s, 1.0, levels))
        found["u"] = moments(mean.u[:, 0] + levels @ beta / s, conditional.combination(1.0, 0.0, levels / s))
    return NodeSummary(state.theta, found, conditional.precision.total, conditional.precision.within)
