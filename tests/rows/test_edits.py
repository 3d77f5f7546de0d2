import numpy as np
import pandas as pd
import pytest

from bym2core.io.rows.wide import pooling_remedies
from bym2core.messages import InputError
from bym2core.settings import RowSettings
from bym2core.workflow.changes import changes_of
from bym2core.workflow.understanding import understanding
from tests.rows.tables import assert_reads_as, cautions, followed, reading, strata_table, used, with_total

TABLE = strata_table(0, **{"sex=": ["F", "M", "X"], "year": [2019, 2020, 2021]})


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("sex==F", "`sex=` == 'F'"),
        ({"SEX=": ["f", "M"], "year": 2020.0}, "`sex=` != 'X' and year == 2020"),
        (["year != 2020", "sex=!=X"], "year != 2020 and `sex=` != 'X'"),
        (["year>=2020", "year<2021"], "year == 2020"),
    ],
    ids=range(4),
)
def test_where_keeps_what_pandas_would(where, query):
    pipeline = reading(TABLE, where=where)
    assert_reads_as(pipeline, TABLE.query(query))
    assert pipeline.tally().reconciliation.loc["In the file"].tolist() == [225, *TABLE[["cases", "pop"]].sum()]


def test_dates_compare_as_dates():
    table = TABLE.assign(day=TABLE["year"].astype(str) + "-06-30 12:00")
    assert_reads_as(reading(table, where="day<=2020-06-30"), table[table["year"] <= 2020])


@pytest.mark.parametrize(
    ("chosen", "said"),
    [
        ({"where": "gender=F"}, "does not test a column"),
        ({"where": "year=1999"}, "has no '1999'. It has '2019'"),
        ({"where": "year>soon"}, "cannot be compared"),
        ({"where": "year>2030"}, "No row meets"),
        ({"recode": "year=2019"}, "column:old=new"),
        ({"wide": "deaths*"}, "No columns fit"),
    ],
    ids=range(6),
)
def test_an_entry_that_cannot_be_followed_is_refused(chosen, said):
    with pytest.raises(InputError, match=said):
        reading(TABLE, **chosen).table()


def test_an_entry_that_changes_nothing_is_said():
    assert len(cautions(reading(TABLE, missing="cases=-1", where="year!=1999"))) == 2


def test_codes_are_read_as_missing_zero_or_another_value():
    table = TABLE.astype({"cases": object})
    table.loc[[0, 1], "cases"] = ["keine", "k.A."]
    chosen = {"zero": {"cases": "keine"}, "missing": "k.A.", "recode": {"sex=": {"F": "M", "M": "F"}}}
    frame = reading(table, covariates=["sex="], **chosen).prepared().data.frame
    np.testing.assert_array_equal(frame["cases"][:3], [0, np.nan, TABLE["cases"][2]])
    assert frame["sex="].tolist() == TABLE["sex="].replace({"F": "M", "M": "F"}).tolist()


def wide_table():
    truth = strata_table(1, year=[2020, 2021, 2022])
    wide = truth.pivot(index="area", columns="year")
    return truth, wide.set_axis([f"{name}_{year}" for name, year in wide.columns], axis=1).reset_index()


def test_wide_columns_become_periods_by_one_remedy():
    truth, wide = wide_table()
    pipeline = reading(wide.assign(cases_total=1))
    with pytest.raises(InputError, match="one for each period") as refusal:
        pipeline.prepared()
    stacked = followed(pipeline, refusal.value.note)
    assert_reads_as(stacked, truth)
    assert_reads_as(stacked.updated(where="period>2020"), truth[truth["year"] > 2020])


def test_bare_years_stack_beside_one_population():
    truth, wide = wide_table()
    wide = wide.filter(regex="area|cases|pop_2020").rename(columns=lambda name: name.removeprefix("cases_"))
    pipeline = reading(wide, wide="*", response="value", exposure="pop_2020")
    assert_reads_as(pipeline, truth.assign(pop=truth.groupby("area")["pop"].transform("first")))
    assert not cautions(pipeline)


