"""Factorisation, the selected inverse and scaling, against dense inverses."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

import bym2core as bc
from bym2core.graph.lattice import Lattice
from bym2core.inference.linear import solvers
from bym2core.inference.linear.factorisation import Pattern
from bym2core.inference.linear.scaling import scaling_of
from bym2core.model.structure import neighbour_differences, thin_plate
from tests import dense


def random_graph(size, links):
    upper = np.triu(np.random.default_rng(size).random((size, size)) < 2 * links / size**2, 1)
    return dense.laplacian((upper + upper.T).astype(float))


MATRICES = {
    "single": lambda: np.ones((1, 1)),
    "diagonal": lambda: np.diag(np.arange(7.0)),
    "path": lambda: dense.laplacian(dense.rook(1, 30)),
    "forest": lambda: random_graph(200, 80),
    "components": lambda: dense.laplacian(dense.BROKEN),
    "complete": lambda: dense.laplacian(1 - np.eye(150)),
    "wide-supernodes": lambda: random_graph(600, 3000),
    "grid": lambda: dense.laplacian(dense.rook(30, 30)),
    "thin-plate": lambda: dense.thin_plate(24, 25),
}


@pytest.mark.parametrize("build", MATRICES.values(), ids=MATRICES)
def test_factor_against_the_dense_inverse(build, solver):
    matrix, random = build(), np.random.default_rng(0)
    pattern, size = Pattern(sparse.csr_array(matrix)), len(matrix)
    extras, columns = random.uniform(0.01, 2, (2, size)), random.normal(size=(size, 3))
    # Both are made first: a later factorisation must leave an earlier one intact.
    factors = [pattern.factorise(np.full(size, 1.7), extra) for extra in extras]
    for factor, extra in zip(factors, extras, strict=True):
        whole = 1.7 * matrix + np.diag(extra)
        inverse = np.linalg.inv(whole)
        assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(whole)[1], rel=1e-10)
        assert_allclose(factor.inverse_diagonal(), np.diag(inverse), rtol=1e-9)
        assert_allclose(factor.solve(columns), inverse @ columns, atol=1e-9)


def test_an_indefinite_matrix_is_refused_and_the_pattern_survives(solver):
    matrix = dense.laplacian(dense.CONNECTED)
    pattern = Pattern(sparse.csr_array(matrix))
    with pytest.raises(solvers.NumericalError):
        pattern.factorise(np.ones(12), -0.5)
    expected = np.diag(np.linalg.inv(matrix + np.eye(12)))
    assert_allclose(pattern.factorise(np.ones(12), 1.0).inverse_diagonal(), expected)


def unloadable(*_, **__):
    raise RuntimeError("invalid xtype")


def miscalculating(matrix, **_):
    return SimpleNamespace(cholesky_inplace=lambda _: None, LD=lambda: matrix, P=lambda: np.arange(matrix.shape[0]))


@pytest.fixture(params=[None, unloadable, miscalculating], ids=["missing", "failing", "wrong"])
def no_cholmod(request, monkeypatch):
    """True where scikit-sparse imports all the same."""
    errors = {"CholmodNotInstalledError": LookupError, "CholmodNotPositiveDefiniteError": LookupError}
    cholmod = request.param and SimpleNamespace(analyze=request.param, **errors)
    monkeypatch.setitem(sys.modules, "sksparse", cholmod and SimpleNamespace(cholmod=cholmod))
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", cholmod)
    monkeypatch.delenv("BYM2_SOLVER", raising=False)
    solvers.cholmod_fault.cache_clear()
    yield bool(cholmod)
    solvers.cholmod_fault.cache_clear()


@pytest.mark.filterwarnings("error::bym2core.FitWarning")
def test_qdldl_stands_in_and_says_so_if_cholmod_is_broken(no_cholmod, monkeypatch):
    assert solvers.solver_name() == "qdldl"
    fit = bc.fit(dense.table(), dense.BROKEN, area="area", response="count", exposure="exposure")
    assert fit.converged
    assert sum("the qdldl solver was used" in note for note in fit.notes) == no_cholmod
    monkeypatch.setenv("BYM2_SOLVER", "cholmod")
    with pytest.raises(bc.InputError, match="Unset it"):
        solvers.solver_name()


class FactorOf05:
    """scikit-sparse 0.5's `CholeskyFactor` as it documents itself, in dense algebra. `factor` is a view."""

    def __init__(self, matrix, *, lower, order, supernodal_mode):
        assert (type(matrix), lower, order, supernodal_mode) == (sparse.csc_array, True, "amd", "simplicial")
        self._order = np.arange(matrix.shape[0])[::-1]
        self.factor = sparse.csc_array(np.tril(np.ones(matrix.shape)))

    def factorize(self, matrix, *, ldl):
        assert ldl
        whole = np.tril(matrix.toarray()) + np.tril(matrix.toarray(), -1).T
        root = np.linalg.cholesky(whole[np.ix_(self._order, self._order)])
        packed = np.tril(root / np.diag(root), -1) + np.diag(np.diag(root) ** 2)
        self.factor.data[:] = packed.T[np.triu_indices(len(packed))]

    def get_perm(self):
        return self._order


