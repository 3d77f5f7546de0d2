"""The models written out from their definitions in dense algebra. Nothing here uses the engine."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special, stats
from scipy.sparse.csgraph import connected_components

VAGUE = 1e-9
"""The precision that stands in for a flat prior."""
PROBABILITIES = (0.025, 0.5, 0.975)
QUANTILES = ["q025", "q500", "q975"]


def rook(rows, columns):
    along = [np.eye(size, k=1) + np.eye(size, k=-1) for size in (rows, columns)]
    return np.kron(np.eye(columns), along[0]) + np.kron(along[1], np.eye(rows))


CONNECTED = rook(3, 4)
BROKEN = linalg.block_diag(rook(2, 3), [[0]], rook(1, 3), rook(1, 2))
"""Areas 1-6, the island 7, 8-10 and 11-12."""


def laplacian(adjacency):
    return np.diag(adjacency.sum(axis=1)) - adjacency


def thin_plate(rows, columns):
    cells = np.eye(rows * columns).reshape(columns, rows, -1)
    differences = (np.diff(cells, 2, axis=0), np.diff(cells, 2, axis=1), np.diff(np.diff(cells, axis=0), axis=1))
    down, across, mixed = (part.reshape(-1, rows * columns) for part in differences)
    return down.T @ down + across.T @ across + 2 * mixed.T @ mixed


def generalised_inverse(matrix):
    return np.linalg.pinv(matrix, rcond=1e-11, hermitian=True)


def components(structure):
    label = connected_components(np.abs(structure) > 0)[1]
    return [label == k for k in range(label.max() + 1)]


def scaled(structure, by_component=True):
    """The geometric mean of the marginal variances is 1, and an island is standard normal."""
    linked = np.diag(structure) > 0
    variance, factor = np.diag(generalised_inverse(structure)), np.ones(len(structure))
    for part in components(structure) if by_component else [linked]:
        if linked[part].all():
            factor[part] = stats.gmean(variance[part])
    return factor[:, None] * structure + np.diag(~linked)


def pc_distance(structure, theta):
    """The distance of phi = expit(theta) from phi = 0, and its derivative in theta."""
    g = np.maximum(np.linalg.eigvalsh(generalised_inverse(scaled(structure))), 0)
    phi = special.expit(np.asarray(theta, dtype=float))[..., None]
    distance = np.sqrt((phi * (g - 1) - np.log1p(phi * (g - 1))).sum(axis=-1))
    slope = ((g - 1) * phi * (g - 1) / (1 + phi * (g - 1)) * phi * (1 - phi)).sum(axis=-1)
    return distance, slope / (2 * distance)


def log_pc_phi(structure, theta, upper=0.5, alpha=0.5):
    at_upper, at_cut = pc_distance(structure, [special.logit(upper), 12.0])[0]
    exponential = stats.expon(scale=-at_upper / np.log(1 - alpha))
    distance, slope = pc_distance(structure, theta)
    return exponential.logpdf(distance) + np.log(slope) - exponential.logcdf(at_cut)


def log_sd_prior(distribution, theta):
    """A distribution of the standard deviation, as a density of the log precision."""
    return distribution.logpdf(np.exp(-theta / 2)) - theta / 2 - np.log(2)


def log_pc_precision(theta, upper=1.0, alpha=0.01):
    return log_sd_prior(stats.expon(scale=-upper / np.log(alpha)), theta)


@dataclass
class Gaussian:
    """The latent values are `basis` x + `shift`, with x ~ N(mean, precision^-1). Each is a dict by name."""

    basis: dict
    shift: dict
    mean: np.ndarray
    precision: np.ndarray
    log_constant: float = 0.0
    """Turns the vague directions' densities into 1. After `given`, it is the log marginal likelihood."""

    def centre(self, name):
        return self.basis[name] @ self.mean + self.shift[name]

    def covariance(self, name):
        return self.basis[name] @ np.linalg.solve(self.precision, self.basis[name].T)

    def sd(self, name):
        return np.sqrt(np.maximum(np.diag(self.covariance(name)), 0))

    def log_density(self, x):
        gap = x - self.mean
        return 0.5 * (np.linalg.slogdet(self.precision / (2 * np.pi))[1] - ((gap @ self.precision) * gap).sum(axis=-1))

    def given(self, y, variance, rows=slice(None)):
        """After seeing y ~ N(predictor, variance) in these rows."""
        design, variance = self.basis["predictor"][rows], np.broadcast_to(variance, y.shape)[rows]
        y = (y - self.shift["predictor"])[rows]
        precision = self.precision + design.T @ (design / variance[:, None])
        mean = np.linalg.solve(precision, self.precision @ self.mean + design.T @ (y / variance))
        after = Gaussian(self.basis, self.shift, mean, precision)
        likelihood = stats.norm.logpdf(y, design @ mean, np.sqrt(variance)).sum()
        after.log_constant = self.log_constant + likelihood + self.log_density(mean) - after.log_density(mean)
        return after


