"""A fit over time, as files, as a study and under changes of its settings."""

import io
import json
import shlex

import geopandas
import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from bym2core.analysis import smoothing
from bym2core.cli.main import main
from bym2core.workflow import workbook
from bym2core.workflow.code import python_script, shell_command
from bym2core.workflow.comparison import compare_models
from bym2core.workflow.outputs import EXPORTS, result_files, write_folder
from bym2core.workflow.revision import revised, with_file, without_lost_columns
from bym2core.workflow.study_file import study_bytes
from tests.analysis.panels import HELD_OVER_TIME, panel
from tests.workflow.files import IDS, csv_source, current_source, pipeline_of, write_inputs
from tests.workflow.test_study_file import opened, rewritten

YEARS = [str(year) for year in range(2017, 2022)]
TIME_FILES = {f"{prefix}{name}.csv" for prefix in ("", "severity_") for name in ("periods", "area_periods")}


def over_time(table=None, **settings):
    table = panel(years=range(2017, 2021))[0] if table is None else table
    usual = {"exposure": "exposure", "time": "year", "forecast": 1, "fixed": HELD_OVER_TIME}
    return pipeline_of(table, **usual | settings)


@pytest.fixture(scope="module")
def pipeline():
    table = panel(years=range(2017, 2021), each=3)[0]
    found = over_time(table, cost="cost", period="2021", bands=3)
    found.diagnostics()
    found.validate()
    return found


@pytest.fixture(scope="module")
def files(pipeline):
    return result_files(pipeline, ["xlsx", "shp", "gpkg"])


def test_the_tables_have_every_area_in_every_period(files):
    assert set(files) >= TIME_FILES
    table = pd.read_csv(io.BytesIO(files["area_periods.csv"]), dtype={"period": str})
    assert table.columns[:2].tolist() == ["id", "period"]
    assert list(zip(table["id"], table["period"], strict=True)) == [(area, year) for area in IDS for year in YEARS]
    record = json.loads(files["run.json"])
    assert (record["time"]["periods"], record["time"]["forecast"]) == (YEARS[:-1], YEARS[-1:])
    assert (record["factors"]["period"], record["validation"]["held_out"]) == ("2021", "2020")


def test_periods_are_text_in_the_workbook(files):
    sheets = pd.read_excel(io.BytesIO(files["factors.xlsx"]), sheet_name=None, dtype=object, engine="calamine")
    for name in ("Periods", "Area periods", "Severity area periods"):
        assert sheets[name]["period"].head(5).tolist() == YEARS
    assert {"Hold-out", "Reading of time"} <= set(sheets["Method"]["item"])


