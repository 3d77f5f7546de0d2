"""The engine over time against dense algebra, at fixed hyperparameters."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import bym2core as bc
from bym2core.analysis.fitting import fit_model
from bym2core.analysis.staging import Model
from bym2core.inference.ep.sites import Sites
from bym2core.inference.hyper.mode import loading_score
from bym2core.inference.joint import effects_of
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.time import joint, short_cuts
from bym2core.inference.time.blocks import inverted
from bym2core.inference.time.rotation import rotated
from bym2core.model.assembly import Dataset
from bym2core.notes import Caution
from bym2core.settings import ModelSettings
from tests import dense, dense_time

MAP = linalg.block_diag(dense.rook(4, 5), [[0]], dense.rook(1, 3), dense.rook(1, 2))
"""A mainland, an island and two small parts."""
PERIODS, AHEAD = 6, 2
LASTING = ("structured", "unstructured", "drift")
SD_ERROR = 2e-3  # Without the short cuts, this is the tolerance of conjugate gradients.


def fitted(rows, adjacency=MAP, **chosen):
    data = Dataset(rows, rows["area"].to_numpy(), bc.Graph.from_adjacency(adjacency))
    return fit_model(Model(data, ModelSettings(time="year").updated(chosen)))


def both_ways(interaction="both", repeats=1, values=dense_time.HYPERS, **chosen):
    rows, held = dense_time.table(MAP, PERIODS, repeats=repeats), dense_time.HELD[interaction]
    free = {name: value for name, value in values.items() if name not in held}
    model = {"response": "y", "family": "gaussian", "se": "se", "covariates": ["x"], "forecast": AHEAD}
    with mock.patch.object(short_cuts, "_UNSEEN_ERROR", 0):
        fit = fitted(rows, interaction=interaction, fixed=free, **model | chosen)
    return fit, exactly(rows, values | held), rows


def exactly(rows, values):
    cell = (rows["area"] * (PERIODS + AHEAD) + rows["year"] - 2010).to_numpy()
    design = np.column_stack([np.ones(len(rows)), rows["x"]])
    terms = dense_time.term_covariances(MAP, PERIODS, values, AHEAD)
    return dense_time.Exact.of(terms, cell, design, rows["y"].to_numpy(), rows["se"].to_numpy() ** 2)


def assert_agrees(table, prefix, moments, sd_error):
    mean, sd = moments
    assert np.abs((table[f"{prefix}mean"].to_numpy() - mean) / sd).max() < 2e-3
    assert np.abs(table[f"{prefix}sd"].to_numpy() / sd - 1).max() < sd_error


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("interaction", dense_time.HELD)
def test_every_table_agrees_with_dense_algebra_despite_islands_and_gaps(interaction, repeats):
    fit, exact, _ = both_ways(interaction, repeats)
    estimate, count, error = fit.estimate, PERIODS + AHEAD, SD_ERROR
    cells = estimate.over_time.area_periods
    assert_agrees(cells, "lasting_", exact.moments(exact.weights(*LASTING)), error)
    assert_agrees(cells, "total_", exact.moments(exact.weights(*LASTING, "shock")), error)
    assert_agrees(estimate.over_time.periods, "", exact.moments(exact.weights("course")[:count]), error)
    for prefix, names in {"total_": LASTING[:2], "structured_": LASTING[:1], "unstructured_": LASTING[1:2]}.items():
        assert_agrees(estimate.areas, prefix, exact.moments(exact.weights(*names)[::count]), error)
    assert_agrees(estimate.parameters.loc[["intercept", "x"]], "", exact.moments(np.eye(len(exact.mean))[-2:]), error)
    assert ("p_rise" in estimate.areas) == ("sigma_drift" not in dense_time.HELD[interaction])
    if "p_rise" in estimate.areas:
        drift = exact.weights("drift")
        assert_agrees(estimate.areas, "trend_", exact.moments(drift[PERIODS - 1 :: count] - drift[::count]), error)


def test_fitted_values_take_the_cells_own_covariates_or_else_the_areas_latest():
    fit, exact, rows = both_ways()
    cells = fit.estimate.over_time.area_periods
    x = rows.pivot(index="area", columns="year", values="x").reindex(range(len(MAP)), columns=range(2010, 2018))
    x = x.ffill(axis=1).bfill(axis=1).to_numpy().ravel()
    weights = exact.weights(*exact.names, design=np.column_stack([np.ones(len(x)), x]))
    assert_agrees(cells[~np.isnan(x)], "fitted_", exact.moments(weights[~np.isnan(x)]), SD_ERROR)


def test_a_forecast_changes_nothing_about_the_periods_seen():
    ahead, plain = (both_ways(forecast=count)[0].estimate for count in (3, 0))
    cells = ahead.over_time.area_periods
    pd.testing.assert_frame_equal(cells[~cells["forecast"]], plain.over_time.area_periods, rtol=1e-12)
    pd.testing.assert_frame_equal(ahead.areas, plain.areas)


@pytest.mark.parametrize("interaction", ["both", "type2", "type3", "type4"])
def test_the_evidence_changes_with_the_hyperparameters_as_it_should(interaction):
    other = dense_time.HYPERS | {"sigma": 0.3, "phi": 0.2, "sigma_time": 0.5, "sigma_drift": 0.1, "sigma_shock": 0.4}
    (one, exact_one, _), (two, exact_two, _) = both_ways(interaction), both_ways(interaction, values=other)
    change = one.estimate.facts["log_marginal_likelihood"] - two.estimate.facts["log_marginal_likelihood"]
    assert change == pytest.approx(exact_one.log_evidence - exact_two.log_evidence, abs=2e-3)


def test_the_evidence_itself_is_the_dense_one():
    fit, _, rows = both_ways("type2", covariates=[])
    values = dense_time.HYPERS | dense_time.HELD["type2"]
    cell = (rows["area"] * PERIODS + rows["year"] - 2010).to_numpy()
    terms, ones = dense_time.term_covariances(MAP, PERIODS, values), np.ones((len(rows), 1))
    exact = dense_time.Exact.of(terms, cell, ones, rows["y"].to_numpy(), rows["se"].to_numpy() ** 2)
    assert fit.estimate.facts["log_marginal_likelihood"] == pytest.approx(exact.log_evidence, abs=1e-5)


def test_the_score_is_the_slope_of_the_dense_evidence():
    fit, _, rows = both_ways()
    posterior, step = fit.posterior, 1e-4
    propagator, theta = posterior.propagator(posterior.precision.rows), posterior.nodes[0].theta
    score = loading_score(propagator, propagator.run(theta, Sites.initial(propagator.rows)))[0][:-1]
    for nudge in step * np.eye(len(theta)):
        hypers, ends = fit.problem.hyperparameters, (theta + nudge, theta - nudge)
        up, down = (exactly(rows, {h.name: h.natural(at) for h, at in zip(hypers, end, strict=True)}) for end in ends)
        moved = np.log(propagator.prior.loadings(ends[0]) / propagator.prior.loadings(ends[1]))
        slope = (up.log_evidence - down.log_evidence) / (2 * step)
        assert score @ moved / (2 * step) == pytest.approx(slope, abs=0.01)


def against_dense(rows, interaction):
    """The fit's way of computing, and the worst error of a lasting effect's standard deviation or of the course's."""
    values = dense_time.HYPERS | dense_time.HELD[interaction]
    free = {name: value for name, value in values.items() if name not in dense_time.HELD[interaction]}
    model = {"response": "y", "family": "gaussian", "se": "se", "covariates": ["x"], "forecast": AHEAD}
    fit, exact = fitted(rows, interaction=interaction, fixed=free, **model), exactly(rows, values)
    over_time = fit.estimate.over_time
    lasting = over_time.area_periods["lasting_sd"] / exact.moments(exact.weights(*LASTING))[1]
    course = over_time.periods["sd"] / exact.moments(exact.weights("course")[: PERIODS + AHEAD])[1]
    return fit, max((lasting - 1).abs().max(), (course - 1).abs().max())


