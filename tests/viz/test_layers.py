"""What is mapped of a fit."""

import numpy as np
import pandas as pd
import pytest

from bym2core.analysis.fitting import fit_model
from bym2core.analysis.smoothing import Model
from bym2core.graph.graph import Graph
from bym2core.model.assembly import Dataset
from bym2core.settings import ModelSettings
from bym2core.viz.maps.layers import area_details, result_quantities
from bym2core.viz.wording import WORDS

RATES = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.6])


def fitted(**settings):
    """Six areas in a row, with so much data that there is nothing to smooth."""
    graph = Graph("abcdef", np.column_stack([range(5), range(1, 6)]))
    data = Dataset(pd.DataFrame({"y": RATES * 1e6, "n": 1e6}), np.arange(6), graph)
    return fit_model(Model(data, ModelSettings(response="y").updated(settings)))


@pytest.mark.parametrize(
    "settings",
    [{"exposure": "n"}, {"family": "binomial", "trials": "n"}],
    ids=["poisson", "binomial"],
)
def test_smoothing_does_not_move_areas_with_ample_data(settings):
    details = area_details(fitted(**settings), WORDS["health"])
    np.testing.assert_allclose(details["Ratio moved by smoothing"], 0, atol=0.005)


@pytest.mark.parametrize(("fixed", "shared"), [({}, True), ({"sigma": 0.001}, False)], ids=["alike", "flattened"])
def test_raw_values_share_the_effects_scale_unless_they_would_flatten_it(fixed, shared):
    quantities = {each.key: each for each in result_quantities(fitted(exposure="n", fixed=fixed), WORDS["health"])}
    assert quantities["total"].shared == quantities["structured"].shared == quantities["unstructured"].shared != ""
    assert (quantities["raw"].shared == quantities["total"].shared) == shared


def test_the_raw_map_says_when_a_typical_area_is_far_from_the_overall_rate():
    raw = next(each for each in result_quantities(fitted(exposure="n"), WORDS["health"]) if each.key == "raw")
    stated = float(raw.about.rstrip(".").rpartition("about ")[2])
    assert stated == pytest.approx(np.exp(np.log(RATES).mean()) / RATES.mean(), abs=0.02)
