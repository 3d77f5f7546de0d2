import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import bym2core as bc
from tests.analysis.simulated import HELD, fit_claims, grid_graph, portfolio, smooth_effect

DRAWS = 20_000


@pytest.fixture(scope="module")
def book():
    return portfolio()


@pytest.fixture(scope="module")
def fit(book):
    return fit_claims(*book, covariates=["young", "density"], cost="cost")


@pytest.fixture(scope="module")
def plain(book):
    return fit_claims(*book, fixed=HELD)


@pytest.fixture(scope="module")
def joint_draws(fit):
    return {"frequency": fit.draws(DRAWS, seed=0), "severity": fit.severity.draws(DRAWS, seed=1)}


def assert_matches_draws(table, log_multipliers, reference, level=0.95):
    multipliers = np.exp(log_multipliers.to_numpy())
    means = multipliers.mean(axis=0)
    np.testing.assert_allclose(table["factor"], means / (reference @ means), rtol=0.012)
    relative = np.log(multipliers / (multipliers @ reference)[:, None])
    expected = np.quantile(relative, [(1 - level) / 2, (1 + level) / 2], axis=0)
    assert (np.abs(np.log(table[["lower", "upper"]]).T - expected) <= 0.12 * relative.std(axis=0) + 1e-12).all(
        axis=None
    )
    np.testing.assert_allclose(table["p_above"], (relative > 1e-12).mean(axis=0), atol=0.025)


@pytest.mark.parametrize("base", [None, "a014"])
@pytest.mark.parametrize("with_covariates", [False, True], ids=["area", "covariates"])
@pytest.mark.parametrize("factor_of", ["frequency", "severity", "pure-premium"])
def test_factors_and_intervals_agree_with_joint_draws(book, fit, joint_draws, base, with_covariates, factor_of):
    table = fit.factors(base=base, with_covariates=with_covariates, factor_of=factor_of).iloc[:-1]
    density, effects = book[0].groupby("area")["density"].first(), 0
    for name, draws in joint_draws.items():
        if factor_of in (name, "pure-premium"):
            slope = draws["parameters"]["density"] * with_covariates
            effects = effects + draws["total"].iloc[:, :-1] + np.outer(slope, density)
    policies = book[0].assign(tariff=book[0]["years"])
    for name in ["young"] + ["density"] * (not with_covariates):
        slope = fit.parameters.loc[name, "mean"] + fit.severity.parameters.loc[name, "mean"]
        policies["tariff"] *= np.exp(slope * policies[name])
    basis = {"frequency": "years", "severity": "claims", "pure-premium": "tariff"}[factor_of]
    weight = policies.groupby("area")[basis].sum().to_numpy()
    assert_matches_draws(table, effects, weight / weight.sum() if base is None else 1.0 * (table.index == base))


def test_level_sets_the_interval(plain):
    table = plain.factors(level=0.8)
    assert_matches_draws(table, plain.draws(DRAWS)["total"], table["exposure"] / table["exposure"].sum(), 0.8)


def test_p_above_moves_with_the_factors_under_a_cap(plain):
    table, multipliers = plain.factors(cap=1.05), np.exp(plain.draws(DRAWS)["total"].to_numpy())
    relative = multipliers / np.average(multipliers, weights=table["exposure"], axis=1)[:, None]
    raised = (table["factor"] / table["uncapped"]).max()
    assert raised > 1.1
    np.testing.assert_allclose(table["p_above"], (raised * relative > 1).mean(axis=0), atol=0.025)


def test_balance_and_log_are_exact(book, fit):
    table = fit.factors()
    np.testing.assert_allclose(table["exposure"].iloc[:-1], book[0].groupby("area")["years"].sum())
    assert np.average(table["factor"], weights=table["expected"]) == pytest.approx(1, abs=1e-14)
    assert (table["log_factor"] == np.log(table["factor"])).all()
    assert np.ptp(table["frequency_factor"] * table["severity_factor"] / table["factor"]) < 1e-14


def test_base_area_is_exactly_one_to_one(fit):
    table = fit.factors(base="a014")
    assert table.loc["a014", ["factor", "lower", "upper", "log_factor"]].tolist() == [1, 1, 1, 0]
    assert np.ptp(table["factor"] / fit.factors()["factor"]) < 1e-14


def test_area_without_data_is_flagged_and_has_the_widest_interval(plain):
    table = plain.factors()
    assert table.index[table["no_data"]].tolist() == ["a035"]
    assert (table["upper"] / table["lower"]).idxmax() == "a035"


def test_covariate_that_varies_within_areas_is_never_folded_in(book):
    with pytest.raises(bc.InputError, match="No covariate is constant"):
        fit_claims(*book, covariates=["young"], fixed=HELD).factors(with_covariates=True)


