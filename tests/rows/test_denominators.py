import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core.io.rows.strata import shared_levels
from bym2core.messages import InputError
from tests.analysis.simulated import HELD
from tests.rows.tables import (
    MAP_PEOPLE,
    assert_reads_as,
    by_area,
    cautions,
    followed,
    reading,
    strata_table,
    used,
    with_total,
)
from tests.workflow.files import IDS

BANDS = {"under 15": 7, "15-64": 40, "65 and over": 91}


def by_cause(truth, seed=0):
    """Each row split into causes that repeat its population. A cause with no events has no row."""
    shares = np.random.default_rng(seed).multinomial(truth["cases"], [0.5, 0.3, 0.2])
    parts = pd.concat(truth.assign(cause=name, cases=counts) for name, counts in zip("xyz", shares.T, strict=True))
    return parts[(parts["cases"] > 0) | (parts["cause"] == "x")].sort_values("area", kind="stable")


def line_list(truth):
    return truth.loc[truth.index.repeat(truth["cases"])].drop(columns=["pop", "cases"])


@pytest.mark.parametrize(
    "levels", [{}, {"year": [2020, 2021]}, {"sex": ["F", "M"], "age": list(BANDS)}], ids=["plain", "years", "strata"]
)
def test_a_repeated_population_is_doubted_and_counted_once(levels):
    truth = strata_table(0, **levels)
    table = by_cause(truth)
    pipeline = reading(table)
    assert_reads_as(pipeline, table)
    (caution,) = cautions(pipeline)
    assert_reads_as(followed(pipeline, caution), truth)
    assert not cautions(followed(pipeline, caution))


@pytest.mark.parametrize(
    "periods",
    [
        [2019, 2020],
        ["2019Q1", "2019Q2"],
        ["2019/20", "2020/21"],
        ["31.12.2019", "31.12.2020"],
        [201901, 201902],
        ["FY19", "FY20"],
        ["janv.", "févr."],
        ["令和2年", "令和3年"],
        [2563, 2564],
    ],
    ids=range(9),
)
def test_one_census_population_may_stand_for_each_period(periods):
    table = strata_table(1, vuosi=periods)
    table["pop"] = table.groupby("area")["pop"].transform("first")
    assert not cautions(reading(table))


def test_whole_years_among_policies_of_any_length_are_no_repeated_population():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": rng.choice(IDS, 3_000), "pop": np.minimum(rng.uniform(0, 3, 3_000), 1)})
    assert not cautions(reading(table.assign(cases=rng.poisson(0.2 * table["pop"]))))


def test_numbered_causes_are_no_periods():
    assert cautions(reading(by_cause(strata_table(2)).replace({"cause": {"x": 410, "y": 411, "z": 412}})))


def test_periods_that_a_table_without_zeros_leaves_out_have_no_events():
    truth = strata_table(6, 0.0002, week=[1, 2, 3]).assign(pop=MAP_PEOPLE.repeat(3))
    assert_reads_as(reading(truth[truth["cases"] > 0].drop(columns="pop"), exposure="people"), truth)


def test_rates_by_cause_may_share_a_population():
    assert not cautions(reading(by_cause(strata_table(2)), covariates=["cause"]))


def test_an_exposure_that_differs_cannot_count_once():
    with pytest.raises(InputError, match="differs between rows 2, 3 of 'a000'"):
        reading(strata_table(3, sex=["F", "M"]), exposure_once=True).prepared()


def test_hidden_counts_add_up_to_a_range():
    table = by_cause(strata_table(4, 0.01)).astype({"cases": object})
    first = table.iloc[1:3]["cases"].sum()
    table.iloc[0, table.columns.get_loc("cases")] = "1-4"
    frame = reading(table, exposure_once=True).prepared().data.frame
    assert frame.iloc[0][["cases (at least)", "cases (at most)"]].tolist() == [first + 1, first + 4]
    assert frame["cases"].isna().tolist() == [True] + [False] * 24


def test_a_line_list_takes_the_maps_population_and_areas_without_a_case_have_none():
    truth = strata_table(5, 0.0002).assign(pop=MAP_PEOPLE)
    cases = line_list(truth)
    pipeline = reading(cases.assign(date=pd.date_range("2020", periods=len(cases))), response=None, exposure="people")
    with pytest.raises(InputError) as refusal:
        pipeline.prepared()
    counted = followed(pipeline, refusal.value.note)
    assert (truth["cases"] == 0).any()
    assert_reads_as(counted, truth)
    assert not cautions(counted)
    assert counted.updated(fixed=HELD).estimate().has_data.all()


def test_the_maps_population_counts_for_each_period_of_a_table_of_counts():
    truth = strata_table(6, year=[2020, 2021]).assign(pop=MAP_PEOPLE.repeat(2))
    assert_reads_as(reading(by_cause(truth).drop(columns="pop"), exposure="people"), truth)


def test_strata_need_a_population_by_stratum():
    with pytest.raises(InputError, match="differ by 'sex'"):
        reading(strata_table(7, sex=["F", "M"]), exposure="people", strata=["sex"]).prepared()


def test_a_line_list_and_a_population_table_fit_as_the_merged_table_does():
    truth = strata_table(8, 0.0001, sex=["F", "M"], age=list(BANDS))
    people = pd.concat([with_total(truth, "sex", "T"), truth.head(2).assign(area="abroad")]).drop(columns="cases")
    cases = line_list(truth).replace({"age": BANDS})
    chosen = {"strata": ["sex", "age"], "fixed": HELD}
    pipeline = reading(cases, people, count_rows=True, response="rows", **chosen)
    assert_reads_as(pipeline, truth)
    assert not cautions(pipeline)
    pd.testing.assert_frame_equal(pipeline.estimate().areas, reading(truth, **chosen).estimate().areas, rtol=1e-6)
    assert_reads_as(pipeline.updated(strata=None), truth)
    assert_reads_as(pipeline.updated(where="sex=F"), truth[truth["sex"] == "F"])


