"""Mixtures of skewed distributions, against scipy's lognormal and normal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from bym2core.inference.hyper.mixture import Mixture

PARTS = [stats.lognorm(0.3, loc=-1), stats.norm(0.4, 0.5), stats.lognorm(0.1, loc=-4, scale=4)]
WEIGHTS = np.array([0.5, 0.2, 0.3])


def cumulants(part):
    mean, variance, skewness = part.stats("mvs")
    return np.array([[mean, -mean], [variance, variance], [skewness * variance**1.5, -skewness * variance**1.5]])


MIXTURE = Mixture(WEIGHTS, [cumulants(part) for part in PARTS])
"""A variable and its negative."""


def mixed(method, *args):
    return WEIGHTS @ np.array([getattr(part, method)(*args) for part in PARTS])


def test_moments_and_quantiles():
    mean, sd, *quantiles = MIXTURE.summary([0.025, 0.5, 0.975])
    assert_allclose(mean, [mixed("mean"), -mixed("mean")])
    assert_allclose(sd**2, mixed("moment", 2) - mixed("mean") ** 2)
    assert_allclose(mixed("cdf", np.array(quantiles)[:, 0]), [0.025, 0.5, 0.975], atol=1e-4)
    assert_allclose(mixed("sf", -np.array(quantiles)[:, 1]), [0.025, 0.5, 0.975], atol=1e-4)


def assert_quantiles_of_normals(weights, means, sds):
    """Columns are variables. Each quantile is held to a root found by scipy, to a thousandth of the sd."""
    probabilities = [1e-4, 0.025, 0.5, 0.975]
    mixture = Mixture(weights, [np.array([mean, sd**2, 0 * sd]) for mean, sd in zip(means, sds, strict=True)])
    _, pooled_sd, *found = mixture.summary(probabilities)

    def excess(x, column, probability):
        return weights @ special.ndtr((x - means[:, column]) / np.maximum(sds[:, column], 1e-100)) - probability

    columns = range(means.shape[1])
    exact = [[optimize.brentq(excess, -100, 100, (j, p), maxiter=500) for j in columns] for p in probabilities]
    assert_allclose(found / pooled_sd, exact / pooled_sd, rtol=0, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_quantiles_where_an_effect_may_vanish(seed):
    """A node with sigma or phi near 0 puts a spike in the density, where Newton's steps are short but not final."""
    random = np.random.default_rng(seed)
    sds = np.array([1e-6, 1e-3, 0.1, 0.5, 1, 1.5])[:, None] * random.uniform(0.5, 1, (6, 100))
    means = sds**2 * random.normal(size=100) * 10.0 ** random.uniform(-3, 0, 100)
    assert_quantiles_of_normals(random.dirichlet(np.full(6, 3)), means, sds)


@pytest.mark.parametrize("seed", range(4))
def test_quantiles_of_separate_peaks(seed):
    random = np.random.default_rng(seed)
    means, sds = random.normal(size=(5, 100)), 10.0 ** random.uniform(-4, 0, (5, 100))
    assert_quantiles_of_normals(random.dirichlet(np.full(5, 3)), means, sds)


def test_quantiles_beside_a_point_mass():
    means = np.array([np.zeros(41), np.linspace(-2, 2, 41)])
    assert_quantiles_of_normals(np.array([0.3, 0.7]), means, np.array([np.zeros(41), np.ones(41)]))


def test_exceedance():
    assert_allclose(MIXTURE.exceedance(0.3), [mixed("sf", 0.3), mixed("cdf", -0.3)], atol=1e-7)


def test_density_and_mode():
    x, density = MIXTURE.density(0, 2001)
    assert_allclose(density, mixed("pdf", x), atol=1e-6)
    assert_allclose(MIXTURE.mode(), np.array([1, -1]) * x[density.argmax()], atol=0.005)


def test_moments_of_a_function():
    mean, sd = MIXTURE.mean_and_sd(np.square)
    assert_allclose(mean, mixed("moment", 2), rtol=1e-6)
    assert_allclose(sd**2, mixed("moment", 4) - mixed("moment", 2) ** 2, rtol=1e-5)
