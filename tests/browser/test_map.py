"""The map's page on its own, in Chromium."""

from html import escape
from io import BytesIO

import geopandas as gpd
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.image import imread
from shapely import box

from bym2core.graph.graph import Graph
from bym2core.viz import palettes
from bym2core.viz.maps.interactive import choropleth, neighbour_map, page, preview_map
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.quantity import Quantity

# Three squares in a row, and an area with no shape.
SHAPES = [*(box(x, 0, x + 1, 1) for x in range(3)), None]
OUTLINE = outline(gpd.GeoDataFrame(geometry=SHAPES, index=["01", "02", "03", "04"], crs=4326))
GRAPH = Graph(OUTLINE.ids, np.array([[0, 1], [1, 2]]))
NAMES = ["West", "Côte", "East", "Nowhere"]
VALUES = np.array([0.5, 1, 2, 1])
RISK = Quantity("risk", "Risk", VALUES, "ratio", "About risk", VALUES / 1.25, VALUES * 1.25)
RAW = Quantity("raw", "Raw", np.array([3, np.nan, 0, 1]), "ratio")
LOW, NEUTRAL, HIGH = palettes.DIVERGING[::4]


@pytest.fixture
def tab(browser):
    """A tab that can reach nothing. It lists what it was asked to fetch, and fails on a script error."""
    context = browser.new_context(viewport={"width": 900, "height": 620})
    opened, errors = context.new_page(), []
    opened.requested = []
    opened.route("**/*", lambda route: (opened.requested.append(route.request.url), route.abort()))
    opened.on("pageerror", lambda error: errors.append(error))
    yield opened
    context.close()
    assert not errors


def show(tab, shown):
    tab.set_content(page(shown))
    tab.wait_for_selector("body[data-drawn]", state="attached")


def redrawn(tab, action):
    before = tab.evaluate("document.body.dataset.drawn")
    action()
    tab.wait_for_function("before => document.body.dataset.drawn !== before", arg=before)


def middle_of(tab, square):
    frame = tab.get_by_label("Map", exact=True).bounding_box()
    return frame["x"] + frame["width"] * (square + 0.5) / 3, frame["y"] + frame["height"] / 2


def colours(tab, within=None):
    """The distinct colours in a patch in the middle of each square."""
    image = imread(BytesIO(tab.screenshot()))
    middles = [map(int, middle_of(within or tab, square)) for square in range(3)]
    return [{to_hex(pixel) for row in image[y : y + 12, x : x + 12] for pixel in row} for x, y in middles]


def view(tab, label="Map"):
    return [float(part) for part in tab.get_by_label(label, exact=True).get_attribute("data-view").split()]


def drag(tab):
    x, y = middle_of(tab, 1)
    tab.mouse.move(x, y)
    tab.mouse.down()
    tab.mouse.move(x + 80, y + 30, steps=4)
    redrawn(tab, tab.mouse.up)


def test_areas_are_coloured_and_recoloured_with_no_request(tab):
    show(tab, choropleth(OUTLINE, [RISK, RAW]))
    assert colours(tab) == [{LOW}, {NEUTRAL}, {HIGH}]
    tab.get_by_label("Quantity").select_option("raw")
    assert colours(tab) == [{HIGH}, {palettes.NO_VALUE}, {LOW}]
    assert "No value" in tab.get_by_label("Legend").inner_text()
    assert tab.requested == []


def test_changing_the_quantity_or_the_classes_keeps_the_view(tab):
    show(tab, choropleth(OUTLINE, [RISK, RAW]))
    fitted = view(tab)
    redrawn(tab, tab.get_by_label("Zoom in").click)
    zoomed, legend = view(tab), tab.get_by_label("Legend").inner_text()
    redrawn(tab, lambda: tab.get_by_label("Classes").select_option("quantiles"))
    assert tab.get_by_label("Legend").inner_text() != legend
    redrawn(tab, lambda: tab.get_by_label("Quantity").select_option("raw"))
    assert view(tab) == zoomed != fitted
    tab.get_by_label("Show the whole map").click()
    assert view(tab) == pytest.approx(fitted, abs=0.01)


def test_the_tooltip_and_the_panel_describe_the_area(tab):
    details = {"Exposure": np.array([1, 2, 123_456_789, 4]), "Region": np.array(["a", "b", "North", None])}
    show(tab, choropleth(OUTLINE, [RISK, RAW], graph=GRAPH, names=NAMES, details=details))
    tab.mouse.move(*middle_of(tab, 2))
    assert " ".join(tab.get_by_role("tooltip").inner_text().split()) == "East03 Risk 2.00 1.60 to 2.50"
    tab.mouse.click(*middle_of(tab, 2))
    panel = tab.get_by_label("Area details")
    assert "Raw 0.00 Exposure 123,456,789 Region North Neighbours (1)" in " ".join(panel.inner_text().split())
    panel.get_by_role("button", name="Côte").click()
    assert "Neighbours (2)" in panel.inner_text()
    tab.keyboard.press("Escape")
    assert panel.is_hidden()


