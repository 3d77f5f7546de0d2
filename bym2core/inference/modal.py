"""The posterior at one value of the hyperparameters, for choices and checks that need no integration."""

from dataclasses import dataclass, replace

import numpy as np

from bym2core.inference.ep.field import Field
from bym2core.inference.ep.map_conditional import MapConditional, MapPrior
from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.ep.sites import Sites
from bym2core.inference.hyper.peaks import find_peaks
from bym2core.inference.hyper.space import Space
from bym2core.inference.posterior import Posterior, engine_running
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.mode import mode_over_time, tolerance_factor
from bym2core.inference.time.posterior import TimePosterior
from bym2core.messages import Progress, no_progress
from bym2core.model.observations import Observations
from bym2core.model.penalised import Block
from bym2core.model.problem import Problem

_SDS = np.geomspace(1e-3, 10, 400)  # In units of the response's scale.
SD_PRIOR_RATE = -np.log(0.01)  # The PC prior: P(sd > that scale) = 0.01.
_EXPLAINED = 1e-6  # A direction with less than this share of the best one's information is in the model already.


@dataclass(frozen=True)
class Addition:
    """What further coefficients with flat priors would do, to first order: Rao's score test."""

    statistic: float
    """Chi-squared, if they are not needed."""
    degrees: int
    coefficients: np.ndarray
    effect_change: np.ndarray
    """For each node that rows can have."""


@dataclass(frozen=True)
class Modal:
    problem: Problem
    state: State[MapConditional] | State[TimeConditional]

    @property
    def rows(self) -> Observations:
        """The problem's, pooled."""
        return self.state.conditional.precision.rows

    def predictor(self) -> np.ndarray:
        """For each of the problem's own rows, offset included."""
        return self.problem.rows.predictor(self.state.mean.total[:, 0], self.state.mean.beta[:, 0])

    def starting_here(self, problem: Problem) -> Problem:
        """A like problem, whose search for the mode starts where this one's ended."""
        moved = zip(problem.hyperparameters, self.state.theta, strict=True)
        return replace(problem, hyperparameters=tuple(replace(hyper, initial=theta) for hyper, theta in moved))

    def block_sd(self, block: Block, present: float) -> float:
        """The root of the posterior mean of a block's variance.

        Dividing the block's posterior by its prior leaves a Gaussian likelihood, which gives the evidence at any sd.
        """
        covariance = self.state.conditional.coefficient_covariance[block.columns, block.columns]
        variance, directions = np.linalg.eigh(block.root @ covariance @ block.root.T)
        linear = directions.T @ block.root @ self.state.mean.beta[block.columns, 0] / variance
        precision, sds = np.maximum(1 / variance - present**-2, 0), _SDS[:, None] * self.problem.scale
        evidence = (linear**2 / (precision + sds**-2) - np.log1p(sds**2 * precision)).sum(axis=1) / 2
        log_mass = evidence - SD_PRIOR_RATE * _SDS + np.log(_SDS)
        return float(np.sqrt(np.average(sds[:, 0] ** 2, weights=np.exp(log_mass - log_mass.max()))))

    def adding(self, columns: np.ndarray) -> Addition:
        """`columns` has a row for each of `rows`."""
        conditional, marginals = self.state.conditional, self.state.marginals
        weighted = marginals.site_precision[:, None] * columns
        absorbed = conditional.mean_shift(weighted)
        unexplained = columns - conditional.predictors(absorbed)
        values, directions = np.linalg.eigh((weighted.T @ unexplained + unexplained.T @ weighted) / 2)
        kept = values > _EXPLAINED * max(values.max(), 0)
        # Taken along the unexplained part, the score is the same at EP's fixed point and steadier just short of it.
        slope = marginals.site_slope @ columns + (self.state.tilted.shift / self.state.tilted.variance) @ unexplained
        score = slope @ directions[:, kept]
        size = directions[:, kept] @ (score / values[kept])
        return Addition(float(score @ (score / values[kept])), int(kept.sum()), size, -absorbed.total @ size)


def at_mode(problem: Problem, progress: Progress = no_progress) -> Modal:
    with engine_running():
        field = Field(problem)
        space = Space.of(problem.hyperparameters, field.scaling)
        if problem.time:
            found = mode_over_time(problem, field, space, progress)
            theta, sites = found.mode.state.theta, found.mode.peak.sites
            return Modal(problem, found.propagator.run(theta, sites, tolerance_factor(found.propagator)))
        rows = problem.rows.pooled()
        propagator = Propagator(problem, rows, MapPrior(problem, field, rows))
        state = find_peaks(propagator, space, progress).state
        return Modal(problem, propagator.run(state.theta, state.next_sites))


def at_likeliest_node(posterior: Posterior | TimePosterior) -> Modal:
    problem, rows, theta = posterior.problem, posterior.precision.rows, posterior.likeliest.theta
    with engine_running():
        if isinstance(posterior, TimePosterior):
            over_time = posterior.propagator(rows)
            return Modal(problem, over_time.run(theta, posterior.sites, tolerance_factor(over_time)))
        propagator = Propagator(problem, rows, MapPrior(problem, posterior.field, rows))
        return Modal(problem, propagator.run(theta, Sites.initial(rows)))
