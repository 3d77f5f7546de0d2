"""The model over time, written out from its definition in dense algebra. Nothing here uses the engine."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from tests import dense

HYPERS = {"sigma": 0.5, "phi": 0.7, "sigma_time": 0.2, "sigma_drift": 0.3, "phi_drift": 0.6}
HYPERS |= {"sigma_shock": 0.25, "phi_shock": 0.4}
NO_DRIFT, NO_SHOCKS = {"sigma_drift": 0, "phi_drift": 0}, {"sigma_shock": 0, "phi_shock": 0}
HELD = {
    "both": {},
    "drift": NO_SHOCKS,
    "shocks": NO_DRIFT,
    "none": NO_DRIFT | NO_SHOCKS,
    "type1": NO_DRIFT | {"phi_shock": 0},
    "type2": NO_SHOCKS | {"phi_drift": 0},
    "type3": NO_DRIFT | {"phi_shock": 1},
    "type4": NO_SHOCKS | {"phi_drift": 1},
}
"""What each interaction holds fixed."""


def walk(periods, ahead=0):
    """The scaled walk's covariance. Its steps go on, with the same variance, for `ahead` more periods."""
    steps = np.diff(np.eye(periods), axis=0)
    inverse = dense.generalised_inverse(steps.T @ steps)
    from_seen = np.eye(periods)[np.minimum(np.arange(periods + ahead), periods - 1)]
    later = np.maximum(np.arange(periods + ahead) - periods + 1, 0)
    return (from_seen @ inverse @ from_seen.T + np.minimum.outer(later, later)) / stats.gmean(np.diag(inverse))


def term_covariances(adjacency, periods, values, ahead=0):
    """Of each term over all cells, an area's periods together."""
    structured, count = dense.generalised_inverse(dense.scaled(dense.laplacian(adjacency))), periods + ahead
    own, in_time, constant = np.eye(len(adjacency)), walk(periods, ahead), np.ones((count, count))

    def bym2(term):
        return values[f"sigma_{term}"] ** 2 * (values[f"phi_{term}"] * structured + (1 - values[f"phi_{term}"]) * own)

    return {
        "structured": values["sigma"] ** 2 * values["phi"] * np.kron(structured, constant),
        "unstructured": values["sigma"] ** 2 * (1 - values["phi"]) * np.kron(own, constant),
        "course": values["sigma_time"] ** 2 * np.kron(np.ones(own.shape), in_time),
        "drift": np.kron(bym2("drift"), in_time),
        "shock": np.kron(bym2("shock"), np.eye(count)),
    }


@dataclass
class Exact:
    """The posterior of the terms and the coefficients, given Gaussian rows. The coefficients' priors are flat."""

    names: list
    mean: np.ndarray
    covariance: np.ndarray
    log_evidence: float
    cells: int

    @classmethod
    def of(cls, terms, cell, design, y, variance):
        size, prior = len(terms["shock"]), linalg.block_diag(*terms.values())
        observe = np.tile(np.eye(size)[cell], len(terms))
        precision = np.linalg.inv(observe @ prior @ observe.T + np.diag(variance))
        of_beta = np.linalg.inv(design.T @ precision @ design)
        beta, gain = of_beta @ design.T @ precision @ y, prior @ observe.T @ precision
        residual, on_beta = y - design @ beta, np.vstack([-gain @ design, np.eye(len(beta))])
        covariance = linalg.block_diag(prior - gain @ observe @ prior, 0 * of_beta) + on_beta @ of_beta @ on_beta.T
        log_volume = np.linalg.slogdet(precision / (2 * np.pi))[1] + np.linalg.slogdet(2 * np.pi * of_beta)[1]
        log_evidence = (log_volume - residual @ precision @ residual) / 2
        return cls(list(terms), np.r_[gain @ residual, beta], covariance, log_evidence, size)

    def weights(self, *names, design=None):
        """That sum these terms, and the coefficients by this design, in each cell."""
        of_terms = np.hstack([np.eye(self.cells) * (name in names) for name in self.names])
        unused = np.zeros((self.cells, len(self.mean) - of_terms.shape[1]))
        return np.hstack([of_terms, unused if design is None else design])

    def moments(self, weights):
        return weights @ self.mean, np.sqrt(np.maximum((weights @ self.covariance * weights).sum(axis=1), 0))


def table(adjacency, periods, seed=0, repeats=1, gaps=True, values=HYPERS):
    """Simulated rows. With gaps, an area has none, a quarter enter late, a period is missing and the last is short."""
    random, size = np.random.default_rng(seed), len(adjacency)
    covariance = sum(term_covariances(adjacency, periods, values).values())
    effect = random.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh", check_valid="ignore")
    cell = np.repeat(np.arange(size * periods), repeats)
    area, period = np.divmod(cell, periods)
    exposure = random.lognormal(2, 0.7, size)[area] * random.uniform(0.7, 1.3, len(cell)) * 1.1**period
    exposure *= np.where(gaps & (period == periods - 1), 0.4, 1)
    x = random.normal(size=len(cell))
    rows = pd.DataFrame({"area": area, "year": 2010 + period, "x": x, "exposure": exposure, "se": exposure**-0.5})
    rows["y"] = 1 + 0.3 * x + effect[cell] + rows["se"] * random.normal(size=len(cell))
    rows["count"] = random.poisson(exposure * np.exp(0.3 * x + effect[cell]))
    lost = (area == 1) | ((area >= 0.75 * size) & (period < 2)) | (period == 2) | (random.random(len(cell)) < 0.05)
    return rows[~(lost & gaps)].reset_index(drop=True)
