import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import bym2core as bc
from bym2core.analysis import smoothing
from bym2core.cli.main import main
from bym2core.io.boundaries import reading as boundaries
from bym2core.io.source import Source
from bym2core.notes import Caution, as_note
from bym2core.settings import EXPORT_NAMES, Settings
from bym2core.workflow.migrations import MIGRATIONS
from bym2core.workflow.outputs import result_files
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.study_file import VERSION, read_study, study_bytes
from tests.workflow.files import current_source, pipeline_of, policies

# Saved by the first release, like version-1-binomial.bym2. They stand for users' files, so are never regenerated.
VERSION_1 = Path(__file__).with_name("version-1.bym2")


@pytest.fixture(scope="module")
def original():
    settings = {"covariates": ["group"], "cost": "cost", "bands": 3, "remove_links": [("a000", "a001")]}
    pipeline = pipeline_of(**settings).with_inputs(current=current_source())
    pipeline.diagnostics()
    pipeline.validate(2)
    return pipeline


@pytest.fixture(scope="module")
def saved(original):
    return study_bytes(original)


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(smoothing, "posterior_of", lambda *_: pytest.fail("The study was fitted again."))


def opened(content):
    return read_study(Source("study.bym2", content))


def rewritten(content, name, change):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(changed, "w") as target:
        for member in source.namelist():
            target.writestr(member, change(source.read(member)) if member == name else source.read(member))
    return changed.getvalue()


def with_manifest(content, **changes):
    return rewritten(content, "study.json", lambda text: json.dumps(json.loads(text) | changes))


def test_reopening_gives_the_same_files_without_fitting(original, saved, no_fitting):
    before, after = result_files(original), result_files(opened(saved))
    records = [json.loads(files.pop("run.json")) | {"seconds": None} for files in (before, after)]
    assert after == before
    assert records[0] == records[1]
    assert [type(note) for note in opened(saved).notes()] == [type(note) for note in original.notes()]


def test_new_factor_settings_work_on_a_reopened_study(original, saved):
    reopened, fitted = (pipeline.updated(base="a003").factors().table for pipeline in (opened(saved), original))
    pd.testing.assert_frame_equal(reopened, fitted, rtol=1e-9)


def test_refit_gives_the_same_numbers(original, saved, tmp_path):
    (tmp_path / "study.bym2").write_bytes(saved)
    assert main(["refit", str(tmp_path / "study.bym2"), "--out", str(tmp_path)]) == 0
    expected = result_files(original)
    for name in ("factors.csv", "areas.csv", "parameters.csv", "severity_areas.csv", "neighbours.csv"):
        assert (tmp_path / name).read_bytes() == expected[name]


def test_a_lattice_study_reopens():
    pipeline = pipeline_of(model="rw2diid")
    pipeline.fit()
    reopened = opened(study_bytes(pipeline)).updated(level=0.9)
    pd.testing.assert_frame_equal(reopened.factors().table, pipeline.updated(level=0.9).factors().table)


def test_saving_before_a_fit_keeps_the_files_and_settings(no_fitting):
    for pipeline in (Pipeline(), pipeline_of(response=None, rule="rook")):
        reopened = opened(study_bytes(pipeline))
        assert reopened == pipeline
        assert reopened.smoothing.finished() is None


def test_results_stand_if_a_later_release_reads_the_files_differently(original, saved, monkeypatch, no_fitting):
    identify = boundaries.identify

    def respelling(layer, column):
        found = identify(layer, column)
        return replace(found, areas=found.areas.rename(index=lambda name: f"Ã{name}"))

    monkeypatch.setattr(boundaries, "identify", respelling)
    reopened = opened(saved)
    pd.testing.assert_frame_equal(reopened.factors().table, original.factors().table)
    assert reopened.boundaries().areas.index.equals(original.graph().ids)
    assert (reopened.settings.boundaries.id, reopened.settings.join.data_id) == ("code", "area")


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "manifest": lambda content: rewritten(content, "study.json", lambda text: text[:-9]),
    "input": lambda content: rewritten(content, "inputs/1", lambda text: text + b"\n"),
    "table": lambda content: rewritten(content, "results/estimate/areas.parquet", lambda table: table[:99]),
    "rows": lambda content: rewritten(
        content, "results/rows/areas.parquet", lambda _: pd.DataFrame({"area": [0]}).to_parquet()
    ),
    "format": lambda content: with_manifest(content, format="other"),
    "results": lambda content: with_manifest(content, results={"graph": 1}),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_gets_a_clear_message(saved, kind):
    with pytest.raises(bc.InputError, match="is damaged, or is not a bym2 study"):
        opened(DAMAGE[kind](saved))


