"""The covariates at which each area, and each cell, is reported."""

from dataclasses import dataclass, replace

import numpy as np

from bym2core.inference.ep.moments import Profile, profile_of
from bym2core.inference.ep.propagation import State
from bym2core.inference.time.conditional import TimeConditional
from bym2core.model.problem import Problem
from bym2core.model.time import Part


@dataclass(frozen=True)
class Profiles:
    areas: Profile
    cells: Profile


def profiles_at(problem: Problem, state: State[TimeConditional]) -> Profiles:
    """A cell without rows takes after its area's latest period with data, or else its first."""
    conditional, count, beta = state.conditional, problem.period_count, state.mean.beta[:, 0]
    rows, spare, spectra = conditional.precision.rows, problem.spare_rows, conditional.spectra
    b = conditional.effect(state.mean, spectra.structured[Part.AREA], spectra.unstructured[Part.AREA])[0, :, 0]
    by_area, spare_by_area = (replace(each, node=each.node // count) for each in (rows, spare))
    areas = profile_of(problem, by_area, spare_by_area, b, beta)
    cells = profile_of(problem, rows, spare, state.mean.total[:, 0], beta)
    seen = np.bincount(rows.node, minlength=problem.size).reshape(-1, count) > 0
    latest = np.maximum.accumulate(np.where(seen, np.arange(count), -1), axis=1)
    source = np.where(latest >= 0, latest, seen.argmax(axis=1)[:, None])
    # Rows that were not fitted still give their cell's covariates.
    own = (np.bincount(spare.node, minlength=problem.size).reshape(seen.shape) > 0) | (latest[:, -1:] < 0)
    source = np.where(own, np.arange(count), source) + count * np.arange(len(seen))[:, None]
    return Profiles(areas, cells.take(source.ravel()))
