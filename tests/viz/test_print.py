"""Figures for print: their classes, projection, scale bar, size and text."""

from io import BytesIO
from itertools import combinations
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from pyproj import Geod

from bym2core.figure_settings import PALETTE_NAMES, FigureSettings
from bym2core.messages import InputError
from bym2core.notes import Caution
from bym2core.viz.figures import render
from bym2core.viz.maps.classes import classify
from bym2core.viz.maps.classifiers import SCHEMES
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.print_projection import projection_for
from bym2core.viz.maps.quantity import Colouring, Quantity
from bym2core.viz.maps.sheet import Layout
from bym2core.viz.maps.static import static_map
from bym2core.viz.palettes import DIVERGING, PALETTES

SIDE = 6
RISK = Quantity("risk", "Risk", np.exp(np.random.default_rng(0).normal(0, 0.3, SIDE**2)), "ratio", "About it.")
EQUAL_AREA = "Lambert azimuthal equal-area"
quickly = settings(max_examples=25, deadline=None, derandomize=True)


def cells(longitude=4.0, latitude=50.0, degrees=0.3):
    corners = [(longitude + x * degrees, latitude + y * degrees) for x in range(SIDE) for y in range(SIDE)]
    boxes = [shapely.box((x + 180) % 360 - 180, y, (x + 180) % 360 - 180 + degrees, y + degrees) for x, y in corners]
    return gpd.GeoDataFrame(geometry=boxes, crs=4326)


def drawn(areas=None, **layout):
    return static_map(outline(cells() if areas is None else areas), RISK, layout=Layout(**{"dpi": 100} | layout))


def with_id(figure, name):
    return figure.findobj(lambda artist: artist.get_gid() == name)


@quickly
@given(st.sampled_from(list(SCHEMES)), st.integers(2, 12), st.sampled_from(["ratio", "difference", "sequential"]))
def test_there_are_as_many_classes_as_asked(scheme, count, scale):
    values = np.random.default_rng(count).normal(0, 0.3, 400)
    values = np.exp(values) if scale == "ratio" else values
    classes = classify([Quantity("q", "Q", values, scale, colouring=Colouring("greys", scheme, count))])
    assert len(set(classes.colours)) == len(classes.breaks) + 1 == count
    assert (np.diff(classes.breaks) > 0).all()


@pytest.mark.parametrize(
    ("breaks", "sides"),
    [((0.8, 1.0, 1.5), "--++"), ((0.9, 1.1, 1.5, 2.0), "-0+++"), ((1.2, 1.5), "0++"), ((1.0,), "-+")],
)
def test_own_breaks_keep_each_colour_on_its_side_of_the_centre(breaks, sides):
    classes = classify([Quantity("q", "Q", RISK.values, "ratio", colouring=Colouring(breaks=breaks))])
    found = ["0" if colour == DIVERGING[4] else "-+"[colour[1:3] > colour[5:]] for colour in classes.colours]
    assert (classes.breaks, "".join(found)) == (breaks, sides)


def test_every_palette_can_be_named():
    assert tuple(PALETTES) == PALETTE_NAMES


@quickly
@given(st.sampled_from([-100, 0, 177, 179]), st.integers(-78, 76), st.sampled_from([1 / 256, 0.25, 1]), st.booleans())
def test_the_scale_bar_measures_geodesic_distance(longitude, latitude, degrees, in_web_mercator):
    areas = cells(longitude, latitude, degrees)
    figure = drawn(areas.to_crs(3857) if in_web_mercator else areas)
    render(figure)
    on_page, (bar,), (label,) = (
        figure.axes[0].transData.transform,
        *(with_id(figure, f"scale-{n}") for n in ("bar", "label")),
    )
    number, unit = label.get_text().split()
    metres_per_dot = float(number) * {"km": 1000, "m": 1}[unit] / np.ptp(on_page(bar.get_xydata())[:, 0])
    printed = [on_page(path.vertices[:4]).mean(axis=0) for path in with_id(figure, "areas")[0].get_paths()]
    centres = shapely.get_coordinates(shapely.centroid(areas.geometry.to_numpy()))
    for one, other in combinations([0, SIDE - 1, SIDE**2 - SIDE, SIDE**2 - 1], 2):
        true = Geod(ellps="WGS84").inv(*centres[one], *centres[other])[2]
        assert np.hypot(*printed[one] - printed[other]) * metres_per_dot == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize(
    ("place", "crs", "name"),
    [
        ((4, 50), 31370, "Belgian Lambert 72"),
        ((-80, 34.5), 2264, "North Carolina (ftUS)"),
        ((4, 50), 4326, EQUAL_AREA),
        ((30, -1), 3857, EQUAL_AREA),
        ((30, 50), 32631, EQUAL_AREA),  # Far outside its zone.
        ((14, 49), 2065, EQUAL_AREA),  # Its axes point south and west.
    ],
)
def test_the_files_own_projection_is_kept_only_where_it_suits(place, crs, name):
    projection = projection_for(outline(cells(*place).to_crs(crs)))
    assert name in projection.name
    assert projection.error < 0.002


