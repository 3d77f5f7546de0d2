"""What is mapped and drawn of a fit over time."""

from base64 import b64decode
from dataclasses import replace
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.colors import to_hex
from shapely import box

from bym2core.analysis.fitting import fit_model
from bym2core.analysis.staging import Model
from bym2core.graph.graph import Graph
from bym2core.model.assembly import Dataset
from bym2core.model.scale import Scale
from bym2core.settings import ModelSettings
from bym2core.viz.charts.time_charts import course_chart
from bym2core.viz.figures import render
from bym2core.viz.maps import period_payload
from bym2core.viz.maps.interactive import choropleth, page
from bym2core.viz.maps.layers import result_quantities, result_timeline
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.period_layers import LASTING, RAW, TOTAL, raw_values
from bym2core.viz.maps.quantity import Quantity, Timeline
from bym2core.viz.maps.small_multiples import MOST_PANELS, shown_periods, small_multiples
from bym2core.viz.wording import WORDS
from tests.viz.test_figures import NOT_MATHS, legend_of
from tests.viz.test_maps import data_of

IDS = list("abcdef")
OUTLINE = outline(gpd.GeoDataFrame(geometry=[box(x, 0, x + 1, 1) for x in range(6)], index=IDS))
HEALTH = WORDS["health"]


@cache
def fitted(interaction="both", family="poisson"):
    """Six areas in a row over 2020 to 2024. The first rises, the last falls, and the third has no row for 2021."""
    area, year = np.delete(np.indices((6, 5)).reshape(2, -1), 11, axis=1)
    rate = np.exp(0.08 * (2.5 - area) * (year - 2) + 0.1 * year + 0.03 * np.sin(7 * area + 3 * year))
    frame = pd.DataFrame({"y": np.rint(2000 * rate), "n": 5000, "year": 2020 + year})
    data = Dataset(frame, area, Graph(IDS, np.column_stack([range(5), range(1, 6)])))
    size = {"poisson": {"exposure": "n"}, "binomial": {"trials": "n"}, "gaussian": {}}[family]
    settings = ModelSettings("y", family, time="year", interaction=interaction, forecast=2, **size)
    return fit_model(Model(data, settings))


def decoded(grid, shape):
    """As the page reads it, but without the half step that it adds."""
    numbers, value, shift = [], 0, 0
    for byte in b64decode(grid["changes"]):
        value, shift = value | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append((value >> 1) ^ -(value & 1))
            value = shift = 0
    codes = np.cumsum(np.reshape(numbers, shape[::-1]), axis=0).T
    return np.where(codes == 0, np.nan, codes - (codes > 0)) / 10 ** grid["digits"]


@given(arrays(float, (3, 4), elements=st.floats(-5000, 5000) | st.sampled_from([np.nan, 0, 0.29])), st.integers(0, 4))
def test_values_are_cut_off_one_digit_after_those_shown(values, decimals):
    sent = decoded(period_payload.grid(values, decimals), values.shape)
    assert (np.isnan(sent) == np.isnan(values)).all()
    lost = np.nan_to_num(values - sent) * 10 ** (decimals + 1)
    assert ((lost > -1e-5) & (lost < 1)).all()


def test_a_page_takes_a_few_bytes_for_each_area_and_period():
    count, periods, random = 400, 25, np.random.default_rng(0)
    shapes = outline(gpd.GeoDataFrame(geometry=[box(x, 0, x + 1, 1) for x in range(count)]))
    values = np.exp(random.normal(0, 0.2, (count, 1)) + random.normal(0, 0.02, (count, periods)).cumsum(axis=1))
    lasting = Quantity(LASTING, "Lasting", values, "ratio", "", values / 1.2, values * 1.2)
    timeline = Timeline(tuple(map(str, range(periods))), periods, (lasting,), {}, values < 0)
    sent = period_payload.timeline(timeline, len(shapes))["layers"][0]["grids"]
    assert sum(len(grid["changes"]) for grid in sent.values()) < 3 * 2 * values.size


def test_a_map_without_time_carries_nothing_for_it():
    quantities = result_quantities(fitted(), HEALTH)
    assert "timeline" not in page(choropleth(OUTLINE, quantities)).lower()
    assert "timeline" in data_of(choropleth(OUTLINE, quantities, timeline=result_timeline(fitted(), HEALTH)))