def test_some_of_the_years_can_be_pooled():
    truth, wide = wide_table()
    repeated = {"response": ["cases_2021", "cases_2022"], "exposure": ["pop_2021", "pop_2022"]}
    (remedy,) = pooling_remedies(list(wide), repeated)
    assert_reads_as(reading(wide, **remedy.keywords), truth[truth["year"] > 2020])
    short = wide.rename(columns=lambda name: name.replace("_20", "").upper()).rename(columns={"AREA": "area"})
    (remedy,) = pooling_remedies(list(short), {"response": ["CASES20", "CASES22"], "exposure": ["POP20", "POP22"]})
    assert_reads_as(reading(short, **remedy.keywords), truth[truth["year"] != 2021])
    assert not pooling_remedies(list(wide), {"response": ["cases_2021", "pop_2020"]})


@pytest.mark.parametrize(
    ("code", "certain"),
    [(-666666666, True), (999999999, True), (-999, True), (-1, False), (999999, True), (555555, False)],
)
def test_a_code_in_a_covariate_is_read_as_missing_or_doubted(code, certain):
    table = strata_table(2).assign(income=np.linspace(30_000, 90_000, 25).round())
    table.loc[4, "income"] = code
    pipeline = reading(table, covariates=["income"])
    (caution,) = cautions(pipeline)
    assert pipeline.prepared().data.frame["income"].isna().sum() == certain
    mended = pipeline if certain else followed(pipeline, caution)
    assert mended.tally().reconciliation.loc["Used", "events"] == table["cases"].drop(4).sum()
    assert pipeline.updated(as_written=True).prepared().data.frame["income"].iloc[4] == code


def test_repeated_digits_among_like_values_are_values():
    table = strata_table(3).assign(income=np.linspace(30_000, 99_999, 25), age=np.linspace(11, 99, 25).round())
    table.loc[0, ["pop", "cases"]] = [512_345, 999]
    assert not cautions(reading(table, covariates=["income", "age"]))


@pytest.mark.parametrize("code", [9999, 50_000])
def test_a_count_above_its_population_is_doubted_once_and_remedies_add_up(code):
    table = strata_table(4).assign(note="?")
    table.loc[3, ["pop", "cases"]] = [4_000, code]
    pipeline = reading(table, missing="note=?")
    (caution,) = cautions(pipeline)
    mended = followed(pipeline, caution)
    assert mended.settings.rows == RowSettings(missing=["note=?", f"cases={code}"])
    assert used(mended, "cases").sum() == table["cases"].drop(3).sum()


def test_thousands_that_were_read_as_decimals_show_in_the_rates():
    truth = strata_table(6, 0.01)
    written = truth.assign(base=(truth["pop"] / 1000).map("{:.3f}".format)).drop(columns="pop")
    pipeline = reading(written, exposure="base")
    assert_reads_as(followed(pipeline, cautions(pipeline)[0]), truth)
    assert not cautions(reading(written.assign(base=(truth["pop"] * 0.01037).round(3)), exposure="base"))


def test_codes_that_all_end_in_letters_are_categories():
    table = strata_table(7).assign(power=[f"{60 + number} PS" for number in range(25)])
    assert reading(table, covariates=["power"]).prepared().data.frame["power"].tolist() == table["power"].tolist()


def test_each_change_is_listed_and_undone_alone():
    pipeline = reading(TABLE, where=["year=2019", "year=2020"], as_written=True)
    listed = {change.text: change.undo for change in changes_of(pipeline.settings)}
    assert len(listed) == 4
    undone = pipeline.updated(**listed["Keep the rows where 'year=2019'"])
    assert_reads_as(undone, TABLE[TABLE["year"] == 2020])


def test_the_table_as_understood_marks_rows_and_cells():
    table = with_total(strata_table(5, sex=["F", "M"], year=[2020, 2021]), "sex", "T").astype({"cases": object})
    table = pd.concat([table, table.head(1).assign(area="nowhere", cases="<5", year=2021)])
    found = understanding(reading(table, where="year=2021"))
    counts = found.first.reasons.value_counts()
    assert (counts[""], counts["'year' is not '2021'"], counts["no matching area"]) == (50, 75, 1)
    assert found.marked_rows == 101
    assert found.first.cells.to_numpy()[found.first.doubtful.to_numpy()].tolist() == ["<5"]
