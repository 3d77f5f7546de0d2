"""Each band's least share: whether it can be met, and if not, what can."""

import math

import numpy as np

from bym2core.analysis.rating.territory_search import TerritorySearch
from bym2core.graph.graph import Graph
from bym2core.messages import InputError, counted, listing
from bym2core.notes import Remedy

ROUNDING = 1e-12
"""A share this far under the minimum still meets it, so that five bands can each hold a fifth."""
_BISECTIONS = 60
_DIGITS = 3


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def rounded_down(share: float) -> float:
    if share < 1e3 * ROUNDING:
        return 0.0
    unit = 10 ** (_DIGITS - 1 - math.floor(math.log10(share)))
    return math.floor((share + ROUNDING / 2) * unit) / unit


def least_share(minimum: float | None) -> float:
    """What shares are compared with. It is below 0 where there is no minimum."""
    if minimum is not None and not 0 <= minimum <= 1:
        meant = [Remedy.of(f"Use {minimum:g}%", band_minimum=minimum / 100)] if 1 < minimum <= 100 else []
        raise InputError(
            f"A band's minimum is a share from 0 to 1, such as 0.02 for 2%, not {minimum:g}.",
            remedies=meant,
            asks_for="band_minimum",
        )
    return (minimum or 0.0) - ROUNDING


def earliest_cuts(share: np.ndarray, least: float, count: int) -> list[int]:
    """The ends of up to `count` runs of these shares, each closed as soon as it holds `least`. No cuts give more."""
    total, cuts = np.r_[0, np.cumsum(share)], [0]
    while len(cuts) <= count:
        end = max(int(np.searchsorted(total, total[cuts[-1]] + least)), cuts[-1] + 1)
        if end > len(share):
            break
        cuts.append(end)
    return cuts[1:]


def refusal_in_order(share: np.ndarray, count: int, minimum: float, tied: bool) -> InputError:
    """For bands of consecutive factors. `share` is by distinct factor, in their order."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if len(earliest_cuts(share, middle, count)) == count else (low, middle)
    problem = f"{counted(count, 'band')} cannot each hold {percent(minimum)}."
    problem += " Areas with the same value always share a band." * tied
    return _refusal(problem, count, minimum, len(earliest_cuts(share, minimum - ROUNDING, count)), low)


def refusal_on_map(graph: Graph, share: np.ndarray, count: int, minimum: float) -> InputError:
    search, least = TerritorySearch(graph, share), minimum - ROUNDING
    largest, small = search.smallest(search.most_even(count)), np.bincount(graph._components, share) < least
    if small.any():
        problem = (
            f"{counted(int(small.sum()), 'separate part')} of the map cannot reach {percent(minimum)} alone "
            f"({listing(graph.ids[small[graph._components]])}), and a contiguous band never crosses a gap. "
            "Link islands and components to their nearest neighbours, or lower the minimum."
        )
        return _refusal(problem, count, minimum, 0, largest, ("connect",))
    most, too_many = graph.n_components, min(count, int(1 / least) + 1)
    while too_many - most > 1:
        middle = (most + too_many) // 2
        most, too_many = (middle, too_many) if search.smallest(search.most_even(middle)) >= least else (most, middle)
    verdict = "cannot each hold" if count * least > 1 else "were not found that each hold"
    problem = f"{count:,} contiguous bands {verdict} {percent(minimum)}. A search found these limits."
    return _refusal(problem, count, minimum, most, largest)


def _refusal(
    problem: str, count: int, minimum: float, most: int, largest: float, asks_for: tuple[str, ...] = ()
) -> InputError:
    remedies, largest = [], rounded_down(largest)
    if most:
        problem += f" At {percent(minimum)}, the most is {counted(most, 'band')}."
        remedies.append(Remedy.of(f"Use {counted(most, 'band')}", bands=most))
    if largest:
        problem += f" For {counted(count, 'band')}, the largest minimum is {percent(largest)}."
        remedies.append(Remedy.of(f"Use a minimum of {percent(largest)}", band_minimum=largest))
    else:
        problem += f" For {counted(count, 'band')}, no minimum above 0 can be met."
        remedies.append(Remedy.of("Use no minimum", band_minimum=None))
    return InputError(problem, remedies=remedies, asks_for=asks_for)
