"""Every prior as it is resolved, against scipy.stats or its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.interpolate import make_interp_spline

import bym2core as bc
from bym2core.graph.lattice import Lattice
from bym2core.inference.hyper.priors import resolve_prior
from bym2core.inference.linear.scaling import scaling_of
from bym2core.model.hyperparameters import Hyperparameter
from bym2core.model.priors import parse_prior
from bym2core.model.structure import neighbour_differences, thin_plate
from bym2core.notes import Caution
from tests import dense

THETA = np.linspace(-3, 7, 41)


def graph_structure(adjacency):
    return neighbour_differences(bc.Graph.from_adjacency(adjacency))


SMALL = graph_structure(dense.BROKEN)


def resolved(prior, name="sigma", structure=SMALL):
    return resolve_prior(Hyperparameter(name, parse_prior(prior, name)), scaling_of(structure))


def pc_gamma(theta):
    def distance(theta):
        return np.sqrt(2 * (theta - special.digamma(np.exp(theta))))

    return stats.expon(scale=1 / 7).logpdf(distance(theta)) + np.log(
        (distance(theta - 1e-3) - distance(theta + 1e-3)) / 2e-3
    )


def jeffreys(theta):
    v = 2 + np.exp(theta)
    information = special.polygamma(1, v / 2) - special.polygamma(1, (v + 1) / 2) - 2 * (v + 3) / (v * (v + 1) ** 2)
    return theta + np.log(v / (v + 3) * information) / 2 - np.log(0.7715233664)


DENSITIES = {
    "pc.prec(0.5, 0.05)": lambda theta: dense.log_pc_precision(theta, 0.5, 0.05),
    "pc(1, 0.01)": dense.log_pc_precision,
    "loggamma(2, 0.01)": lambda theta: stats.gamma(2, scale=100).logpdf(np.exp(theta)) + theta,
    "normal(1, 4)": stats.norm(1, 0.5).logpdf,
    "gaussian(-1, 0.25)": stats.norm(-1, 2).logpdf,
    "laplace(1, 0.5)": stats.laplace(1, 1).logpdf,
    "logtnormal(0.5, 4)": lambda theta: dense.log_sd_prior(stats.truncnorm(-1, np.inf, 0.5, 0.5), theta),
    "half-normal(2)": lambda theta: dense.log_sd_prior(stats.halfnorm(scale=2), theta),
    "pc.mgamma(7)": pc_gamma,
    "expression: s = 2; return(-theta^2 / (2 * s^2));": stats.norm(0, 2).logpdf,
}


@pytest.mark.parametrize(
    ("text", "density"), DENSITIES.items(), ids=[text.split()[0].split("(")[0] for text in DENSITIES]
)
def test_density(text, density):
    prior = resolved(text)
    assert_allclose(prior.log_density(THETA), density(THETA), atol=1e-3)
    assert not prior.notes


def test_jeffreys_follows_its_definition_up_to_the_normalising_constant():
    assert np.ptp(resolved("jeffreystdf").log_density(THETA) - jeffreys(THETA)) < 1e-4


def test_beta_on_phi():
    phi = special.expit(THETA)
    expected = stats.beta(2, 3).logpdf(phi) + np.log(phi * (1 - phi))
    assert_allclose(resolved("beta(2, 3)", "phi").log_density(THETA), expected, atol=1e-6)


def test_a_python_function():
    assert_allclose(
        resolved(lambda theta: -abs(float(theta))).log_density(THETA), stats.laplace.logpdf(THETA), atol=1e-3
    )


def test_a_very_narrow_prior_is_normalised():
    assert resolved("normal(1.234, 1e12)").log_density(np.array(1.234)) == pytest.approx(stats.norm(0, 1e-6).logpdf(0))


@pytest.mark.parametrize("text", ["flat", "normal(3, 0)"])
def test_an_improper_prior_is_cut_to_a_stated_range(text):
    prior = resolved(text, "phi")
    assert_allclose(prior.log_density(THETA), -np.log(24))
    assert isinstance(prior.notes[0], Caution)
    assert "from 6.14417e-06 to 0.999994" in prior.notes[0]


@pytest.mark.parametrize(
    "text", ["table: -6 -18 -2 -2 2 -3 6 -18", "table: -6, -2, 2, 6, -18, -2, -3, -18"], ids=["pairs", "blocks"]
)
def test_a_table_is_a_natural_spline(text):
    spline, theta = make_interp_spline([-6, -2, 2, 6], [-18, -2, -3, -18], bc_type="natural"), np.linspace(-6, 6, 999)
    prior = resolved(text)
    assert prior.bounds == (-6, 6)
    assert_allclose(
        prior.log_density(theta), spline(theta) - np.log(np.trapezoid(np.exp(spline(theta)), theta)), atol=1e-6
    )


STRUCTURES = {
    "pair": lambda: (graph_structure(dense.rook(1, 2)), dense.laplacian(dense.rook(1, 2))),
    "complete": lambda: (graph_structure(1 - np.eye(6)), dense.laplacian(1 - np.eye(6))),
    "broken": lambda: (SMALL, dense.laplacian(dense.BROKEN)),
    "path": lambda: (graph_structure(dense.rook(1, 300)), dense.laplacian(dense.rook(1, 300))),
    "grid": lambda: (graph_structure(dense.rook(15, 20)), dense.laplacian(dense.rook(15, 20))),
    "lattice": lambda: (thin_plate(None, Lattice(15, 20, np.arange(300))), dense.thin_plate(15, 20)),
}


@pytest.mark.parametrize(("upper", "alpha"), [(0.5, 0.5), (0.2, 0.9)])
@pytest.mark.parametrize("build", STRUCTURES.values(), ids=STRUCTURES)
def test_pc_prior_on_phi_against_eigenvalues(build, upper, alpha):
    (structure, matrix), theta = build(), np.linspace(-10, 12, 89)
    found = resolved(f"pc({upper}, {alpha})", "phi", structure).log_density(theta)
    assert_allclose(found, dense.log_pc_phi(matrix, theta, upper, alpha), atol=0.03)


def test_pc_prior_on_a_large_graph():
    """A ring of rings has known eigenvalues, and equal marginal variances."""
    cells = np.arange(72 * 75).reshape(72, 75)
    pairs = np.vstack([np.column_stack([cells.ravel(), np.roll(cells, 1, axis).ravel()]) for axis in (0, 1)])
    values = np.add.outer(*(2 - 2 * np.cos(2 * np.pi * np.arange(size) / size) for size in cells.shape)).ravel()
    g, theta = np.r_[0, 1 / values[1:]], np.linspace(-10, 12, 89)
    excess = special.expit(theta)[:, None] * (g / g.mean() - 1)
    distance = np.sqrt((excess - np.log1p(excess)).sum(axis=1))
    slope = (excess**2 / (1 + excess)).sum(axis=1) * special.expit(-theta) / (2 * distance)
    rate = np.log(2) / distance[theta == 0]
    expected = np.log(rate * slope) - rate * distance - np.log1p(-np.exp(-rate * distance[-1]))
    found = resolved("pc(0.5, 0.5)", "phi", neighbour_differences(bc.Graph(cells.ravel(), pairs)))
    assert_allclose(found.log_density(theta), expected, atol=0.03)


def test_the_statement_gives_the_probability_after_the_cut():
    at_half, at_cut = dense.pc_distance(dense.laplacian(dense.BROKEN), [0.0, 12.0])[0]
    real = 0.5 / (1 - 0.5 ** (at_cut / at_half))
    assert f"P(phi < 0.5) = {real:.3f}" in resolved("pc(0.5, 0.5)", "phi").statement()
    assert "P(sigma > 0.4) = 0.100" in resolved("pc.prec(0.4, 0.1)").statement()


@pytest.mark.parametrize("alpha", [-1, 2])
def test_alpha_outside_the_unit_interval_is_set_near_the_least(alpha):
    matrix, prior = dense.laplacian(dense.BROKEN), resolved(f"pc(0.5, {alpha})", "phi")
    least = np.divide(*dense.pc_distance(matrix, [0.0, 12.0])[0])
    assert_allclose(
        prior.log_density(THETA), dense.log_pc_phi(matrix, THETA, 0.5, least + 0.01 * (1 - least)), atol=0.01
    )
    assert "no probability" in prior.notes[0]


EXPRESSIONS = {
    "1 - 2 - 3 * 4 / 2 / 3": -3,
    "-2^2 + 2^3^2 + 2**-1": 508.5,
    "a <- 3; b = a * theta; b;": 6,
    "log_precision * pi": 2 * np.pi,
    "return(1e-1 + .5); 7": 0.6,
    "pow(abs(-theta), 3) + sqrt(exp(log(9)))": 11,
    "gamma(5) + lgamma(3) + digamma(1) + trigamma(1)": 24 + np.log(2) - np.euler_gamma + np.pi**2 / 6,
}


@pytest.mark.parametrize(("text", "value"), EXPRESSIONS.items(), ids=range(len(EXPRESSIONS)))
def test_expression_arithmetic(text, value):
    assert parse_prior(f"expression: {text}", "sigma").log_density(np.array([2.0])) == pytest.approx([value])


MISTAKES = {
    "cauchy(0, 1)": "not a known prior",
    "pc.prec(1)": r"pc.prec\(U, alpha\)",
    "pc.prec(1, 2)": "0 < alpha < 1",
    "loggamma(-1, 1)": "positive",
    "normal(a, 1)": "finite numbers",
    "normal(0, 1": "cannot be read",
    "beta(1, 1)": "is for phi",
    "table: 1 0 2 0 3 0": "4 to",
    "table: 4 0 3 0 2 0 1 0": "must rise",
    "table: 50 0 51 0 52 0 53 0": "not a log density",
    "expression: ": "empty",
    "expression: open(theta)": "cannot call 'open'",
    "expression: theta[0]": "where ';' should be",
    "expression: theta + other": "'other' before giving it a value",
    "expression: log(theta)": "not a log density",
    "expression: " + "(" * 99 + "1" + ")" * 99: "nested",
    "expression: " + "1+" * 2000 + "1": "2,000 characters",
}


@pytest.mark.parametrize(("text", "message"), MISTAKES.items(), ids=range(len(MISTAKES)))
def test_mistakes_are_named(text, message):
    with pytest.raises(bc.InputError, match=message):
        resolved(text)


def assert_usable_or_refused(text, name):
    try:
        prior = resolved(text, name)
    except bc.InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(prior.log_density(THETA)).all()
        assert prior.cdf[-1] == 1
        assert "nan" not in prior.statement()


TARGETS = st.sampled_from(["sigma", "phi"])
NUMBERS = st.floats(-30, 30) | st.floats()
ATOMS = st.sampled_from(["theta", "x", "pi", "0", "2", "1e308", "0.5"])
FUNCTIONS = st.sampled_from(["log", "exp", "sqrt", "abs", "gamma", "lgamma", "digamma", "trigamma", "-", "return"])
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, FUNCTIONS, inner)
        | st.builds("{}{}{}".format, inner, st.sampled_from("+-*/^;=,"), inner)
    ),
)
NAMES = st.sampled_from(
    ["pc", "pc.prec", "loggamma", "normal", "laplace", "logtnormal", "halfnormal", "beta", "pc.mgamma"]
)


@given(FORMULAS | st.text(max_size=30), TARGETS)
def test_any_expression_is_usable_or_refused(body, name):
    assert_usable_or_refused(f"expression: {body}", name)


@given(st.dictionaries(NUMBERS, NUMBERS, min_size=3, max_size=7), TARGETS)
def test_any_table_is_usable_or_refused(points, name):
    assert_usable_or_refused("table: " + " ".join(f"{x!r} {y!r}" for x, y in sorted(points.items())), name)


@given(NAMES, st.lists(st.floats(0, 1) | NUMBERS, min_size=1, max_size=2), TARGETS)
def test_any_parameters_are_usable_or_refused(prior, values, name):
    assert_usable_or_refused(f"{prior}({', '.join(map(repr, values))})", name)


def test_a_function_must_return_a_number():
    with pytest.raises(bc.InputError, match="one log density"):
        resolved(lambda theta: None)