def test_the_short_cuts_serve_where_all_areas_have_all_periods():
    fit, error = against_dense(dense_time.table(MAP, PERIODS, gaps=False), "both")
    assert not fit.posterior.prior.exact_course and not fit.posterior.prior.exact_fields
    assert error < 0.01


def test_a_region_that_enters_late_gets_the_exact_method():
    fit, error = against_dense(dense_time.table(MAP, PERIODS), "type4")
    assert fit.posterior.prior.exact_fields and error < 0.002
    assert not any("Regions differ" in note for note in fit.notes)


def test_where_the_exact_method_is_too_dear_the_caution_gives_the_error(monkeypatch):
    monkeypatch.setattr(short_cuts, "_MOST_WORK", 0)
    fit, error = against_dense(dense_time.table(MAP, PERIODS), "type4")
    (caution,) = (note for note in fit.notes if isinstance(note, Caution))
    stated = int(re.search(r"can be (\d+)% too narrow", caution)[1]) / 100
    assert error > 0.05 and stated == pytest.approx(error, rel=0.5)


@pytest.mark.parametrize("period", [0, 2, PERIODS - 1, PERIODS + 1])
@pytest.mark.parametrize("base", [None, 22])
@pytest.mark.parametrize("folded", [False, True])
def test_contrasts_of_the_lasting_effects(period, base, folded):
    fit, exact, _ = both_ways()
    effects, count = effects_of(fit.posterior, period), PERIODS + AHEAD
    reference = np.random.default_rng(1).dirichlet(np.ones(len(MAP))) if base is None else np.eye(len(MAP))[base]
    covariates = effects.covariates * [0, 1] if folded else None
    weights = exact.weights(*LASTING)[period::count]
    if folded:
        weights[:, -2:] = covariates @ np.linalg.inv(fit.problem.design.to_user)
    mean, sd = exact.moments(weights - reference @ weights)
    found = effects.contrast(reference, covariates).cumulants()
    np.testing.assert_allclose(found[0], mean, atol=1e-3)
    others = reference < 1
    np.testing.assert_allclose(np.sqrt(found[1])[others], sd[others], rtol=SD_ERROR)


