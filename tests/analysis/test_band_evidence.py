import numpy as np
import pandas as pd
import pytest

from tests.analysis.simulated import HELD, fit_claims, portfolio

HELD_OVER_TIME = {"sigma_time": 0.1, "sigma_drift": 0.05, "phi_drift": 0.5, "sigma_shock": 0.05, "phi_shock": 0.5}


@pytest.fixture(scope="module")
def book():
    policies, graph = portfolio()
    return policies.assign(year=2020 + policies.index % 3), graph


def band_of_rows(fit, policies, **asked):
    return policies["area"].map(fit.factors(**asked)["band"])


@pytest.mark.parametrize("base", [None, "a014"])
def test_intervals_agree_with_long_draws_and_are_not_the_mean_of_the_areas(book, base):
    fit = fit_claims(*book, fixed=HELD)
    areas, bands = fit.factors(bands=4, base=base, level=0.9), fit.bands(bands=4, base=base, level=0.9)
    drawn, weight = np.exp(fit.draws(30_000, seed=5)["total"]), areas["exposure"]
    drawn = drawn.div(drawn[base] if base else drawn @ weight / weight.sum(), axis=0)
    for band, rows in areas.groupby("band"):
        ends = np.quantile(drawn[rows.index] @ rows["exposure"] / rows["exposure"].sum(), [0.05, 0.95])
        assert bands.loc[band, ["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.05 * np.ptp(ends))
        of_areas = np.average(rows["upper"] - rows["lower"], weights=rows["exposure"])
        assert len(rows) < 4 or np.ptp(ends) < 0.95 * of_areas


@pytest.mark.parametrize(
    ("model", "asked", "column"),
    [
        ({}, {}, "claims"),
        ({"rating_factors": ["group"]}, {"cap": 1.2}, "claims"),
        ({"covariates": ["density"]}, {"with_covariates": True}, "claims"),
        ({"cost": "cost"}, {}, "cost"),
        ({"cost": "cost"}, {"factor_of": "severity"}, "cost"),
        ({"time": "year"}, {"period": "2021"}, "claims"),
        ({"time": "year", "forecast": 1}, {"period": "2023"}, "claims"),
    ],
)
def test_observed_is_the_rows_own_total_and_the_ratio_is_on_the_factors_footing(book, model, asked, column):
    policies, graph = book
    fit = fit_claims(policies, graph, fixed=dict(HELD) | (HELD_OVER_TIME if "time" in model else {}), **model)
    bands, band = fit.bands(bands=3, **asked), band_of_rows(fit, policies, bands=3, **asked)
    rows = policies[policies["year"] == min(int(asked["period"]), 2022)] if "period" in asked else policies
    assert bands["observed"].tolist() == pytest.approx(rows[column].groupby(band).sum().tolist())
    assert bands["expected"].sum() == pytest.approx(bands["observed"].sum())
    large = bands.nlargest(2, "expected")
    assert large["raw_ratio"].tolist() == pytest.approx(large.get("uncapped", large["factor"]).tolist(), rel=0.25)
    assert ((bands["lower"] <= bands["factor"]) & (bands["factor"] <= bands["upper"])).all()
    assert bands["upper"].max() <= asked.get("cap", np.inf) + 1e-12
    if "cap" in asked:
        assert bands["uncapped_upper"].max() > 1.2


def test_measured_values_have_means_and_differences(book):
    policies, graph = book
    fit = fit_claims(policies, graph, family="gaussian", exposure=None, fixed=HELD)
    bands, band = fit.bands(bands=3), band_of_rows(fit, policies, bands=3)
    means = policies["claims"].groupby(band).mean()
    assert bands["observed"].tolist() == pytest.approx(means.tolist())
    assert bands["raw_difference"].tolist() == pytest.approx((means - policies["claims"].mean()).tolist())
    assert ((bands["lower"] < bands["raw_difference"]) & (bands["raw_difference"] < bands["upper"])).all()


def test_a_hidden_count_leaves_only_the_ends_of_its_bands_total(book):
    policies, graph = book
    totals = policies.groupby("area", as_index=False)[["claims", "years"]].sum()
    shown = totals.assign(claims=pd.Series(["<60", *totals["claims"][1:].astype(str)]))
    fit = fit_claims(shown, graph, fixed=HELD)
    bands, band = fit.bands(bands=3), band_of_rows(fit, totals, bands=3)
    assert bands["observed"].isna().tolist() == (bands.index == band[0]).tolist()
    assert bands["observed_low"][band[0]] <= totals["claims"][band == band[0]].sum() <= bands["observed_high"][band[0]]
