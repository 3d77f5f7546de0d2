"""The whole app in Chromium, from upload to download."""

import io
import json
import re
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.image import imread

import bym2core as bc
from bym2core.samples import sample_path
from bym2core.ui.display import UNEXPECTED
from bym2core.viz import palettes
from tests.browser.harness import Visitor, serve

FITTED = "How much follows the map?"


@pytest.fixture(scope="module")
def url():
    with serve() as address:
        yield address


@pytest.fixture
def arrive(browser):
    """Opens tabs, none of which may meet an error or ask anything of another machine."""
    visitors = []

    def opened(url, **options):
        visitors.append(Visitor(browser, url, **options))
        return visitors[-1]

    yield opened
    for visitor in visitors:
        with visitor:
            assert visitor.outside == visitor.errors == visitor.exceptions() == []
            assert UNEXPECTED not in visitor.text()


@pytest.fixture
def visitor(arrive, url):
    return arrive(url)


def table(content):
    return pd.read_csv(io.BytesIO(content), dtype={"id": str}, index_col="id")


def load(visitor, areas, data=None):
    visitor.upload("Boundaries", areas)
    visitor.see("Area name")
    if data:
        visitor.upload("Table (optional)", data)
        visitor.see("match an area")


def factors_of(visitor):
    visitor.click(re.compile(r"^\s*(Factors|Risks)\s*$"), until="Downloads")
    return table(visitor.download("CSV"))


def test_from_a_zipped_shapefile_to_the_librarys_factors(visitor):
    load(visitor, sample_path("nc_sids.zip"))
    visitor.choose("Area id", "FIPS")
    visitor.click("Model", until="What to model")
    visitor.choose("Response", "SID74")
    visitor.choose("Exposure", "BIR74")
    visitor.click("Fit", until=FITTED)

    frame = visitor.map()
    pane = frame.get_by_label("Map", exact=True)
    pixels = imread(io.BytesIO(pane.screenshot()))[::3, ::3].reshape(-1, 1, 3)
    assert len({to_hex(pixel[0]) for pixel in np.unique(pixels, axis=0)} & set(palettes.DIVERGING)) >= 4
    pane.hover()
    assert re.search(r"37\d{3}.*Total effect", frame.get_by_role("tooltip").inner_text(), re.DOTALL)

    areas = bc.read_areas(sample_path("nc_sids.zip"), id="FIPS")
    expected = bc.fit(areas, bc.Graph.from_areas(areas), response="SID74", exposure="BIR74").factors()
    columns = ["factor", "lower", "upper", "log_factor", "exposure"]
    np.testing.assert_allclose(factors_of(visitor).loc[expected.index, columns], expected[columns], atol=1e-9)


def test_pricing_from_policies_to_the_report(visitor):
    load(visitor, sample_path("motor_areas.zip"), sample_path("motor_policies.csv.gz"))
    visitor.click("Model", until="What to model")
    visitor.click("Rating factors", until="Still needed")
    visitor.choose("Rating factors", "driver_age", "cover")
    visitor.click("Fit", until=FITTED)
    visitor.click("Diagnostics", until="Surprising areas")
    visitor.fill("Folds", 2)
    visitor.click("Factors", until="Downloads")
    visitor.fill("Cap", 1.5)
    visitor.fill("Number of bands", 5)
    visitor.click("Compare with current values")
    visitor.upload("Current factors", sample_path("motor_current_factors.csv"))
    visitor.see("Change from the current values")
    factors = table(visitor.download("CSV"))
    assert (factors["factor"].max(), factors["band"].nunique()) == (1.5, 5)
    assert factors["change"].notna().all()
    visitor.click("Cross-validate", until="Tested: ")
    visitor.fill("Author", "A. N. Actuary")
    report = visitor.download("Report").decode()
    wanted = ("Territory rating report", "A. N. Actuary", "2 folds", "BYM2 in 5 bands", "driver_age")
    assert [text for text in wanted if text not in report] == []


def test_a_disease_map_from_observed_and_expected(visitor):
    visitor.click("Health and disease")
    load(visitor, sample_path("tokyo.zip"), sample_path("tokyo_mortality.csv"))
    visitor.click("Next: Neighbours", until="Components")
    visitor.choose("Islands and separate groups", "Link everything into one piece")
    visitor.click("Next: Model", until="What to model")
    visitor.choose("Response", "db2564")
    visitor.choose("Population or expected cases", "eb2564")
    visitor.fill("Exceedance threshold, as a ratio", 1.1)
    visitor.click("Fit", until=FITTED)
    frame = visitor.map()
    frame.get_by_label("Quantity", exact=True).select_option("p_exceed")
    frame.get_by_text("above 1.1").wait_for()
    frame.get_by_label("Find an area").fill("08203")
    visitor.page.keyboard.press("Enter")
    assert "Observed cases 189" in " ".join(frame.get_by_label("Area details").inner_text().split())
    visitor.click("Risks", until="Downloads")
    assert "Relative risks" in visitor.text()
    visitor.choose("Picture of", "Exceedance probability")
    assert b"Exceedance probability" in visitor.download("Map as SVG")


