"""Bands' intervals against answers that are worked out another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bym2core.inference.joint import effects_of
from tests.analysis.simulated import HELD, fit_claims, grid_graph, portfolio, smooth_effect

HELD_OVER_TIME = {"sigma_time": 0.1, "sigma_drift": 0.2, "phi_drift": 0.5, "sigma_shock": 0.05, "phi_shock": 0.5}
LEVEL, ENDS = 0.9, [0.05, 0.95]


def band_means(areas, weight):
    """One row of weights for each band."""
    means = pd.get_dummies(areas["band"]).to_numpy().T * areas[weight].to_numpy()
    return means / means.sum(axis=1, keepdims=True)


def drawn_ends(effects, areas, weight):
    ratios = np.exp(effects)
    ratios /= np.average(ratios, axis=1, weights=areas[weight])[:, None]
    return np.quantile(ratios @ band_means(areas, weight).T, ENDS, axis=0).T


def assert_ends(bands, ends):
    error = np.abs(bands[["lower", "upper"]].to_numpy() - ends) / np.ptp(ends, axis=1, keepdims=True)
    assert error.max() < 0.05


def test_measured_values_agree_with_dense_algebra():
    graph, random = grid_graph(6), np.random.default_rng(0)
    size, se = len(graph), random.uniform(0.1, 0.5, len(graph))
    value = 3 + smooth_effect(6) + se * random.normal(size=size)
    rows = pd.DataFrame({"area": graph.ids, "value": value, "se": se})
    fit = fit_claims(rows, graph, family="gaussian", response="value", exposure=None, se="se", fixed=HELD)

    links = np.zeros((size, size))
    links[tuple(graph._pairs.T)] = links[tuple(graph._pairs.T[::-1])] = 1
    spatial = np.linalg.pinv(np.diag(links.sum(axis=1)) - links, hermitian=True)
    spatial /= stats.gmean(np.diag(spatial))
    flat_intercept = 1e4
    prior = HELD["sigma"] ** 2 * (HELD["phi"] * spatial + (1 - HELD["phi"]) * np.eye(size)) + flat_intercept
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(se**-2))

    areas = fit.factors(bands=4)
    contrast = band_means(areas, "exposure") - (areas["exposure"] / areas["exposure"].sum()).to_numpy()
    mean, sd = contrast @ covariance @ (value / se**2), np.sqrt(np.diag(contrast @ covariance @ contrast.T))
    bands = fit.bands(bands=4, level=LEVEL)
    np.testing.assert_allclose(bands["factor"], mean, atol=1e-3)
    assert_ends(bands, stats.norm.ppf(ENDS, mean[:, None], sd[:, None]))


def test_pure_premium_agrees_with_long_draws_of_its_two_parts():
    fit = fit_claims(*portfolio(), cost="cost", fixed=HELD)
    effects = fit.draws(30_000, seed=5)["total"].to_numpy() + fit.severity.draws(30_000, seed=6)["total"].to_numpy()
    areas = fit.factors(bands=4)
    weight = "expected" if "expected" in areas else "exposure"
    assert_ends(fit.bands(bands=4, level=LEVEL), drawn_ends(effects, areas, weight))


@pytest.mark.parametrize(("period", "place"), [("2020", 0), ("2023", 3)])
def test_a_period_agrees_with_long_draws_and_with_its_areas_own_intervals(period, place):
    policies, graph = portfolio()
    policies["year"] = 2020 + policies.index % 3
    fit = fit_claims(policies, graph, time="year", forecast=1, fixed=HELD | HELD_OVER_TIME)
    asked = {"period": period, "level": LEVEL}
    effects = effects_of(fit._smoothing.posterior, place).draws(20_000, 5).total
    assert_ends(fit.bands(bands=4, **asked), drawn_ends(effects, fit.factors(bands=4, **asked), "exposure"))

    # An area's own interval comes from moments and not from draws, so a band of one area is a second check.
    asked |= {"bands": len(graph) - 1, "base": "a014"}
    areas = fit.factors(**asked).drop_duplicates("band", keep=False).drop("a014", errors="ignore")
    assert len(areas) > len(graph) / 2
    own, bands = np.log(areas[["lower", "upper"]]), np.log(fit.bands(**asked).loc[areas["band"], ["lower", "upper"]])
    assert_ends(bands, own.to_numpy())
