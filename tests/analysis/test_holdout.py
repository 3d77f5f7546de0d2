import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from sklearn.metrics import mean_tweedie_deviance

import bym2core as bc
from bym2core.analysis.checks import holdout, scoring
from bym2core.analysis.checks.forecasts import FORECAST, LATEST, POOLED
from bym2core.analysis.checks.scoring import CURRENT, DELIVERED, NO_TERRITORY, total
from bym2core.model.families import FAMILIES
from bym2core.settings import FactorSettings
from tests.analysis.panels import HELD_OVER_TIME, fit_panel, panel
from tests.analysis.simulated import HELD, grid_graph

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
IN_HUNDREDTHS = {name: value / 100 if "sigma" in name else value for name, value in HELD_OVER_TIME.items()}
GAUSSIAN = {"family": "gaussian", "response": "value", "exposure": None, "fixed": IN_HUNDREDTHS}


def coverage(found):
    return float(re.search(r"areas \(([\d.]+)%\)", " ".join(found.notes))[1])


def by_hand(rows, mean=0.0, sd=0.0):
    predicted = rows["exposure"] * np.exp(mean + sd**2 / 2)
    return 2 * special.kl_div(rows["claims"], predicted * rows["claims"].sum() / predicted.sum()).sum(skipna=False)


@pytest.mark.parametrize("years", [(2016, 2017, 2018, 2019), (2015, 2016, 2019)], ids=["steady", "gap"])
def test_the_scores_are_those_of_fits_that_never_saw_the_last_period(years):
    table, graph = panel(years=years)
    table = table[(table["area"] != "a007") | (table["year"] == 2019)]
    found = fit_panel(table, graph).cross_validate()
    early, last = table[table["year"] < 2019], table[table["year"] == 2019].set_index("area")
    ahead = fit_panel(early, graph, forecast=2019 - years[-2]).area_periods.xs("2019", level="period")
    pooled, latest = (
        fit_panel(rows, graph, time=None, fixed=HELD).areas for rows in (early, early[early["year"] == years[-2]])
    )
    expected = {
        NO_TERRITORY: by_hand(last),
        POOLED: by_hand(last, pooled["total_mean"], pooled["total_sd"]),
        LATEST: by_hand(last, latest["total_mean"], latest["total_sd"]),
        FORECAST: by_hand(last, ahead["lasting_mean"], ahead["lasting_sd"]),
    }
    assert found.table["deviance"].to_dict() == pytest.approx(expected | {DELIVERED: expected[FORECAST]}, rel=1e-4)
    assert found.held_out == "2019"
    assert any(note.startswith("1 area had no earlier data") for note in found.notes)


def test_the_delivered_table_of_pure_premium_is_the_one_that_the_earlier_periods_give():
    table, graph = panel(each=4, years=(2017, 2018, 2019, 2020))
    chosen = {"cap": 1.2, "bands": 3}
    flat = pd.Series(1.0, graph.ids)
    found = fit_panel(table, graph, cost="cost").cross_validate(current=flat, **chosen)
    early, last = table[table["year"] < 2020], table[table["year"] == 2020]
    factor = fit_panel(early, graph, cost="cost", forecast=1).factors(period="2020", **chosen)["band_factor"]
    rate, shape, weight = last["cost"] / last["exposure"], last["area"].map(factor), last["exposure"]
    predicted = shape * (weight * rate / shape**0.5).sum() / (weight * shape**0.5).sum()
    expected = mean_tweedie_deviance(rate, predicted, sample_weight=weight, power=1.5) * weight.sum()
    assert found.table.loc[DELIVERED, "deviance"] == pytest.approx(expected, rel=1e-4)
    assert found.table.loc[CURRENT, ["gain", "gini"]].tolist() == pytest.approx([0, 0], abs=1e-5)
    assert len(found.double_lift) == 10
    with pytest.raises(bc.InputError, match="pool the periods"):
        fit_panel(table, graph).cross_validate(by="areas")


def test_the_earlier_periods_keep_the_whole_tables_step():
    found = fit_panel(*panel(years=(2014, 2016, 2018, 2019))).cross_validate()
    assert "2014 to 2018" in found.notes[0]
    assert "1 period on" in found.notes[0]


def test_the_forecast_beats_pooling_under_drift_and_the_latest_period_under_shocks():
    drifting = fit_panel(*panel(8, drift=0.25, shock=0.0, size=1000), interaction="drift", fixed=None).cross_validate()
    stormy = fit_panel(*panel(8, drift=0.0, shock=0.3, size=1000), interaction="type1", fixed=None).cross_validate()
    assert "better than pooling" in drifting.verdict
    assert "better than the latest" in stormy.verdict
    assert min(coverage(drifting), coverage(stormy)) > 87


def test_no_gain_is_claimed_where_areas_do_not_differ():
    found = fit_panel(*panel(6, drift=0, shock=0, strength=0), interaction="type2", fixed=None).cross_validate()
    assert "better than" not in found.verdict


def test_intervals_that_are_too_narrow_show_in_the_coverage():
    assert coverage(fit_panel(*panel(6, shock=0.6, size=2000)).cross_validate()) < 60


