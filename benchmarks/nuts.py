"""The Poisson BYM2 model in PyMC, sampled by nutpie. It shares only the graph with our engine.

    python -m benchmarks.nuts --out tests/reference

writes the reference posteriors of the samples. PyMC and nutpie come with the `nuts` extra.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import arviz
import geopandas as gpd
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import ZeroSumTransform
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from bym2core.graph.graph import Graph
from bym2core.samples import SAMPLES, sample_path

LOGIT_CUT = 12.0
SLOPE_VARIANCE = 1000.0
REFERENCE_COVARIATES = {"nc_sids": ["NWR74"], "tokyo": []}


@dataclass(frozen=True)
class Posterior:
    areas: pd.DataFrame
    """By id: total_ and structured_ mean, sd, q025, q500 and q975."""
    parameters: pd.DataFrame
    """By name: mean, sd, q025, q500, q975 and the bulk effective sample size."""
    divergences: int
    worst_rhat: float
    seconds: float
    """Warm-up and sampling, without compilation."""


def scaled_root(graph: Graph) -> np.ndarray:
    """B such that BB' is the covariance of u: scaled and summing to zero per component, and 1 for an island."""
    adjacency = graph.to_sparse()
    count, labels = connected_components(adjacency, directed=False)
    blocks = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        values, vectors = np.linalg.eigh(laplacian(adjacency[members][:, members].toarray()))
        root = vectors[:, 1:] / np.sqrt(values[1:]) if len(members) > 1 else np.ones((1, 1))
        block = np.zeros((len(graph), root.shape[1]))
        block[members] = root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)
        blocks.append(block)
    return np.hstack(blocks)


def pc_phi(eigenvalues: np.ndarray) -> Any:
    """phi, where d(phi)^2 = sum[phi (g - 1) - log(1 + phi (g - 1))] is the square of an exponential variable.

    The rate puts half of the uncut prior below phi = 0.5. The lower cut, at logit -12, drops about 1e-5 of it.
    """
    excess = eigenvalues - 1
    rate = np.log(2) / np.sqrt(np.sum(excess / 2 - np.log1p(excess / 2)))
    logit = pm.Uniform("logit_phi", -LOGIT_CUT, LOGIT_CUT)
    phi = pm.Deterministic("phi", pt.sigmoid(logit))
    distance = pt.sqrt(pt.sum(phi * excess - pt.log1p(phi * excess)))
    slope = pt.sum(phi * excess**2 / (1 + phi * excess)) / (2 * distance)
    pm.Potential("pc_phi", -rate * distance + pt.log(slope) - pt.softplus(logit) - pt.softplus(-logit))
    return phi


def dense_priors(graph: Graph) -> tuple[Any, Any, Any]:
    """sigma, phi and u under the `pc` preset. The cost of a gradient grows with the square of the areas."""
    root = scaled_root(graph)
    # The columns are orthogonal, so their squared lengths are the eigenvalues. Each constraint adds a zero.
    eigenvalues = np.pad((root**2).sum(axis=0), (0, len(graph) - root.shape[1]))
    field = pt.dot(root, pm.Normal("z", shape=root.shape[1]))
    return pm.Exponential("sigma", -np.log(0.01)), pc_phi(eigenvalues), field


def sparse_priors(graph: Graph, scaling: float) -> tuple[Any, Any, Any]:
    """sigma, phi and u under the `halfnormal-beta` preset, with u's density summed over the links."""
    if graph.n_components != 1:
        raise ValueError("The sparse form takes one scaling factor, so it needs a connected graph.")
    one, other = sparse.triu(graph.to_sparse(), format="coo").coords
    field = pm.Flat("u", shape=len(graph), default_transform=ZeroSumTransform([-1]))
    pm.Potential("icar", -0.5 * scaling * pt.sum((field[one] - field[other]) ** 2))
    return pm.HalfNormal("sigma", 1), pm.Beta("phi", 0.5, 0.5), field


