"""The figure that is downloaded is the map on the screen."""

import re
from xml.etree import ElementTree

import pytest

from tests.browser.harness import Visitor, serve

# The colour painted at the point inside each area, or null where the area is too small to have a clear pixel.
PAINTED = """canvas => {
    const json = JSON.parse(document.getElementById('bym2-data').textContent), { geometry } = json;
    const bytes = Uint8Array.from(atob(geometry.points), letter => letter.charCodeAt(0)), points = [];
    let value = 0, shift = 0;
    for (const byte of bytes) {
        value |= (byte & 127) << shift;
        shift += 7;
        if (byte < 128) { points.push(value >>> 1); value = shift = 0; }
    }
    const frame = map_bym2.getContainer().getBoundingClientRect(), box = canvas.getBoundingClientRect();
    return json.ids.map((_, area) => {
        const [x, y] = [0, 1].map(axis => geometry.origin[axis] + geometry.step * points[2 * area + axis]);
        const at = map_bym2.latLngToContainerPoint(L.CRS.EPSG3857.unproject(L.point(x, y)));
        const [left, top] = [at.x + frame.left - box.left, at.y + frame.top - box.top];
        const { data } = canvas.getContext('2d').getImageData(left - 1, top - 1, 3, 3);
        if (!data.every((part, place) => part === data[place % 4])) return null;
        return '#' + [...data.slice(0, 3)].map(part => part.toString(16).padStart(2, '0')).join('');
    });
}"""


@pytest.fixture
def visitor(browser):
    with serve() as url, Visitor(browser, url) as visitor:
        yield visitor
        assert visitor.outside == visitor.errors == visitor.exceptions() == []


def on_screen(visitor):
    frame = visitor.map()
    frame.locator("body[data-linked]").wait_for(state="attached")
    return frame.locator(".bym2-main canvas.bym2-areas").evaluate(PAINTED)


def downloaded(visitor):
    svg = ElementTree.fromstring(visitor.download("Map as SVG"))
    return [re.search(r"fill: (#\w+)", area.get("style"))[1] for area in svg.find(".//*[@id='areas']")]


def assert_same(screen, figure):
    pairs = [pair for pair in zip(screen, figure, strict=True) if pair[0]]
    assert len(pairs) > 0.6 * len(figure)
    assert [one for one, _ in pairs] == [other for _, other in pairs]


def wait_for_choice(visitor, label, text):
    visitor.page.wait_for_function(
        "([label, text]) => document.querySelector(`input[aria-label='${label}']`)?.value === text", arg=[label, text]
    )
    visitor.wait()


def test_choices_made_in_the_map_or_beside_the_figure_hold_for_both(visitor):
    visitor.click("Home claims over time", until="How much of the change lasts?")
    frame = visitor.map()
    on_screen(visitor)
    frame.get_by_label("Quantity", exact=True).select_option("lasting")
    frame.get_by_label("Period", exact=True).press("Home")
    frame.get_by_label("Classes").select_option("natural")
    visitor.wait(1500)
    first_period = on_screen(visitor)
    visitor.click("Factors", until="Your own breaks")
    wait_for_choice(visitor, "Period pictured", "2017")
    assert_same(first_period, downloaded(visitor))

    visitor.choose("Picture of", "Territory factor, 2024")
    natural = downloaded(visitor)
    assert_same(on_screen(visitor), natural)
    visitor.map().get_by_label("Classes").select_option("quantiles")
    wait_for_choice(visitor, "Classes", "Quantiles")
    quantiles = downloaded(visitor)
    assert quantiles != natural
    assert_same(on_screen(visitor), quantiles)

    visitor.choose("Palette", "Greys")
    visitor.fill("Your own breaks", "2, 1")
    visitor.see("rising numbers")
    visitor.fill("Your own breaks", "0.9, 1.1")
    own = downloaded(visitor)
    assert len(set(own)) == 3
    assert_same(on_screen(visitor), own)
    visitor.click("Show the code", until="--breaks 0.9,1.1")
