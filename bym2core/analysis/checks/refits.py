"""The user's model on part of its rows, and what it predicts for the rest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.expected import complete_counts
from bym2core.analysis.baseline.losses import capped
from bym2core.analysis.rating.factors import Factors, uncapped_factors
from bym2core.analysis.rating.relativities import area_level_covariates
from bym2core.analysis.raw import coefficient_means
from bym2core.analysis.smoothing import Smoothing, smooth
from bym2core.analysis.staging import Model, Staged, stage
from bym2core.analysis.tuning import tuned
from bym2core.messages import Progress, counted, no_progress, part_of
from bym2core.model.design import covariate_effect
from bym2core.model.families.base import Likelihood
from bym2core.model.families.gamma import Gamma
from bym2core.model.families.tweedie import Tweedie
from bym2core.model.penalised import FEWEST_CURVE_VALUES
from bym2core.model.responses import numeric_column
from bym2core.notes import Caution
from bym2core.settings import LATENT_OPTIONS, FactorSettings, ModelSettings

PURE_PREMIUM_POWER = 1.5  # Poisson numbers of claims, with exponential costs.
_NO_EFFECT = 1e-4  # A sigma, as a share of the response's scale, that leaves only the covariates.


def target_of(model: ModelSettings, factors: FactorSettings) -> str:
    """Without a cost column it is frequency, whatever the family."""
    return factors.factor_of or ("pure-premium" if model.cost else "frequency")


def before_limits(settings: FactorSettings) -> FactorSettings:
    """Only what decides the uncapped table, and so the fits of a validation."""
    return FactorSettings(settings.factor_of, None, settings.base, settings.with_covariates, settings.level)


def refitted(model: Model, progress: Progress = no_progress) -> Smoothing:
    return smooth(tuned(stage(model), part_of(progress, 0.0, 0.3)), part_of(progress, 0.3, 1.0))


def terms_for(settings: ModelSettings, rows: pd.DataFrame) -> dict[str, list[str]]:
    """A rare value may be held out altogether, which leaves its covariate constant or its curve short of values."""
    values = {name: rows[name].nunique() for name in settings.joint_terms}
    varying = [name for name, count in values.items() if count > 1 or not settings.intercept]
    return {
        "covariates": varying,
        "smooth": [name for name in settings.smooth if values[name] >= FEWEST_CURVE_VALUES],
        "categorical": [name for name in settings.categorical if name in (*varying, *settings.rating_factors)],
    }


def known_part(staged: Staged) -> np.ndarray:
    """For every row, the part of the predictor that comes before the map's fit: a first stage's, or else the offset."""
    if staged.first is None:
        return complete_counts(staged.model.data, staged.model.settings).offset
    with np.errstate(divide="ignore"):
        return np.log(staged.first.rate)


def covariate_part(fit: Smoothing, rows: pd.DataFrame, leaving_out: tuple[str, ...] = ()) -> np.ndarray:
    terms = [name for name in fit.settings.joint_terms if name not in leaving_out]
    return covariate_effect(fit.problem.design, coefficient_means(fit.posterior), rows[terms])


def apart_from_areas(fit: Smoothing, leaving_out: tuple[str, ...] = ()) -> np.ndarray:
    """Every row's predictor without its area's effect, up to a constant."""
    return known_part(fit.staged) + covariate_part(fit, fit.data.frame, leaving_out)


def without_areas(fit: Smoothing) -> np.ndarray:
    """The same, with the first stage and the covariates estimated as if there were no areas."""
    settings = fit.settings.updated({"backfit": False})
    if not settings.joint_terms:
        return known_part(stage(Model(fit.data, settings)) if fit.settings.backfit else fit.staged)
    flat = {"model": "iid", "fixed": {"sigma": _NO_EFFECT * fit.problem.scale}}
    return apart_from_areas(refitted(Model(fit.data, settings.updated(dict.fromkeys(LATENT_OPTIONS) | flat))))


def folded_terms(fit: Smoothing, settings: FactorSettings) -> tuple[str, ...]:
    """The covariates that are in the table, and so must not be applied beside it."""
    return tuple(area_level_covariates(fit.posterior)) if settings.with_covariates else ()


def bare_table(fit: Smoothing, settings: FactorSettings) -> Factors:
    """The uncapped table without its posterior, which can then be let go."""
    found = uncapped_factors(fit, settings)
    return Factors(found.table, None, found.scale, None, found.notes)


def by_mean_cost(model: Model) -> Model:
    """A fit on logs has only the rows with claims, so the other rows' expected costs must come from this."""
    return replace(model, settings=replace(model.settings, severity_model="gamma"))


def outcomes(rows: Likelihood, frame: pd.DataFrame, settings: ModelSettings, target: str) -> Likelihood:
    """What the table is to predict, from the model's own rows. One that cannot be scored has no size."""
    claims = rows.size if rows.sized_in_claims else np.ones(len(rows.y))
    if target != "frequency":
        claims = np.where(rows.hidden, 0.0, rows.y)
        cost = np.where(rows.high > 0, numeric_column(frame, str(settings.cost)), 0.0)
        known = ~np.isnan(cost)
        if target == "severity":
            rows = Gamma(np.where(known & (claims > 0), cost, 0.0), claims * known)
        else:
            rows = Tweedie(np.nan_to_num(cost), rows.size * known, power=PURE_PREMIUM_POWER)
    if rows.in_money and settings.large_loss is not None:
        return replace(rows, y=capped(rows.y, claims, settings.large_loss)[0])
    return rows


def outcome_notes(rows: Likelihood, settings: ModelSettings, target: str) -> list[str]:
    notes: list[str] = []
    if target == "pure-premium" and (unknown := int((rows.size == 0).sum())):
        notes.append(Caution(f"Not scored: {counted(unknown, 'row')} with claims but no cost."))
    if rows.in_money and settings.large_loss is not None:
        notes.append(f"Held-out losses are capped at {settings.large_loss:,.10g} too, with the excess spread over all.")
    if target != "frequency" and settings.severity_model == "lognormal":
        notes.append("The table's severity is fitted on logs. The other terms and the rival methods are of mean cost.")
    return notes
