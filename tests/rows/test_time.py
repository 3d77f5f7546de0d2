"""With `time`, every event and every person stays in its own period."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bym2core as bc
from bym2core import InputError
from bym2core.notes import Caution
from tests.rows.tables import MAP_PEOPLE, cautions, followed, reading, strata_table, with_total
from tests.workflow.files import IDS

YEARS = [2018, 2019, 2020]


def in_cells(pipeline, column):
    data = pipeline.prepared().data
    sums, known = np.zeros((len(IDS), data.periods.count)), data.periods.of_row >= 0
    np.add.at(sums, (data.area[known], data.periods.of_row[known]), data.frame[column].fillna(0).to_numpy()[known])
    return sums


def cells_of(table, column):
    return table.pivot_table(column, "area", "year", aggfunc="sum", fill_value=0).reindex(IDS).to_numpy()


def assert_cells(pipeline, truth):
    np.testing.assert_allclose(in_cells(pipeline, pipeline.settings.model.response), cells_of(truth, "cases"))
    np.testing.assert_allclose(in_cells(pipeline, pipeline.settings.model.exposure), cells_of(truth, "pop"))
    used = pipeline.tally().reconciliation.loc["Used", ["events", "exposure"]]
    np.testing.assert_allclose(used, truth[["cases", "pop"]].sum())


def over_time(table, population=None, **more):
    return reading(table, population, **{"time": "year"} | more)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["All years", "2018-2020", "", 9999]))
def test_totals_over_years_and_over_sexes_are_left_out(seed, label):
    truth = strata_table(seed, year=YEARS, sex=["F", "M"])
    pipeline = over_time(with_total(with_total(truth, "sex", "Persons"), "year", label))
    assert_cells(pipeline, truth)
    assert not cautions(pipeline)


def test_a_total_stands_in_where_one_period_has_no_parts():
    truth = strata_table(0, year=YEARS, sex=["F", "M"])
    assert_cells(over_time(with_total(truth, "sex", "T").query("year > 2018 or sex == 'T'")), truth)
    assert_cells(over_time(with_total(truth, "sex", "T").query("year > 2018 or sex != 'T'")), truth)


def test_wide_columns_become_periods():
    truth = strata_table(1, year=YEARS)
    wide = truth.pivot(index="area", columns="year")
    wide = wide.set_axis([f"{name}_{year}" for name, year in wide.columns], axis=1).reset_index()
    with pytest.raises(InputError) as error:
        over_time(wide).prepared()
    assert_cells(over_time(wide, **error.value.remedies[0]), truth)


def test_the_column_must_be_the_tables_own_and_free():
    table = strata_table(1, year=YEARS)
    for name in ("period", "height"):
        with pytest.raises(InputError, match="no column") as error:
            over_time(table, time=name).prepared()
        assert {"time": "year"} in error.value.remedies
    for name in ("area", "pop"):
        with pytest.raises(InputError, match="cannot be the periods"):
            over_time(table, time=name).prepared()
    assert_cells(over_time(table, time="YEAR"), table)


def test_a_remedy_keeps_the_rows_that_were_chosen():
    truth = strata_table(2, year=YEARS, sex=["F", "M"])
    for stray in (1900, 9999):
        table = pd.concat([truth, truth.head(1).assign(year=stray)])
        pipeline = over_time(table, where=["sex=F"])
        try:
            note = next(note for note in pipeline.prepared().data.periods.notes if isinstance(note, Caution))
        except InputError as error:
            note = error.note
        assert_cells(followed(pipeline, note), truth.query("sex == 'F'"))


def test_a_stray_date_can_be_left_out_by_its_label():
    truth = strata_table(2, year=[f"{year}-01-01 00:00:00" for year in YEARS])
    pipeline = over_time(pd.concat([truth, truth.head(1).assign(year="1900-01-20 00:00:00")]))
    with pytest.raises(InputError) as error:
        pipeline.prepared()
    assert_cells(followed(pipeline, error.value.note), truth)


@pytest.mark.parametrize("more", [{}, {"exposure_once": True}])
def test_rows_with_no_period_are_accounted_for(more):
    table = strata_table(3, year=YEARS).astype({"year": object})
    table.loc[[0, 1], "year"] = [None, "n/a"]
    pipeline = over_time(table, **more)
    assert_cells(pipeline, table.iloc[2:])
    assert pipeline.tally().reconciliation.loc["Left out: no value of 'year'", "rows"] == -2


def test_a_duplicate_within_a_period_is_doubted():
    table = strata_table(4, year=YEARS)
    (caution,) = cautions(over_time(pd.concat([table, table.head(1)])))
    assert f"several rows in a period, where most have one: '{IDS[0]}'" in caution


def test_a_repeated_population_counts_once_in_each_period_however_it_is_spelt():
    truth = strata_table(5, year=["2019Q1", "2019Q2"])
    table = pd.concat([truth.assign(cause="a"), truth.assign(cause="b")])
    pipeline = over_time(table)
    assert_cells(followed(pipeline, cautions(pipeline)[0]), truth.assign(cases=2 * truth["cases"]))
    table["year"] = table["year"].where(table["cause"] == "a", table["year"].str.replace("Q", " q"))
    assert_cells(over_time(table, exposure_once=True), truth.assign(cases=2 * truth["cases"]))


def test_a_cancellation_stays_in_its_period():
    rows = [(area, f"{area}-{number}", year, 1.0, 1) for area in IDS for number in range(4) for year in YEARS]
    table = pd.DataFrame(rows, columns=["area", "policy", "year", "pop", "cases"]).drop(index=2)
    table.loc[-1] = (IDS[0], f"{IDS[0]}-0", 2020, -0.5, 0)
    assert_cells(over_time(table), table)


@pytest.mark.parametrize("respell", [str, "FY{}".format, "{}-07-01".format])
@pytest.mark.parametrize("name", ["year", "Jahr"])
def test_a_population_table_is_joined_by_period_and_its_other_years_are_not_zeros(name, respell):
    whole = strata_table(6, year=[2017, *YEARS, 2021])
    truth = whole[whole["year"].isin(YEARS)]
    people = whole[["area", "pop"]].assign(**{name: whole["year"].map(respell)})
    listed = truth.loc[truth.index.repeat(truth["cases"]), ["area", "year"]].assign(cases=1)
    for cases in (truth.drop(columns="pop"), listed):
        pipeline = over_time(cases, people)
        assert_cells(pipeline, truth)
        assert not cautions(pipeline)


def test_a_population_without_periods_serves_each_and_a_yearly_one_its_quarters():
    truth = strata_table(7, year=["2019Q3", "2019Q4", "2020Q1"])
    truth["pop"] = truth.groupby("area")["pop"].transform("first")
    pipeline = over_time(truth.drop(columns="pop"), truth[["area", "pop"]].drop_duplicates())
    assert_cells(pipeline, truth)
    assert not cautions(pipeline)
    assert any("same population was used for every period" in note for note in pipeline.data_notes())
    truth["pop"] += 100 * (truth["year"] == "2020Q1")
    yearly = truth[["area", "pop"]].assign(year=truth["year"].str[:4]).drop_duplicates()
    assert_cells(over_time(truth.drop(columns="pop"), yearly), truth)
    with pytest.raises(InputError, match="nothing for rows"):
        over_time(truth.drop(columns="pop"), yearly.replace("2020", "2018")).prepared()


@pytest.mark.parametrize("rate", [0.0002, 0.02])
def test_an_area_that_enters_late_has_no_data_before(rate):
    whole = strata_table(8, rate, year=YEARS)
    late = whole.drop(columns="pop").iloc[1:]
    assert_cells(over_time(late, whole.drop(columns="cases")), whole.iloc[1:])
    assert_cells(over_time(late, exposure="people"), late.assign(pop=MAP_PEOPLE.repeat(len(YEARS))[1:]))


def test_counts_that_leave_out_their_zeros_get_them_back():
    whole = strata_table(8, 0.0003, year=YEARS)
    pipeline = over_time(whole.query("cases > 0").drop(columns="pop"), whole.drop(columns="cases"))
    assert_cells(pipeline, whole)
    assert "taken to have none" in cautions(pipeline)[0]


def test_a_list_of_cases_with_an_empty_period_is_doubted():
    listed = strata_table(8, year=[2018, 2019, 2021])[["area", "year"]].assign(cases=1)
    assert "no area has one in '2020'" in cautions(over_time(listed, exposure="people"))[0]


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(2, 150), st.sampled_from([200, 3_000]))
def test_clean_policies_get_no_caution_and_lose_no_row(seed, periods, rows):
    rng = np.random.default_rng(seed)
    levels = {"area": IDS, "year": range(periods), "cover": list("abc"), "age": range(18, 30), "pop": [0.5, 1, 1]}
    table = pd.DataFrame({name: rng.choice(list(values), rows) for name, values in levels.items()})
    pipeline = over_time(table.assign(cases=rng.poisson(0.4 * table["pop"])))
    assert not cautions(pipeline)
    assert len(pipeline.prepared().data.frame) == rows


@pytest.mark.parametrize("more", [{}, {"exposure_once": True}])
def test_the_maps_population_counts_in_each_period_of_a_list_of_cases(more):
    truth = strata_table(9, rate=0.0002, year=YEARS).assign(pop=MAP_PEOPLE.repeat(len(YEARS)))
    listed = truth.loc[truth.index.repeat(truth["cases"]), ["area", "year"]]
    assert_cells(over_time(listed, count_rows=True, response="rows", exposure="people", **more), truth)


def test_hidden_counts_keep_their_periods():
    table = strata_table(10, rate=0.001, year=["2018/19", "2019/20", "2020/21"])
    hidden = (table["cases"] < 5).to_numpy()
    written = table.assign(cases=table["cases"].astype(str).mask(hidden, "<5"))
    pipeline = over_time(written.drop(columns="pop"), table.drop(columns="cases"), interaction="none")
    cells = pipeline.estimate().over_time.area_periods
    assert hidden.any()
    np.testing.assert_array_equal(cells["observed"].isna(), hidden)
    np.testing.assert_allclose(cells["exposure"], table["pop"])


def test_months_that_recur_each_year_are_doubted():
    table = strata_table(11, year=YEARS, month=range(1, 13))
    assert cautions(over_time(table, time="month"))[0].remedies[0].keywords == {"time": "year"}
    assert not cautions(over_time(table))
    assert not cautions(over_time(table, time="month", where=["year=2019"]))


def offered(table, **more):
    notes = [note for note in reading(table, **more).data_notes() if "looks like periods" in note]
    assert not any(isinstance(note, Caution) for note in notes)
    return [remedy.keywords["time"] for note in notes for remedy in note.remedies]


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("year", YEARS),
        ("AccidentYear", YEARS),
        ("vuosi", YEARS),
        ("x", ["2019Q4", "2020Q1"]),
        ("x", ["2018/19", "2019/20"]),
        ("x", ["Wave 1", "Wave 2"]),
        ("date", ["2019-01-31", "2019-02-28"]),
        ("period", [1, 2, 3]),
    ],
)
def test_periods_are_offered(name, levels):
    assert offered(strata_table(12, **{name: levels})) == [name]


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("birth_year", YEARS),
        ("VehYear", YEARS),
        ("Baujahr", YEARS),
        ("annee_de_naissance", YEARS),
        ("age", range(18, 30)),
        ("group", [1, 2, 3]),
        ("years_insured", [1, 2, 3]),
        ("excess", [1900, 2000, 2100]),
        ("year", [2019]),
        ("time", ["08:15:00", "09:40:00", "10:05:00"]),
    ],
)
def test_other_numbers_are_not_offered(name, levels):
    assert offered(strata_table(13, **{name: levels})) == []


def test_structure_alone_tells_years_of_birth_and_years_that_belong_to_an_area():
    table = strata_table(14, policy=range(60))
    born = np.random.default_rng(0).normal(1975, 12, len(table)).round()
    assert offered(table.assign(syntymävuosi=born)) == []
    assert offered(table.assign(year=2015 + table["area"].map(IDS.index) % 3)) == []


def test_nothing_is_offered_that_the_model_has_or_cannot_take():
    table = strata_table(15, year=YEARS)
    for more in ({"covariates": ["year"]}, {"strata": ["year"]}, {"model": "besag"}, {"time": "year"}):
        assert offered(table, **more) == []


def test_python_gets_the_offer_without_a_warning(recwarn):
    table, graph = strata_table(16, year=YEARS), reading(strata_table(16)).graph()
    columns = {"area": "area", "response": "cases", "exposure": "pop"}
    assert any("looks like periods" in note for note in bc.fit(table, graph, **columns).notes)
    assert not [warning for warning in recwarn if "periods" in str(warning.message)]
    assert not any("looks like periods" in note for note in bc.fit(table, graph, scale_model=False, **columns).notes)
