"""`inla` keeps R-INLA's literal conventions and names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import bym2core as bc
from tests import dense

DATA = dense.table()
ROUGH = DATA.assign(y=DATA["y"] + 0.6 * (-1) ** DATA["area"])
LOG_NOISE, FIRST, SECOND = 1.5, 0.7, 0.4
LOADINGS = {
    "bym2": dense.bym2_loadings(np.exp(-FIRST / 2), special.expit(SECOND)),
    "bym": (np.exp(-SECOND / 2), np.exp(-FIRST / 2)),
    "besag": (np.exp(-FIRST / 2), 0.0),
    "iid": (0.0, np.exp(-FIRST / 2)),
}
COLUMNS = ["mean", "sd", "0.025quant", "0.5quant", "0.975quant", "mode"]


def held(*thetas):
    return [{"initial": theta, "fixed": True} for theta in thetas]


KNOWN_NOISE = {"family": {"hyper": held(LOG_NOISE)}}


def inla(effect=None, data=DATA, fixed=("1", "x"), family="gaussian", response="y", **arguments):
    effect = {"id": "area", "model": "bym2", "graph": dense.BROKEN} | (effect or {})
    return bc.inla({"response": response, "fixed": fixed, "random": [effect]}, family, data, **arguments)


def exact(effect=None, **arguments):
    return inla({"hyper": held(FIRST, SECOND)} | (effect or {}), control=KNOWN_NOISE, **arguments)


def posterior(loadings=LOADINGS["bym2"], structure=None, intercept=True, weight=1.0, y=DATA["y"], **options):
    structure = dense.laplacian(dense.BROKEN) if structure is None else structure
    design, sd = np.column_stack([np.ones(len(DATA)), DATA["x"]]), np.array([np.inf, np.sqrt(1000)])
    kept = slice(0 if intercept else 1, None)
    prior = dense.latent_prior(structure, *loadings, DATA["area"] - 1, design[:, kept], sd[kept], **options)
    return prior.given(y.to_numpy(), np.exp(-LOG_NOISE) / weight)


def assert_equal(found, expected, halves=("total", "u"), flat_in_u=0):
    for table, names in ((found.summary_random["area"], halves), (found.summary_fixed, ["coefficients"])):
        assert_allclose(table["mean"], np.concatenate([expected.centre(name) for name in names]), atol=1e-5)
        assert_allclose(table["sd"], np.concatenate([expected.sd(name) for name in names]), atol=1e-5)
    assert found.mlik == pytest.approx(expected.log_constant - flat_in_u * np.log(LOADINGS["bym2"][0]), abs=1e-4)


EXTRA = {"A": np.eye(24)[[13, 20]], "e": np.array([0.0, 0.5])}
OPTIONS = {
    "minimal": ({}, {}, 0),
    "n": ({"n": np.int64(12)}, {}, 0),
    "values": ({"values": range(1, 13)}, {}, 0),
    "rankdef": ({"rankdef": 3}, {}, 0),
    "scaled": ({"scale.model": True}, {}, 0),
    "unscaled": ({"scale.model": False}, {"scale_model": False}, 1),
    "together": ({"adjust.for.con.comp": False}, {"adjust_components": False}, 2),
    "free": ({"constr": False}, {"constr": False, "intercept": False}, 3),
    "diagonal": ({"diagonal": 1e-4}, {"diagonal": 1e-4}, 0),
    "extraconstr": ({"extraconstr": EXTRA}, {"extraconstr": EXTRA}, 0),
}


@pytest.mark.parametrize(("effect", "options", "free"), OPTIONS.values(), ids=OPTIONS)
def test_options(effect, options, free):
    found = exact(effect, fixed=["1" if options.get("intercept", True) else "0", "x"])
    assert_equal(found, posterior(**options), flat_in_u=free)


def test_other_models_and_their_latent_vectors():
    unscaled = {"scale_model": False}
    assert_equal(exact({"model": "bym"}), posterior(LOADINGS["bym"], **unscaled), ("total", "structured"))
    assert_equal(exact({"model": "besag", "hyper": held(FIRST)}), posterior(LOADINGS["besag"], **unscaled), ["total"])
    assert_equal(exact({"model": "iid", "graph": None, "hyper": held(FIRST)}), posterior(LOADINGS["iid"]), ["total"])
    found = exact({"model": "rw2diid", "graph": None, "nrow": 3, "ncol": 5})
    assert_equal(found, posterior(structure=dense.thin_plate(3, 5)), flat_in_u=2)


def test_scale_and_offset():
    weight, shift = DATA["weight"].to_numpy(), DATA["shift"].to_numpy()
    assert_equal(exact(scale=weight, offset="shift"), posterior(weight=weight, offset=shift))


def graph_file(path, first):
    lines = [[area + first, int(row.sum()), *(np.flatnonzero(row) + first)] for area, row in enumerate(dense.BROKEN)]
    path.write_text("\n".join(["12", *(" ".join(map(str, line)) for line in reversed(lines))]))
    return path


def test_every_form_of_graph(tmp_path):
    one, zero = graph_file(tmp_path / "one.graph", 1), graph_file(tmp_path / "zero.graph", 0)
    for graph in (sparse.csr_matrix(dense.BROKEN), sparse.csc_array(dense.BROKEN), one, str(zero), bc.read_graph(zero)):
        assert_equal(exact({"graph": graph}), posterior())
    assert_equal(exact({"graph": None, "graph.file": str(one)}), posterior())


def test_values_name_the_nodes():
    names = list("lkjihgfedcba")
    data = DATA.assign(area=np.array(names)[DATA["area"] - 1])
    found = exact({"values": names}, data=data.to_dict("list"))
    assert_equal(found, posterior())
    assert found.summary_random["area"]["ID"].tolist() == names * 2
    assert_equal(exact({"graph": bc.Graph.from_adjacency(dense.BROKEN, names)}, data=data), posterior())


def on_grid(prior, low, high, loadings):
    """The log marginal likelihood, and the posterior mean of the one free hyperparameter."""
    theta = np.linspace(low, high, 161)
    log_density = prior(theta) + [posterior(loadings(value)).log_constant for value in theta]
    mass = np.trapezoid(np.exp(log_density), theta)
    return np.log(mass), np.trapezoid(theta * np.exp(log_density), theta) / mass


ON_PRECISION = {
    "default": ({}, dense.log_pc_precision),
    "param": ({"param": [0.5, 0.01], "initial": 4}, lambda theta: dense.log_pc_precision(theta, 0.5)),
    "loggamma": ({"prior": "loggamma", "param": [1, 0.01]}, stats.loggamma(1, np.log(100)).logpdf),
    "laplace": ({"prior": "laplace", "param": np.array([0.0, 2.0])}, stats.laplace(0, 0.5).logpdf),
    "expression": ({"prior": "expression: d = -theta^2 / 2; d;", "param": []}, stats.norm.logpdf),
    "callable": ({"prior": lambda theta: -(theta**2) / 2}, stats.norm.logpdf),
}


@pytest.mark.parametrize(("entry", "prior"), ON_PRECISION.values(), ids=ON_PRECISION)
def test_priors_on_the_precision(entry, prior):
    found = exact({"hyper": [entry, *held(SECOND)]})
    evidence, mean = on_grid(
        prior, -4, 23, lambda theta: dense.bym2_loadings(np.exp(-theta / 2), special.expit(SECOND))
    )
    assert found.mlik == pytest.approx(evidence, abs=0.02)
    assert found.internal_summary_hyperpar.loc["Log precision for area", "mean"] == pytest.approx(mean, abs=0.02)


ON_PHI = {
    "default": ({}, lambda theta: dense.log_pc_phi(dense.laplacian(dense.BROKEN), theta)),
    "gaussian": ({"prior": "gaussian", "param": [1, 4]}, stats.norm(1, 0.5).logpdf),
    "loggamma": ({"prior": "loggamma", "param": [1, 0.01]}, stats.loggamma(1, np.log(100)).logpdf),
}


@pytest.mark.parametrize(("entry", "prior"), ON_PHI.values(), ids=ON_PHI)
def test_priors_on_phi(entry, prior):
    found = exact({"hyper": {"phi": entry, "prec": held(FIRST)[0]}})
    evidence, mean = on_grid(
        prior, -12, 12, lambda theta: dense.bym2_loadings(np.exp(-FIRST / 2), special.expit(theta))
    )
    assert found.mlik == pytest.approx(evidence, abs=0.02)
    assert found.internal_summary_hyperpar.loc["Logit phi for area", "mean"] == pytest.approx(mean, abs=0.03)


@pytest.mark.filterwarnings("ignore::bym2core.FitWarning")
@pytest.mark.parametrize(
    ("name", "entry", "text"),
    [
        ("prec", {"prior": "pc.mgamma", "param": [1.0]}, "pc.mgamma(1)"),
        ("prec", {"prior": "jeffreystdf", "param": []}, "jeffreystdf"),
        ("prec", {"prior": "table: -5 -9 -1 -1 3 -2 7 -9", "param": []}, "table: -5 -9 -1 -1 3 -2 7 -9"),
        ("phi", {"prior": "logtnormal", "param": [0.0, 1.0]}, "logtnormal(0, 1)"),
        ("phi", {"prior": "flat", "param": []}, "flat"),
    ],
    ids=["pc.mgamma", "jeffreystdf", "table", "logtnormal", "flat"],
)
def test_counts_agree_with_fit(name, entry, text):
    hyper = {"prec": held(0.0)[0], "phi": held(0.0)[0]} | {name: entry}
    found = inla({"hyper": hyper}, fixed=["1"], family="poisson", response="count", E="exposure")
    chosen = (
        {"prior": {"sigma": text}, "fixed": {"phi": 0.5}}
        if name == "prec"
        else {"prior": {"phi": text}, "fixed": {"sigma": 1}}
    )
    expected = bc.fit(DATA, dense.BROKEN, area="area", response="count", exposure="exposure", **chosen)
    assert found.converged
    assert_allclose(found.summary_random["area"][COLUMNS[:5]][:12], dense.described(expected.areas, "total_"))
    assert found.mlik == pytest.approx(expected.log_marginal_likelihood)


def test_exposure_offset_and_trials():
    settings = {"fixed": ["1"], "effect": {"hyper": held(FIRST, SECOND)}}
    both = inla(family="poisson", response="count", E=2, offset=np.log(DATA["exposure"] / 2), **settings)
    assert_allclose(
        both.summary_fixed, inla(family="poisson", response="count", E="exposure", **settings).summary_fixed
    )
    found = inla(family="binomial", response="successes", Ntrials=DATA["trials"], **settings)
    fixed = {"precision": np.exp(FIRST), "phi": special.expit(SECOND)}
    expected = bc.fit(
        DATA, dense.BROKEN, area="area", response="successes", trials="trials", family="binomial", fixed=fixed
    )
    assert found.mlik == pytest.approx(expected.log_marginal_likelihood)


def test_the_default_result():
    before = DATA.copy()
    found = inla(offset=np.zeros(len(DATA)))
    pd.testing.assert_frame_equal(DATA, before)
    assert found.converged
    assert found.summary_fixed.index.tolist() == ["(Intercept)", "x"]
    names = ["Precision for the Gaussian observations", "Precision for area", "Phi for area"]
    assert found.summary_hyperpar.index.tolist() == list(found.marginals_hyperpar) == names
    assert found.summary_hyperpar.columns.tolist() == COLUMNS
    table = found.summary_random["area"]
    assert table.columns.tolist() == ["ID", *COLUMNS, "kld"]
    assert table["ID"].tolist() == list(range(1, 25))
    assert np.isfinite([found.dic["dic"], found.waic["waic"]]).all()
    for curve, row in (
        (found.marginals_fixed["x"], found.summary_fixed.loc["x"]),
        (found.marginals_random["area"]["index.14"], table.iloc[13]),
        (found.marginals_hyperpar[names[0]], found.summary_hyperpar.iloc[0]),
        (found.marginals_hyperpar[names[2]], found.summary_hyperpar.iloc[2]),
    ):
        assert np.trapezoid(curve["y"], curve["x"]) == pytest.approx(1, abs=0.005)
        assert np.trapezoid(curve["x"] * curve["y"], curve["x"]) == pytest.approx(row["mean"], abs=0.02 * row["sd"])


@pytest.mark.filterwarnings("error::bym2core.FitWarning")
@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_literal_priors_are_whole_in_any_units(unit):
    """The effect's prior is far below or far above these responses, and it is not cut to suit them."""
    y, theta = DATA["y"].to_numpy() * unit, np.linspace(-7, 30, 149)
    noise = {"family": {"hyper": held(-2 * np.log(20 * unit))}}
    found = inla({"hyper": [{}, *held(0.0)]}, DATA.assign(y=y), ["0"], control=noise)
    structure, node = dense.generalised_inverse(dense.scaled(dense.laplacian(dense.BROKEN))), DATA["area"] - 1
    shape = ((structure + np.eye(12)) / 2)[np.ix_(node, node)]
    evidence = [
        stats.multivariate_normal.logpdf(y, cov=np.exp(-t) * shape + (20 * unit) ** 2 * np.eye(36)) for t in theta
    ]
    assert found.mlik == pytest.approx(special.logsumexp(evidence + dense.log_pc_precision(theta), b=0.25), abs=0.01)


