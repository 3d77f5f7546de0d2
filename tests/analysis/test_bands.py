from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import bym2core as bc
from bym2core.analysis.rating import territories
from bym2core.analysis.rating.bands import assign_bands, band_factors, variation_kept
from tests.analysis.simulated import HELD, fit_claims, grid_graph, portfolio, smooth_effect


def lost(factor, weight, band):
    groups = [band == label for label in set(band)]
    return sum(
        weight[g] @ (factor[g] - np.average(factor[g], weights=weight[g])) ** 2 for g in groups if weight[g].any()
    )


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(0.2, 3), st.integers(0, 50)), min_size=3, max_size=6), st.integers(1, 3))
def test_least_variance_is_the_best_of_all_groupings(areas, count):
    factor, weight = np.array(areas).T
    weight[0] += 1
    best = min(lost(factor, weight, np.array(band)) for band in product(range(count), repeat=len(factor)))
    assert lost(factor, weight, assign_bands(factor, weight, count, "variance", None)) == pytest.approx(best, abs=1e-6)


def test_least_variance_finds_clusters_on_a_large_map():
    random = np.random.default_rng(0)
    cluster = random.integers(4, size=5000)
    factor = 0.5 + 0.3 * cluster + random.uniform(0, 0.05, 5000)
    assert (assign_bands(factor, random.exponential(size=5000), 4, "variance", None) == cluster + 1).all()


def test_equal_exposure_is_equal_to_within_one_area():
    factor, weight = np.random.default_rng(0).lognormal(size=(2, 400))
    band = assign_bands(factor, weight, 5, "exposure", None)
    assert np.abs(np.bincount(band, weight)[1:] - weight.sum() / 5).max() <= weight.max()
    assert (np.diff(band[np.argsort(factor)]) >= 0).all()
    kept = variation_kept(factor, weight, band_factors(factor, weight, band))
    assert kept == pytest.approx(1 - lost(factor, weight, band) / lost(factor, weight, 0 * band))


@pytest.mark.parametrize("count", [2, 5, 12])
def test_territories_are_connected(count):
    graph = grid_graph(8).edited(remove=[("a000", "a001"), ("a000", "a008")])
    weight = np.random.default_rng(0).integers(0, 4, 64).astype(float)
    band = assign_bands(np.exp(smooth_effect(8)), weight, count, "contiguous", graph)
    assert set(band) == set(range(1, count + 1))
    for label in set(band):
        inside = np.flatnonzero(band == label)
        assert connected_components(graph.to_sparse()[inside][:, inside])[0] == 1
    with pytest.raises(bc.InputError, match="2 separate parts"):
        assign_bands(np.ones(64), weight, 1, "contiguous", graph)


def test_band_table_adds_up():
    fit = fit_claims(*portfolio(), fixed=HELD)
    areas, bands = fit.factors(bands=4), fit.bands(bands=4)
    for band, rows in areas.groupby("band"):
        mean = np.average(rows["factor"], weights=rows["exposure"])
        expected = [mean, rows["factor"].min(), rows["factor"].max(), len(rows), rows["exposure"].sum()]
        assert bands.loc[band].tolist()[:5] == pytest.approx(expected)
    assert bands["factor"].is_monotonic_increasing
    assert 0.8 < bands.attrs["variation_kept"] < 1


@pytest.mark.parametrize("seed", range(4))
def test_territories_are_those_of_wards_method_done_the_slow_way(seed):
    random, graph = np.random.default_rng(seed), grid_graph(7)
    factor, weight, label = random.lognormal(size=49), random.uniform(0.1, 3, 49), np.arange(49)

    def within(label):
        return weight @ (factor - band_factors(factor, weight, label)) ** 2

    while len(set(label)) > 5:
        merges = (np.where(label == one, other, label) for one, other in label[graph._pairs] if one != other)
        label = min(merges, key=within)
    band = territories.territories(factor, weight, 5, graph)
    assert ((band[:, None] == band) == (label[:, None] == label)).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("cap", [np.inf, 1.4], ids=["distinct", "tied"])
def test_shortlists_of_neighbours_change_no_territory(seed, cap, monkeypatch):
    random, graph = np.random.default_rng(seed), grid_graph(25)
    factor, weight = random.lognormal(size=625).clip(max=cap), random.lognormal(0, seed / 3, 625)

    def with_shortlists_from(neighbours):
        monkeypatch.setattr(territories, "_LONG_BORDER", neighbours)
        return [territories.territories(factor, weight, count, graph).tolist() for count in (5, 30, 100)]

    monkeypatch.setattr(territories, "_SHORTLISTED", 2)
    assert with_shortlists_from(10) == with_shortlists_from(len(graph))
