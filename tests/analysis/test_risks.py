"""The risk table against hand arithmetic and joint draws, with and without an outside standard."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bym2core as bc
from bym2core.analysis.risks import risk_table
from bym2core.io.graph_files import graph_text
from bym2core.viz.maps.risk_layers import risk_quantities
from bym2core.workflow.standard_strata import members
from tests.analysis.simulated import HELD, grid_graph, smooth_effect

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
GRAPH, AGES, RATES = grid_graph(5), ["0-39", "40-64", "65+"], np.array([0.0004, 0.002, 0.01])
STANDARD = pd.DataFrame({"age": AGES, "cases": (RATES * 1e6).round(), "pop": 1e6})


def rows(years=(2020,)):
    """Risks of about 1.5. The first area has ample data, and the last has none."""
    random = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([GRAPH.ids[:-1], AGES, years], names=["area", "age", "year"]).to_frame(False)
    area, age = GRAPH.ids.get_indexer(frame["area"]), pd.Index(AGES).get_indexer(frame["age"])
    frame["pop"] = random.integers(500, 2000, len(frame)) * np.where(area == 0, 3000, 1)
    frame["by_hand"] = frame["pop"] * RATES[age]
    frame["cases"] = random.poisson(frame["by_hand"] * 1.5 * np.exp(smooth_effect(5)[area] / 2))
    return frame


def fitted(frame=None, **chosen):
    chosen = {"response": "cases", "exposure": "pop", "fixed": HELD} | chosen
    return bc.fit(rows() if frame is None else frame, GRAPH, area="area", **chosen)


@pytest.mark.parametrize(
    "chosen",
    [
        {},
        {"strata": ["age"]},
        {"covariates": ["age"]},
        {"expected": "by_hand"},
        {"strata": ["age"], "standard": STANDARD},
        {"family": "binomial", "exposure": None, "trials": "pop", "covariates": ["age"]},
        {"strata": ["age"], "time": "year"},
        {"strata": ["age"], "time": "year", "standard": STANDARD},
    ],
)
def test_one_footing(chosen):
    table = fitted(rows((2018, 2019, 2020) if "time" in chosen else (2020,)), **chosen).risks()
    ample, empty = table.iloc[0], table.iloc[-1]
    assert ample["relative_risk"] == pytest.approx(ample["observed"] / ample["expected"], rel=0.004)
    assert np.isnan(empty["observed"]) and empty["lower"] < table["relative_risk"].median() < empty["upper"]
    assert ((table["lower"] > 1) == (table["p_above"] >= 0.975)).all()
    assert ((table["upper"] < 1) == (table["p_above"] <= 0.025)).all()
    is_given = "standard" in chosen or "expected" in chosen
    assert (table["observed"].sum() == pytest.approx(table["expected"].sum())) != is_given


def test_a_standard_keeps_the_overall_level():
    fit, frame = fitted(strata=["age"], standard=STANDARD), rows()
    table, draws = fit.risks(), fit.draws(20_000)
    np.testing.assert_allclose(table["expected"].dropna(), frame.groupby("area")["by_hand"].sum())
    risk = np.exp(draws["total"].add(draws["parameters"]["intercept"], axis=0))
    for name, drawn in (
        ("relative_risk", risk.mean()),
        ("lower", risk.quantile(0.025)),
        ("upper", risk.quantile(0.975)),
    ):
        np.testing.assert_allclose(table[name], drawn, rtol=0.025)
    np.testing.assert_allclose(table["p_above"], (risk > 1).mean(), atol=0.015)
    assert fit.areas["rate_per_100k"].iloc[0] == pytest.approx(
        1e5 * frame["cases"].sum() / frame["pop"].sum(), rel=0.01
    )
    assert np.average(fit.factors()["factor"], weights=fit.factors()["expected"]) == pytest.approx(1)


def test_measured_values_give_differences():
    frame = rows().assign(value=lambda frame: 50 + np.log(frame["cases"] + 1), se=lambda frame: 100 / frame["pop"])
    table = fitted(frame, response="value", family="gaussian", exposure=None, se="se").risks()
    assert table["difference"].iloc[0] == pytest.approx(table["raw_difference"].iloc[0], abs=1e-3)
    assert table["expected"].iloc[0] == pytest.approx(np.average(frame["value"], weights=frame["se"] ** -2))
    assert table["difference"].min() < table["difference"].iloc[-1] < table["difference"].max()


def test_hidden_counts_are_ranges():
    frame = rows()
    shown = frame["cases"].astype(str).mask(frame["cases"] < 3, "<3")
    table = fitted(frame.assign(cases=shown), strata=["age"], standard=STANDARD).risks().iloc[:-1]
    true = frame.groupby("area")["cases"].sum() / table["expected"]
    assert table["observed"].isna().any() and (true >= table["smr_low"]).all() and (true <= table["smr_high"]).all()


@pytest.mark.parametrize(
    "standard",
    [
        pd.DataFrame({"Age": ["Under 40", "40 to 64", "65 and over", "All ages"], "Rate": [40, 200, 1000, 300]}),
        pd.DataFrame({"age": ["0–39 ans", "40–64 ans", "65 ans et plus"], "taux": RATES * 1000}),
        pd.DataFrame({"age": ["0-19", "20-39", "40-64", "65-79", "80+"], "deaths": [1, 7, 20, 50, 150], "pop": 1e4}),
    ],
)
def test_standards_as_publishers_write_them(standard):
    table = fitted(strata=["age"], standard=standard).risks()
    np.testing.assert_allclose(table["expected"].dropna(), rows().groupby("area")["by_hand"].sum())


def test_by_period_with_bins_and_costs():
    frame = rows((2018, 2019, 2020))
    frame = frame.assign(age=frame["age"].map(dict(zip(AGES, (20, 50, 70), strict=True))))
    standard = pd.concat(STANDARD.assign(year=2018 + step, cases=STANDARD["cases"] * (1 + step)) for step in range(3))
    chosen = {"strata": ["age"], "bins": {"age": [40, 65]}}
    fit = fitted(frame, standard=standard, time="year", forecast=1, **chosen)
    by_hand = frame[frame["year"] == 2019].groupby("area")["by_hand"].sum()
    np.testing.assert_allclose(fit.risks(period="2019")["expected"].dropna(), 2 * by_hand)
    assert fit.risks(period="2021")["relative_risk"].notna().all() and fit.cross_validate().verdict
    costed = fitted(
        frame.assign(cost=frame["cases"] * (90 + frame["pop"] % 20)), standard=STANDARD, cost="cost", **chosen
    )
    assert costed.severity.areas["expected"].sum() == pytest.approx(costed.severity.areas["observed"].sum())
    assert costed.cross_validate(2).verdict


@pytest.mark.parametrize(
    ("standard", "chosen", "message"),
    [
        (STANDARD.iloc[:2], {}, "data have '65\\+'"),
        (STANDARD.assign(age=["0-44", "45-64", "65+"]), {}, "overlap in part"),
        (pd.concat([STANDARD.assign(sex="F"), STANDARD.assign(sex="M")]), {}, "differ in 'sex'"),
        (pd.DataFrame({"age": AGES, "esp": [47_000, 33_500, 19_500]}), {}, "has only 'esp'"),
        (pd.DataFrame({"age": AGES, "rate": RATES * 10_000}), {}, "standard_per=10000"),
        (STANDARD.assign(cases=[0, 2, 3]), {}, "rate is zero"),
        (STANDARD, {"backfit": True}, "standard fixes them"),
    ],
)
def test_refusals(standard, chosen, message):
    with pytest.raises(bc.InputError, match=message):
        fitted(strata=["age"], standard=standard, **chosen)


def test_a_study_keeps_its_standard_and_its_table(tmp_path):
    rows().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "links.csv").write_text(graph_text(GRAPH, "csv"))
    files = {"data": tmp_path / "rows.csv", "graph": tmp_path / "links.csv", "standard": STANDARD}
    study = bc.run(**files, data_id="area", response="cases", exposure="pop", strata=["age"], fixed=HELD)
    study.write(tmp_path / "out", "study")
    opened = bc.open_study(tmp_path / "out" / "study.bym2")
    pd.testing.assert_frame_equal(opened.risks(), study.risks())
    pd.testing.assert_frame_equal(opened.risks(level=0.8), study.refit().risks(level=0.8))
    assert set(pd.read_csv(tmp_path / "out" / "risks.csv")["reference"]) == {"the outside standard"}
    assert "standard" in [item["role"] for item in json.loads((tmp_path / "out" / "run.json").read_text())["inputs"]]


def test_labels_that_only_look_like_ranges():
    groups = pd.Index(["0-19", "20-39", "40-49", "50-59", "60-69", "70+"])
    assert not members("age", pd.Index(["1", "2", "3", "4", "5", "6"]), groups)[0].any()
    for subtotal in ("18-64", "18+"):
        assert not members("age", pd.Index(["0-39", "40-59", "60+"]), groups.insert(0, subtotal))[0].any()
    assert "starts of groups" in members("age", pd.Index(["20", "40", "60"]), groups)[1][-1]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sets(st.integers(1, 17), min_size=2))
def test_wider_groups_take_each_narrow_one_once(cuts):
    def labels(starts):
        return pd.Index([*(f"{a}-{b - 1}" for a, b in pairwise(starts)), f"{starts[-1]}+"])

    starts = [0, *(5 * cut for cut in sorted(cuts))]
    found, _ = members("age", labels(starts), labels(list(range(0, 95, 5))))
    assert (found.sum(axis=0) == 1).all()
    assert found.argmax(axis=0).tolist() == (np.searchsorted(starts, range(0, 95, 5), "right") - 1).tolist()


@pytest.mark.parametrize(("by", "time"), [("rows", None), ("areas", None), ("rows", "year")])
def test_validation_uses_the_standards_rates(by, time):
    """A standard that is far from the data's own rates scores as its expected counts do, and unlike those rates."""
    frame, skew = rows((2018, 2019, 2020)), np.array([4, 1, 0.5])
    frame["by_hand"] *= skew[pd.Index(AGES).get_indexer(frame["age"])]

    def deviance(**chosen):
        return fitted(frame, time=time, **chosen).cross_validate(2, by=by).table["deviance"].to_numpy()

    outside = deviance(strata=["age"], standard=STANDARD.assign(cases=STANDARD["cases"] * skew))
    # Rows of strata are split in another way than rows with expected counts, so their folds differ by chance.
    np.testing.assert_allclose(outside, deviance(expected="by_hand"), rtol=0.02)
    assert outside.min() > 2 * deviance(strata=["age"]).min()


def test_the_smr_is_mapped_in_the_risks_classes_or_says_that_it_is_not():
    risks = risk_table(fitted(strata=["age"])._smoothing)
    for power, is_shared in ((1.5, True), (3, False)):
        table = risks.table.assign(smr=risks.table["relative_risk"] ** power)
        risk, smr, _ = risk_quantities(replace(risks, table=table))
        assert bool(smr.shared) == is_shared == ("wider scale" not in smr.about) and smr.shared == risk.shared
