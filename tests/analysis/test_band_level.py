"""What is said of the bands' expected counts is true of them."""

import numpy as np
import pytest

from tests.analysis.test_risks import STANDARD, fitted

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")


@pytest.mark.parametrize("chosen", [{}, {"expected": "by_hand"}, {"strata": ["age"], "standard": STANDARD}])
def test_expected_is_said_to_agree_with_observed_only_where_it_does(chosen):
    fit = fitted(**chosen)
    bands, notes = fit.bands(bands=3), fit.factors(bands=3).attrs["notes"]
    agrees = np.isclose(bands["observed"].sum(), bands["expected"].sum())
    assert agrees == ("agrees with observed" in " ".join(notes))
