"""A posterior, summarised as tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis import hyperparameters
from bym2core.analysis.hyperparameters import PROBABILITIES, SUMMARY_COLUMNS
from bym2core.analysis.over_time import OverTime, time_reading, time_tables, trend_columns
from bym2core.analysis.raw import raw_columns, without_area_effects
from bym2core.analysis.readings import phi_reading
from bym2core.analysis.summaries import summary_columns, summary_of
from bym2core.analysis.terms import curve_table
from bym2core.inference.integrated import Integrated
from bym2core.inference.linear.solvers import solver_name
from bym2core.inference.time.posterior import TimePosterior
from bym2core.model.problem import Problem
from bym2core.model.scale import Scale
from bym2core.notes import Caution


@dataclass(frozen=True)
class Estimate:
    """Plain tables and facts, so that a study can store them."""

    parameters: pd.DataFrame
    areas: pd.DataFrame
    has_data: np.ndarray
    """For each area, whether any of its rows was fitted."""
    scale: Scale
    curves: dict[str, pd.DataFrame]
    joint: pd.DataFrame | None
    relativities: pd.DataFrame | None
    """The base GLM's, in two stages."""
    facts: dict[str, Any]
    """converged, log_marginal_likelihood, priors, phi_reading, solver, grid_points, rows, seconds; time_reading."""
    notes: tuple[str, ...]
    terms: pd.DataFrame | None = None
    """The curves of smooth covariates."""
    over_time: OverTime | None = None

    @property
    def smooth_terms(self) -> list[str]:
        return [] if self.terms is None else self.terms["term"].unique().tolist()

    @property
    def raw(self) -> pd.Series:
        """Each area's value before smoothing: a ratio or a difference, as the scale has it."""
        return self.areas["raw_ratio" if self.scale.multiplicative else "raw_difference"]


def coefficient_table(posterior: Integrated) -> pd.DataFrame:
    summary = posterior.mixture("coefficients").summary(PROBABILITIES)
    return pd.DataFrame(summary.T, index=list(posterior.problem.design.names), columns=SUMMARY_COLUMNS)


def parameter_table(posterior: Integrated) -> pd.DataFrame:
    coefficients, hypers = coefficient_table(posterior), hyperparameters.hyperparameter_table(posterior)
    reserved = [*hypers.index, *["intercept"] * posterior.problem.design.has_intercept]
    coefficients.index = [
        f"{name} (covariate)" if source and name in reserved else name
        for name, source in zip(coefficients.index, posterior.problem.design.source, strict=True)
    ]
    return pd.concat([coefficients.iloc[: posterior.problem.design.reported], hypers]).rename_axis("name")


def area_table(posterior: Integrated, threshold: float) -> pd.DataFrame:
    problem = posterior.problem
    columns: dict[str, np.ndarray] = {}
    for name in ("total", "structured", "unstructured", "fitted"):
        summary = summary_of(posterior.mixture(name), problem.family if name == "fitted" else None)
        if name == "fitted" and posterior.thin:
            summary[:, posterior.thin.fitted.places] = posterior.thin.fitted.summary(PROBABILITIES)
        columns |= summary_columns(f"{name}_", summary)
    total = posterior.mixture("total")
    columns["p_exceed"] = total.exceedance(threshold)
    if problem.family.scale.multiplicative:
        columns["multiplier"] = total.mean_and_sd(np.exp)[0]
    if isinstance(posterior, TimePosterior):
        columns |= trend_columns(posterior)
    raw = raw_columns(posterior, problem.row_places, problem.structure.size, without_area_effects(posterior))
    columns |= {name: values[problem.structure.node_of_area] for name, values in raw.items()}
    return pd.DataFrame(columns, index=problem.ids)


def summarise(posterior: Integrated, threshold: float) -> Estimate:
    problem, integration = posterior.problem, posterior.integration
    parameters = parameter_table(posterior)
    priors = dict(problem.coefficient_prior.texts)
    if not any(problem.design.source[: problem.design.plain]):
        del priors["slopes"]
    for block, sd in zip(problem.design.blocks, problem.coefficient_prior.block_sds, strict=True):
        title = "component levels" if block.knots is None else f"bend of {block.source}"
        priors[title] = f"normal, with a standard deviation of {sd:.3g} that the data chose"
    priors |= {h.name: f"fixed at {h.natural(h.initial):.6g}" for h in problem.hyperparameters if h.fixed}
    priors |= {p.hyperparameter.name: f"{p.hyperparameter.prior.text}: {p.statement()}" for p in posterior.space.priors}
    on_phi = [prior.interval() for prior in posterior.space.priors if prior.hyperparameter.name == "phi"]
    has_constant = problem.rows.likelihood.has_constant
    facts = {
        "converged": not integration.doubts,
        "log_marginal_likelihood": posterior.hyperparameters.log_evidence if has_constant else None,
        "priors": priors,
        "phi_reading": phi_reading(parameters.loc["phi"], next(iter(on_phi), None))
        if "phi" in parameters.index
        else "",
        "solver": solver_name(),
        "grid_points": integration.evaluations,
        "rows": len(problem.rows),
    }
    if isinstance(posterior, TimePosterior):
        facts["time_reading"] = time_reading(posterior)
    return Estimate(
        parameters=parameters,
        areas=area_table(posterior, threshold),
        has_data=problem.area_sums(np.ones(len(problem.rows))) > 0,
        scale=problem.family.scale,
        curves=hyperparameters.marginal_curves(posterior),
        joint=hyperparameters.joint_masses(posterior),
        relativities=None,
        facts=facts,
        notes=(*fit_notes(posterior), *_intercept_cautions(problem, parameters)),
        terms=curve_table(posterior),
        over_time=time_tables(posterior) if isinstance(posterior, TimePosterior) else None,
    )


def fit_notes(posterior: Integrated) -> list[str]:
    problem, doubts = posterior.problem, posterior.integration.doubts
    notes = [*problem.notes, *(note for prior in posterior.space.priors for note in prior.notes)]
    if doubts:
        advice = "Do not rely on these numbers. Try the default priors, or fewer covariates."
        notes.insert(0, Caution(f"The fit did not converge: {'; '.join(doubts)}. {advice}"))
    if problem.rankdef not in (None, posterior.field.natural_deficiency):
        changed = "only the marginal likelihood" if problem.latent.standardised else "the posterior of the precision"
        notes.append(
            Caution(f"The rank deficiency is really {posterior.field.natural_deficiency}; 'rankdef' changes {changed}.")
        )
    return notes


def _intercept_cautions(problem: Problem, parameters: pd.DataFrame) -> list[str]:
    if problem.family.measured or problem.coefficient_prior.flat_intercept or not problem.design.has_intercept:
        return []
    mean, sd = parameters.iloc[0][["mean", "sd"]]
    # A unit normal prior moves the posterior by about mean * sd of its own standard deviations.
    if abs(mean) * sd < 0.5 and sd < 0.6:
        return []
    return [
        Caution(
            "The N(0, 1) prior is pulling the intercept. Centre the covariates, use expected counts, or use pc priors."
        )
    ]
