import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bym2core as bc
from bym2core.messages import InputError
from tests.rows.tables import assert_reads_as, by_area, cautions, followed, reading, strata_table, used, with_total
from tests.workflow.files import IDS

SEEDS = st.integers(0, 10_000)
LABELS = st.text(st.characters(categories=["L", "N"]), max_size=8).map(lambda text: text and f"{text}~")


@given(SEEDS, LABELS, st.integers(2, 6), st.booleans(), st.sampled_from([0.0002, 0.02]))
@settings(max_examples=30)
def test_a_total_is_found_under_any_label_in_any_order(seed, label, levels, by_year, rate):
    truth = strata_table(seed, rate, group=list("abcdef"[:levels]), year=[2020, 2021][: 1 + by_year])
    pipeline = reading(with_total(truth, "group", label).sample(frac=1, random_state=seed))
    assert_reads_as(pipeline, truth)
    assert not cautions(pipeline)


@given(SEEDS, st.integers(2, 12), st.sampled_from([0.00002, 0.0002, 0.02]), st.booleans())
@settings(max_examples=40)
def test_clean_strata_stay_whole_and_quiet(seed, levels, rate, with_exposure):
    table = strata_table(seed, rate, sex=["F", "M"], age=range(levels))
    pipeline = reading(table, exposure="pop" if with_exposure else None)
    assert len(pipeline.prepared().data.frame) == len(table)
    assert pipeline.data_notes() == list(pipeline.boundaries().notes)


@given(SEEDS, st.integers(60, 3_000), st.sampled_from([[1.0], [0.5, 1.0], [0.25, 0.5, 0.75, 1.0]]))
@settings(max_examples=40)
def test_clean_policies_stay_whole_and_quiet(seed, count, terms):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"area": rng.choice(IDS, count), "pop": rng.choice(terms, count)})
    table["cover"] = rng.choice(["All risks", "Total loss", "Fire"], count, p=[0.5, 0.25, 0.25])
    table = table.assign(age=rng.integers(18, 99, count), cases=rng.poisson(0.3 * table["pop"]))
    pipeline = reading(table)
    assert len(pipeline.prepared().data.frame) == count
    assert not cautions(pipeline)


def test_a_level_with_half_the_people_is_no_total():
    table = strata_table(0, group=["a", "b", "c"])
    table["pop"] = table.groupby("area")["pop"].transform("first") * np.tile([2, 1, 1], len(IDS))
    table["cases"] = np.random.default_rng(0).poisson(0.002 * table["pop"])
    pipeline = reading(table, strata=["group"])
    assert_reads_as(pipeline, table)
    assert not cautions(pipeline)


def test_crossed_totals_and_subtotals_come_apart():
    truth = strata_table(1, sex=["F", "M"], age=["0-4", "5-14", "15-64", "65-79", "80+"])
    table = with_total(truth, "age", "alle")
    table = with_total(with_total(table, "age", "0-14", ["0-4", "5-14"]), "age", "65+", ["65-79", "80+"])
    pipeline = reading(with_total(table, "sex", "T"), strata=["sex", "age"])
    assert_reads_as(pipeline, truth)
    assert set(pipeline.prepared().data.frame["age"]) == set(truth["age"])


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("year!=2020", "year != 2020"),
        (["sex=T", "year!=2020"], "year != 2020"),
        (["sex=F", "year=0"], "sex == 'F'"),
        ("sex!=M", "sex == 'F'"),
    ],
    ids=range(4),
)
def test_a_total_is_known_even_when_some_of_its_parts_are_left_out(where, query):
    truth = strata_table(13, sex=["F", "M"], year=[2020, 2021, 2022])
    table = with_total(with_total(truth, "year", 0), "sex", "T")
    assert_reads_as(reading(table, where=where), truth.query(query))


def test_a_large_table_is_searched_by_a_sample_and_mended_whole():
    truth = strata_table(2, sex=["F", "M"], age=range(100), year=range(2015, 2020))
    assert_reads_as(reading(with_total(truth, "sex", "P")), truth)


def test_a_total_that_no_column_marks_is_found():
    truth = strata_table(3, year=[2020, 2021, 2022])
    assert_reads_as(reading(with_total(truth, "year", 0).drop(columns="year")), truth)


