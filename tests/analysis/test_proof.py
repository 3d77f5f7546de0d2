import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special
from sklearn.metrics import mean_tweedie_deviance

import bym2core as bc
from bym2core.analysis.checks import sensitivity
from bym2core.analysis.checks.scoring import CURRENT, DELIVERED, NO_TERRITORY, gini, total
from bym2core.analysis.checks.validation import IID
from bym2core.analysis.rating.delivery import delivered
from bym2core.messages import InputError
from tests.analysis.simulated import HELD, fit_claims, portfolio, smooth_effect

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
LIMITS = {"floor": 0.85, "cap": 1.2, "bands": 3}


@given(st.integers(0, 10_000), st.integers(1, 8))
def test_gini_is_twice_the_area_above_the_ordered_lorenz_curve(seed, bands):
    random = np.random.default_rng(seed)
    base, factor = random.uniform(0.1, 2, 60), 1.0 + random.integers(bands, size=60)
    observed = random.gamma(1, base * factor)
    curve = pd.DataFrame({"x": base, "y": observed}).groupby(factor).sum().cumsum()
    x, y = (np.r_[0, curve[name] / curve[name].iloc[-1]] for name in "xy")
    area = np.diff(x) @ (y[1:] + y[:-1]) / 2
    assert gini(observed, base, base * factor)[0] == pytest.approx(1 - 2 * area, abs=1e-12)


def test_the_error_of_gini_is_its_spread_over_samples():
    random, found = np.random.default_rng(0), []
    for _ in range(600):
        base, factor = random.uniform(0.1, 1, 800), random.lognormal(0, 0.4, 800)
        index, influence = gini(random.poisson(base * factor), base, base * factor)
        found.append((index, total(influence)[1]))
    indexes, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(indexes.std(), rel=0.1)


@pytest.mark.parametrize("by", ["rows", "areas"])
@pytest.mark.parametrize(
    ("settings", "chosen", "outcome", "size", "power"),
    [
        ({}, LIMITS, "claims", "years", 1),
        ({"model": "iid", "fixed": {"sigma": 0.3}}, {"cap": 1.1, "base": "a003"}, "claims", "years", 1),
        ({"cost": "cost"}, LIMITS, "cost", "years", 1.5),
        ({"cost": "cost", "severity_model": "lognormal"}, {"factor_of": "severity"}, "cost", "claims", 2),
        ({"family": "tweedie", "response": "cost", "power": 1.3}, LIMITS, "cost", "years", 1.3),
    ],
    ids=["counts", "iid", "pure premium", "severity", "tweedie"],
)
def test_the_score_is_that_of_tables_exported_from_each_folds_rows(settings, chosen, outcome, size, power, by):
    policies, graph = portfolio(rows=1500)
    settings, random = {"fixed": HELD} | settings, np.random.default_rng(0)
    found = fit_claims(policies, graph, **settings).cross_validate(2, by=by, **chosen)
    areas, place = np.unique(policies["area"], return_inverse=True)
    fold = random.permutation(len(policies)) % 2 if by == "rows" else (random.permutation(len(areas)) % 2)[place]
    expected = 0.0
    for k in range(2):
        train, test = policies[fold != k], policies[(fold == k) & (policies[size] > 0)]
        table = fit_claims(train, graph, **settings).factors(**chosen)
        factor = table.get("band_factor", table["factor"])
        rate = test["area"].map(factor) * train[outcome].sum() / (train[size] @ train["area"].map(factor))
        mean = mean_tweedie_deviance(test[outcome] / test[size], rate, sample_weight=test[size], power=power)
        expected += mean * test[size].sum()
    assert found.table.loc[DELIVERED, "deviance"] == pytest.approx(expected, rel=1e-4)
    assert found.by == by


def test_binomial_rows_are_scored_by_their_log_likelihood():
    policies, graph = portfolio(rows=1500)
    policies["any"] = policies["claims"].clip(upper=1)
    settings = {"family": "binomial", "response": "any", "exposure": None, "fixed": HELD}
    fold, expected = np.random.default_rng(0).permutation(len(policies)) % 2, 0.0
    for k in range(2):
        train, test = policies[fold != k], policies[fold == k]
        effect = np.log(fit_claims(train, graph, **settings).factors(cap=1.2)["factor"])
        seen, events = train["area"].map(effect), train["any"].sum()
        level = optimize.brentq(lambda level, eta, y: special.expit(eta + level).sum() - y, -9, 9, (seen, events))
        chance = special.expit(test["area"].map(effect) + level)
        expected -= 2 * np.log(chance.where(test["any"] == 1, 1 - chance)).sum()
    found = fit_claims(policies, graph, **settings).cross_validate(2, cap=1.2)
    assert found.table.loc[DELIVERED, "deviance"] == pytest.approx(expected, rel=1e-4)


