"""Each likelihood of ranges, dispersion and costs, against SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bym2core.grouping import group_rows
from bym2core.model.families import FAMILIES

COUNTS = {
    "poisson": lambda size, eta: stats.poisson(size * np.exp(eta)),
    "binomial": lambda size, eta: stats.binom(size, special.expit(eta)),
}


def ranged(name, low, high, size, **more):
    low, high, size = (np.atleast_1d(np.asarray(part, dtype=float)) for part in (low, high, size))
    return FAMILIES[name]((low + high) / 2, size, (high - low) / 2, **more)


@pytest.mark.parametrize("name", COUNTS)
@given(st.integers(0, 40), st.integers(0, 300), st.integers(0, 2000), st.floats(-40, 12))
def test_a_range_has_the_summed_probability_of_its_counts(name, low, width, spare, eta):
    size, counts = low + width + spare + 1, np.arange(low, low + width + 1)
    rows, log_pmf = ranged(name, low, low + width, size), COUNTS[name](size, eta).logpmf(counts)
    at = np.array([eta])
    assert rows.log_density(at)[0] == pytest.approx(special.logsumexp(log_pmf), rel=1e-8, abs=1e-8)
    assert rows.completed(at)[0] == pytest.approx(special.softmax(log_pmf) @ counts, abs=1e-5)


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("dispersion", [1.0, 2.5])
def test_derivatives_of_ranges(name, dispersion):
    rows = ranged(name, [0, 1, 3, 10], [9, 4, 3, 40], [60, 20, 30, 50], dispersion=dispersion)
    eta, h = np.linspace(-6, 2, 9)[:, None], 1e-4
    below, at, above = (rows.log_kernel(eta + shift) for shift in (-h, 0, h))
    slope, curvature = rows.derivatives(np.broadcast_to(eta, at.shape))
    np.testing.assert_allclose(slope, (above - below) / (2 * h), atol=1e-5)
    np.testing.assert_allclose(curvature, (2 * at - below - above) / h**2, atol=1e-3)


def test_hidden_rows_never_pool():
    rows = ranged("poisson", [1, 2, 1, 5], [4, 2, 4, 5], [3, 3, 3, 3])
    assert len(group_rows(np.zeros(4, dtype=int), alone=~rows.poolable())) == 3


def test_gamma_is_the_density_of_a_total_but_for_its_constant():
    y, claims, eta, dispersion = np.array([900.0, 5000]), np.array([1.0, 4]), np.linspace(5, 9, 7)[:, None], 1.7
    density = stats.gamma(claims / dispersion, scale=dispersion * np.exp(eta)).logpdf(y)
    gap = FAMILIES["gamma"](y, claims, dispersion=dispersion).log_kernel(eta) - density
    np.testing.assert_allclose(gap, gap[[0] * 7])


@pytest.mark.parametrize("power", [1.2, 1.5, 1.9])
def test_tweedie_is_the_compound_poisson_density_but_for_its_constant(power):
    y, size, eta, dispersion = np.array([0.0, 30, 200]), np.array([2.0, 0.5, 3]), np.linspace(2, 5, 7)[:, None], 4.0
    rate = size * np.exp((2 - power) * eta) / ((2 - power) * dispersion)
    scale, claims = dispersion * (power - 1) * np.exp((power - 1) * eta), np.arange(1, 400)[:, None, None]
    sums = stats.gamma(claims * (2 - power) / (power - 1), scale=scale).logpdf(np.maximum(y, 1))
    density = np.where(y > 0, special.logsumexp(stats.poisson(rate).logpmf(claims) + sums, axis=0), -rate)
    gap = FAMILIES["tweedie"](y, size, dispersion=dispersion, power=power).log_kernel(eta) - density
    np.testing.assert_allclose(gap, gap[[0] * 7])


@pytest.mark.parametrize("name", ["poisson", "gamma", "tweedie"])
def test_a_known_rate_is_an_offset(name):
    rows, rate = FAMILIES[name](np.array([0.0, 3, 8]), np.array([2.0, 5, 1])), np.array([0.3, 2, 7])
    eta = np.linspace(-1, 1, 5)[:, None]
    gap = rows.relative_to(rate).log_kernel(eta) - rows.log_kernel(eta + np.log(rate))
    np.testing.assert_allclose(gap, gap[[0] * 5], atol=1e-9)


@pytest.mark.parametrize("name", ["gamma", "tweedie", "poisson"])
def test_the_pit_of_dispersed_totals_is_about_uniform(name):
    random, count, dispersion = np.random.default_rng(0), 20_000, 3.0
    size, mean = random.integers(5, 40, count) * 1.0, np.exp(random.normal(1, 0.2, count))
    totals = {
        "gamma": random.gamma(size / dispersion, dispersion * mean),
        "tweedie": random.gamma(random.poisson(2 * size * mean**0.5 / dispersion), dispersion * mean**0.5 / 2),
        "poisson": random.negative_binomial(size * mean / (dispersion - 1), 1 / dispersion) * 1.0,
    }
    pit = FAMILIES[name](totals[name], size, dispersion=dispersion).pit(np.ones(count), np.full(count, 0.04))
    np.testing.assert_allclose(
        np.quantile(pit, [0.025, 0.25, 0.5, 0.75, 0.975]), [0.025, 0.25, 0.5, 0.75, 0.975], atol=0.02
    )
