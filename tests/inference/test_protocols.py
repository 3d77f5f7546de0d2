"""EP, the search and the grid know a model only by its protocol: a dense one must give the sparse one's answer."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg

import bym2core as bc
from bym2core.inference.ep.conditional import Latent, Term
from bym2core.inference.ep.propagation import Propagator
from bym2core.inference.hyper.grid import on_grid
from bym2core.inference.hyper.mode import find_mode
from bym2core.inference.posterior import infer
from bym2core.messages import no_progress
from bym2core.model.assembly import Dataset, assemble
from bym2core.settings import ModelSettings
from tests import dense

VALUES, VECTORS = np.linalg.eigh(dense.scaled(dense.laplacian(dense.BROKEN)))
ROOT = VECTORS[:, VALUES > 1e-9] / np.sqrt(VALUES[VALUES > 1e-9])
"""u is this times standard normals."""
PARTS = np.cumsum([ROOT.shape[1], len(ROOT)])


@dataclass
class DensePrior:
    problem: object
    rows: object
    size, loading_powers = len(ROOT), np.zeros(2)

    def loadings(self, theta):
        return np.array(self.problem.loadings(theta))

    def condition(self, theta, site_precision):
        return DenseConditional(self, *self.loadings(theta), site_precision)


class DenseConditional:
    def __init__(self, prior, s, t, site_precision):
        self.s, self.t, self.rows, self.prior = s, t, prior.rows, prior.problem.coefficient_prior
        self.blocks = [s * ROOT[self.rows.node], t * np.eye(len(ROOT))[self.rows.node], self.rows.design.toarray()]
        self.design = np.hstack(self.blocks)
        self.prior_precision = linalg.block_diag(np.eye(PARTS[1]), self.prior.root.T @ self.prior.root)
        self.covariance = np.linalg.inv(self.prior_precision + self.design.T * site_precision @ self.design)
        self.coefficient_covariance = self.covariance[PARTS[1] :, PARTS[1] :]

    def mean(self, linear):
        z, v, beta = np.split(self.covariance @ self.design.T @ linear, PARTS)
        return Latent(z, v, beta, self.s * ROOT @ z + self.t * v)

    mean_shift = mean

    def predictors(self, latent):
        return self.design @ np.vstack([latent.u, latent.v, latent.beta])

    def row_variance(self):
        return np.diag(self.design @ self.covariance @ self.design.T)

    def log_evidence(self, mean):
        x = np.vstack([mean.u, mean.v, mean.beta])[:, 0]
        log_volume = np.linalg.slogdet(self.covariance)[1] + len(mean.beta) * np.log(2 * np.pi)
        return self.prior.log_constant + (log_volume - x @ self.prior_precision @ x) / 2

    def terms(self, mean, site_precision):
        with_predictors = np.split(self.covariance @ self.design.T, PARTS)
        parts = zip(self.blocks, (mean.u, mean.v), with_predictors, strict=False)
        return [Term(block @ values[:, 0], site_precision @ np.diag(block @ cov)) for block, values, cov in parts]


@pytest.mark.parametrize(
    "settings",
    [{"response": "count", "exposure": "exposure"}, {"response": "y", "family": "gaussian", "fixed": {"phi": 0.6}}],
    ids=["poisson", "gaussian"],
)
def test_a_dense_implementation_gives_the_same_posterior(settings):
    data = dense.table(repeats=2)
    dataset = Dataset(data, data["area"].to_numpy() - 1, bc.Graph.from_adjacency(dense.BROKEN))
    problem = assemble(dataset, ModelSettings(covariates=("x",)).updated(settings))
    sparse, rows = infer(problem), problem.rows.pooled()
    propagator = Propagator(problem, rows, DensePrior(problem, rows))
    mode = find_mode(propagator, sparse.space, no_progress)
    found = on_grid(propagator, sparse.space, mode, lambda state: state.mean.total[:, 0], no_progress)
    assert not found.doubts
    assert found.hyperparameters.log_evidence == pytest.approx(sparse.hyperparameters.log_evidence, abs=1e-5)
    np.testing.assert_allclose(found.weights @ found.nodes, sparse.mixture("total").cumulants()[0], atol=1e-5)