def test_all_causes_shares_its_population_with_the_causes():
    truth = strata_table(4)
    rng = np.random.default_rng(4)
    causes = [truth.assign(cause=name, cases=rng.poisson(9, len(truth))) for name in "xyz"]
    truth["cases"] = sum(part["cases"] for part in causes)
    pipeline = reading(pd.concat([truth.assign(cause="A00-Y89"), *causes]))
    np.testing.assert_array_equal(used(pipeline, "cases"), by_area(truth, "cases"))
    assert_reads_as(followed(pipeline, cautions(pipeline)[0]), truth)


def test_a_total_stands_in_for_parts_that_are_withheld():
    truth = strata_table(5, sex=["F", "M"])
    table = with_total(truth, "sex", "both").astype({"cases": object})
    table.loc[0, "cases"] = "*"
    table = table.drop(index=[5, 8, 9])
    assert_reads_as(reading(table), truth)
    assert "both" not in set(reading(table, strata=["sex"]).prepared().data.frame["sex"])


def test_nothing_is_said_of_cells_in_rows_that_are_left_out():
    truth = strata_table(15, year=[2019, 2020, 2021])
    table = with_total(truth, "year", "Total").astype({"cases": object})
    assert reading(table, covariates=["year"]).prepared().data.frame["year"].dtype == float
    table.loc[:71:3, "cases"] = "Suppressed"
    assert_reads_as(pipeline := reading(table), truth)
    assert not cautions(pipeline)


def test_a_rounded_total_is_used_in_place_of_its_parts():
    truth = strata_table(6, 0.01, sex=["F", "M"])
    table = with_total(truth, "sex", "Persons")
    table[["pop", "cases"]] = (table[["pop", "cases"]] / 5).round() * 5
    np.testing.assert_array_equal(used(reading(table), "cases"), by_area(table[table["sex"] == "Persons"], "cases"))
    assert_reads_as(reading(table, strata=["sex"]), table[table["sex"] != "Persons"])


def test_a_total_that_chance_could_have_made_is_only_doubted():
    truth = strata_table(6, 0.01, sex=["F", "M"]).head(4)
    table = with_total(truth, "sex", "P")
    pipeline = reading(table)
    assert_reads_as(pipeline, table)
    assert_reads_as(followed(pipeline, cautions(pipeline)[0], 1), truth)


def test_a_total_that_is_split_in_two_ways_counts_once():
    truth = strata_table(16, sex=["F", "M"], age=["young", "middle", "old"])
    table = with_total(with_total(truth, "age", "all"), "sex", "all")
    margins = table[(table["sex"] == "all") | (table["age"] == "all")]
    assert_reads_as(reading(margins), truth)
    assert_reads_as(reading(margins.assign(sex=margins["sex"] + margins["age"]).drop(columns="age")), truth)


def test_events_alone_prove_a_total_whose_exposure_is_no_sum():
    truth = strata_table(17, year=[2020, 2021, 2022])
    table = with_total(truth, "year", "2020-22")
    table.loc[len(truth) :, "pop"] //= 3
    assert_reads_as(reading(table), truth)
    rare = strata_table(18, 0.0001, age=list("abcd"))
    assert_reads_as(reading(with_total(rare, "age", 0).query("cases > 0 or age == 0")), rare)


def test_a_disease_of_one_sex_leaves_that_sex_a_part():
    truth = strata_table(19, sex=["F", "M"])
    truth.loc[truth["sex"] == "M", "cases"] = 0
    assert_reads_as(reading(with_total(truth, "sex", "T")), truth)


