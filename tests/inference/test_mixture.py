"""Mixtures of skewed distributions, against scipy's lognormal and normal."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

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
