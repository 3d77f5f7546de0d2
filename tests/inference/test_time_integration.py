"""The integral over up to eight hyperparameters, and EP over time, against Metropolis chains."""

import numpy as np
import pytest
from scipy import special

from bym2core.inference.hyper.matching import Moments, candidates
from tests import dense, dense_time
from tests.inference.test_time import LASTING, fitted

MAP = dense.BROKEN


def metropolis(log_density, start, sweeps, kept):
    """Chains side by side, each stepping along the difference of two of the other half."""
    random, x, draws = np.random.default_rng(0), start.copy(), []
    height, halves = log_density(x), np.split(np.arange(len(x)), 2)
    for _ in range(sweeps):
        for moving, others in (halves, halves[::-1]):
            step = (x[random.permutation(others)] - x[random.permutation(others)]) * random.uniform(0.1, 0.8)
            proposed = x[moving] + step * (random.random(step.shape) < 0.6)
            found = log_density(proposed)
            accepted = np.log(random.random(len(moving))) < found - height[moving]
            x[moving[accepted]], height[moving[accepted]] = proposed[accepted], found[accepted]
        draws.append(x.copy())
    return np.vstack(draws[-kept:])


def natural(theta, names):
    return {
        name: special.expit(values) if name.startswith("phi") else np.exp(-values / 2)
        for name, values in zip(names, theta.T, strict=True)
    }


def hyperparameter_draws(rows, periods, names, held, sweeps=260):
    """For Gaussian rows, whose evidence is exact."""
    cell, y = (rows["area"] * periods + rows["year"] - 2010).to_numpy(), rows["y"].to_numpy()
    ends = [dense_time.term_covariances(MAP, periods, dict.fromkeys(dense_time.HYPERS, 1.0) | zeros) for zeros in (
        {}, {"phi": 0, "phi_drift": 0, "phi_shock": 0})]  # fmt: skip
    units = [ends[0]["structured"], ends[1]["unstructured"], ends[0]["course"]]
    units += [end[term] for term in ("drift", "shock") for end in ends]
    noise = np.eye(len(y)) if "noise_sd" in names else np.diag(rows["se"] ** 2)
    units = np.array([*(unit[np.ix_(cell, cell)] for unit in units), noise])
    grid = np.linspace(-12, 12, 961)
    on_phi, upper = dense.log_pc_phi(dense.laplacian(MAP), grid), 3 * y.std(ddof=1)

    def log_density(theta):
        inside, theta = (np.abs(theta) < np.where([n.startswith("phi") for n in names], 12, 25)).all(axis=1), theta
        v = {name: np.full(len(theta), float(value)) for name, value in (held | {"noise_sd": 1}).items()}
        v |= natural(np.where(inside[:, None], theta, 0), names)
        b, drift, shock = (
            [v[f"sigma{term}"] ** 2 * share for share in (v[f"phi{term}"], 1 - v[f"phi{term}"])]
            for term in ("", "_drift", "_shock")
        )
        variances = np.column_stack([*b, v["sigma_time"] ** 2, *drift, *shock, v["noise_sd"] ** 2])
        # A vague intercept and the response border the covariance, so that one factorisation gives the whole density.
        bordered = np.full((len(theta), len(y) + 1, len(y) + 1), 1e9)
        bordered[:, :-1, :-1] = np.tensordot(variances, units, 1) + 1e3
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = y
        root = np.linalg.cholesky(bordered)
        found = -np.log(np.einsum("nii->ni", root)[:, :-1]).sum(axis=1) - (root[:, -1, :-1] ** 2).sum(axis=1) / 2
        for name, values in zip(names, np.clip(theta.T, -25, 25), strict=True):
            is_share = name.startswith("phi")
            found += np.interp(values, grid, on_phi) if is_share else dense.log_pc_precision(values, upper)
        return np.where(inside, found, -np.inf)

    start = np.random.default_rng(1).normal(
        [0 if name.startswith("phi") else 2.5 for name in names], 1, (300, len(names))
    )
    return natural(metropolis(log_density, start, sweeps, sweeps // 2), names)


def summary(draws):
    return np.array([draws.mean(axis=0), draws.std(axis=0), *np.quantile(draws, dense.PROBABILITIES, axis=0)]).T


@pytest.mark.parametrize(
    ("interaction", "periods", "repeats", "se"),
    [("both", 5, 1, "se"), ("both", 2, 1, "se"), ("both", 2, 2, None), ("type4", 4, 1, None)],
    ids=["seven", "two periods", "eight, with noise", "type 4 with noise"],
)
def test_hyperparameters_and_effects_agree_with_chains_on_the_exact_evidence(interaction, periods, repeats, se):
    rows, held = dense_time.table(MAP, periods, repeats=repeats, gaps=periods > 4), dense_time.HELD[interaction]
    fit = fitted(rows, MAP, response="y", family="gaussian", se=se, interaction=interaction, forecast=1)
    names = [name for name in dense_time.HYPERS if name not in held] + ["noise_sd"] * (se is None)
    draws = hyperparameter_draws(rows, periods, names, held)
    assert fit.converged
    expected = summary(np.column_stack([draws[name] for name in names]))
    dense.assert_within(dense.described(fit.estimate.parameters.loc[names]), expected, 0.12, 0.4)
    cell, ones = (rows["area"] * (periods + 1) + rows["year"] - 2010).to_numpy(), np.ones((len(rows), 1))
    moments = []
    for place in np.random.default_rng(2).choice(len(draws["sigma"]), 400):
        values = held | {name: each[place] for name, each in draws.items()}
        variance = rows["se"].to_numpy() ** 2 if se else np.full(len(rows), values["noise_sd"] ** 2)
        terms = dense_time.term_covariances(MAP, periods, values, ahead=1)
        terms = {"lasting": sum(terms[name] for name in LASTING), "shock": terms["shock"] + terms["course"]}
        exact = dense_time.Exact.of(terms, cell, ones, rows["y"].to_numpy(), variance)
        moments.append(exact.moments(exact.weights("lasting")))
    mean, sd = np.transpose(moments, (1, 0, 2))
    spread, found = np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0)), fit.estimate.over_time.area_periods
    assert np.abs((found["lasting_mean"] - mean.mean(axis=0)) / spread).max() < 0.1
    assert np.abs(found["lasting_sd"] / spread - 1).max() < 0.06


