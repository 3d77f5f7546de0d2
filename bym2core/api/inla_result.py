"""A posterior under pyINLA's names."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bym2core.analysis.checks.predictive import predictive_checks
from bym2core.analysis.hyperparameters import PROBABILITIES, describe, point_masses
from bym2core.cache import cached
from bym2core.inference.hyper.mixture import Mixture
from bym2core.inference.posterior import Posterior
from bym2core.messages import no_progress
from bym2core.model.hyperparameters import Hyperparameter
from bym2core.model.kinds import NOISE

_COLUMNS = ["mean", "sd", "0.025quant", "0.5quant", "0.975quant", "mode"]


def _summary(mixture: Mixture) -> pd.DataFrame:
    """`kld` compares two of R-INLA's approximations. There is only one here, so it is 0."""
    return pd.DataFrame(np.vstack([mixture.summary(PROBABILITIES), mixture.mode()]).T, columns=_COLUMNS).assign(kld=0.0)


def _curve(x: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"x": x, "y": y})


def _describe_curve(curve: pd.DataFrame, mass: np.ndarray) -> list[float]:
    """The mode is a peak below the upper tail, if any: the PC prior puts a thin, endless spike at phi = 1."""
    x, y, below = curve["x"].to_numpy(), curve["y"].to_numpy(), np.cumsum(mass)
    peak = np.r_[y[0] > y[1], (y[1:-1] > y[:-2]) & (y[1:-1] > y[2:]), False] & (below < 0.95)
    return [*describe(x, mass), x[np.argmax(y * peak if peak.any() else y)]]


class _Marginals(Mapping[str, pd.DataFrame]):
    """Densities are made on demand: a large map has tens of thousands."""

    def __init__(self, mixture: Mixture, names: list[str]) -> None:
        self._mixture, self._places = mixture, {name: place for place, name in enumerate(names)}

    def __getitem__(self, name: str) -> pd.DataFrame:
        return _curve(*self._mixture.density(self._places[name]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class InlaResult:
    def __init__(self, posterior: Posterior, effect: str, values: list[object], notes: list[str]) -> None:
        self._posterior, problem = posterior, posterior.problem
        self.notes, self.converged = tuple(notes), not posterior.integration.doubts
        self.mlik = posterior.hyperparameters.log_evidence
        names = [
            name if source else "(Intercept)"
            for name, source in zip(problem.design.names, problem.design.source, strict=True)
        ]
        self.summary_fixed = _summary(posterior.mixture("coefficients")).set_axis(names)
        self.marginals_fixed = _Marginals(posterior.mixture("coefficients"), names)
        halves = ["total"]
        if problem.latent.structured and problem.latent.unstructured:
            halves.append("u" if problem.latent.standardised else "structured")
        latent = Mixture(
            posterior.weights,
            [np.hstack([posterior.moments(node, half) for half in halves]) for node in posterior.nodes],
        )
        numbered = values == list(range(1, len(values) + 1))
        table = _summary(latent)
        table.insert(0, "ID", range(1, len(table) + 1) if numbered else values * len(halves))
        self.summary_random = {effect: table}
        self.marginals_random = {effect: _Marginals(latent, [f"index.{k + 1}" for k in range(len(table))])}
        self.marginals_hyperpar: dict[str, pd.DataFrame] = {}
        self.internal_marginals_hyperpar: dict[str, pd.DataFrame] = {}
        rows: tuple[dict[str, list[float]], ...] = ({}, {})
        priors = sorted(posterior.space.priors, key=lambda prior: prior.hyperparameter.name != NOISE)
        for prior in priors:
            hyper, (theta, density) = (
                prior.hyperparameter,
                posterior.hyperparameters.marginal(prior.hyperparameter.name),
            )
            value = hyper.natural(theta) if hyper.is_share else np.exp(theta)
            title = _title(hyper, effect)
            internal = f"{'Logit' if hyper.is_share else 'Log'} {title[0].lower()}{title[1:]}"
            self.marginals_hyperpar[title] = _curve(value, density / (value * (1 - value) if hyper.is_share else value))
            self.internal_marginals_hyperpar[internal] = _curve(theta, density)
            mass = point_masses(theta, density)
            rows[0][title] = _describe_curve(self.marginals_hyperpar[title], mass)
            rows[1][internal] = _describe_curve(self.internal_marginals_hyperpar[internal], mass)
        self.summary_hyperpar, self.internal_summary_hyperpar = (
            pd.DataFrame.from_dict(found, orient="index", columns=_COLUMNS) for found in rows
        )

    @cached
    def _criteria(self) -> dict[str, float | None]:
        return predictive_checks(self._posterior, no_progress).criteria

    @property
    def dic(self) -> dict[str, float | None]:
        return {"dic": self._criteria["dic"], "p.eff": self._criteria["p_dic"]}

    @property
    def waic(self) -> dict[str, float | None]:
        return {"waic": self._criteria["waic"], "p.eff": self._criteria["p_waic"]}

    def __repr__(self) -> str:
        tables = (("Fixed effects", self.summary_fixed), ("Hyperparameters", self.summary_hyperpar))
        parts = [f"{title}:\n{table.to_string(float_format='{:.4g}'.format)}" for title, table in tables if len(table)]
        return "\n\n".join(
            [*parts, f"Log marginal likelihood: {self.mlik:.2f}" + ("" if self.converged else " (NOT CONVERGED)")]
        )


def _title(hyper: Hyperparameter, effect: str) -> str:
    if hyper.name == NOISE:
        return "Precision for the Gaussian observations"
    part = {"sigma_unstructured": " (iid component)", "sigma_structured": " (spatial component)"}.get(hyper.name, "")
    return f"{'Phi' if hyper.is_share else 'Precision'} for {effect}{part}"