def test_gaussian_factors_are_additive_differences():
    graph = grid_graph(6)
    data = pd.DataFrame({"y": 50 + 10 * smooth_effect(6), "se": np.linspace(1, 3, 36)}, index=graph.ids)
    fit = bc.fit(data, graph, response="y", family="gaussian", se="se")
    table, weight = fit.factors(), data["se"] ** -2
    assert table.attrs["scale"] == "additive difference"
    assert set(table["scale"]) == {"additive difference"}
    assert table["log_factor"].isna().all()
    total = fit.areas["total_mean"]
    np.testing.assert_allclose(table["factor"], total - np.average(total, weights=weight), atol=1e-9)
    draws = fit.draws(DRAWS)["total"].to_numpy()
    centred = draws - np.average(draws, weights=weight, axis=1)[:, None]
    assert (np.abs(table["upper"] - np.quantile(centred, 0.975, axis=0)) < 0.1 * centred.std(axis=0)).all()
    np.testing.assert_allclose(table["p_above"], (centred > 0).mean(axis=0), atol=0.015)
    capped = fit.factors(floor=-2, cap=1)["factor"]
    assert (capped.min(), capped.max(), np.average(capped, weights=weight)) == pytest.approx((-2, 1, 0), abs=1e-12)


def test_binomial_factors_multiply_the_odds():
    graph = grid_graph(6)
    cases = np.random.default_rng(0).binomial(4000, 1 / (1 + np.exp(-smooth_effect(6))))
    data = pd.DataFrame({"cases": cases, "people": 4000}, index=graph.ids)
    table = bc.fit(data, graph, response="cases", family="binomial", trials="people").factors()
    odds = cases / (4000 - cases)
    assert set(table["scale"]) == {"odds multiplier"}
    np.testing.assert_allclose(table["factor"], odds / odds.mean(), rtol=0.03)


@pytest.mark.filterwarnings("ignore:Only . of the . bands")
@hypothesis_settings(max_examples=40)
@given(
    floor=st.none() | st.floats(0.01, 0.999), cap=st.none() | st.floats(1.001, 3), bands=st.none() | st.integers(1, 6)
)
def test_caps_and_bands_keep_the_balance(plain, floor, cap, bands):
    table = plain.factors(floor=floor, cap=cap, bands=bands)
    factor = table["factor"]
    for name in ["factor", "band_factor"] if bands else ["factor"]:
        assert np.average(table[name], weights=table["exposure"]) == pytest.approx(1, abs=1e-12)
    assert factor.between(floor or 0, cap or np.inf).all()
    assert (table["log_factor"] == np.log(factor)).all()
    free = ~factor.isin([floor, cap])
    assert (factor / table.get("uncapped", factor))[free].round(10).nunique() <= 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cap": 0.9}, "cannot balance"),
        ({"base": "nowhere"}, "no area 'nowhere'"),
        ({"level": 95}, "level must be"),
        ({"bands": 0}, "number of bands"),
        ({"factor_of": "severity"}, "need a cost column"),
        ({"current": pd.DataFrame()}, "Choose the column of current factors"),
        ({"current": pd.Series({"a000": 0.0})}, "must be positive"),
        ({"current": pd.Series([1.0, 2.0], ["a000", "A000"])}, "twice"),
        ({"current": pd.Series({"z": 1.0})}, "match no area"),
    ],
    ids=["cap", "base", "level", "bands", "severity", "frame", "zero", "twice", "unknown"],
)
def test_mistakes_are_named(plain, settings, message):
    with pytest.raises(bc.InputError, match=message):
        plain.factors(**settings)


def test_change_from_current_factors_goes_by_id_and_ignores_the_level(plain):
    new = plain.factors()
    current = (3 * new["factor"] ** 0.5).iloc[:0:-1]
    with pytest.warns(bc.FitWarning, match="No current factor for 1 area: 'a000'"):
        table = plain.factors(current=current)
    known = new.iloc[1:]
    shape = known["factor"] ** 0.5
    levels = np.average(shape, weights=known["exposure"]) / np.average(known["factor"], weights=known["exposure"])
    np.testing.assert_allclose(table["change"].iloc[1:], shape * levels - 1, atol=1e-12)
    assert table.loc["a000", ["current", "change"]].isna().all()


def test_apply_factors_matches_by_id_and_reports_unknown_areas():
    factors = pd.DataFrame({"id": ["01001", "01002", "01003"], "factor": [1.2, 0.8, np.nan]})
    policies = pd.DataFrame({"zip": [1002, 1001, 9, None, 1003, 1002]}, index=list("abcdef"))
    with pytest.warns(bc.FitWarning, match="3 policies in areas with no factor: '9', '', '1003'"):
        rated = bc.apply_factors(policies, factors, "zip")
    np.testing.assert_array_equal(rated["territory_factor"], [0.8, 1.2, np.nan, np.nan, np.nan, 0.8])
    assert rated.index[rated["unknown_area"]].tolist() == list("cde")
    with pytest.warns(bc.FitWarning):
        rated = bc.apply_factors(policies, factors.set_index("id"), "zip", default=1)
    assert rated["territory_factor"].tolist() == [0.8, 1.2, 1, 1, 1, 0.8]
    assert list(policies) == ["zip"]
    with pytest.raises(bc.InputError, match="more than once"):
        bc.apply_factors(policies, pd.concat([factors, factors]), "zip")
