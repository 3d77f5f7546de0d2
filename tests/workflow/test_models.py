"""Each kind of model, from files through the checks and every export to a saved study, and by its own command."""

import shlex

import pandas as pd
import pytest

from bym2core.cli.main import main
from bym2core.io.source import Source
from bym2core.settings import EXPORT_NAMES
from bym2core.workflow.code import shell_command
from bym2core.workflow.comparison import compare_models
from bym2core.workflow.outputs import result_files
from bym2core.workflow.study_file import read_study
from tests.workflow.files import IDS, pipeline_of, policies, write_inputs

TABLE = policies().assign(age=lambda rows: 18 + rows.index % 60)
COARSE = TABLE.groupby(["area", "group"], as_index=False)[["claims", "years"]].sum()
HIDDEN = COARSE.assign(claims=COARSE["claims"].astype(str).mask(COARSE["claims"].between(1, 4), "*"))
CUT = [(IDS[k], IDS[k + step]) for k in range(5, 10) for step in (4, 5, 6) if (k + step) // 5 == 2]
MODELS = {
    "severity": (
        TABLE,
        {"cost": "cost", "rating_factors": ["group", "density"], "bins": {"density": [-1, 0.5]}, "smooth": ["age"]}
        | {"large_loss": 2500, "backfit": True, "dispersion": "auto"},
        {"severity_base_glm.csv", "curves.csv", "severity_curves.csv"},
    ),
    "gamma": (TABLE, {"family": "gamma", "response": "cost", "exposure": "claims", "offset": "density"}, set()),
    "tweedie": (
        TABLE,
        {"family": "tweedie", "response": "cost", "power": 1.3, "rating_factors": ["group"]},
        {"base_glm.csv"},
    ),
    "hidden": (HIDDEN, {"suppressed": "1-4", "strata": ["group"], "field": "health"}, set()),
    "levels": (TABLE, {"remove_links": CUT, "component_levels": True, "dispersion": 1.5}, set()),
}


@pytest.mark.parametrize("name", MODELS)
def test_from_files_to_files(name, tmp_path, monkeypatch):
    table, settings, extra = MODELS[name]
    pipeline = pipeline_of(table, **settings | {"fixed": {"phi": 0.7}})
    command = shlex.split(shell_command(pipeline).replace("\\\n", ""))
    assert pipeline.fit().converged
    assert len(pipeline.sensitivity()) >= 3
    if "family" not in settings:
        assert pipeline.validate(2).table["deviance"].notna().all()
    files = result_files(pipeline, [kind for kind in EXPORT_NAMES if kind not in ("gpkg", "svg", "png", "territories")])
    assert extra <= set(files)

    opened = read_study(Source("study.bym2", files["study.bym2"]))
    assert opened.settings == pipeline.pinned_settings()
    assert {name: files[name] for name in files if name.endswith(".csv")}.items() <= result_files(opened).items()
    pd.testing.assert_frame_equal(opened.updated(cap=1.2).factors().table, pipeline.updated(cap=1.2).factors().table)

    write_inputs(pipeline, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(command[1:]) == 0
    assert (tmp_path / "results/factors.csv").read_bytes() == files["factors.csv"]


def test_other_latent_models_can_be_compared():
    assert len(compare_models(pipeline_of(TABLE, **MODELS["levels"][1], cost="cost", large_loss=2500))) == 4


def test_a_remedy_can_take_back_a_flag(tmp_path, monkeypatch, capsys):
    write_inputs(pipeline_of(COARSE), tmp_path)
    monkeypatch.chdir(tmp_path)
    command = shlex.split("fit --areas areas.geojson --data policies.csv --out out --response claims --offset years")
    assert main(command) == 0
    remedy = capsys.readouterr().err.split("try: ")[1].splitlines()[0]
    assert remedy == "--offset '' --exposure years"
    assert main(command + shlex.split(remedy)) == 0
    assert "look logged" not in capsys.readouterr().err
