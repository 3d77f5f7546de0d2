"""The base GLM: a Poisson model of the rating factors, without geography."""

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core.model.design import Term, read_term

MISSING_LEVEL = "(missing)"
_BINS = 10


def rating_term(frame: pd.DataFrame, name: str, categorical: bool, weight: np.ndarray) -> Term:
    """A column as categories. Numbers with many values are cut into bins of about equal weight."""
    term = read_term(frame, name, categorical)
    code, levels = term.code, term.levels
    if term.values is not None:
        share = np.bincount(code + 1, weight, len(term.values) + 1)[1:]
        middle = (np.cumsum(share) - share / 2) / max(share.sum(), 1e-300)
        bins = np.arange(len(share)) if len(share) <= 1.5 * _BINS else np.minimum(middle * _BINS, _BINS - 1).astype(int)
        ranges = pd.Series(term.values).groupby(bins).agg(["min", "max"]).to_numpy()
        levels = tuple(f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in ranges)
        code = np.append(np.unique(bins, return_inverse=True)[1], -1)[code]
    if (code < 0).any():
        code, levels = np.where(code < 0, len(levels), code), (*levels, MISSING_LEVEL)
    return Term(name, code, levels=levels)


def poisson_glm(design: sparse.csr_array, y: np.ndarray, size: np.ndarray) -> tuple[float, np.ndarray]:
    """Intercept and slopes. A slight ridge keeps levels without events, and aliased levels, finite."""
    overall, seen = y.sum() / size.sum(), size > 0
    if not design.shape[1]:
        return float(np.log(overall)), np.zeros(0)
    from sklearn.linear_model import PoissonRegressor

    model = PoissonRegressor(alpha=0.01 / y.sum(), solver="newton-cholesky", tol=1e-9, max_iter=200)
    model.fit(sparse.csr_matrix(design[seen]), y[seen] / size[seen] / overall, sample_weight=size[seen])
    return float(model.intercept_ + np.log(overall)), model.coef_


def base_glm(terms: list[Term], events: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    blocks, tables = [], []
    for term in terms:
        cells, levels = np.arange(len(events)), len(term.levels)
        indicators = sparse.csr_array((np.ones(len(cells)), (cells, term.code)), shape=(len(cells), levels))
        table = pd.DataFrame({"rating_factor": term.name, "level": term.levels, "exposure": exposure @ indicators})
        blocks.append(indicators)
        tables.append(table.assign(events=events @ indicators, free=table.index != table["exposure"].idxmax()))
    relativities = pd.concat(tables, ignore_index=True)
    free = relativities.pop("free").to_numpy()
    design = sparse.hstack(blocks, format="csr")[:, np.flatnonzero(free)]
    intercept, slopes = poisson_glm(design, events, exposure)
    relativities["relativity"] = 1.0
    relativities.loc[free, "relativity"] = np.exp(slopes)
    return np.exp(intercept + design @ slopes), relativities
