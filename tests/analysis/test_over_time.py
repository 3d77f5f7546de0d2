"""Fits over time, with every kind of data, and the factors that come from them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bym2core as bc
from bym2core.inference.joint import effects_of
from tests import dense, dense_time

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
MAP, YEARS = dense.rook(7, 8), 5
GRAPH = bc.Graph.from_adjacency(MAP)
FIXED = {"sigma": 0.4, "phi": 0.7, "sigma_time": 0.1, "sigma_drift": 0.2, "phi_drift": 0.7}
FIXED |= {"sigma_shock": 0.1, "phi_shock": 0.5}
COUNTS = {"response": "count", "exposure": "exposure"}


def book(seed=0, repeats=4, events=8.0):
    """Rows for every family from one set of effects, with the lasting ones by area and year."""
    random = np.random.default_rng(seed)
    terms = {
        name: random.multivariate_normal(np.zeros(len(each)), each, method="eigh", check_valid="ignore")
        for name, each in dense_time.term_covariances(MAP, YEARS, FIXED).items()
    }
    cell = np.repeat(np.arange(len(MAP) * YEARS), repeats)
    rows = pd.DataFrame({"area": cell // YEARS + 1, "year": 2020 + cell % YEARS, "exposure": events})
    rows["band"], rows["x"] = random.choice(["a", "b"], len(cell)), random.normal(size=len(cell))
    eta = sum(terms.values())[cell] + 0.5 * (rows["band"] == "b")
    rows["count"], rows["claims"] = random.poisson(events * np.exp(eta)), 6
    rows["y"], rows["of"] = eta + 0.3 * random.normal(size=len(cell)), 40
    rows["successes"] = random.binomial(40, special.expit(eta))
    rows["paid"], rows["cost"] = random.gamma(6, 500 * np.exp(eta)), random.gamma(rows["count"], 500.0)
    rows["shown"] = rows["count"].astype(str).mask(rows["count"] < 5, "<5")
    return rows, (terms["structured"] + terms["unstructured"] + terms["drift"]).reshape(-1, YEARS)


def fit(rows, graph=GRAPH, **settings):
    return bc.fit(rows, graph, area="area", **{"time": "year"} | settings)


@pytest.mark.parametrize(
    "settings",
    [
        COUNTS | {"covariates": ["band"], "smooth": ["x"]},
        COUNTS | {"rating_factors": ["band"], "backfit": True, "dispersion": "auto"},
        COUNTS | {"strata": ["band"], "response": "shown"},
        {"family": "binomial", "response": "successes", "trials": "of", "covariates": ["band"]},
        {"family": "gaussian", "response": "y", "covariates": ["band"]},
        {"family": "gamma", "response": "paid", "exposure": "claims", "rating_factors": ["band"]},
        {"family": "tweedie", "response": "cost", "exposure": "exposure", "covariates": ["band"]},
    ],
    ids=["curve", "backfitted", "hidden strata", "binomial", "gaussian", "gamma", "tweedie"],
)
def test_every_kind_of_data_finds_the_lasting_effects(settings):
    rows, truth = book()
    found = fit(rows[(rows["area"] < 45) | (rows["year"] > 2021)], **settings)
    cells = found.area_periods
    assert found.converged
    assert ((cells["lasting_q025"] <= truth.ravel()) & (truth.ravel() <= cells["lasting_q975"])).mean() > 0.88
    error = (cells["lasting_mean"] - truth.ravel()).std()
    assert error < truth.std() / 2 and error == pytest.approx(np.sqrt((cells["lasting_sd"] ** 2).mean()), rel=0.3)
    assert np.corrcoef(found.areas["trend_mean"], truth[:, -1] - truth[:, 0])[0, 1] > 0.75


def test_totals_are_the_users_own_in_two_stages_too():
    rows = book()[0].query("year != 2022")
    found = fit(rows, **COUNTS, strata=["band"], fixed=FIXED, forecast=1)
    by_year = rows.groupby(rows["year"].astype(str))[["count", "exposure"]].sum()
    periods = found.periods
    assert periods.index.tolist() == [str(year) for year in range(2020, 2026)]
    np.testing.assert_allclose(periods.loc[by_year.index, ["observed", "exposure"]], by_year)
    assert periods.loc[["2022", "2025"], "observed"].isna().all() and not periods.loc["2022", "exposure"]
    cell = rows.query("area == 3 and year == 2023")
    assert found.area_periods.loc[("3", "2023"), "observed"] == cell["count"].sum()


@pytest.mark.parametrize("role", ["covariates", "rating_factors"])
def test_with_ample_costs_a_cells_raw_ratio_is_its_total_effect(role):
    rows = book(repeats=2)[0]
    rows["paid"] = 100 * np.exp(rows["y"].groupby([rows["area"], rows["year"]]).transform("mean"))
    rows["paid"] *= np.where(rows["band"] == "b", 2, 1)
    settings = {"family": "gamma", "response": "paid", "exposure": "claims", "dispersion": 1e-4, role: ["band"]}
    cells = fit(rows, **settings, fixed=FIXED, backfit=role != "covariates").area_periods
    np.testing.assert_allclose(cells["raw_ratio"], np.exp(cells["total_mean"]), rtol=0.02)


def test_an_offset_is_the_log_of_an_exposure():
    rows = book(repeats=1)[0]
    rows["exposure"] *= np.linspace(0.5, 2, len(rows))
    one = fit(rows, **COUNTS, fixed=FIXED)
    other = fit(rows.assign(logged=np.log(rows["exposure"])), response="count", offset="logged", fixed=FIXED)
    pd.testing.assert_frame_equal(one.area_periods, other.area_periods, atol=1e-6)


def test_time_run_backwards_gives_the_same_effects():
    rows = book(repeats=1)[0].query("area > 10 or year > 2021")
    one, other = (fit(each, **COUNTS, fixed=FIXED) for each in (rows, rows.assign(year=4044 - rows["year"])))
    for column in ("lasting_mean", "lasting_sd", "total_q975"):
        forwards, backwards = (each.area_periods[column].to_numpy().reshape(-1, YEARS) for each in (one, other))
        np.testing.assert_allclose(forwards, backwards[:, ::-1], atol=1e-4)
    np.testing.assert_allclose(one.areas["p_rise"], 1 - other.areas["p_rise"], atol=1e-3)


@pytest.mark.parametrize(("period", "weighed_by"), [(None, 2024), (2020, 2020), (2022, 2021), (2026, 2024)])
def test_factors_balance_on_their_periods_exposure_and_agree_with_draws(period, weighed_by):
    rows = book(repeats=1)[0].query("year != 2022 and not (area == 5 and year == 2024)").copy()
    rows["exposure"] *= 1 + 0.01 * rows["area"] * (rows["year"] - 2020)
    found = fit(rows, **COUNTS, fixed=FIXED, forecast=2)
    table = found.factors(period=period)
    exposure = rows[rows["year"] == weighed_by].set_index("area")["exposure"].reindex(range(1, 57), fill_value=0)
    np.testing.assert_allclose(table["exposure"], exposure)
    assert np.average(table["factor"], weights=exposure) == pytest.approx(1)
    assert not table["no_data"].any() and str(period or 2024) in table.attrs["notes"][0]
    drawn = np.exp(effects_of(found._smoothing.posterior, (period or 2024) - 2020).draws(8000, 0).total)
    drawn /= np.average(drawn, axis=1, weights=exposure)[:, None]
    ends = np.quantile(drawn, [0.025, 0.975], axis=0).T
    assert np.abs(np.log(table[["lower", "upper"]] / ends)).max().max() < 0.15 * np.log(drawn).std(axis=0).max()


def test_pure_premium_is_for_the_period_too():
    rows = book(repeats=6, events=2)[0]
    found = fit(rows, **COUNTS, cost="cost", fixed=FIXED, forecast=1)
    table = found.factors(period=2025)
    assert found.severity.periods.index.equals(found.periods.index)
    assert table["expected"].sum() == pytest.approx(rows.query("year == 2024")["cost"].sum())
    assert np.average(table["factor"], weights=table["expected"]) == pytest.approx(1)
    np.testing.assert_allclose(table["frequency_factor"], found.factors(period=2025, factor_of="frequency")["factor"])
    assert table["severity_factor"].std() < 0.05


def test_a_part_of_the_map_keeps_its_own_level_in_every_period():
    rows = dense_time.table(dense.BROKEN, 4, gaps=False, values=FIXED)
    rows = rows.assign(area=rows["area"] + 1, count=rows["count"] * np.where(rows["area"] >= 10, 6, 1))
    found = fit(rows, bc.Graph.from_adjacency(dense.BROKEN), **COUNTS, component_levels=True, fixed=FIXED, forecast=1)
    lasting = found.area_periods["lasting_mean"].unstack().loc[found.areas.index]
    assert (lasting.loc[["11", "12"]].mean() - lasting.iloc[:6].mean() > 1).all()
    np.testing.assert_allclose(lasting.iloc[:, :4].mean(axis=1), found.areas["total_mean"], atol=1e-6)


def test_a_category_without_events_leaves_the_map_as_it_was():
    rows = book(repeats=2)[0]
    none = rows.sample(20, random_state=0).assign(band="c", count=0)
    one, other = (
        fit(each, **COUNTS, covariates=["band"], interaction="type4") for each in (rows, pd.concat([rows, none]))
    )
    assert other.converged and any("No events in" in note for note in other.notes)
    gap = (one.area_periods["lasting_mean"] - other.area_periods["lasting_mean"]) / one.area_periods["lasting_sd"]
    assert gap.abs().max() < 0.05


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"sigma_drift": 0.4, "sigma_shock": 0.02}, "better guide"),
        ({"sigma_drift": 0.01, "sigma_shock": 0.4}, "little"),
    ],
)
def test_the_reading_tells_drift_from_shocks(values, words):
    rows = dense_time.table(MAP, 8, gaps=False, values=FIXED | values)
    found = fit(rows.assign(area=rows["area"] + 1), **COUNTS, covariates=["x"])
    assert words in found._smoothing.estimate.facts["time_reading"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": "besag"}, "cannot be followed over time"),
        ({"constr": False}, "'constr' cannot be used over time"),
        ({"covariates": ["year"]}, "cannot be a covariate"),
        ({"forecast": -1}, "Forecast from 0"),
        ({"time": None, "forecast": 1}, "needs the column of periods"),
        ({"interaction": "type2", "fixed": {"phi_drift": 0.5}}, "this model's hyperparameters"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(settings, words):
    with pytest.raises(bc.InputError, match=words):
        fit(book(repeats=1)[0], **COUNTS | settings)


def test_a_period_needs_a_fit_over_time():
    with pytest.raises(bc.InputError, match="need a fit over time"):
        fit(book(repeats=1)[0], **COUNTS, time=None).factors(period=2024)