def test_a_failed_upload_then_a_good_one_with_awkward_names(visitor, tmp_path):
    broken, good = tmp_path / "broken.zip", tmp_path / "good.geojson"
    broken.write_bytes(b"PK\x03\x04 cut short")
    visitor.upload("Boundaries", broken)
    visitor.see("'broken.zip' was not used")

    awkward = "**a** :smile: `b` $c$ www.d.ee <i>f</i>"
    rings = [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]] for x in range(3)]
    features = [
        {"type": "Feature", "properties": {awkward: key}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for key, ring in zip((awkward, awkward, "g"), rings, strict=True)
    ]
    good.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    load(visitor, good)
    assert "was not used" not in visitor.text()
    visitor.choose("Area id", awkward)
    visitor.click(re.compile("Audit of the boundaries"), until="Merged 3 rows")
    assert f"share the ids '{awkward}'" in visitor.text().replace("\u2060", "")
    assert not visitor.page.locator('a[href*="d.ee"]').count()


def test_a_saved_study_reopens_after_a_refresh(visitor, tmp_path):
    visitor.click("North Carolina infant deaths", until=FITTED)
    visitor.click("Risks", until="Downloads")
    visitor.fill("Number of bands", 3)
    before = visitor.download("CSV")
    study = tmp_path / "study.bym2"
    study.write_bytes(visitor.download("Save study"))
    visitor.open("factors")
    visitor.click("Go to Data", until="Try a sample")
    visitor.upload("Saved study", study)
    visitor.see(FITTED)
    pd.testing.assert_frame_equal(factors_of(visitor), table(before))
    assert table(before)["band"].nunique() == 3


def test_two_visitors_at_once_each_get_their_own_results(arrive, url):
    first, second = arrive(url), arrive(url)
    for visitor, title in ((first, "Tokyo mortality"), (second, "Columbus crime")):
        visitor.page.get_by_role("button", name=title).click()
    for visitor in (first, second):
        visitor.see(FITTED)
    areas = bc.read_areas(sample_path("columbus.zip"), id="POLYID")
    model = {"family": "gaussian", "response": "CRIME", "covariates": ["INC", "HOVAL"]}
    expected = bc.fit(areas, bc.Graph.from_areas(areas), **model).factors()["factor"]
    np.testing.assert_allclose(factors_of(second)["factor"], expected, atol=1e-7)
    assert len(factors_of(first)) == 262
    assert "Try a sample" in arrive(url).text()


def test_a_direct_link_to_a_new_server_then_a_cancelled_fit(arrive):
    with serve((sys.executable, "-m", "tests.browser.stalling_server", "--no-browser")) as url:
        visitor = arrive(url, path="results")
        visitor.click("Go to Data", until="Try a sample")
        visitor.page.get_by_role("button", name="Columbus crime").click()
        visitor.page.get_by_text("Stalling").wait_for()
        visitor.click("Cancel", until="Cancelled")
        visitor.click("Fit", until=FITTED)
        assert "Cancelled" not in visitor.text()


def test_a_map_over_time_from_the_sample_to_next_years_factors(visitor):
    visitor.click("Home claims over time", until="How much of the change lasts?")
    frame = visitor.map()
    pane, legend = frame.get_by_label("Map", exact=True), frame.get_by_label("Legend").first
    slider, scale = frame.get_by_role("slider", name="Period"), legend.inner_text()

    def warm_share_in_the_west():
        pixels = imread(io.BytesIO(pane.screenshot()))
        west = pixels[::2, : pixels.shape[1] // 3 : 2].reshape(-1, 3)
        counts = Counter(map(to_hex, west))
        cool, warm = (
            sum(counts[colour] for colour in half) for half in (palettes.DIVERGING[:4], palettes.DIVERGING[5:])
        )
        return warm / (warm + cool)

    last = warm_share_in_the_west()
    slider.press("Home")
    assert warm_share_in_the_west() < last - 0.1
    assert legend.inner_text() == scale
    frame.get_by_role("button", name="Play").click()
    pane.get_by_text("2025 (forecast)").wait_for()
    pane.click()
    frame.get_by_role("img", name=re.compile("Course of the lasting effect.*2017.*2024")).wait_for()
    assert pd.read_csv(io.BytesIO(visitor.download("Areas by period (CSV)"))).shape[0] == 300 * 9

    latest = factors_of(visitor)
    visitor.choose("Picture of", "Territory factor, 2024")  # It has followed the slider to the lasting effect.
    visitor.choose("Period", "2025 (forecast)")
    visitor.see("The table for 2025 (forecast)")
    assert "Territory factor, 2025 (forecast)" in visitor.page.get_by_role("combobox", name="Picture of").input_value()
    ahead = table(visitor.download("CSV"))
    assert (ahead["upper"] / ahead["lower"] > latest["upper"] / latest["lower"]).all()


def test_a_remedy_is_one_click(visitor, tmp_path):
    rows = "fips,cases,population,zone\n37009,9,900,01\n37005,8,800,02\n37171,7,700,03\n37053,9,950,01\n"
    (tmp_path / "cases.csv").write_text(rows)
    load(visitor, sample_path("nc_sids.zip"), tmp_path / "cases.csv")
    visitor.click("Model", until="What to model")
    visitor.choose("Covariates", "zone")
    visitor.click("Fit", until="has leading zeros")
    visitor.click("Treat 'zone' as categories", until="changed since the last fit")
    visitor.click("Fit", until="zone[02]")
    assert "has leading zeros" not in visitor.text()
