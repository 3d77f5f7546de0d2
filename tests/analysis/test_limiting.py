from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import bym2core as bc
from bym2core.analysis.rating.delivery import CurrentFactors, delivered
from bym2core.analysis.rating.factors import uncapped_factors
from bym2core.analysis.rating.movement import exposure_by_change, largest_movers
from bym2core.notes import Caution
from bym2core.settings import FactorSettings
from tests.analysis.simulated import HELD, fit_claims, portfolio

BASE = "a014"


@pytest.fixture(scope="module")
def fits():
    policies, graph = portfolio()
    years = policies.assign(year=2020 + np.arange(len(policies)) % 3)
    return {
        "frequency": fit_claims(policies, graph, fixed=HELD),
        "pure premium": fit_claims(policies, graph, cost="cost"),
        "period": fit_claims(years, graph, time="year", interaction="drift"),
        "gaussian": fit_claims(policies, graph, family="gaussian", exposure=None),
    }


@pytest.fixture(scope="module")
def deliver(fits):
    uncapped = {}

    def table(current=None, kind="frequency", **chosen):
        smoothing, key = fits[kind]._smoothing, (kind, chosen.get("base"))
        if key not in uncapped:
            uncapped[key] = uncapped_factors(smoothing, FactorSettings(base=chosen.get("base")), True)
        current = None if current is None else CurrentFactors.of(current, None, None)
        return delivered(uncapped[key], smoothing, current, FactorSettings().updated(chosen))

    return table


def noisy(factors, seed=0, sd=0.15):
    noise = np.random.default_rng(seed).normal(0, sd, len(factors.table))
    return pd.Series(2 * np.exp(noise) if factors.multiplicative else 2 + noise, factors.table.index)


def changes(factors, current):
    old = current.reindex(factors.table.index).to_numpy()
    known = ~np.isnan(old)
    old, new, weights = old[known], factors.values[known], factors.weights[known]
    if factors.multiplicative:
        return new / old * (weights @ old) / (weights @ new) - 1
    return new - old - np.average(new - old, weights=weights)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(["frequency", "pure premium", "period", "gaussian"]),
    seed=st.integers(0, 10**6),
    sd=st.sampled_from([0.02, 0.15]),
    lacking=st.sampled_from([0, 1, 12]),
    limit=st.sampled_from([0, 0.02, 0.1, 0.3]),
    room=st.sampled_from([None, 0.1, 0.3]),
    base=st.sampled_from([None, BASE]),
    bands=st.sampled_from([None, 2, 5]),
    method=st.sampled_from(["variance", "exposure", "contiguous"]),
    minimum=st.sampled_from([None, 0.1]),
)
def test_every_rule_holds_at_once(fits, deliver, kind, seed, sd, lacking, limit, room, base, bands, method, minimum):
    neutral = float(kind != "gaussian")
    chosen = {"base": base, "bands": bands, "band_method": method, "band_minimum": bands and minimum}
    chosen |= {"floor": room and neutral - room, "cap": room and neutral + room}
    try:
        free = deliver(None, kind, **chosen)
    except bc.InputError as problem:
        # A tight cap can leave too few different values for so many bands of that size.
        assert minimum
        chosen |= problem.remedies[0]
        free, minimum = deliver(None, kind, **chosen), chosen["band_minimum"]
    current = noisy(free, seed, sd).sample(len(free.table) - lacking, random_state=seed)
    try:
        found = deliver(current, kind, max_change=limit, **chosen)
    except bc.InputError as problem:
        assert room
        for remedy in problem.remedies:
            deliver(current, kind, **chosen | {"max_change": limit} | remedy)
        limit = problem.remedies[0]["max_change"]
        found = deliver(current, kind, max_change=limit, **chosen)
    table, values = found.table, found.values
    assert np.abs(changes(found, current)).max() <= limit + 1e-10
    assert table["change"].abs().max() <= limit
    np.testing.assert_allclose(table["change"].dropna(), changes(found, current), atol=1e-9)
    np.testing.assert_array_equal(table["indicated"], free.values)
    if base is None:
        assert np.average(values, weights=found.weights) == pytest.approx(neutral, abs=1e-10)
    else:
        assert table.loc[base, "limited_factor"] == pytest.approx(table.loc[base, "indicated"], abs=1e-10)
    if room:
        assert neutral - room <= values.min() <= values.max() <= neutral + room
    if np.abs(changes(free, current)).max() <= limit:
        np.testing.assert_allclose(values, free.values, atol=1e-10)
        assert not table["held_back"].any()
    if not bands:
        assert table["factor"].between(table["lower"], table["upper"]).all()
        np.testing.assert_array_equal(table["factor"], values)
        assert (table["p_above"][table["lower"] > neutral] >= 0.975).all()
        assert (table["p_above"][table["upper"] <= neutral] <= 0.025 + 1e-12).all()
        if neutral:
            np.testing.assert_array_equal(table["log_factor"], np.log(values))
        return
    differs = any("values differ within a band" in note for note in found.notes if isinstance(note, Caution))
    assert differs or (table["band_factor"] == values).all()
    band = table["band"].to_numpy()
    np.testing.assert_array_equal(found.bands["factor"].loc[band], table["band_factor"])
    assert found.bands["factor"].between(found.bands["lower"] - 1e-12, found.bands["upper"] + 1e-12).all()
    if minimum:
        assert found.bands["exposure_share"].min() >= minimum - 1e-12
    if method == "contiguous":
        pairs = fits[kind]._smoothing.data.graph._pairs
        inside = pairs[band[pairs[:, 0]] == band[pairs[:, 1]]]
        links = sparse.coo_array((np.ones(len(inside)), tuple(inside.T)), shape=(len(band),) * 2)
        assert connected_components(links, directed=False)[0] == band.max()


