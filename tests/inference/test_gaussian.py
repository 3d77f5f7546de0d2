"""At fixed hyperparameters a Gaussian fit is exact, so every model and option must equal dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bym2core as bc
from tests import dense

pytestmark = pytest.mark.filterwarnings("ignore::bym2core.FitWarning")

DATA = dense.table()
MIXED = {"sigma": 0.7, "phi": 0.6}
MODELS = {
    "bym2": (MIXED, dense.bym2_loadings(**MIXED)),
    "bym": ({"sigma_structured": 0.5, "sigma_unstructured": 0.3}, (0.5, 0.3)),
    "besag": ({"sigma": 0.7}, (0.7, 0.0)),
    "iid": ({"sigma": 0.7}, (0.0, 0.7)),
    "rw2diid": (MIXED, dense.bym2_loadings(**MIXED)),
}
STRUCTURED = ["bym2", "bym", "besag"]


def fit(data=DATA, adjacency=dense.BROKEN, model="bym2", **settings):
    settings = {"se": "se", "covariates": ["x"], "fixed": MODELS[model][0]} | settings
    return bc.fit(data, adjacency, area="area", response="y", family="gaussian", model=model, **settings)


def prior(data=DATA, structure=None, model="bym2", intercept=True, covariates=("x",), scale=None, **options):
    design, sd = dense.default_design(data, covariates, scale or data["y"].std())
    structure = dense.laplacian(dense.BROKEN) if structure is None else structure
    kept, node = slice(0 if intercept else 1, None), data["area"].to_numpy() - 1
    second = "structured" if model == "bym" else "u"
    return dense.latent_prior(structure, *MODELS[model][1], node, design[:, kept], sd[kept], second=second, **options)


def posterior(data=DATA, *args, **options):
    return prior(data, *args, **options).given(data["y"].to_numpy(), data["se"].to_numpy() ** 2)


def assert_equal(found, expected, cells=slice(None), tolerance=2e-5):
    assert found.converged
    for name in ("total", "structured", "unstructured"):
        mean, sd = expected.centre(name)[cells], expected.sd(name)[cells]
        reference = np.column_stack([mean, sd, *(mean + z * sd for z in stats.norm.ppf(dense.PROBABILITIES))])
        assert_allclose(dense.described(found.areas, f"{name}_"), reference, atol=tolerance, err_msg=name)
    coefficients = found.parameters.iloc[: len(expected.centre("coefficients"))]
    assert_allclose(coefficients["mean"], expected.centre("coefficients"), atol=tolerance)
    assert_allclose(coefficients["sd"], expected.sd("coefficients"), atol=tolerance)
    assert found.log_marginal_likelihood == pytest.approx(expected.log_constant, abs=5 * tolerance)


@pytest.mark.parametrize("adjacency", [dense.CONNECTED, dense.BROKEN], ids=["connected", "broken"])
@pytest.mark.parametrize("model", [*STRUCTURED, "iid"])
def test_each_model(model, adjacency, solver):
    assert_equal(fit(DATA, adjacency, model), posterior(DATA, dense.laplacian(adjacency), model))


@pytest.mark.parametrize("adjust_components", [True, False], ids=["apart", "together"])
@pytest.mark.parametrize("scale_model", [True, False], ids=["scaled", "unscaled"])
@pytest.mark.parametrize("constr", [True, False], ids=["constrained", "free"])
@pytest.mark.parametrize("diagonal", [0.0, 0.3])
@pytest.mark.parametrize("model", STRUCTURED)
def test_scaling_constraints_and_diagonal(model, diagonal, constr, scale_model, adjust_components):
    options = {"constr": constr, "scale_model": scale_model, "adjust_components": adjust_components}
    # Scaling leaves the island proper, and so the flat intercept is always determined.
    options |= {"diagonal": diagonal, "intercept": bool(constr or scale_model or diagonal)}
    assert_equal(fit(model=model, **options), posterior(model=model, **options))


def constraints(width, on):
    matrix = np.random.default_rng(3).normal(size=(2, width))
    matrix[:, : width // 2] *= on != "second"
    matrix[:, width // 2 :] *= on != "total"
    return {"A": matrix, "e": [0.8, -1.5]}


EXTRA_OPTIONS = {
    "default": {},
    "free": {"constr": False},
    "unscaled-together": {"scale_model": False, "adjust_components": False},
    "diagonal": {"diagonal": 0.2},
    "diagonal-free": {"diagonal": 0.2, "constr": False},
}


@pytest.mark.parametrize("options", EXTRA_OPTIONS.values(), ids=EXTRA_OPTIONS)
@pytest.mark.parametrize(
    ("model", "on"),
    [(model, on) for model in ("bym2", "bym") for on in ("total", "second", "both")] + [("besag", "both")],
)
def test_extra_constraints(model, on, options):
    options = options | {"model": model, "extraconstr": constraints(12 if model == "besag" else 24, on)}
    assert_equal(fit(**options), posterior(**options))


def test_iid_constraints():
    extra = constraints(12, "both")
    with_sum = {"A": np.vstack([extra["A"], np.ones(12)]), "e": [*extra["e"], 0]}
    assert_equal(fit(model="iid", extraconstr=extra), posterior(model="iid", extraconstr=extra))
    assert_equal(fit(model="iid", extraconstr=extra, constr=True), posterior(model="iid", extraconstr=with_sum))


@pytest.mark.parametrize("model", ["bym2", "besag", "iid"])
def test_a_constraint_may_pin_one_area(model):
    extra = {"A": np.eye(24 if model == "bym2" else 12)[[1]], "e": [0.4]}
    found = fit(model=model, extraconstr=extra)
    assert_equal(found, posterior(model=model, extraconstr=extra))
    assert found.areas.loc["2", "p_exceed"] == 1
    assert_allclose(found.draws(20)["total"]["2"], 0.4, atol=1e-5)


@pytest.mark.parametrize("model", [*STRUCTURED, "iid"])
def test_components_without_data(model, solver):
    data = DATA[~DATA["area"].isin([2, 7, 8, 9, 10])]
    assert_equal(fit(data, model=model), posterior(data, model=model))


LATTICE_OPTIONS = {
    "default": {},
    "unscaled": {"scale_model": False},
    "free": {"constr": False, "intercept": False},
    "diagonal": {"diagonal": 0.1},
    "extraconstr": {"extraconstr": constraints(40, "both")},
}


@pytest.mark.parametrize("options", LATTICE_OPTIONS.values(), ids=LATTICE_OPTIONS)
@pytest.mark.parametrize("missing", [[], [1, 7, 20]], ids=["whole", "holes"])
def test_lattice(missing, options, solver):
    data = dense.table(20, 2).query("area not in @missing").sample(frac=1, random_state=0)
    data = data.assign(row=(data["area"] - 1) % 4, column=(data["area"] - 1) // 4)
    found = fit(data, None, "rw2diid", row="row", column="column", **options)
    expected = posterior(data, dense.thin_plate(4, 5), "rw2diid", **options)
    assert_equal(found, expected, found.areas.index.astype(int) - 1)


@pytest.mark.parametrize("model", STRUCTURED)
def test_rankdef_changes_the_normalising_constant(model):
    """Each extra deficiency takes one factor sqrt(precision / 2 pi) from the density. BYM2's u has precision 1."""
    expected = posterior(model=model)
    assert_equal(fit(model=model, rankdef=3), expected)
    expected.log_constant += np.log(2 * np.pi) + (0 if model == "bym2" else 2 * np.log(MODELS[model][1][0]))
    found = fit(model=model, rankdef=5)
    assert_equal(found, expected)
    assert any("really 3" in note for note in found.notes)


