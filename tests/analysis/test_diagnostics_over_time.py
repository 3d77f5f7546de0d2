import numpy as np
import pytest
from scipy import stats

from tests.analysis.panels import HELD_OVER_TIME, fit_panel, panel

SHOCKS = {name: value for name, value in HELD_OVER_TIME.items() if "drift" not in name and name != "phi_shock"}


def scaled_inverse(adjacency):
    inverse = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency)
    return inverse / np.exp(np.log(np.diag(inverse)).mean())


def cell_covariance(graph, periods, held):
    """With a wide intercept."""
    structured = scaled_inverse(graph.to_sparse().toarray())
    walk = scaled_inverse(np.eye(periods, k=1) + np.eye(periods, k=-1))
    covariance = 1e5 + held["sigma_time"] ** 2 * np.kron(np.ones_like(structured), walk)
    for term, in_time in (("", np.ones_like(walk)), ("_drift", walk), ("_shock", np.eye(periods))):
        phi = held.get(f"phi{term}", 0)
        on_map = phi * structured + (1 - phi) * np.eye(len(graph))
        covariance = covariance + held.get(f"sigma{term}", 0) ** 2 * np.kron(on_map, in_time)
    return covariance


def left_out(y, covariance, out):
    """The mean and variance of the mean of these rows, given the others."""
    weights = np.linalg.solve(covariance[~out][:, ~out], covariance[~out][:, out].mean(axis=1))
    return weights @ y[~out], covariance[out][:, out].mean() - weights @ covariance[~out][:, out].mean(axis=1)


@pytest.mark.parametrize(
    ("interaction", "held", "tolerance"),
    [("type1", SHOCKS, 1e-4), ("both", HELD_OVER_TIME, 0.01)],
    ids=["type1", "both"],
)
def test_leave_out_values_agree_with_dense_algebra(interaction, held, tolerance):
    table, graph = panel(4, years=(2015, 2016, 2018, 2019), each=2)
    table = table.assign(value=100 * (table["value"] - 1000), error=0.25).sample(frac=0.8, random_state=0)
    settings = {"family": "gaussian", "response": "value", "exposure": None, "se": "error", "forecast": 1}
    found = fit_panel(table, graph, **settings, interaction=interaction, fixed=held).diagnostics()
    cell, y = (graph.ids.get_indexer(table["area"]) * 5 + table["year"] - 2015).to_numpy(), table["value"].to_numpy()
    latent, noise = cell_covariance(graph, 5, held)[cell][:, cell], 0.25**2
    covariance, pit = latent + noise * np.eye(len(y)), []
    for each in np.unique(cell):
        mean, variance = left_out(y, covariance, cell == each)
        pit.append(stats.norm.cdf(y[cell == each].mean(), mean, np.sqrt(variance)))
    assert found.area_periods["pit"].to_numpy() == pytest.approx(pit, abs=tolerance)
    assert found.area_periods.index.tolist() == [(graph.ids[k // 5], str(2015 + k % 5)) for k in np.unique(cell)]
    mean, variance = np.array([left_out(y, covariance, np.arange(len(y)) == row) for row in range(len(y))]).T
    smoother = np.linalg.solve(covariance, latent)
    lppd = stats.norm.logpdf(y, smoother.T @ y, np.sqrt(noise + noise * np.diag(smoother))).sum()
    scores = {
        "loo_log_score": stats.norm.logpdf(y, mean, np.sqrt(variance)).sum(),
        "p_dic": np.trace(smoother),
        "waic": -2 * (lppd - found.scores["p_waic"]),
    }
    assert {name: found.scores[name] for name in scores} == pytest.approx(scores, rel=tolerance)


def test_an_outlier_is_named_with_its_period_and_areas_show_their_last():
    table, graph = panel(drift=0.1)
    table.loc[(table["area"] == "a012") & (table["year"] == 2017), "claims"] *= 6
    table = table[(table["area"] != "a024") & ((table["area"] != "a003") | (table["year"] < 2019))]
    found = fit_panel(table, graph).diagnostics()
    worst = found.surprising.iloc[0]
    assert (worst.name, worst["period"], worst["direction"]) == ("a012", "2017", "higher than predicted")
    assert found.areas.index.equals(graph.ids)
    assert found.areas["period"].dropna().to_dict() == dict.fromkeys(graph.ids[:-1], "2020") | {"a003": "2018"}
    assert found.areas.loc["a003", "pit"] == found.area_periods.loc[("a003", "2018"), "pit"]
    assert not found.areas.loc["a024", "surprising"]
    assert f"of {len(table)} area-periods" in found.readings["surprising"]
    assert "last period with data" in found.readings["residual"]


@pytest.mark.parametrize("each", [1, 3], ids=["no noise", "noise"])
def test_measured_values_are_calibrated(each):
    table, graph = panel(each=each)
    settings = {"family": "gaussian", "response": "value", "exposure": None, "covariates": ["young"]}
    found = fit_panel(table, graph, **settings, fixed=None).diagnostics()
    assert stats.kstest(found.area_periods["pit"], "uniform").pvalue > 0.05
    assert (found.scores["waic"] is None) == (each == 1)


def test_all_the_sigmas_change_their_priors_together():
    held = {name: value for name, value in HELD_OVER_TIME.items() if name not in ("sigma", "sigma_drift")}
    table = fit_panel(*panel(4, size=20), fixed=held).sensitivity(period="2018")
    assert [name.split(":")[0] for name in table.index] == ["As fitted", "every sigma tighter", "every sigma wider"]
    for name in ("sigma", "sigma_drift"):
        assert table[name].iloc[1] < table[name].iloc[0] < table[name].iloc[2]
