import joblib
import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from bym2core.analysis.checks import validation
from bym2core.analysis.checks.proof import trials_of
from bym2core.samples import SAMPLES, sample_path
from bym2core.settings import FactorSettings
from tests.analysis.simulated import HELD, fit_claims, portfolio

OTHERS = [validation.NO_TERRITORY, validation.RAW, validation.IID]


@pytest.fixture(scope="module")
def motor():
    sample = SAMPLES["motor"]
    return bc.run(areas=sample_path(sample.areas), data=sample_path(sample.data), cost="cost", **sample.settings)


@pytest.mark.parametrize("name", ["frequency", "severity"])
def test_true_effects_are_recovered(motor, name):
    table = motor.factors(factor_of=name)
    truth = np.exp(pd.read_csv(sample_path("motor_truth.csv"), index_col="postcode")[f"{name}_effect"][table.index])
    truth /= np.average(truth, weights=table["expected" if name == "frequency" else "claims"])
    raw = motor.areas["raw_ratio"] if name == "frequency" else np.exp(motor.severity.areas["raw_difference"])
    assert ((table["factor"] - truth) ** 2).mean() < 0.6 * min(((raw - truth) ** 2).mean(), ((1 - truth) ** 2).mean())
    assert 0.88 < truth.between(table["lower"], table["upper"]).mean() < 0.995


def test_bym2_wins_when_the_truth_is_spatial(motor):
    found = motor.cross_validate(bands=8, factor_of="frequency")
    deviance = found.table["deviance"]
    assert (deviance["BYM2"] < deviance[OTHERS]).all()
    assert deviance["BYM2 in 8 bands"] < deviance[validation.IID]
    assert "is better than one that ignores the map" in found.verdict
    assert "holding out whole rows" in found.notes[0]
    lift = found.lift[found.lift["method"] == "BYM2"]
    assert np.abs(np.log(lift["observed"] / lift["predicted"])).max() < 0.2


def test_little_is_found_when_there_is_nothing():
    fit = fit_claims(*portfolio(strength=0, rows=10_000), rating_factors=["young", "group"])
    table = fit.factors()
    assert table["factor"].std() < 0.5 * fit.areas["raw_ratio"].std()
    assert ((table["lower"] < 1) & (table["upper"] > 1)).all()
    assert "does not clearly help" in fit.cross_validate(3).verdict


def test_counts_by_area_are_thinned():
    policies, graph = portfolio(side=10, rows=6000)
    sums = policies.groupby("area", as_index=False)[["claims", "years"]].sum()
    found = fit_claims(sums, graph, fixed=HELD).cross_validate(4)
    assert "thinning" in found.notes[0]
    # Predictions on the right scale leave a deviance of about one for each count scored.
    assert 0.8 < found.table.loc["BYM2", "deviance"] / (4 * len(sums)) < 1.5
    assert found.table.loc["BYM2", "gain"] > 3 * found.table.loc["BYM2", "gain_se"]


def test_simple_methods_agree_with_a_calculation_by_hand():
    policies, graph = portfolio()
    table = fit_claims(policies, graph, rating_factors=["group"], fixed=HELD).cross_validate(3, seed=4).table
    fold, parts = np.random.default_rng(4).permutation(len(policies)) % 3, []
    for k in range(3):
        train, test = policies[fold != k], policies[fold == k]
        rate = train.groupby("group")["claims"].sum() / train.groupby("group")["years"].sum()
        expected = (train["years"] * train["group"].map(rate)).groupby(train["area"]).sum()
        ratio, base = train.groupby("area")["claims"].sum() / expected, test["years"] * test["group"].map(rate)
        parts.append(pd.DataFrame({"y": test["claims"], "base": base, "raw": base * test["area"].map(ratio)}))
    rows = pd.concat(parts)
    base, raw = (2 * (rows.y * np.log(rows.y.clip(1) / rows[name]) - rows.y + rows[name]) for name in ("base", "raw"))
    root = np.sqrt(len(rows))
    expected = [raw.sum(), raw.std() * root, (base - raw).sum(), (base - raw).std() * root]
    assert table.loc[validation.RAW].tolist()[:4] == pytest.approx(expected, rel=1e-3)
    assert table.loc[validation.NO_TERRITORY, "deviance"] == pytest.approx(base.sum(), rel=1e-5)


@pytest.mark.parametrize("role", ["rating_factors", "covariates"])
def test_held_out_claims_and_costs_do_not_reach_their_predictions(role):
    policies, graph = portfolio(rows=1500)
    raised = (np.random.default_rng(0).permutation(len(policies)) % 2 == 0) & (policies["group"] == "A")
    changed = policies.assign(claims=policies["claims"] + 3 * raised, cost=policies["cost"] + 9000 * raised)
    fits = (
        fit_claims(rows, graph, cost="cost", fixed=HELD, **{role: ["young", "group"]}) for rows in (policies, changed)
    )
    before, after = (trials_of(fit._smoothing, FactorSettings(), 2, 0, "rows").each for fit in fits)
    for method, values in before[0].rivals.items():
        np.testing.assert_array_equal(values, after[0].rivals[method])
        assert not np.allclose(before[1].rivals[method], after[1].rivals[method])


def test_a_value_that_only_one_row_has_may_be_held_out():
    policies, graph = portfolio()
    fit = fit_claims(policies.assign(rare=policies.index == 0), graph, covariates=["rare"], fixed=HELD)
    assert fit.cross_validate(2).table.loc["BYM2", "gain"] > 0


def test_worker_processes_give_the_same_table():
    fit = fit_claims(*portfolio(), covariates=["group"], fixed=HELD)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        elsewhere = fit.cross_validate(2)
    pd.testing.assert_frame_equal(elsewhere.table, fit.cross_validate(2).table, rtol=1e-8)


def test_own_expected_counts_carry_a_caution():
    policies, graph = portfolio()
    with pytest.warns(bc.FitWarning, match="have seen the held-out rows"):
        fit_claims(policies, graph, expected="years", fixed=HELD).cross_validate(2)