def test_a_newer_file_asks_for_an_upgrade(saved):
    with pytest.raises(bc.InputError, match=r"format version 6.*Upgrade bym2"):
        opened(with_manifest(saved, version=6))


def test_version_1_opens_with_its_figures(no_fitting, tmp_path):
    study = bc.open_study(VERSION_1)
    figures = study.factors().loc["a007", ["factor", "lower", "upper", "band_factor", "change"]].tolist()
    assert figures == pytest.approx([0.825258, 0.537683, 1.190598, 0.774224, -0.385], abs=1e-6)
    assert study.parameters.loc[["sigma", "phi"], "mean"].tolist() == pytest.approx([0.316951, 0.739298], abs=1e-6)
    assert study.severity.parameters.loc["sigma", "mean"] == pytest.approx(0.236830, abs=1e-6)
    assert study.bands()["areas"].tolist() == [9, 14, 2]
    assert study.diagnostics().scores["waic"] == pytest.approx(146.040464, abs=1e-6)
    assert len(study.sensitivity()) == 6
    assert "a024" in study.graph.neighbours("a000")
    study.write(tmp_path, ["xlsx", "study"])
    deviance = pd.read_csv(tmp_path / "validation.csv")["deviance"].tolist()
    assert deviance == pytest.approx([979.7735, 980.0531, 947.8254, 945.7609, 945.4625], abs=1e-4)


def test_version_1_refits_to_its_figures():
    study = bc.open_study(VERSION_1)
    refitted = study.refit().factors().drop(columns="p_above")
    pd.testing.assert_frame_equal(refitted[study.factors().columns], study.factors(), rtol=0.01, atol=0.005)


def test_version_4_opens_whole_as_a_fit_without_time(no_fitting):
    content = VERSION_1.with_stem("version-4").read_bytes()
    old, migrated = manifest_of(content), opened(content)
    assert old["version"] == 4
    for pipeline in (migrated, opened(study_bytes(migrated))):
        validation = pipeline.validation.finished()
        assert (validation.held_out, validation.folds) == (None, 2)
        assert old["results"]["validation"]["verdict"] not in validation.verdict
        assert "has not been tested" in validation.verdict
        assert "earlier release" in validation.tested
        assert pipeline.diagnostics.finished().scores == old["results"]["diagnostics"]["scores"]
        assert pipeline.diagnostics().area_periods is None
        assert pipeline.estimate().over_time is pipeline.severity_estimate().over_time is None
        assert not [name for name in result_files(pipeline) if "periods" in name]


def manifest_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return json.loads(archive.read("study.json"))


def described(notes):
    return [(note.text, note.severity, [(each.label, each.keywords) for each in note.remedies], note.asks_for)
            for note in map(as_note, notes)]  # fmt: skip


def test_only_the_settings_that_differ_from_their_defaults_are_written():
    manifest = manifest_of(study_bytes(pipeline_of(rule="rook", level=0.95, intercept=False)))
    assert (manifest["version"], set(manifest["settings"])) == (
        5,
        {"rule", "response", "exposure", "intercept", "fixed"},
    )


