"""Grouping and pooling rows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bym2core.grouping import group_rows
from bym2core.model.families import FAMILIES

KEY = st.sampled_from([-1, 0, 1, 2**40])


@given(st.lists(st.tuples(KEY, st.integers(-1, 2), st.sampled_from([0, 2**30]), st.booleans()), min_size=1))
def test_groups_are_the_distinct_keys_in_order_and_marked_rows_stand_alone(rows):
    *keys, alone = np.array(rows).T
    groups = group_rows(*keys, alone=alone.astype(bool))
    names = [(*row[:3], place if row[3] else -1) for place, row in enumerate(rows)]
    distinct = sorted(set(names))
    assert groups.of_row.tolist() == [distinct.index(name) for name in names]
    assert groups.first_row.tolist() == [names.index(name) for name in distinct]


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_summing_rows_changes_the_likelihood_by_a_constant_alone(family):
    rows, eta = family(np.array([0.0, 3, 1, 2]), np.array([2.0, 5, 4, 3])), np.linspace(-2, 2, 5)[:, None]
    groups = group_rows(np.array([1, 0, 1, 1]))
    gap = rows.log_density(eta).sum(axis=1) - rows.summed(groups).log_density(eta).sum(axis=1)
    np.testing.assert_allclose(gap, gap[0], atol=1e-12)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_derivatives_and_link_agree_with_the_likelihood(family):
    rows, eta, h = family(np.array([0.0, 3, 1]), np.array([2.0, 5, 4])), np.array([-1.0, 0.2, 1.5]), 1e-4
    below, at, above = (rows.log_kernel(eta + shift) for shift in (-h, 0, h))
    slope, curvature = rows.derivatives(eta)
    np.testing.assert_allclose(slope, (above - below) / (2 * h), rtol=1e-6)
    np.testing.assert_allclose(curvature, (2 * at - below - above) / h**2, atol=1e-5)
    np.testing.assert_allclose(family.link(family.mean(eta)), eta)
    expected = family.mean(eta) * (1 if family.measured else rows.size)
    np.testing.assert_allclose(replace(rows, y=expected).derivatives(eta)[0], 0, atol=1e-12)