def test_the_mode_of_phi_is_not_the_priors_spike():
    found, phi = exact({"hyper": held(FIRST)}, data=ROUGH), np.linspace(0.01, 0.9, 90)
    log_density = dense.log_pc_phi(dense.laplacian(dense.BROKEN), special.logit(phi)) - np.log(phi * (1 - phi))
    log_density += [
        posterior(dense.bym2_loadings(np.exp(-FIRST / 2), value), y=ROUGH["y"]).log_constant for value in phi
    ]
    peaks = phi[np.r_[True, np.diff(log_density) > 0] & np.r_[np.diff(log_density) < 0, False]]
    assert found.summary_hyperpar.loc["Phi for area", "mode"] == pytest.approx(peaks[0], abs=0.03)


def test_a_flat_prior_warns_of_its_range():
    with pytest.warns(bc.FitWarning, match="improper.*cut to phi from"):
        exact({"hyper": [*held(FIRST), {"prior": "flat"}]})


def test_free_trends_fall_back_where_r_inla_is_improper():
    data = dense.table(20, 1).assign(exposure=10.0, count=np.random.default_rng(1).poisson(10, 20))
    effect = {"model": "rw2diid", "graph": None, "nrow": 4, "ncol": 5}
    with pytest.warns(bc.FitWarning, match="flat in the effect instead"):
        found = inla(effect, data, ["1"], "poisson", "count", E="exposure")
    cells = {"row": "row", "column": "column", "model": "rw2diid"}
    data = data.assign(row=np.arange(20) % 4, column=np.arange(20) // 4)
    expected = bc.fit(data, area="area", response="count", exposure="exposure", **cells)
    assert found.converged
    assert found.mlik == pytest.approx(expected.log_marginal_likelihood, abs=1e-3)


MISTAKES = {
    "unknown-key": ({"effect": {"cyclic": True}}, "'cyclic' is not supported"),
    "unknown-model": ({"effect": {"model": "ar1"}}, "not a known model"),
    "no-graph": ({"effect": {"graph": None}}, "takes graph"),
    "graph-for-iid": ({"effect": {"model": "iid"}}, "takes no graph"),
    "wrong-n": ({"effect": {"n": 11}}, "must agree with the graph"),
    "text-n": ({"effect": {"n": "12"}}, "number of areas"),
    "short-values": ({"effect": {"values": []}}, "must agree with the graph"),
    "scalar-values": ({"effect": {"values": 12}}, "list of area ids"),
    "three-hypers": ({"effect": {"hyper": [{}, {}, {}]}}, "at most 2"),
    "no-param": ({"effect": {"hyper": [{"prior": "normal"}]}}, r"normal\(mean, precision\)"),
    "text-initial": ({"effect": {"hyper": [{"initial": "4"}]}}, "internal scale"),
    "improper": ({"effect": {"graph": dense.CONNECTED, "constr": False}}, "improper"),
    "numbered-from-zero": ({"data": DATA.assign(area=DATA["area"] - 1)}, "Number them from 1"),
    "no-area": ({"data": DATA.assign(area=DATA["area"].mask(DATA.index == 3))}, "'area' is empty in row 3"),
    "ragged": ({"data": {"y": [1, 2], "area": [1]}}, "equal length"),
    "no-terms": ({"fixed": None}, "list of column names"),
    "short-offset": ({"offset": [1, 2]}, "each of 36 rows"),
    "exposure-for-gaussian": ({"E": "exposure"}, "not exposure"),
    "unknown-control": ({"control": {"inla": {}}}, "'inla' is not supported"),
    "noise-for-counts": ({"family": "poisson", "response": "count", "control": KNOWN_NOISE}, "noise_precision"),
}


@pytest.mark.parametrize(("arguments", "message"), MISTAKES.values(), ids=MISTAKES)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        inla(**arguments)


def test_quantiles_are_in_order_when_sigma_may_be_near_zero():
    cells = pd.DataFrame({"area": np.arange(1, 21), "y": np.random.default_rng(0).poisson(5, 20)})
    effect = {"model": "rw2diid", "graph": None, "nrow": 4, "ncol": 5}
    with pytest.warns(bc.FitWarning, match="improper"):
        summary = inla(effect, cells, fixed=["1"], family="poisson").summary_random["area"]
    assert (np.diff(summary[["0.025quant", "0.5quant", "0.975quant"]]) > 0).all()
