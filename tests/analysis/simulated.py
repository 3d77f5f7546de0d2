"""Small maps and portfolios whose true effects are known."""

import warnings

import numpy as np
import pandas as pd

import bym2core as bc

HELD = {"sigma": 0.3, "phi": 0.7}


def grid_graph(side):
    cell = np.arange(side * side).reshape(side, side)
    pairs = np.vstack([np.column_stack([grid[:-1].ravel(), grid[1:].ravel()]) for grid in (cell, cell.T)])
    return bc.Graph([f"a{number:03}" for number in cell.ravel()], pairs)


def smooth_effect(side):
    row, column = np.divmod(np.arange(side * side), side)
    return 0.4 * np.sin(5 * row / side) + 0.3 * np.cos(4 * column / side)


def portfolio(side=6, rows=3000, strength=1.0, seed=0):
    """Policies with an area-level covariate (density) and two of their own. The last area has none."""
    random, graph = np.random.default_rng(seed), grid_graph(side)
    area = random.integers(len(graph) - 1, size=rows)
    density = random.normal(size=len(graph))[area]
    young, group = random.random(rows) < 0.4, random.choice(["A", "B", "C"], rows)
    years, effect = random.uniform(0.2, 1, rows), strength * smooth_effect(side)[area]
    claims = random.poisson(
        years * 0.3 * np.exp(effect + 0.8 * young + 0.3 * (group == "C") + 0.2 * strength * density)
    )
    cost = claims * np.exp(7 - 0.5 * effect + 0.1 * density + random.normal(size=rows) / np.sqrt(claims.clip(1)) / 2)
    columns = {"years": years, "claims": claims, "cost": cost, "young": young * 1, "group": group, "density": density}
    return pd.DataFrame({"area": graph.ids[area], **columns}), graph


def fit_claims(policies, graph, **settings):
    """Cautions are left in the fit's notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        return bc.fit(policies, graph, **{"area": "area", "response": "claims", "exposure": "years"} | settings)
