"""Reference rates by maximum likelihood, for the cells that rating factors or strata make. Hidden counts take part."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core.analysis.baseline.glm import base_glm, indicators
from bym2core.grouping import Groups, group_rows
from bym2core.model.design import Term
from bym2core.model.families.base import Likelihood

_MOST_EM_STEPS, _SETTLED_TOTAL = 200, 1e-6  # Of the hidden counts' change in one step, as a share of all events.


@dataclass(frozen=True)
class Cells:
    groups: Groups
    terms: list[Term]
    """With a code for each cell."""
    saturated: bool
    """Whether each cell has a rate of its own, as strata do."""
    known: np.ndarray
    """Each row's multiplier from an offset."""

    @classmethod
    def of(cls, terms: list[Term], saturated: bool, known: np.ndarray) -> "Cells":
        groups = group_rows(*(term.code for term in terms))
        return cls(groups, [replace(term, code=term.code[groups.first_row]) for term in terms], saturated, known)

    @property
    def parameters(self) -> int:
        """Besides the overall level."""
        return len(self.groups) - 1 if self.saturated else sum(len(term.levels) - 1 for term in self.terms)


def log_relativities(cells: Cells, table: pd.DataFrame, information: np.ndarray) -> pd.DataFrame:
    """The base GLM's free coefficients, with `mean` and `sd`. `information` is each row's."""
    weight, free = cells.groups.sums(information), (table["relativity"] != 1).to_numpy()
    design = sparse.hstack([np.ones((len(weight), 1)), indicators(cells.terms)[:, np.flatnonzero(free)]], format="csr")
    variance = np.diag(np.linalg.pinv((design.T @ design.multiply(weight[:, None])).toarray(), hermitian=True))[1:]
    names = (table["rating_factor"] + "[" + table["level"] + "]")[free]
    return pd.DataFrame({"mean": np.log(table["relativity"][free].to_numpy()), "sd": np.sqrt(variance)}, names.tolist())


def reference_rates(
    cells: Cells, rows: Likelihood, usable: np.ndarray, territory: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame | None]:
    """Each row's rate, and the base GLM's table. `territory` multiplies each row's mean, and is left out of its rate.

    Hidden counts are filled in by EM: each step takes their expected values under the last step's rates.
    """
    rows, cell = rows.take(usable), cells.groups.of_row[usable]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, len(cells.groups))

    if cells.saturated and rows.margin is not None:
        # The likeliest rate is zero where every count may be, but EM would take for ever to get there.
        possible = (sums(rows.low) > 0)[cell]
        rows = replace(rows, y=rows.y * possible, margin=rows.margin * possible)
    known, exposure, y = (cells.known * territory)[usable], sums(rows.size), rows.y
    relative, hidden = rows.relative_to(known), rows.take(rows.hidden)
    totals, size, table = relative.y.copy(), sums(relative.size), None
    for _ in range(_MOST_EM_STEPS):
        if cells.saturated:
            rate = np.divide(sums(totals), size, out=np.full(len(size), totals.sum() / size.sum()), where=size > 0)
        else:
            rate, table = base_glm(cells.terms, sums(totals), size, exposure, rows.variance_power)
        if not len(hidden.y):
            break
        filled = hidden.completed(np.log(rate[cell[rows.hidden]] * known[rows.hidden]))
        change = np.abs(filled - totals[rows.hidden]).sum()
        totals[rows.hidden], y = filled, totals
        if change < _SETTLED_TOTAL * totals.sum():
            break
    if table is not None:
        by_level = [np.bincount(term.code, sums(y), len(term.levels)) for term in cells.terms]
        table.insert(3, "cost" if rows.in_money else "events", np.concatenate(by_level))
    rate = rate[cells.groups.of_row] * cells.known
    if np.ptp(territory):
        rate *= y.sum() / (rows.size @ rate[usable])  # The territory's own level is arbitrary.
    return rate, table
