"""Who meets what change from the table in force. Each function needs a table with a `change` column."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bym2core.analysis.rating.factors import Factors

MOVERS = 10
_RELATIVE_EDGES = (0.02, 0.05, 0.1, 0.2, 0.5)
_ROUND_MULTIPLES = (1, 2, 5)
_DIFFERENCE_EDGES = 4
_ROUNDING = 1e-9  # A change that is held at 10% belongs to the range that ends at 10%.


def exposure_by_change(factors: Factors) -> pd.DataFrame:
    """`areas`, `exposure` and `exposure_share` by worded range, from the largest fall to the largest rise.

    Under a limit, `indicated_share` is the share that each range would have without it.
    """
    table = factors.table
    changes = table.filter(["change", "indicated_change"])
    edges = _RELATIVE_EDGES if factors.multiplicative else _round_edges(float(changes.abs().max().max()))
    sizes = [f"{edge:.0%}" if factors.multiplicative else f"{edge:,.12g}" for edge in edges]
    ranges = [f"up to {sizes[0]}", *(f"{low} to {high}" for low, high in pairwise(sizes)), f"more than {sizes[-1]}"]
    falls, rises = [f"Falls by {each}" for each in ranges[::-1]], [f"Rises by {each}" for each in ranges]
    titles = pd.Index([*falls, "No change", *rises, "No current value"], name="change")
    unknown, exposure = len(titles) - 1, table["exposure"].to_numpy(dtype=float)

    def row_of(change: np.ndarray) -> np.ndarray:
        size = 1 + np.searchsorted(edges, np.abs(change) * (1 - _ROUNDING))
        return np.where(np.isnan(change), unknown, len(ranges) + np.sign(change) * size).astype(int)

    rows = {name: row_of(column.to_numpy()) for name, column in changes.items()}
    sums = {name: np.bincount(row, exposure, len(titles)) for name, row in rows.items()}
    found = pd.DataFrame({"areas": np.bincount(rows["change"], minlength=len(titles))}, index=titles)
    found["exposure"], found["exposure_share"] = sums["change"], sums["change"] / exposure.sum()
    if "indicated_change" in sums:
        found["indicated_share"] = sums["indicated_change"] / exposure.sum()
    return found.iloc[np.unique(list(rows.values()))]


def largest_movers(factors: Factors, names: Sequence[str] | None = None, count: int = MOVERS) -> pd.DataFrame:
    """The `count` largest rises, then the largest falls, by id: `name`, `current`, `new`, `change` and `exposure`.

    Under a limit many areas tie, so those that it holds back furthest come first, with their `indicated_change`.
    In a tie, areas without exposure come last, since nobody there meets the change.
    """
    table = factors.table.assign(new=factors.values, **({"name": list(names)} if names else {}))
    table = table.filter(["name", "current", "new", "change", "indicated_change", "exposure"])
    sizes = table.filter(["change", "indicated_change"]).round(9)
    movers = []
    for sign in (1, -1):
        keys = (sign * sizes).assign(exposure=table["exposure"])
        keys.insert(1, "exposed", table["exposure"] > 0)
        keys = keys[sign * table["change"] > 0]
        movers.append(table.loc[keys.sort_values(list(keys), ascending=False).index[:count]])
    return pd.concat(movers)


def _round_edges(largest: float) -> tuple[float, ...]:
    """For differences, which have no natural size."""
    largest = largest or 1.0
    power = int(np.floor(np.log10(largest)))
    steps = [multiple * 10.0**each for each in range(power - 2, power + 1) for multiple in _ROUND_MULTIPLES]
    return tuple(step for step in steps if step < largest)[-_DIFFERENCE_EDGES:]
