from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.image import imread
from shapely import box

from bym2core.viz import palettes
from bym2core.viz.charts import plots as charts
from bym2core.viz.charts import proof_charts
from bym2core.viz.charts.change_charts import change_histogram
from bym2core.viz.figures import render
from bym2core.viz.maps import static as static_map
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.print_projection import projection_for
from bym2core.viz.maps.quantity import Quantity

NOT_MATHS = r"_cost $\frac{ in $"
VALUES = np.append(np.random.default_rng(1).normal(0, 0.3, 60), np.nan)
RATIOS = np.exp(VALUES)
SHARES = 1 / (1 + np.exp(-np.linspace(-10, 10, 101)))
CURVE = pd.DataFrame({"value": SHARES, "density": 2 * SHARES, "prior": 1 / np.pi / np.sqrt(SHARES * (1 - SHARES))})
X, Y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-4, 4, 81)] * 2))
JOINT = pd.DataFrame({"x": X, "y": Y, "mass": np.exp(-(X**2 + Y**2) / 2)})
LIFT = pd.DataFrame(
    {"method": [NOT_MATHS] * 2 + ["BYM2"] * 2, "group": [1, 2] * 2, "predicted": RATIOS[:4], "observed": RATIOS[4:8]}
)
OUTLINE = outline(
    gpd.GeoDataFrame(geometry=[box(1, 1, 2, 2), box(0, 0, 3, 3) - box(1, 1, 2, 2), box(3, 0, 6, 3), None])
)
RISK = Quantity("risk", NOT_MATHS, np.array([2, 0.5, np.nan, 1]), "ratio", about=NOT_MATHS, shared="effect")
FIGURES = {
    "density": lambda: charts.density_chart(CURVE, NOT_MATHS),
    "prior": lambda: charts.density_chart(CURVE[["value", "prior"]], "φ", dark=True),
    "joint": lambda: charts.joint_chart(JOINT, NOT_MATHS, NOT_MATHS),
    "shrinkage": lambda: charts.shrinkage_chart(RATIOS.round(), RATIOS, RATIOS, ratio=True),
    "ranked": lambda: charts.ranked_chart(RATIOS, RATIOS / 1.2, RATIOS * 1.2, ratio=True),
    "pit": lambda: charts.pit_chart(SHARES),
    "moran": lambda: charts.moran_chart(np.tile(VALUES, 50), np.tile(VALUES / 2, 50), NOT_MATHS),
    "lift": lambda: proof_charts.lift_panels(LIFT),
    "band counts": lambda: proof_charts.band_count_chart(pd.DataFrame({"variation_kept": [0.6, 0.9]}, [2, 5]), 5),
    "change": lambda: change_histogram(VALUES, RATIOS),
    "map": lambda: static_map.static_map(OUTLINE, RISK, no_data=np.isnan(RISK.values)),
}


def legend_of(figure):
    return [text.get_text() for text in (figure.axes[0].get_legend() or figure.legends[0]).get_texts()]


@pytest.mark.parametrize("name", FIGURES)
def test_threads_draw_the_same_well_formed_svg(name):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: render(FIGURES[name](), "svg"), range(2))
    assert first == second
    assert ElementTree.fromstring(first).tag.endswith("svg")


def test_a_chart_is_transparent_and_saves_the_same_twice():
    figure = FIGURES["density"]()
    png = render(figure, "png")
    assert png == render(figure, "png")
    assert imread(BytesIO(png))[0, 0, 3] == 0


@pytest.mark.parametrize("values", [[], [np.nan], [1.0], [1.0, 1.0]], ids=["none", "missing", "one", "constant"])
def test_charts_cope_with_next_to_no_data(values):
    values = np.array(values)
    figures = [
        charts.shrinkage_chart(0 * values, values, values, ratio=True),
        charts.ranked_chart(values, values, values, ratio=True),
        charts.pit_chart(values),
        charts.moran_chart(values, values, "x"),
        change_histogram(0 * values, values),
    ]
    assert all(render(figure, "png").startswith(b"\x89PNG") for figure in figures)


def test_a_spike_at_the_end_does_not_flatten_a_density_but_a_peak_is_shown_whole():
    assert 2 < FIGURES["density"]().axes[0].get_ylim()[1] < 5
    peaked = CURVE.assign(density=20 * np.exp(-(((SHARES - 0.5) / 0.03) ** 2)))
    assert charts.density_chart(peaked, "φ").axes[0].get_ylim()[1] > 20


def test_joint_regions_hold_their_share_of_a_normal():
    radii = [np.hypot(*region.get_paths()[0].vertices.T).mean() for region in FIGURES["joint"]().axes[0].collections]
    assert radii == pytest.approx(np.sqrt(-2 * np.log([0.05, 0.2, 0.5])), rel=0.02)


def test_the_ranked_chart_counts_every_area_even_when_it_draws_some():
    centre = np.repeat([-2.0, 0, 2], [1000, 3000, 500])
    figure = charts.ranked_chart(centre, centre - 1, centre + 1, ratio=False)
    assert legend_of(figure) == ["Below 0 (1,000)", "Covers 0 (3,000)", "Above 0 (500)"]


def test_changes_are_weighted_by_exposure():
    figure = change_histogram(np.array([-0.1, 0, 0.2]), np.array([1, 2, 7]))
    assert [bar.get_center()[0] for bar in figure.axes[0].patches] == pytest.approx([-0.1, 0, 0.2])
    assert [bar.get_height() for bar in figure.axes[0].patches] == pytest.approx([0.1, 0.2, 0.7])


def test_the_moran_line_has_the_slope_of_the_data():
    assert legend_of(FIGURES["moran"]())[-1] == "Slope 0.5"


def test_a_static_map_colours_each_area_and_leaves_holes_open():
    figure = static_map.static_map(OUTLINE, RISK)
    image = imread(BytesIO(render(figure, "png")))
    pixels = figure.axes[0].transData.transform(projection_for(OUTLINE).project(OUTLINE.points[:3])).astype(int)
    colours = [to_hex(image[-y, x]) for x, y in pixels]
    assert colours == [palettes.DIVERGING[-1], palettes.DIVERGING[0], palettes.NO_VALUE]


def test_a_static_map_can_share_its_classes():
    narrow = Quantity("part", "Part", RISK.values**0.1, "ratio", shared="effect")
    shared = static_map.static_map(OUTLINE, narrow, among=[RISK])
    assert legend_of(shared) == legend_of(static_map.static_map(OUTLINE, RISK))


def test_only_a_huge_map_is_a_picture_inside_its_svg(monkeypatch):
    assert b"<image" not in render(static_map.static_map(OUTLINE, RISK), "svg")
    monkeypatch.setattr(static_map, "MOST_VECTOR_VERTICES", 5)
    assert b"<image" in render(static_map.static_map(OUTLINE, RISK), "svg")
