import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from tests.analysis.simulated import HELD, fit_claims, grid_graph, portfolio
from tests.workflow.files import COUNTS, pipeline_of, write_inputs


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_inputs(pipeline_of(), tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_public_surface_is_what_was_promised():
    def public(kind):
        return {name for name in vars(kind) if not name.startswith("_")}

    assert all(getattr(bc, name) for name in bc.__all__)
    assert public(bc.Fit) == {
        *(
            "parameters",
            "areas",
            "area_periods",
            "risks",
            "periods",
            "graph",
            "converged",
            "log_marginal_likelihood",
            "priors",
            "severity",
            "marginal",
        ),
        *("factors", "bands", "draws", "diagnostics", "sensitivity", "cross_validate", "map", "curves"),
    }
    assert public(bc.Study) - public(bc.Fit) == {"settings", "refit", "write", "figure", "save"}


def test_fit_and_run_agree_and_a_study_reopens(folder):
    study = bc.run(areas="areas.geojson", data="policies.csv", bands=3, **COUNTS)
    areas = bc.read_areas("areas.geojson", id="code")
    fit = bc.fit(bc.read_table("policies.csv"), bc.Graph.from_areas(areas), area="area", **COUNTS)
    pd.testing.assert_frame_equal(fit.factors(bands=3), study.factors())
    assert study.factors(bands=2)["band"].max() == 2
    study.save("saved/study.bym2")
    pd.testing.assert_frame_equal(bc.open_study("saved/study.bym2").factors(), study.factors())
    assert [path.name for path in (folder / "saved").iterdir()] == ["study.bym2"]
    assert "young" in study.refit(covariates=["young"]).parameters.index
    assert study.settings["covariates"] == ()


def test_one_call_gives_the_map(folder):
    areas = bc.read_areas("areas.geojson", id="code")
    own = bc.fit(areas, response="height", family="gaussian", fixed=HELD)
    joined = fit_claims(bc.read_table("policies.csv"), own.graph, fixed=HELD)
    for shown in (own.map(), joined.map(areas.iloc[::-1])):
        assert "<iframe" in shown._repr_html_()
        assert "a024" in shown.get_root().render()
    with pytest.raises(bc.InputError, match=r"fit.map\(areas\)"):
        joined.map()
    with pytest.raises(bc.InputError, match="lack the areas 'a000'"):
        joined.map(areas.iloc[1:])


def test_reprs_and_warnings_tell_what_was_fitted():
    policies, graph = portfolio()
    policies.loc[5, "years"] = np.nan
    with pytest.warns(bc.FitWarning, match="1 row with no value of 'years'"):
        fit = bc.fit(policies, graph, area="area", **COUNTS)
    assert repr(graph) == "<Graph: 36 areas, 60 links, 1 component, 0 islands>"
    assert repr(fit).startswith("Poisson BYM2 fit of 'claims' over 36 areas\n")
    assert all(word in repr(fit) for word in ("intercept", "φ was held at 0.70", "Caution: Left out"))


def test_tables_are_copies():
    fit = fit_claims(*portfolio(), fixed=HELD)
    before, areas = fit.factors(), fit.areas
    areas["exposure"] = 1.0
    pd.testing.assert_frame_equal(fit.factors(), before)


def test_row_numbers_are_not_taken_for_ids():
    graph, data = bc.Graph.from_adjacency(grid_graph(4).to_sparse()), pd.DataFrame({"claims": range(9), "years": 1})
    with pytest.raises(bc.InputError, match="looks like row numbers"):
        bc.fit(data.set_axis(range(2, 11)), graph, **COUNTS)
    assert bc.fit(data.set_axis(pd.RangeIndex(2, 11, name="node")), graph, **COUNTS).areas.loc["4", "observed"] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"covariate": "young"}, "Unknown setting"), ({"area": "zip"}, "no column 'zip'"), ({"threshold": "1"}, "number")],
    ids=["setting", "area", "type"],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(bc.InputError, match=message):
        fit_claims(*portfolio(), **settings)