@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": ["young"]},
        {"rating_factors": ["young"], "cost": "cost"},
        {"rating_factors": ["young"], "backfit": True},
        {"strata": ["young", "year"]},
        {"expected": "exposure", "exposure": None},
        {"family": "binomial", "response": "ill", "exposure": None, "trials": "exposure", "covariates": ["young"]},
        {"family": "tweedie", "response": "cost", "rating_factors": ["young"], "large_loss": 1e5},
        {"family": "gamma", "response": "cost", "exposure": "claims", "covariates": ["young"]},
        GAUSSIAN | {"covariates": ["young"]},
        GAUSSIAN | {"se": "error", "covariates": ["young"]},
    ],
    ids=lambda settings: "-".join([settings.get("family", "poisson"), *settings]),
)
def test_every_kind_of_model_is_scored(settings):
    found = fit_panel(*panel(each=4, drift=0.15), **settings).cross_validate()
    assert found.table.index.tolist() == [NO_TERRITORY, POOLED, LATEST, FORECAST, DELIVERED]
    assert (found.table["deviance"] > 0).all()
    assert found.table.loc[FORECAST, "gain"] > 0.3 * found.table.loc[NO_TERRITORY, "deviance"]
    assert coverage(found) >= 80
    assert (found.lift.groupby("method")["predicted"].corr(found.lift["observed"]) > 0.7).all()


def test_plain_values_whose_shocks_hold_the_noise_are_scored_by_their_squared_errors():
    table, graph = panel()
    found, last = fit_panel(table, graph, **GAUSSIAN).cross_validate(), table.loc[table["year"] == 2020, "value"]
    assert found.table.loc[NO_TERRITORY, "deviance"] == pytest.approx(((last - last.mean()) ** 2).sum())
    assert coverage(found) >= 80
    assert " 0.0 " not in found.verdict


def test_the_first_stage_never_sees_the_held_out_rows():
    table, graph = panel(each=4)
    early, last = table[table["year"] < 2020], table["year"] == 2020
    table.loc[last, "claims"] *= 1 + 4 * table.loc[last, "young"]
    sums = early.groupby("young")[["claims", "exposure"]].sum()
    rate = table.loc[last, "young"].map(sums["claims"] / sums["exposure"])
    found = fit_panel(table, graph, strata=["young"]).cross_validate()
    assert found.table.loc[NO_TERRITORY, "deviance"] == pytest.approx(by_hand(table[last], np.log(rate)))


def test_a_part_year_with_a_whole_years_exposure_costs_no_method_anything():
    table, graph = panel()
    short = table.assign(exposure=table["exposure"].where(table["year"] < 2020, 3 * table["exposure"]))
    whole, part = (fit_panel(rows, graph).cross_validate().table for rows in (table, short))
    pd.testing.assert_frame_equal(whole, part)


def test_hidden_counts_are_scored_by_their_ranges():
    table, graph = panel(size=80)
    hidden = table.assign(claims=table["claims"].astype(str).mask(table["claims"] < 5, "<5"))
    found, exact = (fit_panel(rows, graph).cross_validate() for rows in (hidden, table))
    assert any("ranges" in note for note in found.notes)
    assert 0.6 < found.table.loc[FORECAST, "gain"] / exact.table.loc[FORECAST, "gain"] < 1.1


def test_a_stratum_without_earlier_events_is_set_aside_and_said():
    table, graph = panel(each=4)
    table.loc[(table["young"] == 1) & (table["year"] < 2020), "claims"] = 0
    found = fit_panel(table, graph, strata=["young"]).cross_validate()
    assert any(note.startswith("Not scored") for note in found.notes)
    assert np.isfinite(found.table).all(axis=None)


def test_a_latest_period_that_cannot_be_fitted_alone_is_left_out_and_said():
    table, graph = panel()
    found = fit_panel(table[(table["year"] != 2019) | (table["area"] == "a003")], graph).cross_validate()
    assert LATEST not in found.table.index
    assert any("cannot be fitted alone" in note for note in found.notes)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda table: table[table["year"].isin([2019, 2020])], "needs 3 periods"),
        (lambda table: table[(table["year"] < 2020) | (table["area"] < "a002")], "data in 2 areas"),
        (lambda table: table.assign(claims=table["claims"] * (table["year"] < 2020)), "every row is nil"),
        (lambda table: table.assign(claims=table["claims"] * (table["year"] == 2020)), "before 2020 cannot be fitted"),
    ],
    ids=["periods", "areas", "nothing last", "nothing before"],
)
def test_what_cannot_be_judged_is_refused_with_the_reason(change, reason):
    table, graph = panel()
    fit = fit_panel(change(table), graph)
    with pytest.raises(bc.InputError, match=reason):
        fit.cross_validate()


def test_progress_rises():
    shares = []
    holdout.period_trial(fit_panel(*panel())._smoothing, FactorSettings(), lambda share, step: shares.append(share))
    assert len(shares) > 4
    assert shares == pytest.approx(sorted(shares))


def test_errors_widen_where_neighbours_err_alike():
    graph, area = grid_graph(6), np.arange(36)
    storm, chequered = (area < 12) * 1.0, (area // 6 + area % 6) % 2 * 1.0
    assert scoring.total_on_map(graph, area, storm)[1] > 1.5 * total(storm)[1]
    assert scoring.total_on_map(graph, area, chequered) == pytest.approx(total(chequered))


@given(st.sampled_from(sorted(FAMILIES)), st.integers(0, 1000), st.floats(-30, 30))
def test_no_level_and_no_predictor_fits_better_than_those_found(family, seed, shift):
    random = np.random.default_rng(seed)
    rows = FAMILIES[family](np.r_[0.0, 3.0, random.integers(1, 6, 6)], random.integers(5, 9, 8).astype(float))
    eta = shift + random.normal(size=8)
    eta += scoring.best_level(rows, eta)
    assert all(rows.log_kernel(eta).sum() > rows.log_kernel(eta + step).sum() for step in (-1e-3, 1e-3))
    best = rows.log_kernel(scoring.saturated(rows))
    assert all((best >= rows.log_kernel(eta + step) - 1e-9).all() for step in np.linspace(-4, 4, 33))
