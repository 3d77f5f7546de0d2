"""The map over time on its own, in Chromium."""

from dataclasses import replace

import numpy as np
import pytest

from bym2core.viz import palettes
from bym2core.viz.maps.interactive import choropleth
from bym2core.viz.maps.period_layers import LASTING, RAW, TOTAL
from bym2core.viz.maps.quantity import Quantity, Timeline
from tests.browser import test_map
from tests.browser.test_map import HIGH, LOW, NAMES, NEUTRAL, OUTLINE, RISK, colours, middle_of, redrawn, show, view

tab = test_map.tab
# West rises and East falls. In the second period all are so alike that a scale of its own would tell them apart.
LEVELS = np.array([[0.5, 0.98, 2, 2], [1, 1, 1, 1], [2, 1.02, 0.5, 0.5], [1, 1, 1, 1]])
STORM = np.where(np.arange(16).reshape(4, 4) == 5, 2, 1)
OBSERVED = np.array([[5, 10, 0, np.nan], [np.nan, 20, 10, np.nan], [20, 10, 123_456, np.nan], [1, 1, 1, np.nan]])
TIMELINE = Timeline(
    periods=("2019", "2020", "2021", "2022"),
    seen=3,
    quantities=(
        Quantity(LASTING, "Lasting", LEVELS, "ratio", "", LEVELS / 1.25, LEVELS * 1.25, "all"),
        Quantity(TOTAL, "Total", LEVELS * STORM, "ratio", shared="all"),
        Quantity(RAW, "Raw", OBSERVED / 10, "ratio"),
    ),
    details={"Observed": OBSERVED},
    no_data=np.arange(16).reshape(4, 4) == 4,
)


def over_time(tab, timeline=TIMELINE, **options):
    show(tab, choropleth(OUTLINE, [RISK], names=NAMES, timeline=timeline, **options))
    return tab.get_by_role("slider", name="Period")


def words(locator):
    return " ".join(locator.inner_text().split())


def test_the_slider_recolours_on_one_scale_by_mouse_and_by_keyboard(tab):
    slider, legend = over_time(tab), tab.get_by_label("Legend")
    scale = legend.inner_text()
    assert (slider.get_attribute("aria-valuetext"), colours(tab)) == ("2021", [{HIGH}, {NEUTRAL}, {LOW}])
    slider.press("ArrowLeft")
    assert (colours(tab), legend.inner_text()) == ([{NEUTRAL}] * 3, scale)
    slider.click(position={"x": 3, "y": 14})
    west, _, east = colours(tab)
    assert (slider.get_attribute("aria-valuetext"), west, east) == ("2019", {LOW}, {HIGH})
    assert legend.inner_text().startswith(scale)
    assert tab.requested == []


def test_a_shock_shows_in_the_total_and_not_in_the_lasting_effect(tab):
    over_time(tab).press("ArrowLeft")
    tab.get_by_label("Quantity").select_option(TOTAL)
    assert colours(tab) == [{NEUTRAL}, {HIGH}, {NEUTRAL}]


def test_an_area_is_hatched_only_in_a_period_without_its_data(tab):
    slider = over_time(tab)
    slider.press("Home")
    assert [len(patch) > 1 for patch in colours(tab)] == [False, True, False]
    tab.get_by_label("Quantity").select_option("risk")
    assert [len(patch) for patch in colours(tab)] == [1, 1, 1]
    assert slider.is_disabled()
    assert tab.get_by_role("button", name="Play").is_disabled()


def test_a_forecast_is_marked_and_has_no_raw_values(tab):
    slider = over_time(tab)
    assert "forecast" not in tab.locator("body").inner_text()
    slider.press("End")
    assert words(tab.get_by_label("Map", exact=True)) == slider.get_attribute("aria-valuetext") == "2022 (forecast)"
    tab.get_by_label("Quantity").select_option(RAW)
    assert colours(tab) == [{palettes.NO_VALUE}] * 3


def test_play_runs_from_the_first_period_to_the_last_and_can_be_paused(tab):
    slider = over_time(tab)
    tab.clock.install(time=0)
    tab.clock.pause_at(3600)
    tab.get_by_role("button", name="Play").press("Enter")
    assert (slider.input_value(), colours(tab)[0]) == ("0", {LOW})
    tab.clock.run_for(1000)
    assert (slider.input_value(), colours(tab)[0]) == ("1", {NEUTRAL})
    tab.get_by_role("button", name="Pause").press("Space")
    tab.clock.run_for(10_000)
    assert slider.input_value() == "1"
    tab.get_by_role("button", name="Play").click()
    tab.clock.run_for(10_000)
    assert (slider.input_value(), colours(tab)[0]) == ("3", {HIGH})
    tab.get_by_role("button", name="Play").click()
    slider.press("ArrowRight")
    tab.clock.run_for(10_000)
    assert slider.input_value() == "1"


