"""Every python and sh block of the manual runs. Blocks that must not, such as servers, are fenced as console."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import bym2core as bc
from bym2core.cli.parser import build_parser
from bym2core.flags import flag_of
from bym2core.settings import Settings
from bym2core.workflow.outputs import EXPORTS

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "docs" / "reference.md"


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if examples(page)]


@pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    for place in (tmp_path, tmp_path / "sample_data"):
        shutil.copytree(ROOT / "sample_data", place, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, check=False, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_reference_lists_exactly_the_settings():
    listed = re.findall(r"^\| `(\w+)` \| `(--[\w-]+)", REFERENCE.read_text("utf-8"), re.MULTILINE)
    groups = Settings().groups().values()
    assert listed == [(setting.name, flag_of(setting.name)) for group in groups for setting in fields(group)]


def test_reference_names_everything_public():
    text, parser = REFERENCE.read_text("utf-8"), build_parser()
    commands = parser._subparsers._group_actions[0].choices
    flags = [action.option_strings[:1] for each in (parser, *commands.values()) for action in each._actions]
    names = [
        *bc.__all__,
        *(name for kind in (bc.Fit, bc.Study, bc.Graph) for name in dir(kind) if not name.startswith("_")),
        *(f"bym2 {name}" for name in commands),
        *(flag for found in flags for flag in found if flag != "-h"),
        *(export.file_name for export in EXPORTS.values()),
    ]
    assert [name for name in names if not re.search(rf"[`\[ .]{re.escape(name)}[`(\] ]", text)] == []
