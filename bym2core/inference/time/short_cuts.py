"""Whether the two short cuts of a sweep are good enough for these data, by exact solves at the mode.

They are, where neighbours' data are spread over the periods alike. Where a whole region enters late they are not.
"""

from dataclasses import dataclass, replace

import numpy as np

from bym2core.inference.ep.propagation import State
from bym2core.inference.time.blocks import flat
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.prior import TimePrior
from bym2core.notes import Caution

_AREAS_TRIED, _CELLS_SOLVED = (5, 40), 200_000  # As many as keep their product with the cells within this.
_UNSEEN_ERROR, _TOLERABLE_ERROR = 0.01, 0.05  # Of the worst standard deviation.
# Of a block factorisation: about a fifth of a second, and a quarter of a minute.
_CHEAP_WORK, _MOST_WORK = 2e9, 2e11
_MOST_NUMBERS = 2e8  # In its factor.


@dataclass(frozen=True)
class Checked:
    prior: TimePrior
    notes: tuple[str, ...] = ()


def checked(prior: TimePrior, state: State[TimeConditional]) -> Checked:
    """The prior, with each short cut turned off if that is needed and can be afforded."""
    if prior.fields.copies == 1:
        return Checked(prior)
    quick, notes = state.conditional, tuple[str, ...]()
    careful = replace(prior, exact_course=True).given(state.theta, quick.precision)
    work, numbers = prior.fields.block_cost
    error = _worst_error(careful)
    affordable = work < _MOST_WORK and numbers < _MOST_NUMBERS
    exact_fields = affordable and error > (_UNSEEN_ERROR if work < _CHEAP_WORK else _TOLERABLE_ERROR)
    if exact_fields and work >= _CHEAP_WORK:
        notes = ("Regions differ in which periods they have data for, so a slower, exact method was used.",)
    elif error > _TOLERABLE_ERROR and not exact_fields:
        notes = (
            Caution(
                "Regions differ in which periods they have data for, and the map is too large for the exact method. "
                f"Intervals there can be {error:.0%} too narrow, mostly in the periods without data. Use fewer or "
                "longer periods, or keep those that the whole map has.",
                asks_for="where",
            ),
        )
    of_course = np.sqrt(np.diag(quick.border.covariance) / np.diag(careful.border.covariance))
    of_cells = np.sqrt(quick.cell_variance / careful.cell_variance)
    exact_course = exact_fields or max(np.abs(of_course - 1).max(), np.abs(of_cells - 1).max()) > _UNSEEN_ERROR
    return Checked(replace(prior, exact_course=bool(exact_course), exact_fields=exact_fields), notes)


def _worst_error(conditional: TimeConditional) -> float:
    """Among some cells of the areas whose data couple the fields most, and in the same way as their neighbours'."""
    fields, periods = conditional.fields, conditional.cell_precision.shape[1]
    sds, coupling = np.sqrt(conditional.apart.variance), conditional.field_precisions()
    coupling *= sds[:, :, None] * (1 - np.eye(fields.copies))
    coupling = flat(coupling * sds[:, None])
    links = (fields.root.T @ fields.root) < 0
    tried = np.clip(_CELLS_SOLVED // conditional.cell_precision.size, *_AREAS_TRIED)
    areas = np.argsort(-np.abs((coupling * (links @ coupling)).sum(axis=1)), kind="stable")[:tried]
    variance = conditional.cell_variance
    widest = variance.reshape(-1, periods)[areas].argmax(axis=1)
    cells = np.unique([areas * periods, areas * periods + widest, (areas + 1) * periods - 1])
    linear = np.zeros((len(variance), len(cells)))
    linear[cells, np.arange(len(cells))] = variance[cells] ** -0.5
    shift = conditional.solve(linear, np.zeros((conditional.coefficients, len(cells))))
    exact = ((shift.total + conditional.precision.centre @ shift.beta) * linear).sum(axis=0)
    return float(np.abs(exact**-0.5 - 1).max())
