"""The engine's entry point, and the joint posterior that it returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.field import Field
from bym2core.inference.ep.map_conditional import MapConditional, MapPrior
from bym2core.inference.ep.moments import NodeSummary, area_profile, summarise
from bym2core.inference.ep.propagation import Propagator
from bym2core.inference.ep.thin import integrate_thin
from bym2core.inference.hyper.grid import on_grid
from bym2core.inference.hyper.integration import Integrator, at_one_point
from bym2core.inference.hyper.peaks import find_peaks
from bym2core.inference.hyper.space import Space
from bym2core.inference.integrated import Integrated, with_range_cautions
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import single_threaded_blas
from bym2core.inference.time.posterior import TimePosterior, infer_over_time
from bym2core.messages import InputError, Progress, no_progress, part_of
from bym2core.model.problem import Problem

_TOO_MANY_THIN = "too many coefficients rest on the same few events"


@dataclass(frozen=True)
class Posterior(Integrated):
    """Of a map."""

    def moments(self, node: NodeSummary, name: str) -> np.ndarray:
        """For the areas only: a lattice may have more cells than the map has areas."""
        if name == "coefficients":
            return node.moments[name]
        found = node.moments["u" if name == "structured" else name]
        if name == "fitted" and self.thin:
            found = np.vstack([found[0] + self.thin.jensen_gap, found[1:]])
        if len(self.problem.ids) < found.shape[1] or self.problem.latent.on_lattice:
            found = found[:, self.problem.structure.node_of_area]
        if name == "structured":
            found = found * self.problem.loadings(node.theta)[0] ** np.array([[1], [2], [3]])
        return found

    def conditional(self, node: NodeSummary) -> MapConditional:
        precision = AreaPrecision(self.precision.rows, node.area_precision, self.precision.centre, node.within)
        return MapConditional(self.problem, self.field, node.theta, precision)


def posterior_of(problem: Problem, progress: Progress = no_progress) -> Posterior | TimePosterior:
    if problem.time is None:
        return infer(problem, progress)
    with engine_running():
        return infer_over_time(problem, progress)


def infer(problem: Problem, progress: Progress = no_progress) -> Posterior:
    """For a problem without time."""
    with engine_running():
        return _infer(problem, progress)


@contextmanager
def engine_running() -> Iterator[None]:
    with single_threaded_blas():
        try:
            yield
        except (NumericalError, np.linalg.LinAlgError) as error:
            raise InputError(
                f"The fit broke down numerically ({error}). Check the response and exposure for extreme values, "
                "and any priors, fixed or initial values that you set."
            ) from error


def _infer(problem: Problem, progress: Progress) -> Posterior:
    progress(0.0, "Scaling the graph")
    field = Field(problem)
    progress(0.05, "Preparing the priors")
    space, rows = Space.of(problem.hyperparameters, field.scaling), problem.rows.pooled()
    propagator = Propagator(problem, rows, MapPrior(problem, field, rows))
    mode = find_peaks(propagator, space, part_of(progress, 0.12, 0.35))
    profile = area_profile(problem, mode.state)
    integrate: Integrator = on_grid if space.priors else at_one_point
    integration = integrate(propagator, space, mode, partial(summarise, problem, profile), part_of(progress, 0.35, 1.0))
    space = with_range_cautions(space, integration.hyperparameters)
    thetas = np.array([node.theta for node in integration.nodes])
    thin = integrate_thin(propagator, profile, mode.state, thetas, integration.weights)
    if thin and not thin.resolved:
        integration = replace(integration, doubts=(*integration.doubts, _TOO_MANY_THIN))
    return Posterior(problem, field, space, integration, profile, mode.state.conditional.precision, thin=thin)
