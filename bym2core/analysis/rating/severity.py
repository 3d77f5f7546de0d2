"""Claim severity, as a second model of the same rows: of the mean cost of a claim, or of its logarithm."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bym2core.analysis.baseline.expected import complete_counts, one_stage, rating_terms
from bym2core.analysis.baseline.glm import rating_term
from bym2core.analysis.baseline.losses import capped
from bym2core.analysis.baseline.reference import log_relativities
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.hyperparameters import PROBABILITIES, SUMMARY_COLUMNS
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.grouping import group_rows
from bym2core.messages import InputError, counted, quoted, rows_named
from bym2core.model.families import FAMILIES
from bym2core.model.penalised import FEWEST_CURVE_VALUES
from bym2core.model.responses import NO_NEGATIVE_COSTS, numeric_column, refuse_rows
from bym2core.notes import Caution, Remedy
from bym2core.settings import ModelSettings

SHARED_SETTINGS = ("smooth", "backfit", "component_levels", "large_loss", "severity_model", "expected_cost", "bins")
"""Those of the user's that reach the severity fit as they are, so that its remedies can name them."""

_OF_FREQUENCY_ALONE = dict.fromkeys(("exposure", "offset", "dispersion", "suppressed", "prior", "initial", "fixed"))
_USE_GAMMA = Remedy.of("Model the mean cost", severity_model="gamma")
_LARGEST_MISMATCH = 2.0  # Between the totals of cost and of expected cost. Inflation and large losses explain less.


def severity_model(frequency: Model) -> Model:
    data, settings = frequency.data, frequency.settings
    assert settings.cost is not None and settings.response is not None
    if not FAMILIES[settings.family].counts_claims() or settings.cost == settings.response:
        raise InputError("A cost column needs the Poisson family, with the number of claims as the response.")
    cost, claims = numeric_column(data.frame, settings.cost), numeric_column(data.frame, settings.response)
    refuse_rows(data.frame, settings.cost, cost < 0, "is negative", NO_NEGATIVE_COSTS)
    if not ((cost > 0) & (claims > 0)).any():
        raise InputError(f"No row has both a claim and a positive {quoted(settings.cost)}. Check that column.")
    on_logs = settings.severity_model == "lognormal"
    used = (claims > 0) & (cost > 0 if on_logs else cost >= 0)
    notes: list[str] = []
    left_out = {
        "claims but no cost": (claims > 0) & ~used,
        "a cost but no claim": (cost > 0) & (claims == 0),
        "a cost but no known number of claims": (cost > 0) & np.isnan(claims),
    }
    for what, rows in left_out.items():
        if rows.any():
            count, where = counted(int(rows.sum()), "row"), rows_named(data.frame.index[rows])
            notes.append(Caution(f"Left out of the severity fit: {count} with {what} ({where})."))
    cost, claims = np.where(used, cost, 0), np.where(used, claims, 0)
    if settings.large_loss is not None:
        cost, of_losses = capped(cost, claims, settings.large_loss)
        notes += of_losses
    model = (_of_log_cost if on_logs else _of_mean_cost)(frequency, cost, claims)
    return replace(model, source_notes=(*notes, *(model.source_notes or ())))


def with_log_scale(severity: Smoothing) -> Estimate:
    """A fit of mean cost, with the rows and columns that one of log cost has too, so that a program can read either."""
    estimate, staged = severity.estimate, severity.staged
    if not staged.problem.family.in_money:
        return estimate
    parameters, ratio = estimate.parameters, estimate.areas["raw_ratio"]
    if staged.first and staged.first.cells and estimate.relativities is not None:
        information = np.where(staged.used, staged.first.rows.size, 0) / staged.dispersion.value
        found = log_relativities(staged.first.cells, estimate.relativities, information)
        for column, score in zip(SUMMARY_COLUMNS[2:], special.ndtri(PROBABILITIES), strict=True):
            found[column] = found["mean"] + score * found["sd"]
        parameters = pd.concat([parameters, found]).rename_axis("name")
    areas = estimate.areas.assign(raw_difference=np.log(ratio.where(ratio > 0)))
    return replace(estimate, parameters=parameters, areas=areas)


