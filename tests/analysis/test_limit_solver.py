"""The solver against SciPy's optimisers, on problems that are written out afresh from the definition of a change."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from bym2core.analysis.rating.limit_solver import LimitProblem, solve

AREAS = 9


def drawn(seed, multiplicative, lacking=False):
    random = np.random.default_rng(seed)
    weights = random.uniform(0.1, 1, AREAS)
    weights /= weights.sum()
    target, current = random.normal(0, 0.25, (2, AREAS))
    if multiplicative:
        target, current = np.exp(target) / (weights @ np.exp(target)), 3 * np.exp(current)
    else:
        target, current = target - weights @ target, 3 + current
    current[-2:] = np.nan if lacking else current[-2:]
    return weights, target, current


def within_limit(weights, current, limit, multiplicative):
    """A and b of A x <= b. The new level is linear in x, and so the limit is too."""
    known = ~np.isnan(current)
    level = weights * known / weights[known].sum()
    own, old = np.eye(AREAS)[known], current[known]
    if multiplicative:
        unchanged = np.outer(old / (level[known] @ old), level)
        return np.r_[own - (1 + limit) * unchanged, (1 - limit) * unchanged - own], np.zeros(2 * len(old))
    shape = old - level[known] @ old
    return np.r_[own - level, level - own], np.r_[limit + shape, limit - shape]


def capped(weights, target, multiplicative, floor, cap, base):
    """The table without a limit, and its shift."""

    def moved(by):
        return np.clip(target * np.exp(by) if multiplicative else target + by, floor, cap)

    shift = 0.0
    if base is None:
        shift = optimize.brentq(lambda by: weights @ moved(by) - multiplicative, -5, 5, xtol=1e-15)
    return moved(shift), shift


def solved(weights, target, current, limit, multiplicative, floor, cap, base=None, band=None):
    indicated, shift = capped(weights, target, multiplicative, floor, cap, base)
    scale = np.log if multiplicative else np.asarray
    problem = LimitProblem(
        *map(scale, (indicated, target, current)), weights, multiplicative, scale(floor), scale(cap), base, shift
    )
    found = solve(problem, limit, band)
    return found and (np.exp(found.values) if multiplicative else found.values)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, 0, AREAS - 1]),
    st.floats(0.01, 0.4),
    st.floats(0.03, 0.5),
    st.floats(0.03, 0.5),
)
def test_a_table_is_found_exactly_when_a_linear_program_finds_one(seed, multiplicative, lacking, base, limit, down, up):
    weights, target, current = drawn(seed, multiplicative, lacking)
    anchor = weights if base is None else np.eye(AREAS)[base]
    target = target / (anchor @ target) if multiplicative else target - anchor @ target
    floor, cap = multiplicative - down, multiplicative + up
    matrix, bound = within_limit(weights, current, limit, multiplicative)
    program = optimize.linprog(np.zeros(AREAS), matrix, bound, [anchor], [float(multiplicative)], (floor, cap))
    values = solved(weights, target, current, limit, multiplicative, floor, cap, base)
    assert (values is not None) == program.success
    if program.success:
        assert (matrix @ values <= bound + 1e-10).all()
        assert anchor @ values == pytest.approx(float(multiplicative), abs=1e-10)
        assert floor - 1e-10 <= values.min() <= values.max() <= cap + 1e-10


@pytest.mark.parametrize("banded", [False, True])
@pytest.mark.parametrize("multiplicative", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_no_table_within_the_rules_is_nearer_to_the_target(seed, multiplicative, banded):
    weights, target, current = drawn(seed, multiplicative)
    band, limit, floor, cap = np.arange(AREAS), 0.2, multiplicative - 0.35, multiplicative + 0.45
    if banded:
        band = np.argsort(np.argsort(current)) // 2
        target = (np.bincount(band, weights * target) / np.bincount(band, weights))[band]
        limit = 0.25
    members = np.eye(band.max() + 1)[band]
    matrix, bound = within_limit(weights, current, limit, multiplicative)

    def distance(of_bands):
        values = members @ of_bands
        return weights @ (values - target * np.log(values) if multiplicative else (values - target) ** 2)

    best = optimize.minimize(
        distance,
        np.full(members.shape[1], float(multiplicative)),
        method="SLSQP",
        bounds=optimize.Bounds(floor, cap),
        constraints=[
            optimize.LinearConstraint(matrix @ members, ub=bound),
            optimize.LinearConstraint(weights @ members, float(multiplicative), float(multiplicative)),
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    values = solved(weights, target, current, limit, multiplicative, floor, cap, band=band)
    assert (values is not None) == best.success
    if best.success:
        np.testing.assert_allclose(values, members @ best.x, atol=2e-5)
