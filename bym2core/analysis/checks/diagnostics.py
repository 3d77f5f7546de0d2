"""How well a fit describes its data."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core.analysis.checks.predictive import predictive_checks
from bym2core.analysis.readings import calibration_reading, moran_reading
from bym2core.analysis.smoothing import Smoothing
from bym2core.graph.graph import Graph
from bym2core.messages import Progress, no_progress

_SURPRISING_TAIL = 0.005


@dataclass(frozen=True)
class Diagnostics:
    scores: dict[str, Any]
    """log_marginal_likelihood, dic, p_dic, waic, p_waic, loo_log_score, and Moran's I with its p-value."""
    areas: pd.DataFrame
    """observed, raw, pit, residual, the neighbours' means of raw and residual, and surprising."""
    readings: dict[str, str]
    """Sentences on pit, raw, residual and surprising. Where a score is withheld, "scores" says why."""
    area_periods: pd.DataFrame | None = None
    """With time: observed, raw, pit, residual and surprising, by id and period, wherever there are data. `areas` then
    has each area's last of these, and its `period`."""

    @property
    def surprising(self) -> pd.DataFrame:
        """By id. With time, an area has a row for each `period` in which it is surprising."""
        table = self.areas if self.area_periods is None else self.area_periods.reset_index("period")
        found = table[table["surprising"]].filter(["period", "observed", "raw", "pit"])
        found = found.assign(direction=np.where(found["pit"] > 0.5, "higher than predicted", "lower than predicted"))
        return found.sort_values("pit", key=lambda pit: -(pit - 0.5).abs())


def diagnose(smoothing: Smoothing, progress: Progress = no_progress) -> Diagnostics:
    """With time, what is left out is one area in one period."""
    checks, estimate = predictive_checks(smoothing.posterior, progress), smoothing.estimate
    over_time, raw = estimate.over_time, estimate.raw.name
    table = over_time.area_periods[~over_time.area_periods["forecast"]] if over_time else estimate.areas
    units = pd.DataFrame(
        {"observed": table["observed"], "raw": table[raw], "pit": checks.pit, "residual": checks.residual}
    )
    tail = np.minimum(units["pit"], 1 - units["pit"])
    units["surprising"], known = tail < _SURPRISING_TAIL, tail.notna()
    areas, shown = _latest(units[known], estimate.areas.index) if over_time else (units.copy(), "")
    scores = {"log_marginal_likelihood": estimate.facts["log_marginal_likelihood"], **checks.criteria}
    count, noun = int(known.sum()), "area-periods" if over_time else "areas"
    readings = {"pit": calibration_reading(float((tail < 0.025).sum() / count), count, noun)}
    for name in ("raw", "residual"):
        statistic, p_value, areas[f"{name}_neighbours"] = morans_i(areas[name].to_numpy(), smoothing.data.graph)
        scores |= {f"moran_{name}": statistic, f"moran_{name}_p": p_value}
        readings[name] = "Too few neighbouring areas have data for Moran's I."
        if statistic is not None and p_value is not None:
            figures = f"Moran's I{shown and f' for {shown}'} is {statistic:.2f} (p = {p_value:.2g})."
            readings[name] = f"{figures} {moran_reading(statistic, p_value, name != 'raw')}"
    areas["surprising"] = areas.pop("surprising").eq(True)
    readings["surprising"] = (
        f"{units['surprising'].sum():,} of {count:,} {noun} lie outside the 99% range predicted from the others. "
        f"Chance alone would give about {2 * _SURPRISING_TAIL * count:.1f}."
    )
    if checks.withheld:
        scores |= {name: None for entry in checks.withheld for name in entry.scores}
        readings["scores"] = " ".join(entry.reason for entry in checks.withheld)
    return Diagnostics(scores, areas, readings, units[known] if over_time else None)


def _latest(area_periods: pd.DataFrame, ids: pd.Index) -> tuple[pd.DataFrame, str]:
    """Each area's last row, and which periods those are, in words."""
    table = area_periods.reset_index("period")
    table = table[~table.index.duplicated(keep="last")]
    periods = table["period"].unique()
    return table.reindex(ids), str(periods[0]) if len(periods) == 1 else "each area's last period with data"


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
