from bym2core.ui.state import Visit
from tests.rows.tables import assert_reads_as, reading, strata_table, with_total
from tests.workflow.files import csv_source


def on_data_page(user, pipeline):
    user.app.session_state["visit"] = Visit(pipeline)
    return user.go("data")


def test_a_change_is_made_listed_and_undone(user):
    truth = strata_table(0, sex=["F", "M"])
    on_data_page(user, reading(with_total(truth, "sex", "T"), data_id=None))
    assert user.app.table[0].value["Rows"].tolist() == [75, -25, 50]
    user.set("Column", "sex").set("Value", "M").set("Change", "drop").click("Make this change")
    assert_reads_as(user.pipeline, truth[truth["sex"] == "F"])
    assert "Keep the rows where 'sex!=M'" in user.text()
    user.click("Undo")
    assert_reads_as(user.pipeline, truth)
    assert "Your changes" not in user.text()


def test_stacked_periods_are_all_offered_after_one_is_left_out(user):
    wide = strata_table(2).assign(cases_2020=3, cases_2021=4).drop(columns="cases")
    on_data_page(user, reading(wide, wide="cases_*", where="period=2020"))
    assert user.set("Column", "period").widget("Value").options == ["Choose a value", "2020", "2021"]


def test_a_line_list_meets_its_population_on_the_page(user):
    truth = strata_table(1, 0.0003)
    cases = truth.loc[truth.index.repeat(truth["cases"]), ["area"]].assign(ward="x")
    on_data_page(user, reading(cases, response=None, exposure=None))
    user.set("Each row is one case", True).set("Response", "rows")
    user.upload("Population (optional)", "people.csv", csv_source(truth[["area", "pop"]]).content)
    assert_reads_as(user.set("Exposure", "pop").pipeline, truth)
