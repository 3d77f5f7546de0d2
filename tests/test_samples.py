import runpy

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

from bym2core import Graph, InputError, samples
from bym2core.io.source import Source
from bym2core.samples import SAMPLES, app_folder, sample_path
from bym2core.settings import Settings
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline


def read(path):
    return gpd.read_file(path) if path.suffix == ".zip" else pd.read_csv(path, dtype={"GEOCODE": str})


@pytest.mark.parametrize(
    ("key", "size", "links"), [("nc_sids", 100, 245), ("tokyo", 262, 695), ("columbus", 49, 118), ("motor", 300, 851)]
)
def test_each_sample_is_a_valid_connected_map(key, size, links):
    sample = SAMPLES[key]
    areas = read(sample_path(sample.areas)).set_index(sample.settings["id"])
    graph = Graph.from_areas(areas)
    assert areas.is_valid.all()
    assert (len(graph), graph.n_links, graph.n_components) == (size, links, 1)


@pytest.mark.parametrize("key", list(SAMPLES))
def test_settings_name_complete_columns_and_every_row_has_an_area(key):
    sample = SAMPLES[key]
    settings = Settings().updated(sample.settings)
    areas = read(sample_path(sample.areas))
    table = read(sample_path(sample.data or sample.areas))
    model = settings.model
    used = [name for name in (model.response, model.exposure, *model.covariates, *model.rating_factors) if name]
    assert table[used].notna().all(axis=None)
    assert table[settings.join.data_id or settings.boundaries.id].isin(areas[settings.boundaries.id]).all()
    assert settings.display.label in (None, *areas.columns)


def test_motor_claims_and_costs_follow_the_stated_truth():
    policies = read(sample_path("motor_policies.csv.gz"))
    truth = read(sample_path("motor_truth.csv")).set_index("postcode")
    assert len(truth) - policies["postcode"].nunique() == 6
    assert ((policies["claims"] > 0) == (policies["cost"] > 0)).all()
    totals = policies.groupby("postcode")[["exposure", "claims", "cost"]].sum().join(truth).query("exposure > 80")
    assert np.corrcoef(totals["claims"] / totals["exposure"], np.exp(totals["frequency_effect"]))[0, 1] > 0.7
    assert np.corrcoef(totals["cost"] / totals["claims"], np.exp(totals["severity_effect"]))[0, 1] > 0.5


@pytest.fixture(scope="module")
def two_builds(tmp_path_factory):
    build = runpy.run_path(str(app_folder() / "sample_data" / "build.py"))["build"]
    folders = [tmp_path_factory.mktemp("samples") for _ in range(2)]
    for folder in folders:
        build(folder)
    return folders


def test_the_build_gives_the_same_bytes_twice(two_builds):
    first, second = ({path.name: path.read_bytes() for path in folder.iterdir()} for folder in two_builds)
    assert len(first) == 10
    assert first == second


def test_the_shipped_files_hold_what_the_build_gives(two_builds):
    # Contents, not bytes: another zlib or GEOS may pack or order the same data differently.
    for path in two_builds[0].iterdir():
        built, shipped = read(path), read(sample_path(path.name))
        if path.suffix == ".zip":
            assert_geodataframe_equal(built, shipped, normalize=True, check_less_precise=True)
        else:
            pd.testing.assert_frame_equal(built, shipped, atol=0.011)


@pytest.mark.parametrize("name", ["nc.zip", "../pyproject.toml"], ids=["unknown", "outside"])
def test_only_sample_files_have_a_path(name):
    with pytest.raises(InputError, match=r"nc_sids\.zip"):
        sample_path(name)


def test_an_installed_package_holds_the_app_inside_it(tmp_path, monkeypatch):
    package = tmp_path.resolve() / "bym2core"
    monkeypatch.setattr(samples, "__file__", str(package / "samples.py"))
    assert app_folder() == package.parent
    (package / "_app").mkdir(parents=True)
    assert app_folder() == package / "_app"


def test_the_fit_finds_the_drift_and_does_not_price_the_storm():
    sample = SAMPLES["drift"]
    inputs = Inputs((Source.from_path(sample_path(sample.areas)),), Source.from_path(sample_path(sample.data)))
    pipeline = Pipeline(inputs, Settings().updated(sample.settings))
    areas, cells = pipeline.estimate().areas, pipeline.estimate().over_time.area_periods
    truth = read(sample_path("drift_truth.csv")).pivot(index="postcode", columns="year").loc[areas.index]
    change = truth["lasting_effect", 2024] - truth["lasting_effect", 2017]
    assert np.corrcoef(areas["trend_mean"], change)[0, 1] > 0.9
    assert areas["p_rise"][change > 0.5].min() > 0.9
    assert areas["p_rise"][change < -0.5].max() < 0.1

    hit = truth["shock_effect", 2022] > 0.5

    def share_of_storm(effect, year):
        """What an effect has beyond the lasting truth in the storm's path, as against elsewhere."""
        error, storm = effect - truth["lasting_effect", year], truth["shock_effect", 2022]
        return (error[hit].mean() - error[~hit].mean()) / (storm[hit].mean() - storm[~hit].mean())

    def log_factors(period):
        return np.log(pipeline.updated(period=period).factors().table["factor"])

    # One storm in eight years is also evidence of a higher average, so a part of it stays.
    assert share_of_storm(cells["total_mean"].xs("2022", level="period"), 2022) > 0.75
    assert share_of_storm(log_factors("2022"), 2022) < 0.4
    assert share_of_storm(log_factors("2025"), 2024) < 0.2