@pytest.mark.parametrize(
    ("query", "found"), [("cote", "Côte"), ("03", "East"), ("nowh", "no shape")], ids=["name", "id", "no-shape"]
)
def test_search_opens_the_area(tab, query, found):
    show(tab, preview_map(OUTLINE, NAMES))
    tab.get_by_label("Find an area").fill(query)
    tab.keyboard.press("Enter")
    assert found in tab.get_by_label("Area details").inner_text()


def test_panes_side_by_side_move_together(tab):
    show(tab, choropleth(OUTLINE, [RISK, RAW], beside="raw"))
    assert tab.get_by_label("Quantity beside").input_value() == "raw"
    fitted = view(tab)
    drag(tab)
    tab.wait_for_function(
        """() => {
            const [one, other] = [...document.querySelectorAll("[data-view]")].map(e => e.dataset.view.split(" "));
            return one.every((value, i) => Math.abs(value - other[i]) < 0.02);
        }"""
    )
    assert view(tab, "Map beside")[1] < fitted[1] - 0.3
    tab.get_by_label("Side by side").uncheck()
    assert tab.get_by_label("Map beside").is_hidden()


def test_a_wide_map_in_a_narrow_frame_stacks_its_panes(tab):
    show(tab, choropleth(OUTLINE, [RISK, RAW], beside="raw"))
    redrawn(tab, lambda: tab.set_viewport_size({"width": 600, "height": 900}))
    upper, lower = (tab.get_by_label(label, exact=True).bounding_box() for label in ("Map beside", "Map"))
    assert upper["y"] + upper["height"] < lower["y"]
    assert (upper["width"], upper["height"]) == pytest.approx((lower["width"], lower["height"]), abs=1)


def test_no_data_and_intervals_that_cover_one_are_marked(tab):
    show(tab, choropleth(OUTLINE, [RISK], no_data=np.array([True, False, False, False])))
    assert [len(patch) > 1 for patch in colours(tab)] == [True, False, False]
    tab.get_by_label("Interval covers 1").check()
    assert [len(patch) > 1 for patch in colours(tab)] == [True, True, False]


def test_only_the_base_map_asks_for_anything(tab):
    show(tab, preview_map(OUTLINE))
    assert tab.requested == []
    with tab.expect_request("https://tile.openstreetmap.org/**"):
        tab.get_by_label("Base map").check()


def test_a_map_first_shown_in_a_hidden_frame_is_fitted_and_refitted(tab):
    source = escape(page(choropleth(OUTLINE, [RISK])))
    tab.set_content(f'<iframe srcdoc="{source}" style="display: none; height: 500px"></iframe>')
    frame = tab.frames[1]
    for width in (400, 850):
        redrawn(
            frame,
            lambda width=width: tab.locator("iframe").evaluate(
                "(frame, width) => Object.assign(frame.style, {display: 'block', width: `${width}px`})", width
            ),
        )
        assert colours(tab, frame) == [{LOW}, {NEUTRAL}, {HIGH}]


def test_the_neighbour_map_calls_out_islands_and_edits(tab):
    show(tab, neighbour_map(OUTLINE, GRAPH.edited(add=[("01", "04")], remove=[("02", "03")]), original=GRAPH))
    legend = tab.get_by_label("Legend").inner_text().splitlines()
    assert legend == ["In the main group (3)", "Island (1)", "Links (2)", "Added links (1)", "Removed links (1)"]


@pytest.mark.parametrize(("dark", "theme"), [(None, "dark"), (False, "light")], ids=["system", "chosen"])
def test_the_theme_follows_the_browser_unless_chosen(tab, dark, theme):
    tab.emulate_media(color_scheme="dark")
    show(tab, preview_map(OUTLINE, dark=dark))
    assert tab.locator("html").get_attribute("data-theme") == theme


@pytest.mark.parametrize(
    "text",
    ["{{ 1+1 }}", "</script><script>window.ran=1</script><!--", "`${window.ran=1}`", "<img src=x onerror=ran=1>"],
    ids=["jinja", "script", "backticks", "image"],
)
def test_users_text_stays_text(tab, text):
    shapes = outline(gpd.GeoDataFrame(geometry=SHAPES, index=[text, "b", "c", "d"]))
    quantity = Quantity(text, text, VALUES, "ratio", about=text)
    graph = Graph(shapes.ids, np.array([[0, 1]]))
    show(tab, choropleth(shapes, [quantity], graph=graph, names=[text] * 4, details={text: np.array([text] * 4)}))
    tab.mouse.move(*middle_of(tab, 0))
    assert tab.get_by_role("tooltip").text_content().count(text) == 2
    tab.get_by_label("Find an area").fill(text)
    tab.get_by_role("listbox").get_by_role("option").first.click()
    assert tab.get_by_label("Area details").text_content().count(text) == 5
    assert tab.locator(".bym2-caption").text_content() == text * 2
    assert tab.evaluate("[window.ran, document.images.length]") == [None, 0]
