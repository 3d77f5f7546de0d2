"""No way of writing results loses a user's file, and nothing that the library returns is a handle on them."""

import shutil
from pathlib import Path

import pytest

import bym2core as bc
from bym2core.cli.main import main
from tests.io.test_writing import contents
from tests.workflow.files import COUNTS, pipeline_of, write_inputs

FIT = ["fit", "--areas", "areas.geojson", "--response", "claims", "--exposure", "years", "--fixed", "phi=0.7"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The user's home and working folder, where the table has the name of one of our results."""
    write_inputs(pipeline_of(), tmp_path)
    (tmp_path / "policies.csv").rename(tmp_path / "areas.csv")
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


@pytest.fixture
def study():
    return bc.run(areas="areas.geojson", data="areas.csv", bands=3, **COUNTS)


@pytest.mark.parametrize("data", ["areas.csv", "~/areas.csv"], ids=["plain", "home"])
def test_fit_refuses_to_write_over_its_table(folder, capsys, data):
    before = contents(folder)
    assert main([*FIT, "--data", data, "--out", "."]) == 2
    assert "would replace the input 'areas.csv'" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize("edited", [False, True], ids=["as-saved", "edited-since"])
def test_a_saved_study_refuses_to_write_over_the_file_that_it_was_made_from(folder, study, edited):
    study.save("s.bym2")
    if edited:
        Path("areas.csv").write_text("corrected")
    before, opened = contents(folder), bc.open_study("s.bym2")
    assert main(["refit", "s.bym2", "--out", "."]) == 2
    for attempt in (lambda: opened.write("."), lambda: opened.save("areas.csv"), lambda: opened.refit().write(".")):
        with pytest.raises(bc.InputError, match="would replace the input"):
            attempt()
    assert contents(folder) == before


def test_a_saved_study_may_replace_itself_and_its_earlier_results(study):
    study.save("s.bym2")
    opened = bc.open_study("s.bym2")
    opened.write("out")
    opened.refit(fixed={"sigma": 0.1, "phi": 0.5}).write("out")
    opened.refit(bands=2).save("s.bym2")
    assert len(bc.open_study("s.bym2").bands()) == 2
    shutil.copy("areas.csv", "out/areas.csv")
    with pytest.raises(bc.InputError, match="would replace the input"):
        opened.write("out")


def test_a_study_knows_its_inputs_from_another_folder(folder, study, monkeypatch):
    (folder / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    before = contents(folder)
    for attempt in (
        lambda: study.save("../areas.geojson"),
        lambda: study.save("~/areas.csv"),
        lambda: study.write(".."),
    ):
        with pytest.raises(bc.InputError, match="would replace the input"):
            attempt()
    assert contents(folder) == before


def test_a_shapefiles_other_parts_are_inputs_too():
    bc.read_areas("areas.geojson").to_file("shapes.shp")
    study = bc.run(areas="shapes.shp", data="areas.csv", **COUNTS)
    with pytest.raises(bc.InputError, match=r"would replace the input 'shapes\.dbf'"):
        study.save("shapes.dbf")


def test_a_tilde_is_the_home_folder(folder, study):
    study.save("~/x/s.bym2")
    study.write("~/y")
    bc.write_graph(study.graph, "~/z/g.gal")
    assert main(["apply", "--factors=y/factors.csv", "--data=areas.csv", "--data-id=area", "--out=~/rated.csv"]) == 0
    assert {path.name for path in folder.iterdir()} == {"areas.csv", "areas.geojson", "x", "y", "z", "rated.csv"}


def test_a_run_that_cannot_be_written_leaves_the_earlier_one(folder, study):
    study.write("out")
    Path("out/run.json").unlink()
    Path("out/run.json").mkdir()
    before = contents(folder)
    with pytest.raises(bc.InputError, match="Nothing was changed"):
        study.refit(fixed={"sigma": 0.1, "phi": 0.5}).write("out", ["xlsx"])
    assert contents(folder) == before


def test_results_of_an_earlier_run_are_named(study):
    study.write("out")
    with pytest.warns(bc.FitWarning, match=r"'bands\.csv' in 'out' come from an earlier run"):
        study.refit(bands=None).write("out")


def test_changing_what_was_returned_changes_nothing_that_is_written(folder, study):
    checks, validation, draws = study.diagnostics(), study.cross_validate(2), study.draws(2)
    tables = [study.areas, study.parameters, study.factors(), study.bands(), study.sensitivity(), *draws.values()]
    study.write("before", ["study"])
    for table in (*tables, checks.areas, validation.table, validation.lift):
        table.iloc[:, 0] = table.iloc[:, 0].to_numpy()[::-1].copy()
        table["mine"] = 1
        table.index.name = table.columns.name = "renamed"
    for entries in (checks.scores, checks.readings, study.priors, study.settings["fixed"]):
        entries.clear()
    study.graph.ids.name = "renamed"
    study.write("after", ["study"])
    assert contents(folder / "after") == contents(folder / "before")
    assert "renamed" not in (study.graph.ids.name, study.diagnostics().areas.index.name)