def test_on_a_large_map_one_nodes_covariances_serve_for_all(monkeypatch):
    adjacency = dense.rook(7, 7)
    rows = dense_time.table(adjacency, 4, gaps=False)
    fit = fitted(rows, adjacency, response="count", exposure="exposure", covariates=["x"], interaction="drift")
    effects, reference = (
        effects_of(fit.posterior, 4),
        np.bincount(rows["area"], rows["exposure"] / rows["exposure"].sum()),
    )
    each = effects.contrast(reference).cumulants()[1]
    monkeypatch.setattr(joint, "MANY_AREAS", 0)
    error = np.abs(effects.contrast(reference).cumulants()[1] / each - 1).max()
    assert 0 < error < 0.02


@pytest.mark.parametrize("period", [1, PERIODS + 1])
def test_draws_have_the_joint_covariance(period):
    fit, exact, _ = both_ways()
    draws, count = effects_of(fit.posterior, period).draws(6000, seed=3), PERIODS + AHEAD
    parts = exact.weights(*LASTING)[period::count], exact.weights("structured")[::count], np.eye(len(exact.mean))[-2:]
    weights, values = np.vstack(parts), np.hstack([draws.total, draws.structured, draws.coefficients])
    mean, sd = exact.moments(weights)
    assert np.abs((values.mean(axis=0) - mean) / sd).max() < 0.05
    assert np.abs((np.cov(values.T) - weights @ exact.covariance @ weights.T) / np.outer(sd, sd)).max() < 0.08


@settings(max_examples=30)
@given(st.integers(1, 40), st.integers(1, 9), st.booleans(), st.integers(0, 1000))
def test_blocks_are_inverted_to_full_relative_accuracy_beside_empty_cells(count, size, shared, seed):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(1 if shared else count, size, size))
    matrices, diagonals = roots @ roots.transpose(0, 2, 1), random.choice([0.1, 3.0, 1e60], (count, size))
    inverses, log_determinant = inverted(matrices, diagonals)
    outer = np.sqrt(diagonals[:, :, None] * diagonals[:, None])
    scaled = matrices / outer + np.eye(size)
    np.testing.assert_allclose(inverses * outer, np.linalg.inv(scaled), atol=1e-10)
    assert log_determinant == pytest.approx(np.linalg.slogdet(scaled)[1].sum() + np.log(diagonals).sum())


def test_a_block_that_is_not_positive_definite_is_refused():
    with pytest.raises(NumericalError):
        inverted(np.array([[1.0, 3.0], [3.0, 1.0]]), np.ones((1, 2)))


@given(st.integers(2, 6), st.integers(0, 1000))
def test_fields_that_small_and_large_areas_weigh_differently_are_not_mixed_though_their_means_are_alike(size, seed):
    random = np.random.default_rng(seed)
    axes, spread = np.linalg.qr(random.normal(size=(size, size)))[0], np.linspace(-0.5, 0.5, size)
    sizes, noise = np.linspace(-1, 1, 50), 1e-4 * random.normal(size=(size, size))
    weights = (axes * (1 + np.outer(sizes, spread))[:, None]) @ axes.T + noise + noise.T
    root = rotated(np.eye(size), weights, sizes)
    np.testing.assert_allclose(root @ root.T, np.eye(size), atol=1e-12)
    assert np.abs(root.T @ weights @ root * (1 - np.eye(size))).max() < 2e-3