def test_a_diagonal_leaves_only_the_constraints_as_deficiency():
    options = {"model": "besag", "diagonal": 0.3}
    assert_equal(fit(rankdef=3, **options), posterior(**options))
    assert_equal(fit(rankdef=0, constr=False, **options), posterior(constr=False, **options))


@pytest.mark.parametrize("weights", [None, "weight"])
def test_noise_with_repeated_rows(weights):
    found = fit(se=None, weights=weights, fixed=MIXED | {"noise_sd": 0.45})
    assert_equal(found, prior().given(DATA["y"].to_numpy(), 0.45**2 / (DATA[weights].to_numpy() if weights else 1)))


def test_plain_values_have_no_noise_term():
    data = DATA[:12]
    found = fit(data, se=None)
    assert_equal(found, prior(data).given(data["y"].to_numpy(), 1e-9), tolerance=2e-4)
    assert "noise_sd" not in found.parameters.index
    assert any("unstructured part" in note for note in found.notes)


def test_offset():
    expected = posterior(offset=DATA["shift"].to_numpy(), scale=(DATA["y"] - DATA["shift"]).std())
    assert_equal(fit(offset="shift"), expected)


def test_no_coefficients_at_all():
    assert_equal(fit(intercept=False, covariates=[]), posterior(intercept=False, covariates=()))