def poisson_model(
    graph: Graph, events: pd.Series, exposure: pd.Series, covariates: pd.DataFrame, scaling: float | None
) -> Any:
    with pm.Model() as model:
        sigma, phi, field = dense_priors(graph) if scaling is None else sparse_priors(graph, scaling)
        structured = pm.Deterministic("structured", sigma * pt.sqrt(phi) * field)
        total = pm.Deterministic("total", structured + sigma * pt.sqrt(1 - phi) * pm.Normal("v", shape=len(graph)))

        # The sampler moves the level at the covariates' means; the intercept is the level at zero.
        level = pm.Flat("level", initval=np.log(events.sum() / exposure.sum()))
        predictor, intercept = level + total, level
        for index, (_, column) in enumerate(covariates.loc[graph.ids].items()):
            slope = pm.Normal(f"per_sd_{index}", 0, np.sqrt(SLOPE_VARIANCE)) / column.std()
            pm.Deterministic(f"slope_{index}", slope)
            predictor += slope * (column - column.mean()).to_numpy()
            intercept -= slope * column.mean()
        pm.Deterministic("intercept", intercept)
        if scaling is not None:
            pm.Potential("intercept_prior", -0.5 * intercept**2)

        counts, offered = (column.loc[graph.ids].to_numpy(float) for column in (events, exposure))
        pm.Potential("likelihood", pt.sum(counts * predictor - offered * pt.exp(predictor)))
    return model


def summary(draws: np.ndarray) -> pd.DataFrame:
    """One row for each position on the last axis of (chain, draw, position)."""
    flat = draws.reshape(-1, draws.shape[-1])
    low, median, high = np.quantile(flat, [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame({"mean": flat.mean(0), "sd": flat.std(0, ddof=1), "q025": low, "q500": median, "q975": high})


def sample_poisson(
    graph: Graph,
    events: pd.Series,
    exposure: pd.Series,
    covariates: pd.DataFrame | None = None,
    *,
    scaling: float | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int = 1,
    target_accept: float = 0.8,
    seed: int = 1,
) -> Posterior:
    """Sample the posterior, `draws` per chain. The data are indexed by the graph's ids.

    Without `scaling` this is the `pc` preset, by dense algebra. Given the graph's scaling factor, it is the
    `halfnormal-beta` preset in the sparse form that suits large maps.
    """
    covariates = pd.DataFrame(index=graph.ids) if covariates is None else covariates
    compiled = nutpie.compile_pymc_model(poisson_model(graph, events, exposure, covariates, scaling))
    start = time.perf_counter()
    trace = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    seconds = time.perf_counter() - start

    drawn = {name: values.to_numpy() for name, values in trace.posterior.items()}
    scalars = {
        "intercept": drawn["intercept"],
        **{name: drawn[f"slope_{index}"] for index, name in enumerate(covariates)},
        "sigma": drawn["sigma"],
        "precision": drawn["sigma"] ** -2,
        "phi": drawn["phi"],
    }
    parameters = summary(np.stack(list(scalars.values()), axis=-1)).set_axis(pd.Index(list(scalars), name="name"))
    parameters["ess"] = [round(float(arviz.ess(values))) for values in scalars.values()]
    areas = pd.concat([summary(drawn[part]).add_prefix(f"{part}_") for part in ("total", "structured")], axis=1)
    return Posterior(
        areas.set_axis(graph.ids),
        parameters,
        divergences=int(trace.sample_stats["diverging"].sum()),
        worst_rhat=max(float(arviz.rhat(values)) for values in scalars.values()),
        seconds=seconds,
    )


def reference(key: str, draws: int) -> Posterior:
    sample = SAMPLES[key]
    settings = sample.settings
    table = areas = gpd.read_file(sample_path(sample.areas)).set_index(settings["id"])
    if sample.data:
        table = pd.read_csv(sample_path(sample.data), dtype={settings["data_id"]: str}).set_index(settings["data_id"])
    data = table[settings["response"]], table[settings["exposure"]], table[REFERENCE_COVARIATES[key]]
    return sample_poisson(Graph.from_areas(areas), *data, draws=draws, tune=1500, target_accept=0.95)


def main() -> None:
    parser = argparse.ArgumentParser(description="Write NUTS reference posteriors for the samples.")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    parser.add_argument("--draws", type=int, default=15000, help="draws in each of four chains")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for key in REFERENCE_COVARIATES:
        posterior = reference(key, options.draws)
        posterior.areas.to_csv(options.out / f"{key}_areas.csv", float_format="%.6g")
        posterior.parameters.to_csv(options.out / f"{key}_parameters.csv", float_format="%.6g")
        checks = f"{posterior.divergences} divergences, R-hat at most {posterior.worst_rhat:.4f}"
        print(f"{key}: {posterior.seconds:.0f} s, {checks}\n{posterior.parameters}", flush=True)


if __name__ == "__main__":
    main()