def test_provinces_that_all_bear_their_capitals_names_are_found_in_each_year():
    truth = strata_table(20, year=[2020, 2021])
    blocks = [with_total(block, "area", block["area"].iloc[2]) for _, block in truth.groupby(truth.index // 10)]
    assert_reads_as(reading(pd.concat(blocks)), truth)


def test_an_empty_count_that_the_total_leaves_nothing_for_may_be_read_as_zero():
    truth = strata_table(9, 0.0001)
    table = with_total(truth, "area", "Brasil")
    pipeline = reading(table.assign(cases=table["cases"].astype(str).replace("0", "")))
    mended = followed(pipeline, cautions(pipeline)[0])
    assert pipeline.prepared().data.frame["cases"].isna().any()
    np.testing.assert_array_equal(mended.prepared().data.frame["cases"], truth["cases"])


def test_a_level_that_is_only_called_a_total_is_doubted_if_it_is_the_larger():
    table = with_total(strata_table(14, sex=["F", "M"]), "sex", "Gesamt").query("sex != 'M'")
    (caution,) = cautions(pipeline := reading(table))
    assert_reads_as(followed(pipeline, caution, 1), table.query("sex == 'Gesamt'"))
    assert not cautions(reading(strata_table(14, cover=["Partial", "Total"])))


def test_totals_can_be_used_as_written():
    table = with_total(strata_table(7, sex=["F", "M"]), "sex", "T")
    assert_reads_as(reading(table, as_written=True), table)


@given(SEEDS, LABELS.filter(bool), st.integers(0, len(IDS)), st.booleans())
@settings(max_examples=20)
def test_the_whole_map_is_found_under_any_name_in_any_place(seed, name, at, by_year):
    truth = strata_table(seed, year=[2020, 2021][: 1 + by_year])
    total = with_total(truth, "area", name).iloc[len(truth) :]
    assert_reads_as(reading(pd.concat([truth[:at], total, truth[at:]])), truth)


@pytest.mark.parametrize("above", [True, False])
def test_provinces_are_found_even_when_one_bears_an_areas_name(above):
    truth = strata_table(8)
    names = ["North", IDS[12], "South"]
    blocks = [with_total(truth[part], "area", name) for part, name in zip(np.s_[:9, 9:17, 17:], names, strict=True)]
    blocks = [block.iloc[np.roll(np.arange(len(block)), above)] for block in blocks]
    assert_reads_as(reading(pd.concat([with_total(truth, "area", "Land").tail(1), *blocks])), truth)


@given(SEEDS)
@settings(max_examples=20)
def test_an_area_that_the_map_lacks_is_no_total(seed):
    table = strata_table(seed)
    table.loc[np.random.default_rng(seed).choice(len(table), 3, replace=False), "area"] = ["x", "y", "z"]
    with pytest.raises(InputError, match="3 of 25 rows match no area"):
        reading(table).prepared()


@pytest.mark.parametrize("label", ["Total", "Brasil"])
@pytest.mark.parametrize("hidden", [0, 3])
def test_a_dash_is_zero_only_if_the_total_needs_it(label, hidden):
    truth = strata_table(9, 0.0001)
    table = with_total(truth, "area", label)
    table.loc[len(truth), "cases"] += hidden
    pipeline = reading(table.assign(cases=table["cases"].astype(str).replace("0", "-")), drop_unmatched=True)
    assert pipeline.prepared().data.frame["cases"].isna().sum() == bool(hidden) * (truth["cases"] == 0).sum()
    assert any("dash" in caution for caution in cautions(pipeline)) == bool(hidden)


def test_namesakes_from_outside_the_map_get_a_remedy():
    truth = strata_table(10).assign(state="ours")
    other = strata_table(11).assign(state="theirs", area=[*IDS[:3], *(f"far {name}" for name in IDS[3:])])
    pipeline = reading(pd.concat([truth, other]))
    with pytest.raises(InputError) as refusal:
        pipeline.prepared()
    assert_reads_as(followed(pipeline, refusal.value.note), truth)
    agreed = pipeline.updated(drop_unmatched=True)
    assert_reads_as(followed(agreed, cautions(agreed)[0]), truth)


def test_the_library_finds_totals_and_takes_the_row_settings():
    truth = strata_table(12, sex=["F", "M"])
    graph, table = reading(truth).graph(), with_total(truth, "sex", "T").set_index("area")
    chosen = {"response": "cases", "exposure": "pop", "fixed": {"sigma": 0.2, "phi": 0.5}}
    np.testing.assert_array_equal(bc.fit(table, graph, **chosen).areas["observed"], by_area(truth, "cases"))
    women = bc.fit(table, graph, where={"sex": "F"}, **chosen)
    np.testing.assert_array_equal(women.areas["observed"], by_area(truth[truth["sex"] == "F"], "cases"))
