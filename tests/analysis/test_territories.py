from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import bym2core as bc
from bym2core.analysis.rating.bands import assign_bands, band_factors, pieces_by_band, variation_kept
from bym2core.analysis.rating.moves import read_move
from bym2core.analysis.rating.territories import territories
from bym2core.graph.graph import Graph
from tests.analysis.simulated import HELD, fit_claims, grid_graph, portfolio, smooth_effect

METHODS = ("variance", "exposure", "contiguous")


def connected(band, graph):
    links = graph.to_sparse()
    return all(connected_components(links[band == each][:, band == each])[0] == 1 for each in set(band))


def kept(factor, weight, band):
    return variation_kept(factor, weight, band_factors(factor, weight, band))


@settings(max_examples=50)
@given(
    st.integers(0, 10**6), st.sampled_from(METHODS), st.integers(1, 9), st.sampled_from([0.001, 0.03, 0.1, 0.2, 0.45])
)
def test_the_limits_hold_together_or_every_remedy_works(seed, method, count, minimum):
    random, whole = np.random.default_rng(seed), grid_graph(5)
    graph = Graph(whole.ids, whole._pairs[random.random(len(whole._pairs)) < random.choice([0.7, 1])])
    factor = random.lognormal(0, 0.3, 25).clip(max=random.choice([1.1, 9]))
    exposure = random.lognormal(0, random.choice([0, 2]), 25) * (random.random(25) < 0.8)
    weight, count = exposure * random.uniform(0.5, 2, 25), max(count, graph.n_components)

    def check(bands, band_minimum):
        band = assign_bands(factor, weight, bands, method, graph, exposure, band_minimum)
        if band_minimum:
            assert set(band) == set(range(1, bands + 1))
            assert np.bincount(band, exposure)[1:].min() / exposure.sum() >= band_minimum - 1e-11
        assert method != "contiguous" or connected(band, graph)
        assert weight @ band_factors(factor, weight, band) == pytest.approx(weight @ factor)

    try:
        check(count, minimum)
    except bc.InputError as error:
        remedies = error.remedies
    else:
        return
    assert remedies
    for remedy in remedies:
        check(**{"bands": count, "band_minimum": minimum} | remedy)


@pytest.mark.parametrize("seed", range(8))
def test_a_tiny_map_gets_the_best_of_all_partitions(seed):
    random, graph = np.random.default_rng(seed), grid_graph(3)
    factor, weight, exposure = random.lognormal(0, 0.5, (3, 9))
    bands = np.array([(0, *rest) for rest in product(range(3), repeat=8)])
    bands = bands[np.min([(bands == each) @ exposure for each in range(3)], axis=0) >= 0.2 * exposure.sum()]
    ranked = sorted(bands, key=lambda band: -kept(factor, weight, band))
    best = next(band for band in ranked if connected(band, graph))
    found = assign_bands(factor, weight, 3, "contiguous", graph, exposure, 0.2)
    assert kept(factor, weight, found) == pytest.approx(kept(factor, weight, best))


def test_no_single_move_helps_and_merging_alone_keeps_less():
    random, graph = np.random.default_rng(0), grid_graph(12)
    factor, weight = np.exp(smooth_effect(12) + random.normal(0, 0.1, 144)), random.lognormal(size=144)
    band = assign_bands(factor, weight, 6, "contiguous", graph)
    assert (band == assign_bands(factor, weight, 6, "contiguous", graph)).all()
    assert kept(factor, weight, band) > kept(factor, weight, territories(factor, weight, 6, graph)) + 0.005
    for area, other in [*graph._pairs, *graph._pairs[:, ::-1]]:
        moved = np.where(np.arange(144) == area, band[other], band)
        assert kept(factor, weight, moved) <= kept(factor, weight, band) + 1e-9 or not connected(moved, graph)


