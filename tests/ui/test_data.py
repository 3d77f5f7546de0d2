"""Uploads, ids and the neighbour graph."""

import io
import zipfile

import pandas as pd

from bym2core.io.graph_files import graph_text
from bym2core.samples import sample_path
from bym2core.ui import area_picker
from bym2core.workflow.study_file import study_bytes

TABLE = "fips,cases,population\n37009,3,1000\n37005,1,500\n37171,9,3000\n"


def test_a_failed_upload_loses_nothing(user):
    before = user.holding("nc_sids", fitted=True).go("data").pipeline
    for label in ("Boundaries", "Table (optional)", "Saved study"):
        user.upload(label, "**broken**.zip", b"PK\x03\x04 cut short")
        assert r"\*\*broken\*\*" in user.app.error[-1].value
        assert user.pipeline == before
    assert user.go("results").shows_results()


def test_a_shapefile_may_come_one_part_at_a_time(user):
    with zipfile.ZipFile(sample_path("nc_sids.zip")) as archive:
        parts = {name[-3:]: (name, archive.read(name)) for name in archive.namelist()}
    assert ".dbf" in user.upload("Boundaries", *parts["shp"]).text("error")
    user.upload("Boundaries", *parts["dbf"]).upload("Boundaries", *parts["shx"])
    assert not user.app.error
    assert "100 areas" in user.text()
    assert len(user.pipeline.inputs.areas) == 3


def test_only_safe_columns_are_chosen_for_the_user(user):
    user.upload("Boundaries", "nc_sids.zip")
    assert (user.settings["response"], user.settings["label"]) == (None, "NAME")
    assert user.go("model").widget("Fit").disabled
    user.go("data").upload("Table (optional)", "cases.csv", TABLE)
    assert "All 3 rows match" in user.text("success")
    assert (user.settings["response"], user.settings["exposure"]) == ("cases", "population")
    user.upload("Table (optional)", "two.csv", "fips,deaths,claims,population\n37009,3,1,9\n37005,1,2,5\n")
    assert (user.settings["response"], user.settings["exposure"]) == (None, "population")


def test_own_boundaries_leave_the_sample_behind(user):
    user.click("Tokyo mortality").go("data").upload("Boundaries", "columbus.zip")
    assert user.pipeline.inputs.data is None
    assert user.settings["response"] is None
    assert not user.app.error


def test_unmatched_rows_stop_the_work_until_accepted_for_this_very_table(user):
    user.upload("Boundaries", "nc_sids.zip").upload("Table (optional)", "cases.csv", TABLE + "99999,13,500\n")
    assert "'99999'" in user.text("warning")
    assert "50.0% of the events" in user.text("warning")
    assert "Some rows match no area" in user.go("model").text("info")
    user.go("data").set("Leave out the rows that match no area", True)
    assert not user.go("model").widget("Fit").disabled
    user.go("data").upload("Table (optional)", "other.csv", TABLE + "88888,1,5\n")
    assert not user.settings["drop_unmatched"]


def test_a_workbook_with_two_sheets_asks_which(user):
    workbook, table = io.BytesIO(), pd.read_csv(io.StringIO(TABLE))
    with pd.ExcelWriter(workbook) as writer:
        table.to_excel(writer, sheet_name="2023", index=False)
        table.head(2).to_excel(writer, sheet_name="2024", index=False)
    user.upload("Boundaries", "nc_sids.zip").upload("Table (optional)", "years.xlsx", workbook.getvalue())
    assert user.pipeline.inputs.data is None
    assert "All 2 rows match" in user.set("Sheet", "2024").text()
    assert "All 3 rows match" in user.set("Sheet", "2023").text()


def test_a_reading_option_that_breaks_the_file_can_be_taken_back(user):
    user.holding("nc_sids").go("data").set("Encoding of the boundaries", "nonsense")
    assert "not a known encoding" in user.text("error")
    assert "not a known encoding" in user.go("results").text("info")
    assert not user.go("data").set("Encoding of the boundaries", "").app.error
    assert user.settings["response"] == "SID74"


def test_links_are_added_removed_and_undone(user):
    links = user.holding("nc_sids").go("neighbours").pipeline.graph().n_links
    user.set("One area", "37009").set("The other area", "37019").click("Add the link")
    assert user.app.metric[1].value == str(links + 1)
    assert user.click("Remove the link").settings["add_links"] == user.settings["remove_links"] == ()
    user.set("The other area", "37005").click("Remove the link")
    assert "37005" not in user.pipeline.graph().neighbours("37009")
    assert user.click("Undo").pipeline.graph().n_links == links


def test_on_a_large_map_areas_are_typed_by_id_or_name(user, monkeypatch):
    monkeypatch.setattr(area_picker, "MOST_LISTED", 10)
    user.holding("nc_sids", fitted=True).go("factors")
    assert user.set("Base area", "ashe").settings["base"] == "37009"
    assert "There is no area 'Atlantis'" in user.set("Base area", "Atlantis").text("error")
    user.go("neighbours").set("One area", "Ashe").set("The other area", "37019").click("Add the link")
    assert user.settings["add_links"] == (("37009", "37019"),)


def test_a_graph_file_replaces_the_rule(user):
    rook = user.holding("nc_sids", rule="rook").pipeline.graph()
    user.go("neighbours").upload("Graph file", "other.gal", "2\na 1\nb\nb 1\na\n")
    assert "not the areas' ids" in user.text("error")
    assert user.settings["rule"] == "rook"
    user.upload("Graph file", "rook.gal", graph_text(rook, "gal"))
    assert not user.app.error
    assert not user.app.radio
    assert user.pipeline.graph().n_links == rook.n_links


def test_a_table_and_a_graph_are_enough_without_a_map(user):
    user.upload("Table (optional)", "cases.csv", TABLE)
    assert "Still needed: the boundaries" in user.text("info")
    user.go("neighbours").upload("Graph file", "links.gal", "3\n37009 1\n37005\n37005 2\n37009 37171\n37171 1\n37005\n")
    user.go("model").click("Fit")
    for page in ("results", "diagnostics", "factors"):
        assert user.go(page).shows_results()
        assert not user.app.error


def test_a_study_reopens_with_its_settings_in_the_widgets(user):
    saved = user.holding("nc_sids", fitted=True, bands=3, fixed={"precision": 4}, level=0.85).pipeline
    user.holding("columbus").go("data").upload("Saved study", "study.bym2", study_bytes(saved))
    assert user.text("title") == "Results"
    assert user.go("factors").widget("Number of bands").value == 3
    user.opened.add("priors open")
    assert user.go("model").widget("Value").value == 0.5
    assert user.pipeline.settings == saved.pinned_settings()
