import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core.viz import palettes
from bym2core.viz.maps.classes import classify
from bym2core.viz.maps.classifiers import SCHEMES
from bym2core.viz.maps.quantity import Quantity

NORMAL = np.random.default_rng(0).normal(size=900)


def classes_of(values, scale, scheme="equal"):
    return classify([Quantity("q", "Q", np.array(values, dtype=float), scale)], scheme)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_ratios_diverge_about_one_on_the_log_scale(scheme):
    classes = classes_of([*np.exp(0.4 * NORMAL + 0.2), 0, np.nan], "ratio", scheme)
    logs = np.log(classes.breaks)
    assert logs == pytest.approx(-logs[::-1], abs=0.02)
    assert classes.colours == palettes.DIVERGING
    assert classes.of(np.array([0, 1, 1e9, np.nan])).tolist() == [0, 4, 8, -1]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_differences_diverge_about_zero_and_labels_state_the_breaks(unit):
    classes = classes_of(unit * (NORMAL + 1), "difference")
    assert classes.breaks == tuple(-value for value in reversed(classes.breaks))
    assert tuple(float(label.replace("−", "-").replace(",", "")) for label in classes.labels) == classes.breaks


def test_quantiles_hold_like_numbers_of_areas():
    values = np.exp(NORMAL)
    assert np.bincount(classes_of(values, "sequential", "quantiles").of(values)) == pytest.approx(900 / 7, rel=0.25)


def test_an_outlier_does_not_flatten_the_map():
    assert classes_of([*NORMAL, 1e6], "difference").breaks[-1] < 3


def test_the_widest_quantity_sets_shared_classes():
    wide, narrow = (Quantity("q", "Q", spread * NORMAL, "difference") for spread in (1, 0.01))
    assert classify([narrow, wide]) == classify([wide])


def test_each_band_has_its_own_colour():
    classes = classes_of([*range(1, 31), np.nan], "category")
    assert classes.of(np.arange(1.0, 31)).tolist() == list(range(30))
    assert len(set(classes.colours)) == 30 and classes.labels[-1] == "30"


@settings(max_examples=120)
@given(
    st.lists(st.floats(-(2.0**40), 2.0**40, width=32) | st.sampled_from([0, 1, np.nan, np.inf]), max_size=30),
    st.sampled_from(["ratio", "difference", "sequential"]),
    st.sampled_from(list(SCHEMES)),
)
def test_any_values_get_rising_breaks_with_the_centre_in_the_middle(values, scale, scheme):
    classes = classes_of(values, scale, scheme)
    assert np.isfinite(classes.breaks).all() and (np.diff(classes.breaks) > 0).all()
    assert len(classes.colours) == len(classes.breaks) + 1
    if scale != "sequential":
        assert classes.colours[classes.of(np.array(float(scale == "ratio")))] == palettes.DIVERGING[4]


def test_loading_mapclassify_compiles_nothing_and_leaves_numba_as_it_was():
    script = (
        "import numba; njit = numba.njit\n"
        "from bym2core.viz.maps.classifiers import load_mapclassify\n"
        "jenks = load_mapclassify().classifiers._fisher_jenks_means\n"
        "print(numba.njit is njit, hasattr(jenks, 'signatures'))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["True", "False"]
