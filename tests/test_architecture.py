"""What `.importlinter` cannot see: how much an import loads, and whether the seams are kept to."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from bym2core.settings import FAMILY_NAMES

ROOT = Path(__file__).resolve().parents[1]


def family_tests(source):
    """The lines that compare something with a family's name."""
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in FAMILY_NAMES for part in ast.walk(node))
    ]


@pytest.mark.parametrize("source", ["model.family == 'poisson'", "name not in ('gaussian', 'x')"], ids=["equal", "in"])
def test_a_test_of_a_familys_name_is_seen(source):
    assert family_tests(source) == [1]


def test_no_layer_tests_a_familys_name():
    paths = [*ROOT.glob("bym2core/**/*.py"), *ROOT.glob("pages/*.py")]
    assert len(paths) > 100
    assert {path.name: lines for path in paths if (lines := family_tests(path.read_text("utf-8")))} == {}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, bym2core; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "bym2core" in loaded.split()
    assert not {"streamlit", "geopandas", "shapely", "libpysal", "numba"} & set(loaded.split())
