"""Our own table, given back as the one in force."""

import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from bym2core.cli.main import main
from tests.analysis.simulated import HELD, portfolio

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
SHAPES = {
    "plain": {},
    "capped": {"floor": 0.8, "cap": 1.2},
    "banded": {"bands": 4},
    "based": {"bands": 4, "base": "7", "cap": 1.2},
    "health": {"bands": 4, "field": "health"},
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The ids are small numbers, as the bands' are."""
    folder, (policies, graph) = tmp_path_factory.mktemp("book"), portfolio()
    policies.assign(area=graph.ids.get_indexer(policies["area"]) + 1).to_csv(folder / "policies.csv", index=False)
    pd.DataFrame(graph._pairs + 1, columns=["from", "to"]).to_csv(folder / "links.csv", index=False)
    old = np.exp(np.random.default_rng(0).normal(0, 0.1, len(graph)))
    pd.DataFrame({"area": np.arange(len(graph)) + 1, "old": old}).to_csv(folder / "old.csv", index=False)
    return folder


def run(files, **settings):
    columns = {"data_id": "area", "response": "claims", "exposure": "years", "fixed": HELD}
    return bc.run(data=files / "policies.csv", graph=files / "links.csv", **columns | settings)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_shows_no_change(files, tmp_path, shape):
    study = run(files, **SHAPES[shape])
    study.write(tmp_path, "xlsx")
    table, column = study.factors(), "band_factor" if "bands" in SHAPES[shape] else "factor"
    for given in (table, table.reset_index(), table[column]):
        assert (study.factors(current=given)["change"] == 0).all()
    for name in ("factors.csv", "factors.xlsx"):
        again = run(files, current=tmp_path / name, **SHAPES[shape]).factors()
        assert (again["change"] == 0).all()
        assert any("are those of column" in note for note in again.attrs["notes"])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_limited_one_is_the_start_of_the_next_step(files, tmp_path, shape):
    study = run(files, current=files / "old.csv", max_change=0.2, **SHAPES[shape])
    study.write(tmp_path, "xlsx")
    values = study.factors()["limited_factor"]
    assert {"changes.csv", "movers.csv"} <= {path.name for path in tmp_path.iterdir()}
    for name in ("factors.csv", "factors.xlsx"):
        again = run(files, current=tmp_path / name, max_change=0, **SHAPES[shape]).factors()
        np.testing.assert_allclose(again[["current", "limited_factor"]].T, [values, values], rtol=1e-10)
        rated = tmp_path / "rated.csv"
        main(["apply", "--factors", str(tmp_path / name), "--data", str(files / "policies.csv"), "--out", str(rated)])
        rows = pd.read_csv(rated, dtype={"area": str})
        np.testing.assert_allclose(rows["territory_factor"], values[rows["area"]], rtol=1e-12)


def test_the_values_before_banding_are_recognised(files):
    study = run(files, bands=4)
    again = study.factors(current=study.factors(), current_factor="factor")
    assert again["change"].abs().max() > 0.01
    assert any("own before banding" in note for note in again.attrs["notes"])
