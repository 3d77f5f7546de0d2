"""A verdict stands beside the table that it tested, and no other."""

import json
from dataclasses import fields

import pandas as pd
import pytest

from bym2core.analysis.checks import refits
from bym2core.io.source import Source
from bym2core.settings import FactorSettings
from bym2core.workflow.code import python_script, shell_command
from bym2core.workflow.outputs import result_files
from bym2core.workflow.study_file import read_study, study_bytes
from tests.workflow.files import IDS, csv_source, current_source, pipeline_of
from tests.workflow.test_study_file import VERSION_1

CHANGES = {
    "factor_of": "severity",
    "period": "2020",
    "base": IDS[0],
    "with_covariates": True,
    "level": 0.9,
    "floor": 0.9,
    "cap": 1.1,
    "bands": 4,
    "band_method": "contiguous",
    "band_minimum": 0.1,
    "move": [f"{IDS[0]}={IDS[-1]}"],
    "max_change": 0.1,
    "current_id": "code",
    "current_factor": "factor",
    "current_options": {"decimal": "."},
}


@pytest.fixture(scope="module")
def proven():
    pipeline = pipeline_of(cost="cost", bands=3).with_inputs(current=current_source())
    pipeline.validate(2, by="areas")
    return pipeline


def reopened(pipeline):
    return read_study(Source("study.bym2", study_bytes(pipeline)))


@pytest.mark.parametrize("name", [setting.name for setting in fields(FactorSettings)])
def test_any_setting_of_the_table_removes_the_verdict(proven, name):
    assert proven.validation.finished() is not None
    assert proven.updated(**{name: CHANGES[name]}).validation.finished() is None


def test_another_current_table_removes_it_from_the_files_and_the_study(proven):
    changed = proven.aside().with_inputs(current=csv_source(pd.DataFrame({"code": IDS, "factor": 1.0}), "current.csv"))
    for pipeline in (changed, reopened(changed)):
        files = result_files(pipeline)
        assert not {"validation.csv", "lift.csv", "double_lift.csv", "band_counts.csv"} & set(files)
        assert "validation" not in json.loads(files["run.json"])


def test_limits_and_bands_are_scored_again_without_a_fit(proven, monkeypatch):
    monkeypatch.delattr(refits, "smooth")
    chosen = {"bands": 4, "band_method": "contiguous", "band_minimum": 0.1, "max_change": 0.001}
    found = proven.aside().updated(**chosen).validate(2, by="areas")
    assert "4 bands that are contiguous, each at least 10% of the whole; within 0.1% of the current" in found.verdict
    assert found.double_lift["delivered"].tolist() == pytest.approx(found.double_lift["current"].tolist(), rel=0.003)


def test_it_is_saved_written_and_repeated(proven):
    again, written = reopened(proven), result_files(proven)
    assert again.validation.finished().verdict == proven.validation().verdict
    for name in ("validation.csv", "double_lift.csv", "band_counts.csv"):
        assert result_files(again)[name] == written[name]
    assert "--validate-by areas" in shell_command(again)
    assert 'by="areas"' in python_script(again)


def test_an_earlier_releases_scores_give_no_verdict_on_another_table_and_can_be_replaced():
    pipeline = read_study(Source.from_path(VERSION_1))
    old = pipeline.validation.finished()
    assert "has not been tested" in old.verdict
    assert pipeline.updated(cap=1.05).validation.finished() is None
    assert "Tested: pure premium" in pipeline.validate(old.folds, old.seed).verdict
    assert not pipeline.validation.finished().is_from_earlier_release