def test_the_calls_of_scikit_sparse_0_5_are_used_where_that_is_installed(monkeypatch):
    cholmod = SimpleNamespace(CholeskyFactor=FactorOf05)
    monkeypatch.setitem(sys.modules, "sksparse", SimpleNamespace(cholmod=cholmod))
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", cholmod)
    monkeypatch.setattr(solvers, "cholmod_fault", solvers.cholmod_fault.__wrapped__)
    monkeypatch.delenv("BYM2_SOLVER", raising=False)
    assert solvers.solver_name() == "cholmod"
    test_factor_against_the_dense_inverse(MATRICES["components"], "cholmod")


def test_each_component_is_scaled_apart(solver):
    order = np.random.default_rng(0).permutation(55)
    adjacency = linalg.block_diag(dense.BROKEN, dense.rook(6, 7), [[0]])[order][:, order]
    structure, matrix = neighbour_differences(bc.Graph.from_adjacency(adjacency)), dense.laplacian(adjacency)
    scaling, island = scaling_of(structure), np.diag(matrix) == 0
    assert_allclose(scaling.variance, np.diag(dense.generalised_inverse(matrix)) + island)
    assert_allclose(scaling.factor[structure.component, None] * matrix + np.diag(island), dense.scaled(matrix))
    values = np.linalg.eigvalsh(dense.scaled(matrix))
    assert scaling.deficiency == (values < 1e-10).sum() == 4
    assert scaling.log_pseudo_determinant(scaling.factor) == pytest.approx(np.log(values[4:]).sum())


def test_the_lattice_is_scaled_under_three_null_directions(solver):
    structure, matrix = thin_plate(None, Lattice(15, 20, np.arange(300))), dense.thin_plate(15, 20)
    assert_allclose((structure.root.T @ structure.root).toarray(), matrix, atol=1e-12)
    scaling = scaling_of(structure)
    assert scaling.factor == pytest.approx([3.10309], abs=1e-5)
    assert scaling.factor == pytest.approx([stats.gmean(np.diag(dense.generalised_inverse(matrix)))])


def test_a_long_chain_keeps_its_precision(solver):
    """A path's generalised inverse is known in closed form, and is as ill-conditioned as a map can be."""
    size = 20_000
    graph = bc.Graph(pd.RangeIndex(size), np.column_stack([np.arange(size - 1), np.arange(1, size)]))
    place = np.arange(size) - (size - 1) / 2
    assert_allclose(
        scaling_of(neighbour_differences(graph)).variance, (place**2 + (size**2 - 1) / 12) / size, rtol=1e-6
    )