def test_one_row_for_each_area_is_thinned_or_else_held_out_whole():
    _, graph = portfolio(side=8)
    random, effect = np.random.default_rng(0), smooth_effect(8)
    rows = pd.DataFrame({"area": graph.ids, "n": 400, "ill": random.binomial(400, special.expit(effect))})
    found = fit_claims(rows, graph, family="binomial", response="ill", exposure=None, trials="n").cross_validate(4)
    assert "thinning" in found.tested
    assert 0.8 < found.table.loc[DELIVERED, "deviance"] / (4 * len(rows)) < 1.6
    rows["value"] = value = effect + random.normal(0, 0.05, len(rows))
    found = fit_claims(rows, graph, family="gaussian", response="value", exposure=None).cross_validate(2)
    first = np.random.default_rng(0).permutation(len(rows)) % 2 == 0
    squares = sum(((value[out] - value[~out].mean()) ** 2).sum() for out in (first, ~first))
    assert found.table.loc[NO_TERRITORY, "deviance"] == pytest.approx(squares)
    assert found.table.loc[DELIVERED, "gain"] > 0.7 * squares
    assert "evidence for areas without data" in found.verdict


def test_tight_limits_and_coarse_bands_score_worse_where_areas_differ():
    policies, graph = portfolio(rows=12_000, strength=1.5)
    fit, backwards = fit_claims(policies, graph, fixed=HELD), pd.Series(np.exp(-smooth_effect(6)), graph.ids)
    free, capped, coarse = (
        fit.cross_validate(2, **chosen)
        for chosen in ({"current": backwards}, {"floor": 0.97, "cap": 1.03}, {"bands": 2})
    )
    for limited in (capped, coarse):
        assert (
            limited.table.loc[DELIVERED, ["gain", "gini"]] < 0.95 * free.table.loc[DELIVERED, ["gain", "gini"]]
        ).all()
        assert "worse than the same model with no limits" in limited.verdict
    assert "at least 0.97 and at most 1.03" in capped.tested
    assert free.band_counts.loc[2, "gain"] == pytest.approx(coarse.table.loc[DELIVERED, "gain"])
    assert free.band_counts.loc[2, "variation_kept"] == pytest.approx(fit.bands(bands=2).attrs["variation_kept"])
    assert free.table.loc[CURRENT, "gini"] < 0
    assert "better than the current table" in free.verdict
    missed = free.double_lift[["delivered", "current"]].sub(free.double_lift["observed"], axis=0).abs().mean()
    assert missed["delivered"] < 0.3 * missed["current"]


@pytest.mark.parametrize("by", ["rows", "areas"])
@pytest.mark.parametrize("seed", range(3))
def test_noise_shows_no_gain(by, seed):
    found = fit_claims(*portfolio(strength=0, seed=seed), fixed=HELD).cross_validate(3, by=by, bands=4)
    assert "does not clearly help" in found.verdict
    assert found.table.loc[DELIVERED, "gini"] < 2.5 * found.table.loc[DELIVERED, "gini_se"]


def test_only_a_map_predicts_areas_that_are_held_out():
    found = fit_claims(*portfolio(side=8, rows=8000), fixed=HELD).cross_validate(4, by="areas")
    assert abs(found.table.loc[IID, "gain"]) < 0.05 * found.table.loc[DELIVERED, "gain"]
    assert "predicts areas whose data it never saw better" in found.verdict
    with pytest.raises(bc.InputError, match="fewer folds"):
        fit_claims(*portfolio(side=3), fixed=HELD).cross_validate(9, by="areas")


def test_prior_sensitivity_follows_the_bands():
    policies, graph = portfolio(rows=600)
    fit = fit_claims(policies, graph, fixed={"phi": 0.7})
    table = fit.sensitivity(bands=3)
    other = fit_claims(policies, graph, fixed={"phi": 0.7}, prior={"sigma": table.index[1].split(": ")[1]})
    new, old = (each.factors(bands=3)[["factor", "band_factor"]] for each in (other, fit))
    found = table.iloc[1][["largest_change", "delivered_largest_change"]].tolist()
    assert found == pytest.approx((new / old - 1).abs().max().tolist(), rel=1e-3)


def test_prior_sensitivity_says_where_a_move_could_not_be_made(monkeypatch):
    fit = fit_claims(*portfolio(rows=600), fixed={"phi": 0.7})
    assert "moves" not in fit.sensitivity(bands=3)
    band = fit.factors(bands=3)["band"]

    def refusing_other_priors(uncapped, smoothing, current, settings):
        if settings.move and smoothing is not fit._smoothing:
            raise InputError("The move would break a band apart.")
        return delivered(uncapped, smoothing, current, settings)

    monkeypatch.setattr(sensitivity, "delivered", refusing_other_priors)
    said = fit.sensitivity(bands=3, move=[f"{band.idxmin()}={band.idxmax()}"])["moves"]
    assert said.str.partition(":")[0].tolist() == ["made", "left out", "left out"]
