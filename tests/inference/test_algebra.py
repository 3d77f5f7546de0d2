"""Factorisation, the selected inverse and scaling, against dense inverses."""

import sys
from types import ModuleType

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


@pytest.fixture(params=[None, "0.5.0"], ids=["missing", "unsupported"])
def no_cholmod(request, monkeypatch):
    package = request.param and ModuleType("sksparse")
    if package:
        package.__version__ = request.param
    monkeypatch.setitem(sys.modules, "sksparse", package)
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", package and ModuleType("sksparse.cholmod"))
    monkeypatch.delenv("BYM2_SOLVER", raising=False)
    solvers.cholmod_is_usable.cache_clear()
    yield
    solvers.cholmod_is_usable.cache_clear()


def test_qdldl_stands_in(no_cholmod, monkeypatch):
    assert solvers.solver_name() == "qdldl"
    assert bc.fit(dense.table(), dense.BROKEN, area="area", response="count", exposure="exposure").converged
    monkeypatch.setenv("BYM2_SOLVER", "cholmod")
    with pytest.raises(bc.InputError, match="Unset it"):
        solvers.solver_name()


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
