"""Poisson and binomial fits, against importance sampling, quadrature and stored NUTS runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bym2core as bc
from bym2core.inference.ep import propagation as ep
from tests import dense

ROOT = Path(__file__).parents[2]
DATA = dense.table(repeats=2)
SPARSE = DATA.assign(exposure=DATA["exposure"] / 8, count=np.random.default_rng(0).binomial(DATA["count"], 1 / 8))
POISSON = {"response": "count", "exposure": "exposure"}
BINOMIAL = {"response": "successes", "trials": "trials", "family": "binomial"}
FIXED = {"sigma": 0.6, "phi": 0.7}


def log_likelihood(data, settings):
    y = data[settings["response"]].to_numpy()
    if "trials" in settings:
        trials = data["trials"].to_numpy()
        return lambda eta: np.log(special.comb(trials, y)) + y * eta - trials * np.logaddexp(0, eta)
    log_exposure = np.log(data["exposure"].to_numpy())
    return lambda eta: y * (eta + log_exposure) - np.exp(eta + log_exposure) - special.gammaln(y + 1)


CASES = {
    "poisson": (DATA, POISSON, {}),
    "sparse": (SPARSE, POISSON, {}),
    "binomial": (DATA, BINOMIAL, {}),
    "binomial-offset": (DATA, BINOMIAL | {"offset": "shift"}, {}),
    "halfnormal-beta": (SPARSE, POISSON | {"priors": "halfnormal-beta"}, {}),
    "unscaled-together": (DATA, POISSON, {"scale_model": False, "adjust_components": False}),
    "extraconstr": (DATA, POISSON, {"extraconstr": {"A": np.eye(24)[[0]] + np.eye(24)[[20]], "e": [0.5]}}),
}


@pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
@pytest.mark.parametrize(("data", "settings", "options"), CASES.values(), ids=CASES)
def test_against_importance_sampling(data, settings, options):
    found = bc.fit(data, dense.BROKEN, area="area", covariates=["x"], fixed=FIXED, **settings, **options)
    design, sd = dense.default_design(data)
    sd[0] = 1.0 if "priors" in settings else np.inf
    offset = data["shift"].to_numpy() * ("offset" in settings)
    structure, loadings = dense.laplacian(dense.BROKEN), dense.bym2_loadings(**FIXED)
    prior = dense.latent_prior(structure, *loadings, data["area"] - 1, design, sd, offset=offset, **options)
    values, weights, evidence = dense.importance_sample(prior, log_likelihood(data, settings), 80_000)
    assert found.converged
    assert found.log_marginal_likelihood == pytest.approx(evidence, abs=0.03)
    for name in ("total", "structured", "coefficients"):
        ours = (
            dense.described(found.parameters[:2])
            if name == "coefficients"
            else dense.described(found.areas, name + "_")
        )
        dense.assert_within(ours, [dense.summary(column, weights) for column in values[name].T], 0.03, 0.08)
    np.testing.assert_allclose(found.areas["multiplier"], weights @ np.exp(values["total"]), rtol=0.015)
    np.testing.assert_allclose(found.areas["p_exceed"], weights @ (values["total"] > 0), atol=0.012)


@pytest.mark.parametrize(
    ("data", "settings"), [(DATA, POISSON), (SPARSE, POISSON), (DATA, BINOMIAL)], ids=["poisson", "sparse", "binomial"]
)
def test_iid_against_quadrature(data, settings):
    """Given the intercept and sigma the areas are independent, so three nested sums are exact."""
    data = data[:12]
    found = bc.fit(data, dense.BROKEN, area="area", model="iid", **settings)
    intercept, sigma, score = np.linspace(-3, 2, 201), np.arange(0.005, 2, 0.01), np.linspace(-6, 6, 49)
    effect = sigma[:, None, None] * score[:, None]
    joint = np.exp(log_likelihood(data, settings)(intercept[:, None, None, None] + effect))
    joint *= 0.25 * stats.norm.pdf(score)[:, None]
    by_area = joint.sum(axis=2)
    mass = by_area.prod(axis=2) * stats.expon(scale=1 / np.log(100)).pdf(sigma) * 0.025 * 0.01
    assert found.log_marginal_likelihood == pytest.approx(np.log(mass.sum()), abs=0.02)
    expected = [dense.summary(intercept, mass.sum(axis=1)), dense.summary(sigma, mass.sum(axis=0))]
    dense.assert_within(dense.described(found.parameters.loc[["intercept", "sigma"]]), expected, 0.03, 0.08)
    of_effect = np.einsum("isza,isa->sza", joint, mass[:, :, None] / by_area).reshape(-1, 12)
    expected = [dense.summary(effect.ravel(), weights) for weights in of_effect.T]
    dense.assert_within(dense.described(found.areas, "total_"), expected, 0.03, 0.1)


def sample_fit(name):
    if name == "nc_sids":
        areas = bc.read_areas(ROOT / "sample_data/nc_sids.zip", id="FIPS")
        return bc.fit(areas, response="SID74", exposure="BIR74", covariates=["NWR74"])
    graph = bc.Graph.from_areas(bc.read_areas(ROOT / "sample_data/tokyo.zip", id="GEOCODE"))
    deaths = pd.read_csv(ROOT / "sample_data/tokyo_mortality.csv", dtype={"GEOCODE": str})
    return bc.fit(deaths, graph, area="GEOCODE", response="db2564", exposure="eb2564")


@pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
@pytest.mark.parametrize("name", ["nc_sids", "tokyo"])
def test_against_nuts(name, solver):
    found = sample_fit(name)
    areas = pd.read_csv(ROOT / f"tests/reference/{name}_areas.csv", dtype={"id": str}, index_col="id")
    parameters = pd.read_csv(ROOT / f"tests/reference/{name}_parameters.csv", index_col="name").drop("precision")
    assert found.converged
    for prefix in ("total_", "structured_"):
        ours = dense.described(found.areas.loc[areas.index], prefix)
        dense.assert_within(ours, dense.described(areas, prefix), 0.05, 0.12)
    dense.assert_within(
        dense.described(found.parameters.loc[parameters.index]), dense.described(parameters), 0.06, 0.15
    )


@pytest.mark.parametrize("fixed", [{}, FIXED], ids=["integrated", "fixed"])
def test_a_fit_that_does_not_converge_says_so(fixed, monkeypatch):
    monkeypatch.setattr(ep, "MAX_SWEEPS", 1)
    # One warm-started sweep can be enough, so the bar is raised too.
    run = ep.Propagator.run
    monkeypatch.setattr(
        ep.Propagator, "run", lambda self, theta, sites, tolerance_factor=1.0: run(self, theta, sites, 1e-12)
    )
    with pytest.warns(bc.FitWarning, match="did not converge"):
        found = bc.fit(SPARSE, dense.BROKEN, area="area", fixed=fixed, **POISSON)
    assert not found.converged
    assert "NOT CONVERGED" in repr(found)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("intercept", [True, False], ids=["intercept", "none"])
def test_a_pinned_area(intercept):
    """Without an intercept, that area's predictor has no variance at all."""
    extra = {"A": np.eye(24)[[1]], "e": [0.4]}
    found = bc.fit(DATA, dense.BROKEN, area="area", fixed=FIXED, intercept=intercept, extraconstr=extra, **POISSON)
    design, sd = (part[..., : int(intercept)] for part in dense.default_design(DATA, ()))
    structure, loadings = dense.laplacian(dense.BROKEN), dense.bym2_loadings(**FIXED)
    prior = dense.latent_prior(structure, *loadings, DATA["area"] - 1, design, sd, extraconstr=extra)
    values, weights, evidence = dense.importance_sample(prior, log_likelihood(DATA, POISSON), 30_000)
    assert found.converged
    assert found.log_marginal_likelihood == pytest.approx(evidence, abs=0.03)
    np.testing.assert_allclose(found.areas["total_mean"], weights @ values["total"], atol=0.01)
    np.testing.assert_allclose(found.areas.loc["2", ["total_q025", "total_q975"]], 0.4, atol=1e-5)