def test_bands_keep_one_value_where_they_can(deliver):
    found = deliver(noisy(deliver(), sd=0.01), bands=4, max_change=0.1)
    assert (found.table.groupby("band")["limited_factor"].nunique() == 1).all()
    assert found.table["held_back"].any() and set(found.bands["use"]) == {"factor"}
    assert not any(isinstance(note, Caution) for note in found.notes)


def test_otherwise_areas_move_towards_their_band(deliver):
    found = deliver(noisy(deliver()), bands=4, max_change=0.1)
    free = found.table[~found.table["held_back"]]
    assert np.ptp(free["limited_factor"] / free["band_factor"]) < 1e-12
    np.testing.assert_array_equal(found.table["band_factor"], deliver(bands=4).values)
    assert found.column == "limited_factor" and "limited_factor" in found.bands["use"].iloc[0]
    assert f"holds back {len(found.table) - len(free)} areas" in " ".join(found.notes)


def test_the_choice_of_base_does_not_alter_the_changes(deliver):
    current = noisy(deliver()).iloc[3:]
    balanced, based = (deliver(current, max_change=0.1, base=base) for base in (None, BASE))
    np.testing.assert_allclose(based.values, balanced.values / balanced.table.loc[BASE, "factor"], rtol=1e-9)


def test_an_impossible_limit_names_the_least_that_is_possible(deliver):
    current = pd.Series(1.0, deliver().table.index)
    current["a035"] = 1.5  # It has no weight, so it must fall by a fifth.
    with pytest.raises(bc.InputError, match=r"cap of 1\.2 .* 1 area: 'a035'\. A limit of 2[01]% is possible") as caught:
        deliver(current, cap=1.2, max_change=0.1)
    assert caught.value.remedies[1:] == [{"cap": None}, {"max_change": None}]


@pytest.mark.parametrize(("typed", "meant"), [(10, 0.1), (1.1, 0.1), (1, 0.01), (-0.1, 0.1)])
def test_a_limit_in_other_terms_is_caught(deliver, typed, meant):
    with pytest.raises(bc.InputError) as caught:
        deliver(noisy(deliver()), max_change=typed)
    assert caught.value.remedies[0] == {"max_change": meant}


def test_a_limit_asks_for_the_current_table(deliver):
    with pytest.raises(bc.InputError) as caught:
        deliver(max_change=0.1)
    assert caught.value.note.asks_for == ("current",)


def test_people_are_shown_the_interval_before_any_clipping(deliver):
    plain = deliver()
    for found in (deliver(floor=0.9, cap=1.1), deliver(noisy(plain, sd=0.02), cap=1.1, max_change=0.05)):
        pd.testing.assert_frame_equal(found.shown, plain.table[["factor", "lower", "upper", "p_above"]])
        assert found.table["upper"].max() <= 1.1 < found.shown["upper"].max()


def test_sizes_of_change_and_movers(deliver):
    found = deliver(noisy(deliver()).iloc[1:], max_change=0.1)
    table, sizes = found.table, exposure_by_change(found)
    assert sizes["areas"].sum() == len(table) and sizes.loc["No current value", "areas"] == 1
    assert sizes[["exposure_share", "indicated_share"]].sum().tolist() == pytest.approx([1, 1])
    assert sizes.loc["Rises by 5% to 10%", "exposure"] == pytest.approx(table["exposure"][table["change"] > 0.05].sum())
    assert sizes.loc["Falls by 10% to 20%", "areas"] == 0 < sizes.loc["Falls by 10% to 20%", "indicated_share"]
    movers = largest_movers(found, [name.upper() for name in table.index], 2)
    assert list(movers.index[[0, 2]]) == [table["indicated_change"].idxmax(), table["indicated_change"].idxmin()]
    assert list(movers["name"]) == list(movers.index.str.upper())


def test_an_area_without_exposure_comes_last_among_movers_that_tie(deliver):
    found = deliver(noisy(deliver()), max_change=0.1)
    first = largest_movers(found).index[0]
    tied = int(np.isclose(found.table["change"], 0.1).sum())
    emptied = found.table.assign(exposure=found.table["exposure"].mask(found.table.index == first, 0))
    assert tied > 2 and first not in largest_movers(replace(found, table=emptied), count=1).index


def test_differences_get_ranges_of_their_own_size(deliver):
    found = deliver(1000 * noisy(deliver(kind="gaussian")), "gaussian", max_change=None)
    assert "Rises by 100 to 200" in exposure_by_change(found).index


def test_a_limited_table_is_applied_by_its_limited_values(deliver):
    table, policies = deliver(noisy(deliver()), bands=4, max_change=0.1).table, pd.DataFrame({"area": ["a001", "a030"]})
    rated = bc.apply_factors(policies, table, "area")
    assert list(rated["territory_factor"]) == list(table["limited_factor"][policies["area"]])
    banded = deliver(bands=4).table
    with pytest.warns(bc.FitWarning, match="column='band_factor'"):
        rated = bc.apply_factors(policies, banded, "area")
    assert list(rated["territory_factor"]) == list(banded["factor"][policies["area"]])