def test_a_table_too_long_for_a_sheet_is_left_out_and_said(pipeline, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_AREA_PERIODS", 110)
    sheets = pd.read_excel(io.BytesIO(EXPORTS["xlsx"].build(pipeline)), sheet_name=None, engine="calamine")
    assert "Area periods" not in sheets
    assert "area_periods.csv has 125 rows, too many for a sheet." in sheets["Method"]["value"].tolist()


@pytest.mark.parametrize("name", ["factors.gpkg", "factors_shapefile.zip"])
def test_spatial_exports_have_the_trend_and_the_period(pipeline, files, name, tmp_path):
    (tmp_path / name).write_bytes(files[name])
    layer, names = geopandas.read_file(tmp_path / name), ["trend_mean", "trend_q025", "trend_q975", "p_rise"]
    assert layer[names].to_numpy() == pytest.approx(pipeline.estimate().areas[names].to_numpy(), abs=1e-9)
    assert set(layer["period"]) == {"2021"}


def test_a_run_without_time_names_the_files_that_it_leaves(files, tmp_path):
    write_folder(tmp_path, {name: files[name] for name in TIME_FILES})
    [caution] = write_folder(tmp_path, result_files(pipeline_of()))
    assert all(f"'{name}'" in caution for name in TIME_FILES)


def test_caps_bands_and_changes_follow_the_period():
    base = over_time(bands=25, cap=1.5).with_inputs(current=current_source())
    lasting, tables = base.estimate().over_time.grid("lasting_mean"), []
    for period in ("2017", "2020"):
        factors = base.updated(period=period).factors()
        assert period in factors.notes[0]
        table = factors.table
        assert np.log(table["uncapped"]).corr(lasting[period]) > 0.999
        assert np.average(table["factor"], weights=table["exposure"]) == pytest.approx(1)
        assert table["exposure"].tolist() == base.estimate().over_time.grid("exposure")[period].tolist()
        tables.append(table)
    assert all((tables[0][name] != tables[1][name]).any() for name in ("band", "change"))


def test_a_study_opens_whole_without_a_fit(pipeline, monkeypatch):
    before, saved = result_files(pipeline), study_bytes(pipeline)
    monkeypatch.setattr(smoothing, "posterior_of", lambda *_: pytest.fail("The study was fitted again."))
    after = result_files(opened(saved))
    records = [json.loads(each.pop("run.json")) | {"seconds": None} for each in (before, after)]
    assert {"validation.csv", "diagnostics_area_periods.csv"} <= set(after)
    assert (after, records[1]) == (before, records[0])


def test_a_reopened_study_prices_another_period(pipeline):
    reopened, fitted = (each.updated(period="2018").factors() for each in (opened(study_bytes(pipeline)), pipeline))
    pd.testing.assert_frame_equal(reopened.table, fitted.table, rtol=1e-6)


@pytest.mark.parametrize(
    "labels",
    [
        ("2019Q2", "2019Q3", "2019Q4", "2020Q1"),
        ("2019-10", "2019-11", "2019-12", "2020-01"),
        ("2016/17", "2017/18", "2018/19", "2019/20"),
        ("2017-06-30", "2018-06-30", "2019-06-30", "2020-06-30"),
    ],
    ids=["quarters", "months", "seasons", "dates"],
)
def test_labels_stay_as_written_through_a_study_and_its_hold_out(labels):
    table = panel(years=range(4))[0]
    fitted = over_time(table.assign(year=np.array(labels)[table["year"]]), period=labels[1])
    fitted.fit()
    files = result_files(reopened := opened(study_bytes(fitted)))
    assert pd.read_csv(io.BytesIO(files["periods.csv"]))["period"].tolist()[:4] == list(labels)
    assert json.loads(files["run.json"])["factors"]["period"] == labels[1]
    assert reopened.validate().held_out == labels[-1]
    pd.testing.assert_frame_equal(reopened.validation().table, over_time(table).validate().table)


def test_a_study_that_lacks_some_periods_is_damaged(pipeline):
    def shortened(table):
        return pd.read_parquet(io.BytesIO(table)).iloc[1:].to_parquet()

    with pytest.raises(bc.InputError, match="damaged"):
        opened(rewritten(study_bytes(pipeline), "results/estimate/over_time/area_periods.parquet", shortened))


def test_the_hold_out_is_of_the_bands_that_are_delivered(pipeline):
    banded = pipeline.updated(bands=5)
    assert banded.validation.finished() is None
    assert "5 bands" in banded.validate().tested


@pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
def test_the_shown_code_gives_the_same_files(tmp_path, monkeypatch, capsys):
    pipeline = over_time(period="2019")
    pipeline.validate()
    write_inputs(pipeline, tmp_path)
    monkeypatch.chdir(tmp_path)
    expected, scope = result_files(pipeline), {}
    exec(python_script(pipeline), scope)
    study = scope["study"]
    assert study.periods.index.tolist() == YEARS
    assert study.area_periods.index.names == ["id", "period"]
    assert "25 areas and 4 periods, 2017 to 2020" in repr(study)
    (tmp_path / "results").rename(tmp_path / "python")
    assert main(shlex.split(shell_command(pipeline).replace("\\\n", ""))[1:]) == 0
    assert pipeline.estimate().facts["time_reading"] in capsys.readouterr().out
    for name in ("factors.csv", "area_periods.csv", "validation.csv"):
        assert {(tmp_path / folder / name).read_bytes() for folder in ("python", "results")} == {expected[name]}


def test_interactions_are_compared_in_place_of_latent_models():
    table = compare_models(over_time(fixed=None, interaction="none"))
    scores = table["loo_log_score"].rename(lambda name: name.rpartition("interaction ")[2])
    assert set(scores.index) == {"both", "drift", "shocks", "none"}
    assert scores.idxmin() == "none"


def time_settings(pipeline):
    values = pipeline.settings.values()
    return [values[name] for name in ("time", "interaction", "forecast", "period")], set(values["fixed"])


def test_nothing_of_time_is_left_without_it():
    chosen = over_time(interaction="drift", period="2018")
    yearless = with_file(chosen, "data", csv_source(panel()[0].drop(columns="year")))
    for pipeline in (
        revised(chosen, time=None),
        revised(chosen, model="bym2", time=""),
        without_lost_columns(yearless),
    ):
        assert time_settings(pipeline) == ([None, "both", 0, None], {"sigma", "phi"})
    assert time_settings(revised(chosen, model="besag")) == ([None, "both", 0, None], {"sigma"})


def test_time_takes_the_place_of_what_it_cannot_be_fitted_with():
    pooled = over_time(time=None, forecast=0, fixed=None, model="besag", diagonal=0.1, smooth=["year"])
    model = revised(pooled, time="year").settings.model
    assert (model.time, model.model, model.diagonal, model.smooth) == ("year", "bym2", 0, ())


def test_an_interaction_keeps_only_its_own_hyperparameters():
    assert time_settings(revised(over_time(), interaction="type1"))[1] == {"sigma", "phi", "sigma_time", "sigma_shock"}


def test_the_period_is_kept_only_while_it_is_sure_to_exist(pipeline):
    def period(chosen, **changes):
        return revised(pipeline.updated(period=chosen), **changes).settings.factors.period

    assert [period("2021", forecast=2), period("2018", forecast=0), period("2021", bands=4)] == ["2021", "2018", "2021"]
    assert period("2021", forecast=0) is period("2018", time="young") is period("2018", where=["year>2018"]) is None
    assert with_file(pipeline, "data", current_source()).settings.factors.period is None
