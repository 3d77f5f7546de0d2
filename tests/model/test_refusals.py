"""Input that cannot be fitted, and options that would be improper or ignored, are refused with the reason."""

import numpy as np
import pytest

import bym2core as bc
from tests import dense

DATA = dense.table()
GAUSSIAN = {"family": "gaussian", "response": "y", "exposure": None}
BINOMIAL = {"family": "binomial", "response": "successes", "trials": "trials", "exposure": None}
CELLS = dense.table(20, 1).assign(row=np.arange(20) % 4, column=np.arange(20) // 4)
LATTICE = {"graph": None, "model": "rw2diid", "row": "row", "column": "column", "fixed": {"sigma": 0.5, "phi": 0.5}}


def fit(data=DATA, graph=dense.BROKEN, **settings):
    return bc.fit(data, graph, area="area", **{"response": "count", "exposure": "exposure"} | settings)


def changed(column, value, where="index == 4", data=DATA):
    return data.assign(**{column: data[column].astype(float).mask(data.eval(where), value)})


BAD_DATA = {
    "negative-count": (changed("count", -1), {}, "'count' is negative in row 4"),
    "negative-exposure": (changed("exposure", -1), {}, "'exposure' is negative in row 4"),
    "infinite-count": (changed("count", np.inf), {}, "'count' is infinite in row 4"),
    "infinite-covariate": (changed("x", -np.inf), {"covariates": ["x"]}, "'x' is infinite in row 4"),
    "events-without-exposure": (changed("exposure", 0), {}, "Areas '5' have events"),
    "all-zero": (DATA.assign(count=0), {}, "zero in every row"),
    "all-missing": (DATA.assign(count=np.nan), {}, "No row can be used|no numbers|empty"),
    "one-area": (DATA.query("area == 1"), {}, "Fewer than two areas"),
    "constant": (DATA.assign(x=2.0), {"covariates": ["x"]}, "'x' is constant"),
    "one-category": (DATA.assign(kind="a"), {"covariates": ["kind"]}, "'kind' is constant"),
    "collinear": (DATA.assign(z=1 - 2 * DATA["x"]), {"covariates": ["x", "z", "se"]}, "^'x', 'z' are collinear"),
    "aliased": (DATA.assign(z=DATA["kind"] == "a"), {"covariates": ["kind", "z"]}, "collinear"),
    "unknown-column": (DATA, {"covariates": ["X"]}, "Did you mean 'x'"),
    "response-twice": (DATA, {"covariates": ["count"]}, "both the response and a covariate"),
    "unlogged-offset": (DATA.assign(shift=1e4), {"exposure": None, "offset": "shift"}, "log scale"),
    "too-many-successes": (changed("successes", 99), BINOMIAL, "more than the number of trials in row 4"),
    "all-successes": (DATA.assign(successes=DATA["trials"]), BINOMIAL, "nothing to map"),
    "zero-se": (changed("se", 0), GAUSSIAN | {"se": "se"}, "'se' is zero in row 4"),
    "constant-response": (DATA.assign(y=0.1), GAUSSIAN, "same in every row"),
    "no-links": (DATA, {"graph": np.zeros((12, 12))}, "No two areas are neighbours"),
}
UNUSED_OPTIONS = {
    "trials-for-poisson": ({"exposure": None, "trials": "trials"}, "takes exposure"),
    "exposure-and-offset": ({"offset": "shift"}, "not both"),
    "se-and-weights": (GAUSSIAN | {"se": "se", "weights": "weight"}, "not both"),
    "noise-with-se": (GAUSSIAN | {"se": "se", "fixed": {"noise_sd": 1}}, "names 'noise_sd'"),
    "scaling-iid": ({"model": "iid", "scale_model": True}, "no structured part"),
    "diagonal-iid": ({"model": "iid", "diagonal": 0.1}, "no structured part"),
    "phi-for-besag": ({"model": "besag", "prior": {"phi": "flat"}}, "names 'phi'"),
    "row-for-bym2": ({"row": "trials", "column": "trials"}, "lattice models"),
    "prior-on-fixed": ({"fixed": {"phi": 0.5}, "prior": {"phi": "flat"}}, "would do nothing"),
    "fixed-twice": ({"fixed": {"sigma": 1, "precision": 2}}, "twice"),
    "phi-of-one": ({"fixed": {"phi": 1}}, "between 0 and 1"),
    "negative-diagonal": ({"diagonal": -1}, "zero or more"),
    "large-rankdef": ({"rankdef": 12}, "from 0 to 11"),
    "narrow-constraint": ({"extraconstr": {"A": np.ones((1, 12)), "e": [0]}}, "24 columns"),
    "empty-constraint": ({"extraconstr": {"A": np.zeros((1, 24)), "e": [0]}}, "row of zeros"),
    "repeated-constraint": ({"extraconstr": {"A": np.eye(24)[[0, 0]], "e": [0, 1]}}, "repeats or contradicts"),
    "second-sum": ({"extraconstr": {"A": np.eye(24)[22:].sum(axis=0), "e": [1]}}, "repeats or contradicts"),
}
IMPROPER = {
    "no-constraint": (DATA, {"graph": dense.CONNECTED, "constr": False}, "flat intercept"),
    "flat-island-no-data": (DATA.query("area != 7"), {"scale_model": False}, "level of '7' flat"),
    "flat-island-no-events": (changed("count", 0, "area == 7"), {"scale_model": False}, "level of '7' flat"),
    "flat-island-all-successes": (
        changed("successes", DATA["trials"], "area == 7"),
        BINOMIAL | {"scale_model": False},
        "level of '7' flat",
    ),
    "flat-component": (DATA.query("area < 11 and area != 7"), {"adjust_components": False}, "'11', '12' flat"),
    "data-on-a-line": (changed("count", np.nan, "row != 1", CELLS), LATTICE, "trends"),
    "events-on-an-edge": (changed("count", 0, "row > 0", CELLS), LATTICE, "trends"),
    "separated": (CELLS.assign(trials=1, successes=(CELLS["row"] > 1) * 1), LATTICE | BINOMIAL, "trends"),
}


@pytest.mark.parametrize(("data", "settings", "message"), BAD_DATA.values(), ids=BAD_DATA)
def test_bad_data(data, settings, message):
    with pytest.raises(bc.InputError, match=message):
        fit(data, **settings)


@pytest.mark.parametrize(("settings", "message"), UNUSED_OPTIONS.values(), ids=UNUSED_OPTIONS)
def test_options_that_cannot_act(settings, message):
    with pytest.raises(bc.InputError, match=message):
        fit(**settings)


@pytest.mark.parametrize(("data", "settings", "reason"), IMPROPER.values(), ids=IMPROPER)
def test_improper_posteriors(data, settings, reason):
    with pytest.raises(bc.InputError, match=f"would be improper.*{reason}"):
        fit(data, **settings)


def test_zeros_on_both_sides_fix_a_trend():
    assert fit(changed("count", 0, "row != 1", CELLS), **LATTICE).converged
    chequered = CELLS.assign(trials=1, successes=(CELLS["row"] + CELLS["column"]) % 2)
    assert fit(chequered, **LATTICE | BINOMIAL).converged


CAUTIONS = {
    "rates": (DATA.assign(count=DATA["count"] / DATA["exposure"]), {}, "If it holds rates"),
    "no-exposure": (DATA, {"exposure": None}, "No exposure"),
    "missing-covariate": (changed("x", np.nan), {"covariates": ["x"]}, r"1 row with no value of 'x' \(row 4\)"),
    "eventless-category": (changed("count", 0, "kind == 'c'"), {"covariates": ["kind"]}, r"events in 'kind\[c\]'"),
    "improper-prior": (DATA, {"prior": {"sigma": "flat"}}, "improper"),
}


@pytest.mark.parametrize(("data", "settings", "message"), CAUTIONS.values(), ids=CAUTIONS)
def test_doubtful_input_is_fitted_with_a_warning(data, settings, message):
    with pytest.warns(bc.FitWarning, match=message):
        found = fit(data, model="besag", **settings)
    assert found.converged
    assert np.isfinite(found.areas.filter(like="total")).all(axis=None)