@pytest.mark.parametrize(("intercept", "levels"), [(True, "ac"), (False, "abc")])
def test_categories_are_indicators_against_the_commonest(intercept, levels):
    data = DATA.assign(**{level: DATA["kind"] == level for level in levels})
    found = fit(covariates=["kind", "x"], intercept=intercept)
    assert_equal(found, posterior(data, covariates=[*levels, "x"], intercept=intercept))
    assert [name for name in found.parameters.index if "[" in name] == [f"kind[{level}]" for level in levels]


def test_halfnormal_beta_centres_the_intercept_on_the_mean_response():
    data = DATA.assign(a=DATA["kind"] == "a", c=DATA["kind"] == "c")
    design, sd = dense.default_design(data, ["x", "a", "c"], data["y"].std())
    means, sd[0] = np.r_[0, design.mean(axis=0)[1:]], data["y"].std()
    expected = dense.latent_prior(
        dense.laplacian(dense.BROKEN), *MODELS["bym2"][1], data["area"] - 1, design - means, sd, offset=data["y"].mean()
    ).given(data["y"].to_numpy(), data["se"].to_numpy() ** 2)
    expected.basis["coefficients"][0] -= means @ expected.basis["coefficients"]
    expected.shift["coefficients"][0] += data["y"].mean()
    assert_equal(fit(priors="halfnormal-beta", covariates=["x", "kind"]), expected)


def test_fitted_values_and_exceedance():
    data = DATA[:12]
    found, expected = fit(data, threshold=0.2).areas, posterior(data)
    assert_allclose(found["fitted_mean"], expected.centre("predictor"), atol=1e-6)
    assert_allclose(found["fitted_sd"], expected.sd("predictor"), atol=1e-6)
    assert_allclose(found["p_exceed"], stats.norm.sf(0.2, expected.centre("total"), expected.sd("total")), atol=1e-6)


DRAW_OPTIONS = {"default": {}, "extraconstr": {"extraconstr": constraints(24, "both")}} | EXTRA_OPTIONS


@pytest.mark.parametrize("options", DRAW_OPTIONS.values(), ids=DRAW_OPTIONS)
def test_draws_have_the_joint_covariance(options):
    draws, expected = fit(**options).draws(20_000, seed=4), posterior(**options)
    names = ("total", "structured", "coefficients")
    for parts in (expected.basis, expected.shift):
        parts["all"] = np.concatenate([parts[name] for name in names])
    found = np.hstack([draws["total"], draws["structured"], draws["parameters"][["intercept", "x"]]])
    sd = expected.sd("all")
    assert_allclose((found.mean(axis=0) - expected.centre("all")) / sd, 0, atol=0.03)
    assert_allclose((np.cov(found.T) - expected.covariance("all")) / np.outer(sd, sd), 0, atol=0.04)


def test_draws_follow_their_seed():
    found = fit(fixed={})
    first, again, other = (found.draws(5, seed=seed)["total"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not np.isclose(first, other).any()


@pytest.mark.parametrize("with_covariates", [False, True])
def test_contrasts_against_a_base_area(with_covariates):
    data = DATA.assign(x=DATA.groupby("area")["x"].transform("mean"))
    name = "predictor" if with_covariates else "total"
    found, expected = fit(data).factors(base="3", with_covariates=with_covariates), posterior(data)
    difference = np.eye(12) - np.eye(12)[2]
    mean = difference @ expected.centre(name)[:12]
    sd = np.sqrt(np.diag(difference @ expected.covariance(name)[:12, :12] @ difference.T))
    assert_allclose(found["lower"], mean - 1.959964 * sd, atol=1e-5)
    assert_allclose(found["upper"], mean + 1.959964 * sd, atol=1e-5)


def test_contrasts_against_the_weighted_mean():
    found, expected = fit().factors(), posterior()
    difference = np.eye(12) - (found["exposure"] / found["exposure"].sum()).to_numpy()
    sd = np.sqrt(np.diag(difference @ expected.covariance("total") @ difference.T))
    assert_allclose(found["upper"], difference @ expected.centre("total") + 1.959964 * sd, atol=1e-5)
