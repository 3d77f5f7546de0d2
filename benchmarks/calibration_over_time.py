"""The same question over time. All seven hyperparameters are drawn from their priors, and the data by dense algebra.

python -m benchmarks.calibration_over_time [--sets N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bym2core as bc
from benchmarks.calibration import AREAS, awkward_graph, covariance_of_u, draw_phi, print_coverage

PERIODS, AHEAD = 6, 2
SCENARIOS = {"1 event per area and period": 1.0, "20 events": 20.0}


def walks(count: int, random: np.random.Generator) -> np.ndarray:
    """Scaled random walks that sum to zero over the periods seen, one to a row."""
    differences = np.diff(np.eye(PERIODS), axis=0)
    scale = np.exp(np.log(np.diag(np.linalg.pinv(differences.T @ differences))).mean())
    paths = random.normal(size=(count, PERIODS + AHEAD)).cumsum(axis=1) / np.sqrt(scale)
    return paths - paths[:, :PERIODS].mean(axis=1, keepdims=True)


def coverage(graph: bc.Graph, events: float, random: np.random.Generator) -> dict[str, float]:
    eigenvalues, vectors = np.linalg.eigh(covariance_of_u(graph))
    eigenvalues, shape = np.where(eigenvalues > 1e-9, eigenvalues, 0), (AREAS, PERIODS + AHEAD)
    truth = {f"sigma{term}": random.exponential(1 / np.log(100)) for term in ("", "_time", "_drift", "_shock")}
    truth |= {f"phi{term}": draw_phi(eigenvalues, random) for term in ("", "_drift", "_shock")}

    def bym2(term: str, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        phi = truth[f"phi{term}"]
        return truth[f"sigma{term}"] * (np.sqrt(phi) * vectors * np.sqrt(eigenvalues) @ u + np.sqrt(1 - phi) * v)

    lasting = bym2("", *random.normal(size=(2, AREAS, 1))) + bym2("_drift", walks(AREAS, random), walks(AREAS, random))
    total, course = lasting + bym2("_shock", *random.normal(size=(2, *shape))), truth["sigma_time"] * walks(1, random)
    size = events * random.gamma(3, 1 / 3, (AREAS, 1)) * np.ones(shape)
    cells = pd.MultiIndex.from_product([graph.ids, range(shape[1])], names=["area", "period"]).to_frame(index=False)
    data = cells.assign(y=random.poisson(size * np.exp(total + course)).ravel(), size=size.ravel())
    late = (np.repeat(np.arange(AREAS), shape[1]) >= AREAS - 13) & (data["period"] < 2)
    data = data[(data["period"] < PERIODS) & ~late].sample(frac=0.9, random_state=random)
    fit = bc.fit(data, graph, area="area", response="y", exposure="size", time="period", forecast=AHEAD)
    by_cell, by_period, parameters, factors = fit.area_periods, fit.periods, fit.parameters, fit.factors(period=7)
    assert by_cell is not None and by_period is not None

    def inside(table: pd.DataFrame, prefix: str, values: np.ndarray) -> pd.Series:
        return (table[f"{prefix}q025"] <= values.ravel()) & (values.ravel() <= table[f"{prefix}q975"])

    ahead, factor = by_cell["forecast"], np.exp(lasting[:, -1])
    factor /= np.average(factor, weights=factors["exposure"])
    of_hyperparameters = inside(parameters.loc[list(truth)], "", np.array(list(truth.values())))
    return {
        "total": inside(by_cell, "total_", total)[~ahead].mean(),
        "lasting": inside(by_cell, "lasting_", lasting)[~ahead].mean(),
        "course": inside(by_period, "", course).mean(),
        "forecast factor": factors["lower"].le(factor).mul(factors["upper"].ge(factor)).mean(),
        "sigmas": of_hyperparameters.filter(like="sigma").mean(),
        "phis": of_hyperparameters.filter(like="phi").mean(),
        "converged": float(fit.converged),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100, help="data sets for each scenario")
    sets, graph = parser.parse_args().sets, awkward_graph()
    warnings.simplefilter("ignore", bc.FitWarning)
    print_coverage(
        {
            title: pd.DataFrame([coverage(graph, events, np.random.default_rng([number, k])) for k in range(sets)])
            for number, (title, events) in enumerate(SCENARIOS.items())
        }
    )


if __name__ == "__main__":
    main()