@pytest.mark.parametrize(
    ("areas", "reason"), [(cells().set_crs(None, allow_override=True), "not known"), (cells(-90, -80, 26), "varies")]
)
def test_no_scale_bar_is_drawn_where_it_would_be_false(areas, reason):
    usual, asked = drawn(areas), drawn(areas, scale_bar=True)
    assert not with_id(asked, "scale-bar")
    assert reason in usual.notes[0]
    assert [isinstance(figure.notes[0], Caution) for figure in (usual, asked)] == [False, True]


@pytest.mark.parametrize(
    ("size", "pixels"), [("85x100mm", (1004, 1181)), ("3.5 × 3 in", (1050, 900))], ids=["mm", "in"]
)
def test_the_file_has_the_size_asked_for_with_everything_inside(size, pixels):
    width, height = FigureSettings(figure_size=size).inches()
    figure = drawn(width=width, height=height, dpi=300, title="A long title " * 6, source="x" * 150)
    assert imread(BytesIO(render(figure))).shape[1::-1] == pixels
    svg = ElementTree.fromstring(render(figure, "svg"))
    assert [float(svg.get(side)[:-2]) / 72 for side in ("width", "height")] == pytest.approx([width, height])
    renderer = FigureCanvasAgg(figure).get_renderer()
    parts = [*figure.texts, *figure.legends, figure.axes[0], *with_id(figure, "scale-label")]
    boxes = [part.get_window_extent(renderer) for part in parts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.padded(-2).overlaps(other) for one, other in combinations(boxes, 2))
    assert min(text.get_size() for text in [*figure.texts, *figure.legends[0].texts]) >= 7


def test_labels_never_overlap_and_those_left_off_are_counted():
    figure = drawn(width=3.3, labels=[f"Municipality {number}" for number in range(SIDE**2)], scale_bar=False)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in figure.axes[0].texts]
    assert len(boxes) > SIDE
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert f"leaves off {SIDE**2 - len(boxes)} labels" in figure.notes[0]


def test_users_text_stays_text_and_missing_letters_are_reported():
    text, unusual = "$\\frac$ --> <b>&\x00", "\U00013000"
    for title in (text, text + unusual):
        figure = drawn(title=title, source=text, labels=[text] * SIDE**2)
        svg = ElementTree.fromstring(render(figure, "svg"))
        assert not [part for part in svg.iter() if part.tag.endswith("}b")]
    if figure.fonts_lacking:  # Unless a font of hieroglyphs is installed.
        assert unusual in "".join(svg.itertext())
        assert isinstance(figure.notes[-1], Caution)


def test_text_that_leaves_no_room_is_refused():
    with pytest.raises(InputError, match="no room"):
        drawn(width=2, height=2, source="word " * 200)


@pytest.mark.parametrize(
    "given", ["0.8,1,1.25", "0.8, 1, 1.25", "0,8; 1; 1,25", "0,8 1 1,25", np.array([0.8, 1, 1.25])]
)
def test_breaks_are_read_as_people_write_them(given):
    assert FigureSettings(breaks=given).break_values() == (0.8, 1, 1.25)


@pytest.mark.parametrize(
    "bad",
    [
        *({"breaks": text} for text in ("2,1", "a", "nan", "1,000, 2,000", "1,500 2,500")),
        *({"figure_size": text} for text in ("85", "10mm", "wide", "5x500in")),
        {"classes": 1},
        {"dpi": 0},
        {"palette": "rainbow"},
    ],
)
def test_bad_settings_are_refused_at_once(bad):
    with pytest.raises(InputError):
        FigureSettings(**bad)
