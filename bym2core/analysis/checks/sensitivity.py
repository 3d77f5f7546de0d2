"""How much a fit owes to its priors."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.delivery import CurrentFactors, delivered
from bym2core.analysis.rating.factors import Factors, uncapped_factors
from bym2core.analysis.smoothing import Smoothing, smooth
from bym2core.messages import InputError, Progress, no_progress, part_of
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
_MOVES_MADE, _MOVES_LEFT_OUT = "made", "left out: not possible with these bands"


def prior_sensitivity(
    smoothing: Smoothing,
    factors: FactorSettings,
    current: CurrentFactors | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """sigma, phi and the movement of the factors, as these settings make them, under other reasonable priors.

    Frequency and severity change their priors together. sigma and phi are severity's only for factors of severity.
    With time, so do all the sigmas and all the phis, since one by one they would take seventeen long fits.
    With bands or a limit on change, further columns give the movement of what each area is given in the end.
    With moves, `moves` says whether they could be made in the bands that each prior draws.
    """
    usual = _tables(smoothing, factors, current)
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
    rows = {}
    for title, fit in ({"As fitted": smoothing} | fits).items():
        found = usual if fit is smoothing else _tables(fit, factors, current)
        capped, *final = (_movement(new, old) for new, old in zip(found, usual, strict=True))
        moves = _MOVES_MADE if "moved_to_band_of" in found[-1].table else _MOVES_LEFT_OUT
        shown = fit.severity if fit.severity and factors.factor_of == "severity" else fit
        parameters = shown.estimate.parameters.reindex(["sigma", "phi", *_OF_CHANGE])
        rows[title] = {
            "sigma": parameters.loc["sigma", "mean"],
            **dict(zip(("phi", "phi_q025", "phi_q975"), parameters.loc["phi", ["mean", "q025", "q975"]], strict=True)),
            **parameters.loc[list(_OF_CHANGE), "mean"].to_dict(),
            **capped,
            "converged": fit.converged,
            **{f"delivered_{name}": value for each in final for name, value in each.items()},
            "moves": moves if factors.move else None,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior").dropna(axis=1, how="all")


def _tables(fit: Smoothing, settings: FactorSettings, current: CurrentFactors | None) -> list[Factors]:
    """After any floor and cap, and then as delivered if that differs."""
    uncapped = uncapped_factors(fit, settings)
    capped = replace(settings, bands=None, band_minimum=None, move=(), max_change=None)
    tables = [delivered(uncapped, fit, None, capped)]
    if settings.bands is None and settings.max_change is None:
        return tables
    if settings.move:
        with suppress(InputError):  # Another prior may draw bands that a move would break apart.
            return [*tables, delivered(uncapped, fit, current, settings)]
    return [*tables, delivered(uncapped, fit, current, replace(settings, move=()))]


def _movement(new: Factors, old: Factors) -> dict[str, float]:
    moved = np.abs(new.values / old.values - 1 if old.multiplicative else new.values - old.values)
    return {"mean_change": float(np.average(moved, weights=old.weights)), "largest_change": float(moved.max())}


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