@pytest.mark.parametrize("name", dense_time.HYPERS)
def test_one_free_hyperparameter_agrees_with_quadrature(name):
    periods, others = 5, {key: value for key, value in dense_time.HYPERS.items() if key != name}
    rows = dense_time.table(MAP, periods)
    fit = fitted(rows, MAP, response="y", family="gaussian", se="se", fixed=others)
    cell, y = (rows["area"] * periods + rows["year"] - 2010).to_numpy(), rows["y"].to_numpy()
    is_share = name.startswith("phi")
    theta = np.linspace(-12, 12, 161) if is_share else np.linspace(-4, 18, 161)
    values, data = natural(theta[:, None], [name])[name], (cell, np.ones((len(y), 1)), y, rows["se"].to_numpy() ** 2)
    log_mass = [
        dense_time.Exact.of(dense_time.term_covariances(MAP, periods, others | {name: value}), *data).log_evidence
        for value in values
    ]
    log_mass += (
        dense.log_pc_phi(dense.laplacian(MAP), theta) if is_share else dense.log_pc_precision(theta, 3 * y.std(ddof=1))
    )
    assert fit.converged
    expected = dense.summary(values, special.softmax(log_mass))
    dense.assert_within(dense.described(fit.estimate.parameters.loc[[name]]), expected, 0.05, 0.1)


def test_small_counts_agree_with_importance_sampling_in_their_tails_too():
    periods, random = 4, np.random.default_rng(4)
    rows = dense_time.table(MAP, periods)
    rows = rows.assign(count=random.binomial(rows["count"], 0.15), exposure=0.15 * rows["exposure"])
    fit = fitted(rows, MAP, response="count", exposure="exposure", fixed=dense_time.HYPERS)
    terms = dense_time.term_covariances(MAP, periods, dense_time.HYPERS)
    roots = {}
    for name, covariance in (
        ("lasting", sum(terms[name] for name in LASTING)), ("shock", terms["shock"]), ("course", terms["course"])
    ):  # fmt: skip
        values, vectors = np.linalg.eigh(covariance)
        roots[name] = vectors[:, values > 1e-10] * np.sqrt(values[values > 1e-10])
    roots["intercept"] = np.ones((len(terms["shock"]), 1))

    def basis(*names):
        return np.hstack([root * (name in names) for name, root in roots.items()])

    cell = (rows["area"] * periods + rows["year"] - 2010).to_numpy()
    bases = {"predictor": basis(*roots)[cell], "lasting": basis("lasting"), "total": basis("lasting", "shock")}
    bases |= {"fitted": basis(*roots), "course": basis("course")[:periods]}
    width = bases["total"].shape[1]
    prior = dense.Gaussian(bases, dict.fromkeys(bases, 0.0), np.zeros(width), np.diag([*[1.0] * (width - 1), 1e-9]))
    y, exposure = rows["count"].to_numpy(), rows["exposure"].to_numpy()
    values, weights, _ = dense.importance_sample(prior, lambda eta: y * eta - exposure * np.exp(eta), 100_000)

    def weighted(draws):
        return np.array([dense.summary(column, weights) for column in draws.T])

    over_time, values["fitted"] = fit.estimate.over_time, np.exp(values["fitted"])
    for name in ("lasting", "total", "fitted"):
        found = dense.described(over_time.area_periods, f"{name}_")
        dense.assert_within(found, weighted(values[name]), 0.06, 0.25 if name == "fitted" else 0.12)
    dense.assert_within(dense.described(over_time.periods), weighted(values["course"]), 0.04, 0.1)


@pytest.mark.parametrize("dimensions", [1, 3, 8])
def test_a_few_nodes_have_the_moments_of_many(dimensions):
    random = np.random.default_rng(dimensions)
    values = np.exp(0.4 * random.normal(size=(8000, dimensions)) @ np.triu(np.ones((dimensions, dimensions))) / 2)
    weights = random.dirichlet(np.ones(len(values)))
    nodes = values[candidates(weights)]
    chosen = Moments.of(values, weights).weights_for(nodes)
    assert np.count_nonzero(chosen) <= 2 + dimensions * (dimensions + 5) / 2
    np.testing.assert_allclose(chosen @ nodes, weights @ values, rtol=2e-3)
    covariance = [np.cov(each.T, aweights=mass, ddof=0) for each, mass in ((nodes, chosen), (values, weights))]
    np.testing.assert_allclose(*covariance, rtol=0.02)
