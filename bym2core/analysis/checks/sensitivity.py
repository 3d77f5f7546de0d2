"""How much a fit owes to its priors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.smoothing import Smoothing, smooth, stage
from bym2core.messages import Progress, no_progress, part_of
from bym2core.model.families.base import Family
from bym2core.model.hyperparameters import Hyperparameter
from bym2core.model.kinds import Kind


def prior_sensitivity(smoothing: Smoothing, progress: Progress = no_progress) -> pd.DataFrame:
    """sigma, phi and the movement of the balanced factors under other reasonable priors."""
    settings, problem = smoothing.settings, smoothing.problem
    free = [hyper for hyper in problem.hyperparameters if not hyper.fixed]
    alternatives = {title: prior for hyper in free for title, prior in _alternatives(hyper, problem.family).items()}
    fits = {"As fitted": smoothing}
    for done, (title, prior) in enumerate(alternatives.items()):
        others = {name: value for name, value in settings.prior if name.replace("precision", "sigma") not in prior}
        step = part_of(progress, done / len(alternatives), (done + 1) / len(alternatives))
        changed = replace(settings, prior=tuple((others | prior).items()))
        fits[title] = smooth(stage(replace(smoothing.model, settings=changed)), step)
    weight, ratios, rows = smoothing.balance_weights, smoothing.estimate.scale.multiplicative, {}

    def balanced(fit: Smoothing) -> np.ndarray:
        values = fit.estimate.areas["multiplier" if ratios else "total_mean"].to_numpy()
        return values / np.average(values, weights=weight) if ratios else values - np.average(values, weights=weight)

    for title, fit in fits.items():
        parameters = fit.estimate.parameters.reindex(["sigma", "phi"])
        change = np.abs(balanced(fit) / balanced(smoothing) - 1 if ratios else balanced(fit) - balanced(smoothing))
        rows[title] = {
            "sigma": parameters.loc["sigma", "mean"],
            **dict(zip(("phi", "phi_q025", "phi_q975"), parameters.loc["phi", ["mean", "q025", "q975"]], strict=True)),
            "mean_change": np.average(change, weights=weight),
            "largest_change": change.max(),
            "converged": fit.estimate.facts["converged"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior").dropna(axis=1, how="all")


def _alternatives(hyper: Hyperparameter, family: Family) -> dict[str, dict[str, str]]:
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
    return {
        f"{hyper.name} {words}: {text}": {hyper.name: text}
        for words, text in choices.items()
        if text != hyper.prior.text
    }
