import numpy as np
import pytest
from scipy import stats

from bym2core.analysis.checks.diagnostics import morans_i
from tests.analysis.simulated import HELD, fit_claims, grid_graph, portfolio, smooth_effect


def test_morans_i_agrees_with_the_dense_formula():
    graph = grid_graph(6).edited(remove=[("a000", "a001"), ("a000", "a006")])
    values = smooth_effect(6) + np.random.default_rng(0).normal(size=36)
    values[[29, 34]] = np.nan  # This strands the corner a035 too.
    used = np.setdiff1d(np.arange(36), [0, 29, 34, 35])
    w = graph.to_sparse().toarray()[np.ix_(used, used)]
    w /= w.sum(axis=1, keepdims=True)
    z, n = values[used] - values[used].mean(), len(used)
    statistic = z @ w @ z / (z @ z)
    s1, s2, kurtosis = ((w + w.T) ** 2).sum() / 2, ((w.sum(0) + w.sum(1)) ** 2).sum(), n * (z**4).sum() / (z @ z) ** 2
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n) - kurtosis * (
        (n * n - n) * s1 - 2 * n * s2 + 6 * n * n
    )
    sd = np.sqrt(square / ((n - 1) * (n - 2) * (n - 3) * n * n) - 1 / (n - 1) ** 2)
    found, p_value, lagged = morans_i(values, graph)
    assert (found, p_value) == pytest.approx((statistic, 2 * stats.norm.sf(abs(statistic + 1 / (n - 1)) / sd)))
    np.testing.assert_allclose(lagged[used], w @ values[used])
    assert np.isnan(np.delete(lagged, used)).all()
    assert morans_i(np.ones(36), graph)[:2] == (None, None)


def test_an_outlier_is_the_most_surprising_area():
    policies, graph = portfolio(side=8, rows=6000)
    policies.loc[policies["area"] == "a027", "claims"] += 3
    found = fit_claims(policies, graph, rating_factors=["young"], covariates=["density"], fixed=HELD).diagnostics()
    assert found.surprising.iloc[0].name == "a027"
    assert found.surprising.iloc[0]["direction"] == "higher than predicted"
    assert np.isnan(found.areas.loc["a063", "pit"])


def test_sensitivity_rows_are_real_fits_under_those_priors():
    book = portfolio()
    fit = fit_claims(*book, prior={"precision": "pc.prec(0.5, 0.01)"})
    table = fit.sensitivity()
    assert len(table) == 6
    assert table.loc["As fitted", "largest_change"] == 0
    other = fit_claims(*book, prior={"sigma": "pc.prec(0.333, 0.01)"})
    row = table.loc["sigma tighter: pc.prec(0.333, 0.01)"]
    assert row["sigma"] == pytest.approx(other.parameters.loc["sigma", "mean"])
    assert row["largest_change"] == pytest.approx((other.factors()["factor"] / fit.factors()["factor"] - 1).abs().max())