@pytest.mark.parametrize(
    ("interaction", "keys", "has_trend"),
    [
        ("both", [LASTING, TOTAL, RAW], True),
        ("type4", [LASTING, RAW], True),
        ("shocks", [TOTAL, LASTING, RAW], False),
        ("none", [LASTING, RAW], False),
    ],
    ids=["both", "drift", "shocks", "none"],
)
def test_only_the_terms_that_the_model_has_are_mapped(interaction, keys, has_trend):
    fit = fitted(interaction)
    assert [quantity.key for quantity in result_timeline(fit, HEALTH).quantities] == keys
    mapped = {quantity.key for quantity in result_quantities(fit, HEALTH)}
    assert ("trend" in mapped, "p_rise" in mapped) == (has_trend, has_trend)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_the_maps_show_the_changes_that_the_data_were_given(family):
    fit = fitted("both", family)
    timeline, plain = result_timeline(fit, HEALTH), {each.key: each for each in result_quantities(fit, HEALTH)}
    lasting, *_, raw = timeline.quantities
    neutral = 0 if family == "gaussian" else 1
    assert (timeline.periods, timeline.seen) == (tuple(map(str, range(2020, 2027))), 5)
    assert np.argwhere(timeline.no_data).tolist() == [[2, 1]]
    assert np.isnan(raw.values[:, 5:]).all()
    assert lasting.values[0, 0] < neutral < lasting.values[0, 4]
    assert plain["trend"].upper[5] < neutral < plain["trend"].lower[0]
    assert plain["p_rise"].values[[0, 5]] == pytest.approx([1, 0], abs=0.01)
    assert "from 2020 to 2024" in plain["p_rise"].about


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_with_ample_data_the_total_lies_on_the_raw_values(family):
    _, total, raw = result_timeline(fitted("both", family), HEALTH).quantities
    known = ~np.isnan(raw.values)
    np.testing.assert_allclose(total.values[known], raw.values[known], rtol=0.06)


def test_raw_odds_reach_from_none_to_all_of_the_trials():
    table = pd.DataFrame({"observed": [0, 5, 8, 10, np.nan], "exposure": [10, 10, 10, 10, 0]})
    odds = raw_values(table.assign(raw_ratio=table["observed"] / 5), Scale.ODDS)
    np.testing.assert_allclose(odds, [0, 1, 4, np.inf, np.nan])


@given(st.integers(2, 400), st.integers(0, 100))
def test_small_multiples_keep_the_ends_and_equal_steps(seen, ahead):
    shown = shown_periods(seen, seen + ahead)
    assert {0, seen - 1, seen + ahead - 1} <= set(shown)
    assert len(shown) == seen + ahead or len(shown) <= MOST_PANELS < seen + ahead
    assert len(set(np.diff([period for period in shown if 0 < period < seen]))) <= 1


def test_small_multiples_have_the_interactive_maps_colours():
    timeline = result_timeline(fitted(), HEALTH)
    timeline = replace(timeline, periods=(NOT_MATHS, *timeline.periods[1:]))
    figure = small_multiples(OUTLINE, timeline, timeline.quantities[0])
    titles = [axes.get_title() for axes in figure.axes]
    assert titles == [NOT_MATHS, "2021", "2022", "2023", "2024", "2025 (forecast)", "2026 (forecast)"]
    classes = period_payload.timeline(timeline, 6)["layers"][0]["schemes"]["equal"]
    wanted = np.array(classes["colours"])[np.digitize(timeline.quantities[0].values, classes["breaks"])]
    drawn = [list(map(to_hex, axes.collections[0].get_facecolors())) for axes in figure.axes]
    assert drawn == wanted.T.tolist()
    assert render(figure)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_the_course_has_its_raw_values_and_its_forecast(family):
    estimate = fitted("both", family).estimate
    figure = course_chart(estimate)
    course, raw, carried, _ = (line.get_ydata() for line in figure.axes[0].lines)
    assert legend_of(figure) == ["Course", "95% interval", "Raw", "Forecast"]
    assert (len(course), len(carried)) == (5, 3)
    assert (np.diff(course) > 0).all()
    # The odds of pooled areas move less than each area's do.
    np.testing.assert_allclose(course, raw[:5], atol=(0.2 if family == "binomial" else 0.01) * np.ptp(course))
    assert render(figure)
