"""Do 95% intervals cover 95% of the time? Data are simulated from the default priors, by dense algebra.

python -m benchmarks.calibration [--sets N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special

import bym2core as bc
from benchmarks.synthetic import planar_graph

AREAS = 80
SCENARIOS = {
    "Poisson, 0.5 events per area": ("poisson", 0.5),
    "Poisson, 3 events": ("poisson", 3.0),
    "Poisson, 30 events": ("poisson", 30.0),
    "Binomial, 5 events in 20 trials": ("binomial", 5.0),
}


def awkward_graph() -> bc.Graph:
    """A mainland, a second component and three islands."""
    pairs = np.vstack([planar_graph(AREAS - 13, 1)._pairs, planar_graph(10, 2)._pairs + AREAS - 13])
    return bc.Graph(range(AREAS), pairs)


def covariance_of_u(graph: bc.Graph) -> np.ndarray:
    adjacency = graph.to_sparse().toarray()
    covariance = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency, hermitian=True, rcond=1e-10)
    for label in range(graph.n_components):
        members = np.flatnonzero(graph._components == label)
        block = np.ix_(members, members)
        covariance[block] = (
            covariance[block] / np.exp(np.log(np.diag(covariance[block])).mean()) if len(members) > 1 else 1
        )
    return covariance


def draw_phi(eigenvalues: np.ndarray, random: np.random.Generator) -> float:
    """The PC prior makes the distance exponential, so a cut exponential is drawn and mapped back."""
    phi = np.r_[0.5, special.expit(np.linspace(-12, 12, 2001))]
    excess = np.outer(phi, eigenvalues - 1)
    at_half, *distance = np.sqrt((excess - np.log1p(excess)).sum(axis=1))
    cdf = -np.expm1(-np.log(2) / at_half * np.array(distance))
    return float(np.interp(random.uniform(cdf[0], cdf[-1]), cdf, phi[1:]))


def coverage(graph: bc.Graph, family: str, events: float, random: np.random.Generator) -> dict[str, float]:
    eigenvalues, vectors = np.linalg.eigh(covariance_of_u(graph))
    eigenvalues = np.where(eigenvalues > 1e-9, eigenvalues, 0)
    sigma, phi, slope = random.exponential(1 / np.log(100)), draw_phi(eigenvalues, random), random.normal(0, 0.2)
    structured = sigma * np.sqrt(phi) * vectors @ (np.sqrt(eigenvalues) * random.normal(size=AREAS))
    total = structured + sigma * np.sqrt(1 - phi) * random.normal(size=AREAS)
    data = pd.DataFrame({"x": random.normal(size=AREAS)}, index=graph.ids)
    if family == "poisson":
        data["size"], intercept, role = events * random.gamma(3, 1 / 3, AREAS), 0.0, "exposure"
        data["y"] = random.poisson(data["size"] * np.exp(total + slope * data["x"]))
    else:
        data["size"], intercept, role = 20, special.logit(events / 20), "trials"
        data["y"] = random.binomial(20, special.expit(intercept + total + slope * data["x"]))
    settings: dict = {"family": family, role: "size", "covariates": ["x"]}
    fit = bc.fit(data.sample(frac=0.9, random_state=random), graph, response="y", **settings)
    areas, parameters = fit.areas, fit.parameters
    found = {
        name: float(((areas[f"{name}_q025"] <= truth) & (truth <= areas[f"{name}_q975"])).mean())
        for name, truth in (("total", total), ("structured", structured))
    }
    for name, value in (("sigma", sigma), ("phi", phi), ("intercept", intercept), ("x", slope)):
        found[name] = float(parameters.loc[name, "q025"] <= value <= parameters.loc[name, "q975"])
    return found | {"converged": float(fit.converged)}


def print_coverage(runs: dict[str, pd.DataFrame]) -> None:
    runs["All"] = pd.concat(runs.values())
    print("Coverage in per cent, with its standard error")
    table = {
        title: run.apply(lambda hits: f"{100 * hits.mean():.1f} ({100 * hits.sem():.1f})")
        for title, run in runs.items()
    }
    print(pd.DataFrame(table).T.rename(columns={"x": "slope"}).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=150, help="data sets for each scenario")
    sets, graph = parser.parse_args().sets, awkward_graph()
    warnings.simplefilter("ignore", bc.FitWarning)
    runs = {
        title: pd.DataFrame([coverage(graph, *scenario, np.random.default_rng([number, k])) for k in range(sets)])
        for number, (title, scenario) in enumerate(SCENARIOS.items())
    }
    print_coverage(runs)


if __name__ == "__main__":
    main()
