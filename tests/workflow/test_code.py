import os
import subprocess
import sys
from pathlib import Path

import pytest

from bym2core.workflow.code import python_script, shell_command
from bym2core.workflow.outputs import result_files
from tests.workflow.files import IDS, csv_source, current_source, pipeline_of, policies, write_inputs


@pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
def test_the_script_and_the_command_give_the_same_numbers(tmp_path, monkeypatch):
    ids, awkward = ["-x", "it's", *IDS[2:]], '-$HOME `x` "y"'
    table = policies().replace({"area": {"a000": "-x", "a001": "it's", "a002": "gone"}})
    table = table.rename(columns={"density": awkward})
    pipeline = pipeline_of(
        ids=ids,
        covariates=[awkward],
        rating_factors=["young", "group"],
        rule="rook",
        remove_links=[("-x", "it's")],
        drop_unmatched=True,
        threshold=-1e-05,
        scale_model=False,
        prior={"sigma": "pc.prec(0.5, 0.05)"},
        fixed={"phi": 0.6},
        base="-x",
        cap=1.5,
        bands=3,
    ).with_inputs(data=csv_source(table, "my policies.csv", sep=";", decimal=","), current=current_source())
    pipeline.validate(2, 7)
    expected = result_files(pipeline)
    del expected["run.json"]
    assert "validation.csv" in expected
    for name in ("script", "command"):
        (tmp_path / name).mkdir()
        write_inputs(pipeline, tmp_path / name)

    monkeypatch.chdir(tmp_path / "script")
    exec(python_script(pipeline), {})
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["sh", "-c", shell_command(pipeline)]
    subprocess.run(command, cwd=tmp_path / "command", env=os.environ | {"PATH": path}, check=True, capture_output=True)
    for name in ("script", "command"):
        assert {file: (tmp_path / name / "results" / file).read_bytes() for file in expected} == expected
