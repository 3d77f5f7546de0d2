"""What is estimated before the fit, and then held: the dispersion, how far blocks are shrunk, and a backfitted GLM.

Each depends on the others and on the areas' effects, so all are updated in turn from a fit at the mode.
"""

import time
from dataclasses import replace

import numpy as np

from bym2core.analysis.dispersion import estimated, given_dispersion
from bym2core.analysis.staging import Staged
from bym2core.inference.modal import at_mode
from bym2core.messages import Progress, no_progress, part_of

_MOST_ROUNDS = 60
_SETTLED_VARIANCE = 0.02  # On the log scale. It moves a standard deviation by 1%.
_SETTLED_EXPECTED = 2e-4  # Backfitting closes in by a steady ratio, so what is left is some multiple of the last step.
_FREE_ROUNDS = 4  # After these, steps of the dispersion shorten, which ends any cycle between two values.


def tuned(staged: Staged, progress: Progress = no_progress) -> Staged:
    settings, start, modal = staged.model.settings, time.perf_counter(), None
    unknown, overall = given_dispersion(settings) is None, staged.dispersion
    if not (unknown or settings.backfit or staged.problem.design.blocks):
        return staged
    for done in range(_MOST_ROUNDS):
        progress(1 - 0.7**done, "Backfitting" if settings.backfit else "Estimating the rows' spread and any curves")
        # A round over time is long enough to report on, and to be cancelled in.
        searching = part_of(progress, 1 - 0.7**done, 1 - 0.7 ** (done + 1)) if staged.problem.time else no_progress
        modal = at_mode(modal.starting_here(staged.problem) if modal else staged.problem, searching)
        before, predictor = staged, modal.predictor()
        if unknown:
            effect = modal.state.mean.total[:, 0]
            found, present = estimated(staged.spread(predictor, effect), modal, overall), staged.dispersion.value
            step_size = min(1.0, _FREE_ROUNDS / (done + 1))
            staged = staged.with_dispersion(replace(found, value=present * (found.value / present) ** step_size))
        blocks = zip(staged.problem.design.blocks, staged.problem.coefficient_prior.block_sds, strict=True)
        staged = replace(staged, problem=staged.problem.with_block_sds(tuple(modal.block_sd(*each) for each in blocks)))
        if settings.backfit:
            staged = staged.backfitted(predictor)
        if not (doubts := _unsettled(before, staged)):
            break
    notes = (*staged.notes, *staged.dispersion.notes())
    if settings.backfit:
        notes += (f"The first stage was refitted with the territory effect as an offset, in {done + 1} rounds.",)
    return replace(staged, notes=notes, doubts=doubts, seconds=staged.seconds + time.perf_counter() - start)


def _unsettled(before: Staged, after: Staged) -> tuple[str, ...]:
    sds = [np.log(each.problem.coefficient_prior.block_sds) for each in (before, after)]
    changes = {
        "the dispersion": abs(np.log(after.dispersion.value / before.dispersion.value)) / _SETTLED_VARIANCE,
        "the curves or levels": np.abs(sds[1] - sds[0]).max(initial=0) / _SETTLED_VARIANCE,
    }
    if after.model.settings.backfit:
        changes["backfitting"] = np.abs(expected_change(before, after)).max() / _SETTLED_EXPECTED
    return tuple(f"{name} did not settle" for name, change in changes.items() if change > 1)


def expected_change(before: Staged, after: Staged) -> np.ndarray:
    """In the log of each area's expected total, from one first stage to another."""
    old, new = (
        each.model.data.sums(np.where(each.used, each.first.expected, 0)) for each in (before, after) if each.first
    )
    return np.log(np.divide(new, old, out=np.ones(len(old)), where=(old > 0) & (new > 0)))