def latent_prior(
    structure,
    s,
    t,
    node,
    design,
    coefficient_sd,
    *,
    offset=0.0,
    constr=True,
    scale_model=True,
    adjust_components=True,
    diagonal=0.0,
    extraconstr=None,
    second="u",
):
    """predictor = offset + design beta + b[node], with b = s u + t v.

    `extraconstr` acts on b and then `second`. An infinite `coefficient_sd` is flat. Where u is flat, s u has density 1.
    """
    size, count = len(structure), design.shape[1]
    precision = (scaled(structure, adjust_components) if scale_model else structure) + diagonal * np.eye(size)
    values, vectors = np.linalg.eigh(precision)
    null = values < 1e-10
    on_u = vectors * np.where(null, 1 / (s or 1), np.maximum(values, 1e-10) ** -0.5)
    u, v, beta = np.split(linalg.block_diag(on_u, np.eye(size), np.eye(count)), [size, 2 * size])
    weights = np.r_[np.where(null, VAGUE, 1), np.ones(size), np.asarray(coefficient_sd, dtype=float) ** -2.0]
    flat = np.r_[null, np.zeros(size, bool), np.isinf(coefficient_sd)]
    weights[flat] = VAGUE
    basis = {"u": u, "structured": s * u, "unstructured": t * v, "total": s * u + t * v, "coefficients": beta}
    basis["predictor"] = design @ beta + basis["total"][node]
    sums = [part for part in components(structure) if part.sum() > 1] if adjust_components else [np.ones(size)]
    matrix = np.array([part @ u for part in sums * constr]).reshape(-1, len(weights))
    target = np.zeros(len(matrix))
    if extraconstr:
        latent = np.vstack([basis["total"], basis[second]])[: np.shape(extraconstr["A"])[1]]
        matrix, target = np.vstack([matrix, extraconstr["A"] @ latent]), np.r_[target, extraconstr["e"]]
    free, origin = linalg.null_space(matrix), np.linalg.pinv(matrix) @ target
    precision = free.T @ (weights[:, None] * free)
    mean = -np.linalg.solve(precision, free.T @ (weights * origin))
    shift = {name: rows @ origin + (offset if name == "predictor" else 0) for name, rows in basis.items()}
    still_flat = (np.linalg.eigvalsh(precision) < 10 * VAGUE).sum()
    basis = {name: rows @ free for name, rows in basis.items()}
    return Gaussian(basis, shift, mean, precision, 0.5 * still_flat * np.log(2 * np.pi / VAGUE))


def default_design(frame, covariates=("x",), scale=1.0):
    """A flat intercept, and slopes N(0, 1000 scale^2) per standard deviation."""
    columns = frame[list(covariates)].to_numpy(dtype=float)
    sd = np.r_[np.inf, np.sqrt(1000) * scale / columns.std(axis=0, ddof=1)]
    return np.column_stack([np.ones(len(frame)), columns]), sd


def bym2_loadings(sigma, phi):
    return sigma * np.sqrt(phi), sigma * np.sqrt(1 - phi)


def table(size=12, repeats=3, seed=0):
    """Rows for areas 1 to `size`, with a response for each family."""
    random = np.random.default_rng(seed)
    area = np.tile(np.arange(1, size + 1), repeats)
    x, count = random.normal(2, 1.5, len(area)), len(area)
    eta = (0.5 * np.sin(np.arange(size) / 2) + random.normal(0, 0.3, size))[area - 1] + 0.2 * (x - 2)
    exposure, trials = random.uniform(2, 9, count), random.integers(5, 30, count)
    return pd.DataFrame(
        {
            "area": area,
            "x": x,
            "y": 3 + eta + random.normal(0, 0.4, count),
            "se": random.uniform(0.3, 0.6, count),
            "weight": random.uniform(0.5, 3, count),
            "shift": random.normal(0, 0.3, count),
            "kind": np.array(["a", "b", "b", "c", "b"])[np.arange(count) % 5],
            "exposure": exposure,
            "count": random.poisson(exposure * np.exp(eta)),
            "trials": trials,
            "successes": random.binomial(trials, special.expit(eta - 1)),
        }
    )


def summary(values, weights):
    """Mean, sd and quantiles of weighted values."""
    values, place = np.unique(values, return_inverse=True)
    weights = np.bincount(place, weights) / weights.sum()
    mean = weights @ values
    quantiles = np.interp(PROBABILITIES, np.cumsum(weights) - weights / 2, values)
    return np.array([mean, np.sqrt(weights @ (values - mean) ** 2), *quantiles])


def importance_sample(prior, log_likelihood, count=200_000):
    """Draws of each latent value, their weights, and the log marginal likelihood.

    `log_likelihood` gives one value per row from the predictors. The proposal is Student's t around the mode.
    """
    design, shift = prior.basis["predictor"], prior.shift["predictor"]
    mode, step = np.zeros(len(prior.mean)), 1e-4
    for _ in range(60):
        low, at, high = (log_likelihood(design @ mode + shift + side * step) for side in (-1, 0, 1))
        curvature = prior.precision + design.T @ (((2 * at - low - high) / step**2)[:, None] * design)
        slope = design.T @ (high - low) / (2 * step) - prior.precision @ (mode - prior.mean)
        mode = mode + np.linalg.solve(curvature, slope) / 2
    proposal = stats.multivariate_t(mode, np.linalg.inv(curvature), df=25, seed=1)
    x = proposal.rvs(count)
    values = {name: x @ rows.T + prior.shift[name] for name, rows in prior.basis.items()}
    values["log_likelihood"] = log_likelihood(values["predictor"])
    log_weights = values["log_likelihood"].sum(axis=1) + prior.log_density(x) - proposal.logpdf(x)
    return values, special.softmax(log_weights), special.logsumexp(log_weights) - np.log(count) + prior.log_constant


def described(frame, prefix=""):
    """The engine's table in the layout of `summary`."""
    return frame[[prefix + name for name in ("mean", "sd", *QUANTILES)]].to_numpy(dtype=float)


def assert_within(found, expected, centre, tails):
    """Summaries agree to these shares of the reference's standard deviation."""
    found, expected = np.atleast_2d(found, expected)
    error = (np.abs(found - expected) / expected[:, 1:2]).max(axis=0)
    assert (error <= [centre, centre, tails, tails, tails]).all(), f"mean, sd and quantiles are off by {error} sd"
