"""Claim severity as a Gaussian model of log average cost, weighted by the number of claims."""

from dataclasses import replace

import numpy as np

from bym2core.analysis.expected import one_stage, rating_term
from bym2core.messages import Caution, InputError, counted, quoted, rows_named
from bym2core.model.assembly import Dataset
from bym2core.model.responses import numeric_column, refuse_rows
from bym2core.settings import ModelSettings


def severity_model(data: Dataset, settings: ModelSettings) -> tuple[Dataset, ModelSettings, list[str]]:
    assert settings.cost is not None and settings.response is not None
    if settings.family != "poisson" or settings.cost == settings.response:
        raise InputError("A cost column needs the Poisson family, with the number of claims as the response.")
    cost, claims = numeric_column(data.frame, settings.cost), numeric_column(data.frame, settings.response)
    refuse_rows(
        data.frame, settings.cost, cost < 0, "is negative", "Net recoveries off their claims, or set them to 0."
    )
    used = (cost > 0) & (claims > 0)
    if not used.any():
        raise InputError(f"No row has both a claim and a positive {quoted(settings.cost)}. Check that column.")
    notes: list[str] = [
        Caution(
            f"Left out of the severity fit: {counted(int(rows.sum()), 'row')} with {what} ({rows_named(data.frame.index[rows])})."
        )
        for what, rows in (("claims but no cost", (claims > 0) & ~used), ("a cost but no claim", (cost > 0) & ~used))
        if rows.any()
    ]
    claimed = data.take(used)
    frame = claimed.frame[list(settings.covariates)].copy()
    for name in settings.rating_factors:
        term = rating_term(claimed.frame, name, name in settings.categorical, claims[used])
        frame[name] = np.array(term.levels)[term.code]
    covariates = tuple(name for name in frame if frame[name].nunique() > 1)
    response = f"log average {settings.cost}"
    frame[response], frame[settings.response] = np.log(cost[used] / claims[used]), claims[used]
    if settings.expected:
        notes.append(
            Caution("Severity is not adjusted for your own model's factors, as it gives expected counts only.")
        )
    model = one_stage(
        settings,
        family="gaussian",
        response=response,
        weights=settings.response,
        exposure=None,
        offset=None,
        covariates=covariates,
        prior=(),
        initial=(),
        fixed=(),
    )
    return replace(claimed, frame=frame), model, notes
