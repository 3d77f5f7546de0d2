"""The engine's entry point, and the joint posterior that it returns."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.field import Field
from bym2core.inference.ep.map_conditional import Conditional
from bym2core.inference.ep.moments import NodeSummary, Profile, area_profile, summarise
from bym2core.inference.ep.propagation import Propagator
from bym2core.inference.hyper.grid import Grid, Integration
from bym2core.inference.hyper.mixture import Mixture
from bym2core.inference.hyper.mode import Space, climb
from bym2core.inference.hyper.priors import resolve_prior
from bym2core.inference.hyper.surface import Surface
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.runtime import single_threaded_blas
from bym2core.messages import Caution, InputError, Progress, no_progress, part_of
from bym2core.model.problem import Problem


@dataclass(frozen=True)
class Posterior:
    problem: Problem
    field: Field
    space: Space
    integration: Integration
    profile: Profile
    precision: AreaPrecision
    """At the peak."""

    @property
    def weights(self) -> np.ndarray:
        return self.integration.weights

    @property
    def nodes(self) -> list[NodeSummary]:
        return self.integration.summaries

    def moments(self, node: NodeSummary, name: str) -> np.ndarray:
        """For the areas only: a lattice may have more cells than the map has areas."""
        if name == "coefficients":
            return node.moments[name]
        found = node.moments["u" if name == "structured" else name]
        if len(self.problem.ids) < found.shape[1] or self.problem.latent.on_lattice:
            found = found[:, self.problem.structure.node_of_area]
        if name == "structured":
            found = found * self.problem.loadings(node.theta)[0] ** np.array([[1], [2], [3]])
        return found

    def mixture(self, name: str) -> Mixture:
        """total, structured, unstructured, u, fitted or coefficients."""
        return Mixture(self.weights, [self.moments(node, name) for node in self.nodes])

    def conditional(self, node: NodeSummary) -> Conditional:
        """The node's Gaussian again, for covariances between areas."""
        precision = AreaPrecision(self.precision.rows, node.area_precision, self.precision.centre, node.within)
        return Conditional(self.problem, self.field, node.theta, precision)


def infer(problem: Problem, progress: Progress = no_progress) -> Posterior:
    with single_threaded_blas():
        try:
            return _infer(problem, progress)
        except NumericalError as error:
            raise InputError(
                f"The fit broke down numerically ({error}). Check the response and exposure for extreme values, "
                "and any priors, fixed or initial values that you set."
            ) from error


def _infer(problem: Problem, progress: Progress) -> Posterior:
    progress(0.0, "Scaling the graph")
    field = Field(problem)
    progress(0.05, "Preparing the priors")
    hypers = problem.hyperparameters
    space = Space(
        priors=tuple(resolve_prior(hyper, field.scaling) for hyper in hypers if not hyper.fixed),
        free=np.array([not hyper.fixed for hyper in hypers]),
        held=np.array([hyper.initial if hyper.fixed else np.nan for hyper in hypers], dtype=float),
    )
    propagator = Propagator(problem, field, problem.rows.pooled() if problem.family.counts else problem.rows)
    if space.priors:
        peak, curvature = climb(propagator, space, part_of(progress, 0.12, 0.35))
        if not propagator.rows.one_per_node:
            # The areas' mean covariates are taken from this state, and the climb may have left it rough.
            peak = propagator.run(peak.theta, peak.next_sites, slack=10)
    else:
        peak = propagator.run(space.held, propagator.first_sites(), slack=1e-3)
    profile = area_profile(problem, peak)
    describe = partial(summarise, propagator, profile)
    if space.priors:
        integration = Grid(propagator, space, describe, part_of(progress, 0.35, 1.0)).integrate(peak, curvature)
    else:
        doubts = () if peak.converged else ("expectation propagation did not settle",)
        integration = Integration(
            Surface((), (), np.ones(()), peak.log_evidence), [describe(peak)], np.ones(1), 1, doubts
        )
    space = _with_range_cautions(space, integration.surface)
    return Posterior(problem, field, space, integration, profile, peak.conditional.precision)


def _with_range_cautions(space: Space, surface: Surface) -> Space:
    """Says so where the data, and not a cut prior, press a standard deviation against the end of its range."""
    priors = []
    for prior, theta in zip(space.priors, surface.mesh(), strict=True):
        hyper, notes = prior.hyperparameter, prior.notes
        for end in prior.bounds:
            if not hyper.is_share and not notes and surface.mass[np.abs(theta - end) < 0.5].sum() > 0.02:
                notes += (
                    Caution(
                        f"{hyper.name} lies against the end of the range fitted, {hyper.natural(end):.3g}, so its own "
                        "figures are only a bound. Look for duplicated rows, or a covariate that repeats the response."
                    ),
                )
        priors.append(replace(prior, notes=notes))
    return replace(space, priors=tuple(priors))
