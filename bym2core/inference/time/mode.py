"""The mode of the hyperparameters over time, and the way of computing that the data need."""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.ep.field import Field
from bym2core.inference.ep.propagation import Propagator
from bym2core.inference.hyper.mode import Mode, find_mode
from bym2core.inference.hyper.space import Space
from bym2core.inference.hyper.starts import first_start
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.prior import TimePrior
from bym2core.inference.time.short_cuts import checked
from bym2core.messages import Progress, part_of
from bym2core.model.problem import Problem

_FIRST_CHANGE = 0.35  # The search starts with each term over time at this share of b's standard deviation.
_OVER_TIME = ("sigma_time", "sigma_drift", "sigma_shock")
_CELLS_AT_FULL_TOLERANCE = 15_000  # EP's tolerance stops growing there, and would ask ever more of each cell.


@dataclass(frozen=True)
class TimeMode:
    prior: TimePrior
    propagator: Propagator[TimeConditional]
    mode: Mode[TimeConditional]
    notes: tuple[str, ...]


def tolerance_factor(propagator: Propagator) -> float:
    return max(1.0, propagator.cost / _CELLS_AT_FULL_TOLERANCE)


def mode_over_time(problem: Problem, field: Field, space: Space, progress: Progress) -> TimeMode:
    """A search with both short cuts, which goes on without any that fails its check."""
    quick = TimePrior.of(problem, field, problem.rows.pooled())
    propagator = Propagator(problem, quick.rows, quick)
    mode = find_mode(propagator, space, part_of(progress, 0.0, 0.7), _start(propagator, space))
    progress(0.7, "Checking the method against exact solves")
    found = checked(quick, mode.state)
    if found.prior.exact_course or found.prior.exact_fields:
        propagator = Propagator(problem, quick.rows, found.prior)
        mode = find_mode(propagator, space, part_of(progress, 0.75, 1.0), mode.peak.theta)
    return TimeMode(found.prior, propagator, mode, found.notes)


def _start(propagator: Propagator, space: Space) -> np.ndarray | None:
    if not space.priors:
        return None
    hypers = [prior.hyperparameter for prior in space.priors]
    smaller = np.array([hyper.name in _OVER_TIME and hyper.initial is None for hyper in hypers])
    return np.clip(first_start(propagator, space) - 2 * np.log(_FIRST_CHANGE) * smaller, *space.bounds)
