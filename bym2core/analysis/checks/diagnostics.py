"""How well a fit describes its data, and how much it owes to its priors."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core.analysis.checks.predictive import predictive_checks
from bym2core.analysis.readings import calibration_reading, moran_reading
from bym2core.analysis.smoothing import Smoothing
from bym2core.graph.graph import Graph
from bym2core.messages import Progress, no_progress, part_of
from bym2core.model.hyperparameters import Hyperparameter

_SURPRISING_TAIL = 0.005


@dataclass(frozen=True)
class Diagnostics:
    scores: dict[str, Any]
    """log_marginal_likelihood, dic, p_dic, waic, p_waic, loo_log_score, and Moran's I with its p-value."""
    areas: pd.DataFrame
    """observed, raw, pit, residual, the neighbours' means of raw and residual, and surprising."""
    readings: dict[str, str]

    @property
    def surprising(self) -> pd.DataFrame:
        found = self.areas.loc[self.areas["surprising"], ["observed", "raw", "pit"]]
        found = found.assign(direction=np.where(found["pit"] > 0.5, "higher than predicted", "lower than predicted"))
        return found.sort_values("pit", key=lambda pit: -(pit - 0.5).abs())


def diagnose(smoothing: Smoothing, progress: Progress = no_progress) -> Diagnostics:
    checks, table = predictive_checks(smoothing.posterior, progress), smoothing.estimate.areas
    raw = table["raw_ratio" if "raw_ratio" in table else "raw_difference"]
    areas = pd.DataFrame({"observed": table["observed"], "raw": raw, "pit": checks.pit, "residual": checks.residual})
    scores = {"log_marginal_likelihood": smoothing.estimate.facts["log_marginal_likelihood"], **checks.criteria}
    tail = np.minimum(areas["pit"], 1 - areas["pit"]).dropna()
    readings = {"pit": calibration_reading(float((tail < 0.025).mean()), len(tail))}
    for name in ("raw", "residual"):
        statistic, p_value, areas[f"{name}_neighbours"] = morans_i(areas[name].to_numpy(), smoothing.data.graph)
        scores |= {f"moran_{name}": statistic, f"moran_{name}_p": p_value}
        readings[name] = "Too few neighbouring areas have data for Moran's I."
        if statistic is not None and p_value is not None:
            readings[name] = (
                f"Moran's I is {statistic:.2f} (p = {p_value:.2g}). {moran_reading(statistic, p_value, name != 'raw')}"
            )
    areas["surprising"] = (tail < _SURPRISING_TAIL).reindex(areas.index, fill_value=False)
    readings["surprising"] = (
        f"{areas['surprising'].sum():,} of {len(tail):,} areas lie outside the 99% range predicted from the others. "
        f"Chance alone would give about {2 * _SURPRISING_TAIL * len(tail):.1f}."
    )
    return Diagnostics(scores, areas, readings)


def morans_i(values: np.ndarray, graph: Graph) -> tuple[float | None, float | None, np.ndarray]:
    """I, its two-sided p-value under randomisation, and each area's neighbours' mean. Islands are left out."""
    from esda.moran import Moran
    from libpysal.weights import WSP

    adjacency, known = graph.to_sparse(), np.isfinite(values)
    used = np.flatnonzero(known & (adjacency @ known > 0))
    lagged = np.full(len(values), np.nan)
    if len(used) < 5 or np.ptp(values[used]) == 0:
        return None, None, lagged
    links = adjacency[used][:, used]
    lagged[used] = links @ values[used] / links.sum(axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moran = Moran(values[used], WSP(sparse.csr_matrix(links)).to_W(silence_warnings=True), permutations=0)
    return float(moran.I), float(moran.p_rand) if np.isfinite(moran.p_rand) else None, lagged


def prior_sensitivity(smoothing: Smoothing, progress: Progress = no_progress) -> pd.DataFrame:
    """sigma, phi and the movement of the balanced factors under other reasonable priors."""
    settings = replace(smoothing.settings, cost=None)
    free = [hyper for hyper in smoothing.problem.hyperparameters if not hyper.fixed]
    alternatives = {title: prior for hyper in free for title, prior in _alternatives(hyper, smoothing).items()}
    fits = {"As fitted": smoothing}
    for done, (title, prior) in enumerate(alternatives.items()):
        others = {name: value for name, value in settings.prior if name.replace("precision", "sigma") not in prior}
        step = part_of(progress, done / len(alternatives), (done + 1) / len(alternatives))
        changed = replace(settings, prior=tuple((others | prior).items()))
        fits[title] = Smoothing(smoothing.data, changed, smoothing.extraconstr).run(step)
    weight, counts, rows = smoothing.balance_weights, smoothing.problem.family.counts, {}

    def balanced(fit: Smoothing) -> np.ndarray:
        values = fit.estimate.areas["multiplier" if counts else "total_mean"].to_numpy()
        return values / np.average(values, weights=weight) if counts else values - np.average(values, weights=weight)

    for title, fit in fits.items():
        parameters = fit.estimate.parameters.reindex(["sigma", "phi"])
        change = np.abs(balanced(fit) / balanced(smoothing) - 1 if counts else balanced(fit) - balanced(smoothing))
        rows[title] = {
            "sigma": parameters.loc["sigma", "mean"],
            **dict(zip(("phi", "phi_q025", "phi_q975"), parameters.loc["phi", ["mean", "q025", "q975"]], strict=True)),
            "mean_change": np.average(change, weights=weight),
            "largest_change": change.max(),
            "converged": fit.estimate.facts["converged"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior").dropna(axis=1, how="all")


def _alternatives(hyper: Hyperparameter, smoothing: Smoothing) -> dict[str, dict[str, str]]:
    if hyper.name == "noise_sd":
        return {}
    if hyper.is_share:
        choices = {
            "uniform": "beta(1, 1)",
            "favouring both ends": "beta(0.5, 0.5)",
            "favouring no pattern": "pc(0.5, 0.9)",
        }
    else:
        usual = hyper.scale * (1 if smoothing.problem.family.counts else 3)
        choices = {"tighter": f"pc.prec({usual / 3:.3g}, 0.01)", "wider": f"pc.prec({usual * 3:.3g}, 0.01)"}
    return {
        f"{hyper.name} {words}: {text}": {hyper.name: text}
        for words, text in choices.items()
        if text != hyper.prior.text
    }
