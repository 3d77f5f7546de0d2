"""Changes to the input that must not change the answer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bym2core as bc
from bym2core.inference.linear.scaling import CACHE
from tests import dense

DATA = dense.table()
EFFECTS = [f"{part}_{name}" for part in ("total", "structured") for name in ("mean", "sd", *dense.QUANTILES)]


def fit(data=DATA, graph=dense.BROKEN, **settings):
    settings = {"response": "count", "exposure": "exposure", "covariates": ["x", "kind"]} | settings
    return bc.fit(data, graph, area="area", **settings)


@pytest.fixture(scope="module")
def base():
    return fit()


def assert_same(found, base, parameters=None, tolerance=1e-6):
    parameters = base.parameters if parameters is None else parameters
    assert_allclose(found.areas.loc[base.areas.index, EFFECTS], base.areas[EFFECTS], atol=tolerance)
    assert_allclose(found.parameters.drop("precision"), parameters.drop("precision"), rtol=tolerance, atol=tolerance)


def test_shuffled_rows(base):
    assert_same(fit(DATA.sample(frac=1, random_state=1)), base)


def test_shuffled_areas(base):
    order = np.random.default_rng(0).permutation(12)
    assert_same(fit(graph=bc.Graph.from_adjacency(dense.BROKEN[order][:, order], order + 1)), base)


def test_doubled_exposure_moves_only_the_intercept(base):
    expected = base.parameters
    expected.loc["intercept", ["mean", *dense.QUANTILES]] -= np.log(2)
    assert_same(fit(DATA.assign(exposure=2 * DATA["exposure"])), base, expected)


def test_an_offset_is_a_logged_exposure(base):
    assert_same(fit(DATA.assign(logged=np.log(DATA["exposure"])), exposure=None, offset="logged"), base)


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_a_rescaled_covariate_changes_only_its_slope(unit, base):
    found = fit(DATA.assign(x=DATA["x"] * unit))
    expected = base.parameters
    expected.loc["x"] /= unit
    assert_same(found, base, expected)
    assert_allclose(found.parameters.loc["x"] * unit, base.parameters.loc["x"], rtol=1e-6)


def test_split_rows():
    part = DATA.assign(exposure=DATA["exposure"] * 0.3, count=DATA["count"] // 2)
    rest = DATA.assign(exposure=DATA["exposure"] * 0.7, count=DATA["count"] - part["count"])
    assert_same(fit(pd.concat([part, rest]), covariates=[]), fit(covariates=[]))


def test_rows_without_information(base):
    empty = DATA[:2].assign(count=[0, np.nan], exposure=[0, 3.0], x=50.0)
    with pytest.warns(bc.FitWarning, match="Left out of the fit: 1 row"):
        assert_same(fit(pd.concat([DATA, empty])), base)


@pytest.mark.parametrize(("rows", "unit"), [(12, 1e-5), (36, 1e6)], ids=["plain", "repeated"])
def test_the_units_of_a_gaussian_response(rows, unit):
    settings = {"family": "gaussian", "response": "y", "exposure": None, "covariates": ["x"]}
    found, expected = fit(DATA[:rows].assign(y=(DATA["y"] + 1000) * unit), **settings), fit(DATA[:rows], **settings)
    assert_allclose(found.areas[EFFECTS] / unit, expected.areas[EFFECTS], atol=2e-3)
    assert_allclose(found.parameters.loc["phi"], expected.parameters.loc["phi"], atol=2e-3)


def test_the_solvers_agree(solver, base):
    assert_same(fit(), base)


def test_repeated_and_concurrent_fits_are_identical(solver):
    data, graph = dense.table(1600, 1), bc.Graph.from_adjacency(dense.rook(40, 40))
    CACHE.clear()
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda _: fit(data, graph), range(3)))
    alone = fit(data, graph)
    for found in together:
        assert found.areas.equals(alone.areas)
        assert found.parameters.equals(alone.parameters)
