"""Claim severity as a Gaussian model of log average cost, weighted by the number of claims."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import one_stage
from bym2core.analysis.baseline.glm import rating_term
from bym2core.analysis.smoothing import Model
from bym2core.messages import InputError, counted, quoted, rows_named
from bym2core.model.families import FAMILIES
from bym2core.model.grouping import group_rows
from bym2core.model.responses import numeric_column, refuse_rows
from bym2core.notes import Caution


def severity_model(frequency: Model) -> Model:
    data, settings = frequency.data, frequency.settings
    assert settings.cost is not None and settings.response is not None
    if not FAMILIES[settings.family].two_stages or settings.cost == settings.response:
        raise InputError("A cost column needs the Poisson family, with the number of claims as the response.")
    cost, claims = numeric_column(data.frame, settings.cost), numeric_column(data.frame, settings.response)
    refuse_rows(
        data.frame, settings.cost, cost < 0, "is negative", "Net recoveries off their claims, or set them to 0."
    )
    used = (cost > 0) & (claims > 0)
    if not used.any():
        raise InputError(f"No row has both a claim and a positive {quoted(settings.cost)}. Check that column.")
    notes: list[str] = []
    for what, rows in (("claims but no cost", (claims > 0) & ~used), ("a cost but no claim", (cost > 0) & ~used)):
        if rows.any():
            count, where = counted(int(rows.sum()), "row"), rows_named(data.frame.index[rows])
            notes.append(Caution(f"Left out of the severity fit: {count} with {what} ({where})."))
    # An area without claims keeps one row of no weight, so that its own covariates are known.
    kept = used.copy()
    areas = group_rows(data.area)
    kept[areas.first_row[areas.sums(used) == 0]] = True
    claimed, weight = data.take(kept), np.where(used, claims, 0)[kept]
    frame = claimed.frame[list(settings.covariates)].copy()
    for name in settings.rating_factors:
        if name not in frame:
            term = rating_term(claimed.frame, name, name in settings.categorical, weight)
            frame[name] = pd.Categorical.from_codes(term.code, term.levels)
    covariates = tuple(name for name in frame if frame.loc[weight > 0, name].nunique() > 1)
    response = f"log average {settings.cost}"
    average = np.divide(cost[kept], weight, out=np.ones(len(weight)), where=weight > 0)
    frame[response], frame[settings.response] = np.log(average), weight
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
        categorical=[name for name in settings.categorical if name in covariates],
        intercept=True,
        prior=(),
        initial=(),
        fixed=(),
    )
    return Model(replace(claimed, frame=frame), model, frequency.extraconstr, tuple(notes))