def test_levels_that_the_population_lacks_can_be_recoded():
    truth = strata_table(9, sex=["Female", "Male"])
    cases = truth.drop(columns="pop").assign(sex=truth["sex"].str[0])
    pipeline = reading(cases, truth.drop(columns="cases"), strata=["sex"])
    with pytest.raises(InputError, match="The cases have 'F', 'M'") as refusal:
        pipeline.prepared()
    assert_reads_as(followed(pipeline, refusal.value.note), truth)


def test_cases_without_a_population_stop_the_fit_until_they_are_left_out():
    truth = strata_table(10)
    pipeline = reading(truth.drop(columns="pop"), truth.drop(columns="cases")[1:])
    with pytest.raises(InputError, match="nothing for row 2, in 'a000'") as refusal:
        pipeline.prepared()
    assert_reads_as(followed(pipeline, refusal.value.note), truth[1:])


def test_years_of_population_that_have_no_cases_are_doubted():
    truth = strata_table(11, year=[2019, 2020, 2021])
    late = truth[truth["year"] > 2019]
    pipeline = reading(late.drop(columns="pop"), truth.drop(columns="cases"))
    assert_reads_as(followed(pipeline, cautions(pipeline)[0]), late)


@pytest.mark.parametrize(
    ("groups", "ages", "right"),
    [
        (["Y_LT5", "Y5-9", "Y_GE10"], [0, 4.5, 5, 9, 25], [0, 0, 1, 1, 2]),
        (["1-4", "<1", "5+"], [0, 1, 5], [1, 0, 2]),
        (["0", "20", "65"], [19, 20, 104], [0, 1, 2]),
    ],
    ids=range(3),
)
def test_exact_ages_fall_into_their_groups(groups, ages, right):
    assert shared_levels(pd.Series(ages, name="age"), pd.Series(groups))[0].tolist() == right


@pytest.mark.parametrize(("groups", "value"), [(["1", "2"], 9), (["0-64", "65+"], 999), (["0-4", "10-14"], 7)])
def test_a_code_or_a_gap_falls_into_no_group(groups, value):
    with pytest.raises(InputError, match=f"have '{value}'"):
        shared_levels(pd.Series([value], name="age"), pd.Series(groups))


def transactions(seed):
    rng = np.random.default_rng(seed)
    written = pd.DataFrame({"policy": [f"P{number}" for number in range(600)], "area": rng.choice(IDS, 600)})
    written = written.assign(cover=rng.choice(["a", "b"], 600), pop=rng.choice([0.5, 1.0], 600))
    written["cases"] = rng.poisson(0.3, 600)
    written["cost"] = written["cases"] * rng.integers(100, 900, 600)
    cancelled = written.sample(40, random_state=seed)
    cancelled = cancelled.assign(pop=-cancelled["pop"] * rng.choice([0.3, 1.0], 40), cases=0, cost=0)
    return written, pd.concat([written, cancelled], ignore_index=True)


@given(st.integers(0, 1_000), st.booleans())
@settings(max_examples=16)
def test_cancellations_net_off_and_every_cell_keeps_its_sums(seed, numbered):
    table = transactions(seed)[1]
    pipeline = reading(table if numbered else table.drop(columns="policy"), covariates=["cover"], cost="cost")
    data = pipeline.prepared().data
    net = data.frame.assign(area=np.array(IDS)[data.area]).groupby(["area", "cover"]).sum()
    pd.testing.assert_frame_equal(net, table.groupby(["area", "cover"]).sum()[net.columns], check_dtype=False)
    assert (data.frame[["pop", "cases"]] >= 0).all(axis=None)
    assert not ((data.frame["pop"] == 0) & (data.frame["cases"] > 0)).any()
    assert len(data.frame) > 550
    assert bool(cautions(pipeline)) != numbered


def test_a_claim_that_is_reversed_goes_with_its_cost():
    written = transactions(0)[0]
    undone = written[written["cases"] > 0].head(5)
    table = pd.concat([written, undone.assign(pop=0, cases=-undone["cases"], cost=-undone["cost"])])
    np.testing.assert_allclose(used(reading(table, cost="cost"), "cost"), by_area(written.drop(undone.index), "cost"))


def test_claims_on_rows_of_their_own_and_cancellations_at_a_later_age_join_their_policies():
    written = transactions(3)[0].assign(age=np.arange(600) % 50)
    cancelled = written[written["cases"] == 0].head(30).assign(pop=-0.25, age=lambda rows: rows["age"] + 1)
    table = pd.concat([written.assign(cases=0), written[written["cases"] > 0].assign(pop=0), cancelled])
    pipeline = reading(table, covariates=["age"])
    assert_reads_as(pipeline, table)
    assert pipeline.prepared().data.frame["age"].tolist() == written["age"].tolist()


def test_a_negative_count_that_reverses_nothing_is_offered_as_a_code():
    table = transactions(1)[0]
    table.loc[[3, 50], "cases"] = -1
    with pytest.raises(InputError, match="is negative") as refusal:
        reading(table).prepared()
    assert refusal.value.remedies == [{"missing": ["cases=-1"]}]


def test_a_cancellation_beyond_all_that_its_area_has_is_refused():
    table = transactions(2)[1]
    table.loc[len(table) - 1, "pop"] = -500
    with pytest.raises(InputError, match=r"In rows? .*641, 'pop' is negative, by more than"):
        reading(table).prepared()
