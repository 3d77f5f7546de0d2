"""Integration over the hyperparameters, against brute force on a fine grid."""

import numpy as np
import pytest
from scipy import special, stats

import bym2core as bc
from tests import dense

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")

DATA = dense.table()
SCALE = DATA["y"].std()
STRUCTURE = dense.laplacian(dense.BROKEN)


def axis(low, high, points):
    """Midpoints and the log of their spacing."""
    edges = np.linspace(low, high, points + 1)
    return (edges[1:] + edges[:-1]) / 2, np.log(edges[1] - edges[0])


def sd_axis(prior, points, low=-3.5, high=14.0):
    theta, log_step = axis(low, high, points)
    return np.exp(-theta / 2), prior(theta) + log_step


def phi_axis(prior, points):
    theta, log_step = axis(-12, 12, points)
    return special.expit(theta), prior(theta) + log_step


def pc_sd(theta):
    return dense.log_pc_precision(theta, 3 * SCALE)


def pc_phi(theta):
    return dense.log_pc_phi(STRUCTURE, theta)


def assert_integrates(found, axes, loadings, variance):
    """`axes` has each hyperparameter's values and log prior masses. `loadings` turns values into s, t and noise."""
    values = [grid.ravel() for grid in np.meshgrid(*(value for value, _ in axes.values()))]
    log_prior = sum(np.meshgrid(*(mass for _, mass in axes.values()))).ravel()
    s, t, noise = (np.broadcast_to(part, log_prior.shape)[:, None] for part in loadings(*values))
    g, vectors = np.linalg.eigh(dense.generalised_inverse(dense.scaled(STRUCTURE)))
    fixed, slope_sd = dense.default_design(DATA, scale=SCALE)
    design, y = np.hstack([vectors[DATA["area"] - 1], fixed]), DATA["y"].to_numpy()
    prior_precision = np.hstack([1 / (s**2 * np.maximum(g, 1e-12) + t**2), np.tile(slope_sd**-2.0, (len(s), 1))])
    precision = design.T @ (design / variance[:, None]) / noise[:, :, None] ** 2
    precision += prior_precision[:, :, None] * np.eye(14)
    covariance, linear = np.linalg.inv(precision), design.T @ (y / variance) / noise**2
    mean = np.einsum("kij,kj->ki", covariance, linear)
    log_mass = log_prior + stats.norm.logpdf(y, 0, noise * np.sqrt(variance)).sum(axis=1) + (mean * linear).sum(1) / 2
    log_mass += (np.log(np.delete(prior_precision, 12, axis=1)).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
    weights = special.softmax(log_mass)

    assert found.converged
    evidence = special.logsumexp(log_mass) + np.log(2 * np.pi) / 2
    assert found.log_marginal_likelihood == pytest.approx(evidence, abs=0.02)
    for name, value in zip(axes, values, strict=True):
        dense.assert_within(dense.described(found.parameters.loc[[name]]), dense.summary(value, weights), 0.03, 0.12)
    to_user = np.block([[vectors, np.zeros((12, 2))], [np.zeros((2, 12)), np.eye(2)]])
    mean, sd = mean @ to_user.T, np.sqrt(((to_user @ covariance) * to_user).sum(axis=2))
    ours = np.vstack([dense.described(found.areas, "total_"), dense.described(found.parameters[:2])])
    spread = np.sqrt(weights @ (sd**2 + mean**2) - (weights @ mean) ** 2)
    np.testing.assert_allclose((ours[:, 0] - weights @ mean) / spread, 0, atol=0.01)
    np.testing.assert_allclose(ours[:, 1] / spread, 1, atol=0.01)
    for quantile, probability in zip(ours.T[2:], dense.PROBABILITIES, strict=True):
        reached = weights @ special.ndtr((quantile - mean) / sd)
        np.testing.assert_allclose(special.ndtri(reached), special.ndtri(probability), atol=0.04)
    return values, weights


def fit(**settings):
    return bc.fit(DATA, dense.BROKEN, area="area", response="y", family="gaussian", covariates=["x"], **settings)


KNOWN = DATA["se"].to_numpy() ** 2


@pytest.mark.parametrize("model", ["besag", "iid"])
def test_one_hyperparameter(model):
    def loadings(sigma):
        return sigma * (model == "besag"), sigma * (model == "iid"), 1.0

    assert_integrates(fit(model=model, se="se"), {"sigma": sd_axis(pc_sd, 400)}, loadings, KNOWN)


def test_phi_alone():
    found = fit(se="se", fixed={"sigma": 0.5})
    assert_integrates(found, {"phi": phi_axis(pc_phi, 400)}, lambda phi: (*dense.bym2_loadings(0.5, phi), 1.0), KNOWN)


def beta_phi(theta):
    return stats.beta(0.5, 0.5).logpdf(special.expit(theta)) + stats.logistic.logpdf(theta)


PRIORS = {
    "default": ({}, pc_sd, pc_phi),
    "halfnormal-beta": (
        {"sigma": "halfnormal(1)", "phi": "beta(0.5, 0.5)"},
        lambda theta: dense.log_sd_prior(stats.halfnorm, theta),
        beta_phi,
    ),
    "loggamma-flat": (
        {"precision": "loggamma(1, 0.01)", "phi": "flat"},
        lambda theta: stats.loggamma(1, loc=-np.log(0.01)).logpdf(theta),
        stats.uniform(-12, 24).logpdf,
    ),
    "two-peaks": (
        {"precision": "loggamma(1, 5e-5)", "phi": "laplace(1, 2)"},
        lambda theta: stats.loggamma(1, loc=-np.log(5e-5)).logpdf(theta),
        stats.laplace(1, 0.5).logpdf,
    ),
}


@pytest.mark.parametrize(("prior", "on_sigma", "on_phi"), PRIORS.values(), ids=PRIORS)
def test_two_hyperparameters(prior, on_sigma, on_phi):
    axes = {"sigma": sd_axis(on_sigma, 110), "phi": phi_axis(on_phi, 100)}
    found = fit(se="se", prior=prior)
    assert_integrates(found, axes, lambda *pair: (*dense.bym2_loadings(*pair), 1.0), KNOWN)


def test_classic_bym_and_its_reading_as_bym2():
    found = fit(se="se", model="bym")
    axes = dict.fromkeys(["sigma_structured", "sigma_unstructured"], sd_axis(pc_sd, 130, high=18))
    (s, t), weights = assert_integrates(found, axes, lambda s, t: (s, t, 1.0), KNOWN)
    expected = [dense.summary(values, weights) for values in (np.hypot(s, t), s**2 / (s**2 + t**2))]
    dense.assert_within(dense.described(found.parameters.loc[["sigma", "phi"]]), expected, 0.03, 0.1)


def test_three_hyperparameters():
    axes = {"sigma": sd_axis(pc_sd, 60, -2, 14), "phi": phi_axis(pc_phi, 48), "noise_sd": sd_axis(pc_sd, 26, 0, 3.4)}

    def loadings(sigma, phi, noise):
        return *dense.bym2_loadings(sigma, phi), noise

    assert_integrates(fit(), axes, loadings, np.ones(len(DATA)))


@pytest.mark.parametrize("initial", [{"sigma": 1e-3, "phi": 0.999}, {"precision": 0.01, "phi": 0.001}], ids=["a", "b"])
def test_the_starting_point_does_not_matter(initial):
    found, expected = (dense.described(fit(se="se", initial=start).areas, "total_") for start in (initial, {}))
    dense.assert_within(found, expected, 0.01, 0.03)


def test_hyperparameter_curves_are_densities_with_the_reported_means():
    found = fit(se="se", prior={"phi": "beta(2, 2)"})
    for name in ("sigma", "phi"):
        curve = found.marginal(name)
        assert np.trapezoid(curve["density"], curve["value"]) == pytest.approx(1, abs=0.005)
        mean = np.trapezoid(curve["density"] * curve["value"], curve["value"])
        assert mean == pytest.approx(found.parameters.loc[name, "mean"], rel=0.005)
    np.testing.assert_allclose(curve["prior"], stats.beta(2, 2).pdf(curve["value"]), rtol=1e-3)
