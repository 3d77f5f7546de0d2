"""Imports run one way. The source is read, not run, so imports inside functions count too."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Each layer may import itself and those after it, within the limits of ONLY.
LAYERS = ["pages", "ui", "cli", "api", "workflow", "viz", "analysis", "io", "inference", "model", "graph", "helpers"]
ONLY = {"io": {"io", "graph", "helpers"}, "analysis": {"analysis", "inference", "model", "graph", "helpers"}}
HELPER_NAMES = {"__version__", "FitWarning", "InputError"}


def layer_of(module):
    """The layer of a dotted name; None for another project's, and "outside" for what is not installed."""
    top, second = [*module.split("."), ""][:2]
    if top in ("app", "pages"):
        return "pages"
    if top in ("benchmarks", "sample_data", "tests"):
        return "outside"
    if top != "bym2core":
        return None
    if second in LAYERS:
        return second
    if second in ("", "__init__"):
        return "api"
    if second == "__main__":
        return "cli"
    # Any other name comes through the package's public interface.
    return "helpers" if second in HELPER_NAMES or (ROOT / top / f"{second}.py").is_file() else "api"


def imports(module, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from ((node.lineno, f"{origin}.{alias.name}") for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            yield from ((node.lineno, name.value) for name in node.args[:1] if isinstance(name, ast.Constant))


def violations(module, source):
    layer = layer_of(module)
    allowed = {None, *ONLY.get(layer, LAYERS[LAYERS.index(layer) :])}
    may_use_streamlit = layer in ("pages", "ui") or module == "bym2core.cli.serve"
    return [
        f"{module}, line {line}, imports {name}"
        for line, name in imports(module, source)
        if layer_of(name) not in allowed or (name.startswith("streamlit") and not may_use_streamlit)
    ]


def test_imports_run_one_way():
    paths = [*ROOT.glob("app.py"), *ROOT.glob("pages/**/*.py"), *ROOT.glob("bym2core/**/*.py")]
    sources = {".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text("utf-8") for path in paths}
    assert "bym2core.graph.graph" in sources
    found = [violation for module in sorted(sources) for violation in violations(module, sources[module])]
    assert not found, "\n".join(found)


def test_every_subpackage_has_a_place_in_the_order():
    assert {path.parent.name for path in ROOT.glob("bym2core/*/*.py")} <= set(LAYERS)


@pytest.mark.parametrize(
    ("module", "source"),
    [
        pytest.param("bym2core.graph.a", "def f():\n    import bym2core.model.priors", id="lazy"),
        pytest.param("bym2core.model.a", "from ..inference import ep", id="relative"),
        pytest.param("bym2core.model.a", "import_module('bym2core.viz.maps.interactive')", id="by-name"),
        pytest.param("bym2core.model.a", "from bym2core import fit", id="through-the-interface"),
        pytest.param("bym2core.limits", "from bym2core import graph", id="helper"),
        pytest.param("bym2core.io.a", "from bym2core.model import priors", id="io-to-model"),
        pytest.param("bym2core.analysis.a", "from bym2core.io import tables", id="analysis-to-io"),
        pytest.param("bym2core.viz.a", "import streamlit as st", id="streamlit"),
        pytest.param("pages.a", "from benchmarks import synthetic", id="not-installed"),
    ],
)
def test_the_check_catches_a_wrong_import(module, source):
    assert len(violations(module, source)) == 1


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, bym2core; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "bym2core" in loaded.split()
    assert not {"streamlit", "geopandas", "shapely", "libpysal", "numba"} & set(loaded.split())