def test_both_panes_follow_the_slider_and_keep_the_view(tab):
    slider = over_time(tab, beside=RAW)
    redrawn(tab, tab.get_by_label("Zoom in").click)
    zoomed = view(tab)
    slider.press("Home")
    assert [words(tab.get_by_label(name, exact=True)) for name in ("Map", "Map beside")] == ["2019", "2019"]
    assert view(tab) == pytest.approx(zoomed)


def test_a_clicked_area_has_its_course_and_the_numbers_of_the_period(tab):
    slider = over_time(tab)
    tab.mouse.click(*middle_of(tab, 0))
    panel = tab.get_by_label("Area details")
    chart = panel.get_by_role("img", name="0.50 in 2019, 2.00 in 2021")

    def heights(part):
        return [float(point.split(",")[1]) for point in chart.locator(part).first.get_attribute("points").split()]

    first, middle, last = heights(".bym2-lasting")
    neutral = float(chart.locator(".bym2-neutral").get_attribute("y1"))
    assert first - neutral == pytest.approx(neutral - last, abs=0.3)
    assert first > middle > neutral > last == heights(".bym2-carried")[1]
    assert heights(".bym2-band")[0] < first < heights(".bym2-band")[-1]
    dots = [float(dot.get_attribute("cy")) for dot in chart.locator("circle").all()]
    assert dots[:2] == pytest.approx([first, neutral], abs=0.2)
    assert [dot.get_attribute("cy") for dot in chart.locator(".bym2-beyond").all()] == [f"{dots[2]:g}"]
    assert "Lasting, 2021 2.00 1.60 to 2.50 Total, 2021 2.00 Raw, 2021 0.00 Observed, 2021 0 Risk" in words(panel)
    slider.press("Home")
    assert "Lasting, 2019 0.50 0.40 to 0.63" in words(panel)
    assert "Observed, 2019 5" in words(panel)


def test_an_endless_raw_ratio_takes_the_top_class_and_the_charts_edge(tab):
    raw = Quantity(RAW, "Raw", np.where(LEVELS == 2, np.inf, LEVELS), "ratio")
    over_time(tab, replace(TIMELINE, quantities=(raw, TIMELINE.quantities[0])))
    assert colours(tab) == [{HIGH}, {NEUTRAL}, {LOW}]
    tab.mouse.click(*middle_of(tab, 0))
    assert "Raw, 2021 ∞" in words(tab.get_by_label("Area details"))
    assert tab.locator("circle.bym2-beyond").count() == 1


@pytest.mark.parametrize("size", [1e-7, 1.0, 3e4, 1e13], ids=["tiny", "plain", "large", "huge"])
def test_differences_of_any_size_read_as_on_a_map_without_periods(tab, size):
    values = size * np.random.default_rng(3).normal(size=(4, 4)).round(7)
    one = Quantity("one", "One", values[:, 2], "difference")
    timeline = replace(TIMELINE, quantities=(Quantity(LASTING, "All", values, "difference", "", values, values),))
    show(tab, choropleth(OUTLINE, [one], timeline=timeline))
    for square in range(3):
        tab.mouse.click(*middle_of(tab, square))
        panel = tab.get_by_label("Area details")
        shown = panel.locator("td b").first.inner_text().replace("−", "-").replace(",", "")
        step = 10.0 ** -len(shown.partition(".")[2])
        assert abs(float(shown.replace("E", "e")) - values[square, 2]) <= min(step / 2, size / 20)
        assert "NaN" not in panel.inner_html()
        redrawn(tab, lambda: tab.keyboard.press("Escape"))


@pytest.mark.parametrize(
    "text", ["{{ 1+1 }}", "</script><script>window.ran=1</script>", "<img src=x onerror=ran=1>"], ids=list("abc")
)
def test_a_periods_label_stays_text(tab, text):
    slider = over_time(tab, replace(TIMELINE, periods=("a", "b", text, "d")))
    tab.mouse.click(*middle_of(tab, 0))
    assert slider.get_attribute("aria-valuetext") == text
    assert tab.locator(".bym2-course .bym2-now").text_content() == text
    assert f"Lasting, {text}" in tab.get_by_label("Area details").text_content()
    assert tab.evaluate("[window.ran, document.images.length]") == [None, 0]
