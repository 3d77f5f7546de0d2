"""How much a fit owes to its priors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.factors import finished_factors, uncapped_factors
from bym2core.analysis.smoothing import Smoothing, smooth
from bym2core.messages import Progress, no_progress, part_of
from bym2core.model.families.base import Family
from bym2core.model.hyperparameters import Hyperparameter
from bym2core.model.kinds import Kind
from bym2core.model.priors import parse_prior
from bym2core.settings import FactorSettings

Change = tuple[str, str]
"""Whose prior differs and how, in words."""
Priors = dict[str, str]
"""By hyperparameter."""
_OF_CHANGE = ("sigma_drift", "sigma_shock")


def prior_sensitivity(smoothing: Smoothing, factors: FactorSettings, progress: Progress = no_progress) -> pd.DataFrame:
    """sigma, phi and the movement of the factors, as these settings make them, under other reasonable priors.

    Frequency and severity change their priors together. sigma and phi are severity's only for factors of severity.
    With time, so do all the sigmas and all the phis, since one by one they would take seventeen long fits.
    """
    factors = replace(factors, bands=None)
    delivered = finished_factors(uncapped_factors(smoothing, factors), smoothing, factors)
    severity = smoothing.severity if factors.factor_of != "frequency" else None
    of_severity = _changes(severity) if severity else {}
    of_frequency = {} if factors.factor_of == "severity" else _changes(smoothing)
    changes, fits = of_frequency | {key: new for key, new in of_severity.items() if key not in of_frequency}, {}
    for done, (change, priors) in enumerate(changes.items()):
        text = next(iter(priors.values()))
        step = part_of(progress, done / len(changes), (done + 1) / len(changes))
        fit = _under(smoothing, change, of_frequency, part_of(step, 0, 0.5 if severity else 1))
        fits[f"{' '.join(change)}: {text}"] = replace(
            fit,
            severity=_under(severity, change, of_severity, part_of(step, 0.5, 1)) if severity else smoothing.severity,
        )
    rows, usual = {}, delivered.table["factor"].to_numpy()
    for title, fit in ({"As fitted": smoothing} | fits).items():
        found = delivered if fit is smoothing else finished_factors(uncapped_factors(fit, factors), fit, factors)
        factor = found.table["factor"].to_numpy()
        moved = np.abs(factor / usual - 1 if delivered.multiplicative else factor - usual)
        shown = fit.severity if fit.severity and factors.factor_of == "severity" else fit
        parameters = shown.estimate.parameters.reindex(["sigma", "phi", *_OF_CHANGE])
        rows[title] = {
            "sigma": parameters.loc["sigma", "mean"],
            **dict(zip(("phi", "phi_q025", "phi_q975"), parameters.loc["phi", ["mean", "q025", "q975"]], strict=True)),
            **parameters.loc[list(_OF_CHANGE), "mean"].to_dict(),
            "mean_change": np.average(moved, weights=delivered.weights),
            "largest_change": moved.max(),
            "converged": fit.converged,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior").dropna(axis=1, how="all")


def _changes(smoothing: Smoothing) -> dict[Change, Priors]:
    problem, changes = smoothing.problem, dict[Change, Priors]()
    for hyper in (hyper for hyper in problem.hyperparameters if not hyper.fixed):
        whose = f"every {'phi' if hyper.is_share else 'sigma'}" if problem.time else hyper.name
        for words, text in _alternatives(hyper, problem.family).items():
            changes.setdefault((whose, words), {})[hyper.name] = text
    return changes


def _under(smoothing: Smoothing, change: Change, changes: dict[Change, Priors], progress: Progress) -> Smoothing:
    """What was estimated before the fit, such as the dispersion, stays as it was."""
    if change not in changes:
        return smoothing
    staged, priors = smoothing.staged, changes[change]
    hypers = tuple(
        replace(each, prior=parse_prior(priors[each.name], each.name)) if each.name in priors else each
        for each in staged.problem.hyperparameters
    )
    return smooth(replace(staged, problem=replace(staged.problem, hyperparameters=hypers)), progress)


def _alternatives(hyper: Hyperparameter, family: Family) -> dict[str, str]:
    if hyper.kind is Kind.NOISE_SD:
        return {}
    if hyper.is_share:
        choices = {
            "uniform": "beta(1, 1)",
            "favouring both ends": "beta(0.5, 0.5)",
            "favouring no pattern": "pc(0.5, 0.9)",
        }
    else:
        usual = hyper.scale * family.largest_sigma
        choices = {"tighter": f"pc.prec({usual / 3:.3g}, 0.01)", "wider": f"pc.prec({usual * 3:.3g}, 0.01)"}
    return {words: text for words, text in choices.items() if text != hyper.prior.text}
