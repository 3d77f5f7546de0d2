"""Use an installed bym2: its files, its command and its app. Run by the environment's own Python."""

import json
import runpy
import subprocess
import sys
import tempfile
from importlib import metadata, util
from pathlib import Path

import numpy as np
import pandas as pd
from streamlit.testing.v1 import AppTest

import bym2core
from bym2core.samples import SAMPLES, app_folder, sample_path

CHECKOUT = Path(__file__).resolve().parents[1]
BYM2 = str(Path(sys.executable).with_name("bym2"))
PATIENCE_SECONDS = 900


def bym2(*arguments: object) -> str:
    command = [BYM2, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=PATIENCE_SECONDS).stdout


def check_files() -> None:
    assert app_folder().is_relative_to(Path(sys.prefix).resolve()), f"{app_folder()} is not the installed app"
    assert util.find_spec("sksparse") is None, "scikit-sparse came with a plain install"
    # The command's script is recorded under "..".
    names = {file.parts[0] for file in metadata.files("bym2") or ()} - {".."}
    assert {name for name in names if not name.endswith(".dist-info")} == {"bym2core"}, names
    assert (app_folder() / ".streamlit" / "config.toml").is_file()
    assert any((app_folder() / "pages").glob("*.py"))
    for sample in SAMPLES.values():
        for name in filter(None, (sample.areas, sample.data)):
            assert sample_path(name).stat().st_size > 0, name


def check_command() -> None:
    assert bym2core.__version__ in bym2("--version")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "fit"
        model = ["--id", "FIPS", "--response", "SID74", "--exposure", "BIR74"]
        bym2("fit", "--areas", sample_path("nc_sids.zip"), *model, "--out", out)
        factors = pd.read_csv(out / "factors.csv")
        assert len(factors) == 100, factors
        assert abs(np.average(factors["factor"], weights=factors["exposure"]) - 1) < 1e-4, factors
        assert "qdldl" in str(json.loads((out / "run.json").read_text(encoding="utf-8"))["solver"]).lower()


def check_app() -> None:
    harness = runpy.run_path(str(CHECKOUT / "tests" / "browser" / "harness.py"))
    with harness["serve"]([BYM2, "--no-browser"], cwd=Path.cwd()) as url:
        print(f"The server answers at {url}.")
    app = AppTest.from_file(str(app_folder() / "app.py"), default_timeout=PATIENCE_SECONDS).run()
    assert not app.exception, [exception.message for exception in app.exception]
    assert len(app.button), "the first page offers no sample to open"


if __name__ == "__main__":
    check_files()
    check_command()
    check_app()
    print(f"bym2 {bym2core.__version__} works as installed.")
