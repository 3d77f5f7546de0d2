"""Marginals of the hyperparameters, in the units that users read."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import RegularGridInterpolator

from bym2core.inference.hyper.priors import ResolvedPrior
from bym2core.inference.integrated import Integrated
from bym2core.model.hyperparameters import Hyperparameter
from bym2core.model.kinds import Kind, precision_name

PROBABILITIES = (0.025, 0.5, 0.975)
SUMMARY_COLUMNS = ["mean", "sd", "q025", "q500", "q975"]


def describe(values: np.ndarray, mass: np.ndarray) -> list[float]:
    order = np.argsort(values, kind="stable")
    values, mass = values[order], mass[order] / mass.sum()
    mean = mass @ values
    return [mean, np.sqrt(mass @ (values - mean) ** 2), *np.interp(PROBABILITIES, np.cumsum(mass) - mass / 2, values)]


def point_masses(theta: np.ndarray, density: np.ndarray) -> np.ndarray:
    return density * np.diff(np.r_[theta[0], (theta[1:] + theta[:-1]) / 2, theta[-1]])


def _reported(hyper: Hyperparameter) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    if hyper.kind is not Kind.SD:
        return {hyper.name: hyper.natural}
    return {hyper.name: hyper.natural, precision_name(hyper.name): np.exp}


def hyperparameter_table(posterior: Integrated) -> pd.DataFrame:
    problem = posterior.problem
    rows: dict[str, list[float]] = {}
    for hyper in problem.hyperparameters:
        theta, mass = np.array([hyper.initial]), np.ones(1)
        if not hyper.fixed:
            theta, density = posterior.hyperparameters.marginal(hyper.name)
            mass = point_masses(theta, density)
        rows |= {name: describe(to_user(theta), mass) for name, to_user in _reported(hyper).items()}
    if "sigma" not in rows and problem.options.scaled:
        # A model with two separate variances also gets BYM2's reading of them.
        points, mass = posterior.hyperparameters.points()
        structured, unstructured = problem.loadings(posterior.space.full(points))
        variance = np.square(structured) + np.square(unstructured)
        derived = {"sigma": np.sqrt(variance), "precision": 1 / variance, "phi": np.square(structured) / variance}
        rows |= {name: describe(values, mass) for name, values in derived.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=SUMMARY_COLUMNS)


def in_user_units(hyper: Hyperparameter, theta: np.ndarray, densities: dict[str, np.ndarray]) -> pd.DataFrame:
    value = hyper.natural(theta)
    slope = value * special.expit(-theta) if hyper.is_share else value / 2
    curves = {name: density / slope for name, density in densities.items()}
    return pd.DataFrame({"value": value, **curves}).sort_values("value", ignore_index=True)


def prior_curve(prior: ResolvedPrior) -> pd.DataFrame:
    hyper = prior.hyperparameter
    theta = np.linspace(*prior.bounds, 401) if hyper.is_share else np.interp(_TAILED, prior.cdf, prior.theta)
    return in_user_units(hyper, theta, {"prior": np.exp(prior.log_density(theta))})


_TAILED = special.expit(np.linspace(-5.5, 7, 301))


def marginal_curves(posterior: Integrated) -> dict[str, pd.DataFrame]:
    """Each free hyperparameter's posterior and prior density."""
    curves = {}
    for prior in posterior.space.priors:
        theta, density = (values[::3] for values in posterior.hyperparameters.marginal(prior.hyperparameter.name))
        if prior.hyperparameter.is_share:
            whole = np.linspace(*prior.bounds, 241)
            outside = whole[(whole < theta[0]) | (whole > theta[-1])]
            theta, density = np.r_[theta, outside], np.r_[density, np.zeros(len(outside))]
        else:
            visible = density > 1e-5 * density.max()
            theta, density = theta[visible], density[visible]
        densities = {"density": density, "prior": np.exp(prior.log_density(theta))}
        curves[prior.hyperparameter.name] = in_user_units(prior.hyperparameter, theta, densities)
    return curves


def joint_masses(posterior: Integrated, cells: int = 60) -> pd.DataFrame | None:
    """The latent model's two hyperparameters on an even grid: phi across and sigma up."""
    names, free = posterior.problem.latent.hyperparameters, posterior.space.names
    if len(names) != 2 or not set(names) <= set(free):
        return None
    histogram = posterior.hyperparameters.pair(*names)
    cumulative = np.pad(histogram.mass.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    edges, centres = [], []
    for name, knots, cdf in zip(names, histogram.edges, (cumulative[:, -1], cumulative[-1]), strict=True):
        hyper = posterior.space.priors[free.index(name)].hyperparameter
        ends = np.interp([5e-4, 1 - 5e-4], cdf, knots)
        first, last = hyper.natural(ends)
        values = np.linspace(first, last, cells + 1)
        edges.append(special.logit(values) if hyper.is_share else -2 * np.log(values))
        centres.append((values[1:] + values[:-1]) / 2)
    corners = RegularGridInterpolator(histogram.edges, cumulative, bounds_error=False, fill_value=None)
    inside = np.diff(np.diff(corners(tuple(np.meshgrid(*edges, indexing="ij"))), axis=0), axis=1)
    y, x = np.meshgrid(*centres, indexing="ij")
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "mass": np.maximum(inside, 0).ravel()})
    return table.sort_values(["y", "x"], ignore_index=True)