def _of_mean_cost(frequency: Model, cost: np.ndarray, claims: np.ndarray) -> Model:
    """Rows without claims stay, with no weight: the balance needs every policy's expected cost."""
    data, settings = frequency.data, frequency.settings
    frame, notes = data.frame[list(settings.joint_terms)].copy(), list[str]()
    frame[settings.cost], frame[settings.response] = cost, claims
    names = {}
    if settings.rating_factors or settings.strata:
        for term in rating_terms(data, settings, complete_counts(data, settings)):
            names[term.name] = name = f"{term.name} (binned)" if term.name in frame else term.name
            frame[name] = pd.Categorical.from_codes(term.code, term.levels)
    if nil := int(claims[cost == 0].sum()):
        notes.append(f"{counted(nil, 'claim')} in rows that cost nothing count as nil claims, and lower the mean cost.")
    offset = None
    if settings.expected_cost:
        offset = f"log expected {settings.cost}"
        frame[offset], of_expected = _log_expected_severity(frequency, cost, claims)
        notes += of_expected
    elif settings.expected:
        notes.append(
            Caution(
                "Severity is not adjusted for your own model's factors, as it gives expected counts only. Any "
                "difference that they make to the cost of a claim is credited to territory.",
                asks_for="expected_cost",
            )
        )
    changes = _OF_FREQUENCY_ALONE | _varying_terms(frame, settings, settings.covariates, claims)
    changes |= {"family": "gamma", "response": settings.cost, "exposure": settings.response, "offset": offset}
    changes |= {role: [names[name] for name in getattr(settings, role)] for role in ("rating_factors", "strata")}
    # The preset's N(0, 1) intercept is for a log rate, and would drag the log of an amount of money.
    relative = names or offset or settings.priors == "pc"
    if not relative:
        frame[f"log mean {settings.cost}"] = np.log(cost.sum() / claims.sum())
        changes["offset"] = f"log mean {settings.cost}"
    chosen = one_stage(settings, **changes, intercept=True, backfit=settings.backfit)
    return Model(replace(data, frame=frame), chosen, frequency.extraconstr, tuple(notes))


def _log_expected_severity(frequency: Model, cost: np.ndarray, claims: np.ndarray) -> tuple[np.ndarray, list[str]]:
    frame, settings = frequency.data.frame, frequency.settings
    assert settings.expected_cost is not None
    if not settings.expected:
        raise InputError(
            "An expected cost needs your model's expected claims beside it, to tell frequency from severity. With "
            "expected costs alone, model the cost itself by the Tweedie family.",
            asks_for="expected",
        )
    total, count = numeric_column(frame, settings.expected_cost), numeric_column(frame, settings.expected)
    fix = "Give every row with expected claims its expected cost."
    refuse_rows(frame, settings.expected_cost, (count > 0) & ~(total > 0), "is empty, zero or negative", fix)
    known = count > 0
    severity = np.divide(total, count, out=np.full(len(cost), total[known].sum() / count[known].sum()), where=known)
    ratio, notes = cost.sum() / (claims @ severity), list[str]()
    if not 1 / _LARGEST_MISMATCH < ratio < _LARGEST_MISMATCH:
        notes.append(
            Caution(
                f"Claims cost {ratio:.3g} times what {quoted(settings.expected_cost)} implies. It should hold each "
                "row's expected total cost. If it holds the cost of one claim, the factors are wrong: multiply it by "
                f"{quoted(settings.expected)}.",
                asks_for="expected_cost",
            )
        )
    return np.log(severity), notes


def _of_log_cost(frequency: Model, cost: np.ndarray, claims: np.ndarray) -> Model:
    data, settings = frequency.data, frequency.settings
    # An area without claims keeps one row of no weight, so that its own covariates are known.
    kept, areas = claims > 0, group_rows(data.area)
    kept[areas.first_row[areas.sums(claims) == 0]] = True
    claimed, weight = data.take(kept), claims[kept]
    frame = claimed.frame[list(settings.joint_terms)].copy()
    for name in settings.rating_factors:
        if name not in frame:
            term = rating_term(claimed.frame, name, name in settings.categorical, weight, dict(settings.bins).get(name))
            frame[name] = pd.Categorical.from_codes(term.code, term.levels)
    terms = _varying_terms(frame, settings, tuple(frame), weight)
    response = f"log average {settings.cost}"
    frame[response] = np.log(np.divide(cost[kept], weight, out=np.ones(len(weight)), where=weight > 0))
    frame[settings.response] = weight
    notes: list[str] = ["It is fitted on logs, so its factors are of the geometric mean, and not of the mean cost."]
    if settings.expected or settings.strata:
        lacking = "your own model's factors" if settings.expected else "the strata"
        notes.append(Caution(f"On logs, severity is not adjusted for {lacking}.", [_USE_GAMMA]))
    changes = _OF_FREQUENCY_ALONE | terms | {"family": "gaussian", "response": response, "weights": settings.response}
    chosen = one_stage(settings, **changes, intercept=True)
    return Model(replace(claimed, frame=frame), chosen, frequency.extraconstr, tuple(notes))


def _varying_terms(
    frame: pd.DataFrame, settings: ModelSettings, covariates: tuple[str, ...], claims: np.ndarray
) -> dict[str, list[str]]:
    """Among the few rows with claims, a column may have one value, or too few for a curve."""
    values = {name: frame.loc[claims > 0, name].nunique() for name in (*covariates, *settings.smooth)}
    varying = [name for name, count in values.items() if count > 1]
    return {
        "covariates": varying,
        "smooth": [name for name in settings.smooth if values[name] >= FEWEST_CURVE_VALUES],
        "categorical": [name for name in settings.categorical if name in varying],
    }
