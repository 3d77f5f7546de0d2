"""Small maps over several years, whose lasting effects are known."""

import warnings

import numpy as np
import pandas as pd

import bym2core as bc
from tests.analysis.simulated import HELD, grid_graph, smooth_effect

HELD_OVER_TIME = HELD | {"sigma_time": 0.2, "sigma_drift": 0.2, "phi_drift": 0.5, "sigma_shock": 0.1, "phi_shock": 0.5}


def panel(side=5, years=range(2015, 2021), each=1, size=200.0, drift=0.2, shock=0.1, strength=1.0, seed=0):
    """`each` rows for every area and year, with a response for every family. `drift` is the sd of a year's step."""
    random, graph, years = np.random.default_rng(seed), grid_graph(side), np.array(years)
    shape = len(graph), len(years)
    effect = strength * smooth_effect(side)[:, None] + drift * random.normal(size=shape).cumsum(axis=1)
    effect += shock * random.normal(size=shape) + 0.1 * np.arange(len(years))
    area, period = np.divmod(np.arange(effect.size).repeat(each), len(years))
    young, exposure = random.random(len(area)) < 0.4, np.round(size * random.uniform(0.5, 1.5, len(area)) / each)
    eta = effect[area, period] + 0.5 * young * (each > 1)
    claims = random.poisson(0.1 * exposure * np.exp(eta))
    columns = {
        "year": years[period],
        "exposure": exposure,
        "claims": claims,
        "young": young * 1,
        "cost": random.gamma(2 * claims, 500 * np.exp(eta)),
        "ill": random.binomial(exposure.astype(int), 1 / (1 + np.exp(1.5 - eta))),
        "value": 1000 + 0.01 * (eta + random.normal(size=len(area)) / 10),
        "error": 0.001,
    }
    return pd.DataFrame({"area": graph.ids[area], **columns}), graph


def fit_panel(table, graph, **settings):
    usual = {"area": "area", "response": "claims", "exposure": "exposure", "time": "year", "fixed": HELD_OVER_TIME}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        return bc.fit(table, graph, **usual | settings)
