"""The posterior of a map over time, and how it is found."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.field import Field
from bym2core.inference.ep.moments import NodeSummary, Profile
from bym2core.inference.ep.propagation import Propagator
from bym2core.inference.ep.sites import Sites
from bym2core.inference.hyper.emulation import Emulation
from bym2core.inference.hyper.integration import Integrator, at_one_point
from bym2core.inference.hyper.mixture import Mixture
from bym2core.inference.hyper.space import Space
from bym2core.inference.integrated import Integrated, with_range_cautions
from bym2core.inference.runtime import in_parallel
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.mode import mode_over_time, tolerance_factor
from bym2core.inference.time.moments import summarise
from bym2core.inference.time.prior import TimePrior
from bym2core.inference.time.profiles import profiles_at
from bym2core.messages import Progress, part_of
from bym2core.model.observations import Observations
from bym2core.model.problem import Problem

# In cells times periods. Threads must repay their start, and each holds about a dozen arrays of this many numbers.
_PARALLEL_RANGE, _ARRAYS = (100_000, 20_000_000), 12


@dataclass(frozen=True)
class TimePosterior(Integrated):
    """What it gives by area is of b. `profile` is by area too."""

    prior: TimePrior
    cell_profile: Profile
    sites: Sites
    """At the mode, for the pooled rows."""

    def moments(self, node: NodeSummary, name: str) -> np.ndarray:
        return node.moments[name]

    @property
    def likeliest(self) -> NodeSummary:
        """Nodes lie around the posterior's middle, and the weightiest need not be the nearest."""
        loadings = self.prior.loadings(np.array([node.theta for node in self.nodes]))
        squares = (loadings - self.weights @ loadings) ** 2
        return self.nodes[(squares @ (1 / np.maximum(self.weights @ squares, 1e-200))).argmin()]

    def at_each_node(self, function: Callable[[NodeSummary], np.ndarray]) -> list[np.ndarray]:
        return in_parallel(function, self.nodes, _suits_threads(self.prior))

    def conditional(self, node: NodeSummary) -> TimeConditional:
        precision = AreaPrecision(self.precision.rows, node.area_precision, self.precision.centre, node.within)
        return self.prior.given(node.theta, precision)

    def propagator(self, rows: Observations) -> Propagator[TimeConditional]:
        return Propagator(self.problem, rows, replace(self.prior, rows=rows))

    def node_effects(self) -> np.ndarray:
        return (self.mean("cell_total").reshape(-1, self.problem.period_count) + self.mean("course")).ravel()

    def course(self, ahead: int) -> Mixture:
        """g, in the periods seen and in `ahead` more."""
        steps = np.arange(1, ahead + 1)

        def at(node: NodeSummary) -> np.ndarray:
            seen = node.moments["course"]
            later = np.repeat(seen[:, -1:], ahead, axis=1)
            later[1] += self.prior.spectra(node.theta).course_to_come(steps)
            return np.hstack([seen, later])

        return Mixture(self.weights, [at(node) for node in self.nodes])

    def in_period(self, name: str, period: int) -> Mixture:
        """Each area's total, lasting or fitted value, in a period that was seen or lies ahead."""
        return Mixture(self.weights, [self.period_moments(node, name, period) for node in self.nodes])

    def period_moments(self, node: NodeSummary, name: str, period: int) -> np.ndarray:
        count = self.problem.period_count
        if period < count:
            return node.moments[f"cell_{name}"][:, period::count].copy()
        spectra, ahead = self.prior.spectra(node.theta), period - count + 1
        structured, unstructured = spectra.still_to_come(ahead, with_shock=name != "lasting")
        added = np.outer([0, 1, 0], structured * self.prior.fields.variance + unstructured)
        if name != "fitted":
            return self.period_moments(node, "lasting", count - 1) + added
        added[1] += spectra.course_to_come(ahead)
        return self.cell_profile.take(slice(count - 1, None, count)).carried(node.moments["forecast_start"] + added)


def _suits_threads(prior: TimePrior) -> bool:
    held = prior.size * prior.problem.period_count + prior.exact_fields * prior.fields.block_cost[1] / _ARRAYS
    return _PARALLEL_RANGE[0] < held < _PARALLEL_RANGE[1]


def infer_over_time(problem: Problem, progress: Progress) -> TimePosterior:
    progress(0.0, "Scaling the graph")
    field = Field(problem)
    progress(0.01, "Preparing the priors")
    space = Space.of(problem.hyperparameters, field.scaling)
    found = mode_over_time(problem, field, space, part_of(progress, 0.02, 0.2))
    prior, propagator, mode = found.prior, found.propagator, found.mode
    profiles, precision, sites = profiles_at(problem, mode.state), mode.state.conditional.precision, mode.peak.sites
    integrate: Integrator = at_one_point
    if space.priors:
        at_unit_noise = sites.precision / problem.noise_precision(mode.state.theta)
        integrate = Emulation(prior.signal_to_noise(at_unit_noise), tolerance_factor(propagator), _suits_threads(prior))
    integration = integrate(propagator, space, mode, partial(summarise, problem, profiles), part_of(progress, 0.2, 1.0))
    space = with_range_cautions(space, integration.hyperparameters)
    problem = replace(problem, notes=(*problem.notes, *found.notes))
    return TimePosterior(problem, field, space, integration, profiles.areas, precision, prior, profiles.cells, sites)