# What an absent setting means in version 2. Every other setting of that time means None or nothing.
DEFAULTS = {
    "drop_unmatched": False, "rule": "queen", "connect": "none", "family": "poisson", "threshold": 0.0, "model": "bym2",
    "priors": "pc", "intercept": True, "diagonal": 0.0, "with_covariates": False, "level": 0.95,
    "band_method": "variance", "field": "pricing",
}  # fmt: skip


def test_a_default_cannot_change_without_a_migration():
    """A study that leaves a setting out must open with the value that it was made with."""
    of_that_time = manifest_of(VERSION_1.read_bytes())["settings"]
    values = opened(with_manifest(study_bytes(Pipeline()), version=2, settings={})).settings.values()
    assert {name: values[name] for name in of_that_time if values[name] not in (None, (), {})} == DEFAULTS
    assert set(MIGRATIONS) == set(range(1, VERSION))


def test_a_setting_from_a_later_release_asks_for_an_upgrade(saved):
    with pytest.raises(bc.InputError, match=r"with the setting 'later'.*Upgrade bym2"):
        opened(with_manifest(saved, settings={"later": 1}))


def test_notes_keep_their_severity_and_remedies():
    pipeline = pipeline_of(policies().assign(zone=["01", "02"] * 600), covariates=["zone"]).updated(id=None)
    notes = described(pipeline.notes())
    assert ("caution", [("Treat 'zone' as categories", {"categorical": ["zone"]})]) in [note[1:3] for note in notes]
    assert described(opened(study_bytes(pipeline)).notes()) == notes


@pytest.mark.parametrize(
    ("name", "scale"),
    [("version-1", "multiplier"), ("version-1-binomial", "odds multiplier")],
    ids=["poisson", "binomial"],
)
def test_version_1_is_migrated_whole(name, scale, no_fitting):
    content = VERSION_1.with_stem(name).read_bytes()
    old, migrated = manifest_of(content), opened(content)
    again = opened(study_bytes(migrated))
    on_logs = {"severity_model": "lognormal"} if old["settings"]["cost"] else {}
    for pipeline in (migrated, again):
        assert pipeline.settings == Settings().updated(old["settings"] | on_logs)
        assert pipeline.versions() == old["versions"]
        assert [{"caution": note} if isinstance(note, Caution) else note for note in pipeline.notes()] == old[
            "results"
        ]["notes"]
        assert pipeline.estimate().scale == pipeline.factors().scale == scale
        assert pipeline.graph().ids[~pipeline.estimate().has_data].tolist() == ["a024"]
    assert migrated.fit().severity is None or migrated.severity_estimate().scale == "additive difference"
    assert result_files(again) | {"run.json": None} == result_files(migrated) | {"run.json": None}


def test_a_version_1_threshold_stands_and_can_be_changed():
    pipeline = opened(VERSION_1.with_stem("version-1-binomial").read_bytes())
    assert pipeline.estimate().areas.loc["a007", "p_exceed"] == pytest.approx(0.095749, abs=1e-6)
    lowered, refitted = (
        pipeline.updated(threshold=0.0),
        Pipeline(pipeline.inputs, pipeline.settings).updated(threshold=0),
    )
    pd.testing.assert_frame_equal(lowered.estimate().areas, refitted.estimate().areas, atol=0.003)


def test_a_capped_study_with_only_clipped_intervals_exports_everything(request):
    pipeline = pipeline_of(floor=0.9, cap=1.1, bands=3).with_inputs(current=current_source())
    factors, released = pipeline.factors(), ["factor", "lowest", "highest", "areas", "exposure", "exposure_share"]
    table = factors.table.drop(columns=["uncapped_lower", "uncapped_upper", "uncapped_p_above", "p_above"])
    pipeline.factors.put(replace(factors, table=table, bands=factors.bands[released]))
    pipeline.diagnostics()
    content = study_bytes(pipeline)
    request.getfixturevalue("no_fitting")
    files = result_files(opened(content), [name for name in EXPORT_NAMES if name != "png"])
    assert b"uncapped_lower" not in files["factors.csv"]
    assert b"after floor and cap" in files["report.html"]
    assert b"before any cap" not in files["report.html"]