@pytest.mark.parametrize("method", ["variance", "exposure"])
def test_a_minimum_that_only_one_set_of_cuts_meets_is_met_on_a_large_map(method):
    random = np.random.default_rng(0)
    band = assign_bands(random.lognormal(size=4000), random.lognormal(size=4000), 5, method, None, np.ones(4000), 0.2)
    assert np.bincount(band)[1:].tolist() == [800] * 5


def test_a_refusal_gives_both_limits():
    with pytest.raises(bc.InputError, match=r"the most is 2 bands.*largest minimum is 10%") as caught:
        assign_bands(np.arange(4.0), np.array([70.0, 10, 10, 10]), 3, "variance", None, None, 0.15)
    assert caught.value.remedies == [{"bands": 2}, {"band_minimum": 0.1}]


def test_a_small_island_is_named():
    graph = grid_graph(4).edited(remove=[("a000", "a001"), ("a000", "a004")])
    with pytest.raises(bc.InputError, match=r"cannot reach 10% alone \('a000'\).*6\.25%"):
        assign_bands(np.arange(16.0), np.ones(16), 3, "contiguous", graph, None, 0.1)


def test_ids_may_hold_an_equals_sign():
    ids = Graph(["a=b", "c", "a", "b=c", "d"], np.array([[0, 1]])).ids
    move = read_move("a=b=d", (), ids)
    assert (ids[move.area], ids[move.other]) == ("a=b", "d")
    with pytest.raises(bc.InputError, match="several pairs"):
        read_move("a=b=c", (), ids)


@pytest.fixture(scope="module")
def fit():
    return fit_claims(*portfolio(), fixed=HELD)


def test_a_move_is_recorded_and_what_it_breaks_is_said(fit):
    asked, graph = {"bands": 4, "band_method": "contiguous", "band_minimum": 0.15}, grid_graph(6)
    before = fit.factors(**asked)
    band, links = before["band"].to_numpy(), graph.to_sparse()
    area, other = next(
        graph.ids[[one, two]]
        for one, two in product(range(35), repeat=2)
        if band[two] not in band[[one, *links[[one]].indices]]
    )
    with pytest.warns(bc.FitWarning) as said:
        after = fit.factors(**asked, move={area: other})
    assert any("no longer contiguous" in str(each.message) for each in said)
    assert all(each.message.remedies == [{"move": []}] for each in said)
    assert after["band"][area] == after["band"][other]
    assert after["moved_to_band_of"].dropna().to_dict() == {area: other}
    assert pieces_by_band(after["band"].to_numpy(), graph).sum() > 4
    assert np.average(after["band_factor"], weights=after["exposure"]) == pytest.approx(1)
    assert after["band_factor"][other] != before["band_factor"][other]
    assert fit.factors(**asked, move=[f"{other}={other}"])["moved_to_band_of"].isna().all()


def test_moves_that_shrink_or_empty_a_band_are_cautions(fit):
    band = fit.factors(bands=3, band_minimum=0.25)["band"]
    moves = [f"{area}={band.idxmax()}" for area in band.index[band == 1]]
    with pytest.warns(bc.FitWarning, match="under the minimum of 25%"):
        fit.bands(bands=3, band_minimum=0.25, move=moves[2:])
    with pytest.warns(bc.FitWarning, match="no areas left"):
        assert fit.bands(bands=3, band_minimum=0.25, move=moves).index.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"bands": 3, "move": ["a000=nowhere"]}, "no area in 'nowhere'"),
        ({"bands": 3, "move": ["a000"]}, "then '='"),
        ({"move": ["a000=a001"]}, "only between bands"),
        ({"band_minimum": 0.1}, "needs bands"),
        ({"bands": 3, "band_minimum": 2}, "0.02 for 2%"),
    ],
)
def test_a_mistake_has_a_remedy_that_works(fit, asked, said):
    with pytest.raises(bc.InputError, match=said) as caught:
        fit.factors(**asked)
    assert len(fit.factors(**asked | caught.value.remedies[0])) == 36
