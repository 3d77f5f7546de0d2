"""Covariates that come with the boundaries also describe the areas that have no rows."""

import numpy as np
import pandas as pd
import pytest

import bym2core as bc
from bym2core.samples import sample_path

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")


def test_an_area_without_rows_keeps_its_own_covariates(tmp_path):
    areas = bc.read_areas(sample_path("nc_sids.zip"), id="FIPS")
    areas["side"] = np.where(areas.geometry.bounds["minx"] < -80, "west", "east")
    areas[["NWR74", "side", "geometry"]].to_file(tmp_path / "areas.gpkg")
    absent = areas["NWR74"].nlargest(2).index.union(areas["NWR74"].nsmallest(2).index)
    pd.DataFrame(areas[["SID74", "BIR74"]]).drop(absent).to_csv(tmp_path / "rows.csv")
    model = {"response": "SID74", "exposure": "BIR74", "covariates": ["NWR74", "side"]}

    study = bc.run(areas=tmp_path / "areas.gpkg", data=tmp_path / "rows.csv", id="id", data_id="id", **model)
    study.save(tmp_path / "study.bym2")
    blanked = bc.fit(areas.assign(SID74=areas["SID74"].mask(areas.index.isin(absent))), study.graph, **model)

    np.testing.assert_allclose(study.areas["fitted_mean"], blanked.areas["fitted_mean"], rtol=1e-6)
    expected = blanked.factors(with_covariates=True)["factor"]
    assert expected[absent].max() > 2 * expected[absent].min()
    for found in (study, bc.open_study(tmp_path / "study.bym2")):
        np.testing.assert_allclose(found.factors(with_covariates=True)["factor"], expected, rtol=1e-6)
