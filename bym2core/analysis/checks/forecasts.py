"""Rival predictions of the last period, each from the earlier periods alone."""

from dataclasses import dataclass, replace

import numpy as np

from bym2core.analysis.baseline.expected import one_stage
from bym2core.analysis.checks import refits
from bym2core.analysis.checks.refits import terms_for
from bym2core.analysis.checks.scoring import NO_TERRITORY
from bym2core.analysis.rating.severity import severity_model
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model, Staged
from bym2core.messages import InputError, Progress, part_of
from bym2core.model.assembly import Dataset
from bym2core.model.families import FAMILIES
from bym2core.model.kinds import precision_name
from bym2core.model.responses import range_columns
from bym2core.model.scale import Scale
from bym2core.model.time import TimeModel
from bym2core.notes import Caution
from bym2core.settings import ModelSettings

FORECAST, POOLED, LATEST = "Forecast", "Periods pooled", "Latest period alone"
_EXPECTED = "(expected)"
_OF_COSTS = ("cost", "expected_cost", "severity_model", "large_loss")


@dataclass(frozen=True)
class Split:
    """Which of a model's rows are fitted and which are predicted."""

    model: Model
    training: np.ndarray
    held_out: np.ndarray

    @property
    def period(self) -> np.ndarray:
        assert self.model.data.periods is not None
        return self.model.data.periods.of_row

    @property
    def latest(self) -> int:
        """The last period that is fitted."""
        return int(self.period[self.training].max())

    @property
    def ahead(self) -> int:
        return int(self.period[self.held_out].max()) - self.latest


@dataclass(frozen=True)
class Forecasts:
    """Arrays are for the held-out rows. Predictors are right up to a constant, and infinite where the rate is 0."""

    predictors: dict[str, np.ndarray]
    over_time: Smoothing
    """The fit behind the forecast."""
    total_mean: np.ndarray
    """Its predictor with the period's unknown shock, which is what the data will show."""
    total_variance: np.ndarray
    notes: tuple[str, ...]


def forecasts(split: Split, progress: Progress) -> Forecasts:
    data, settings = _training_data(split), _training_settings(split)
    timeless, plain = replace(data, periods=None), _without_time(settings)
    area, notes = data.area[split.held_out], list[str]()

    def lasting(fit: Smoothing) -> np.ndarray:
        mean, sd = fit.estimate.areas[["total_mean", "total_sd"]].to_numpy()[area].T
        return _covariates(split, fit) + for_mean(mean, sd**2, fit.estimate.scale)

    fits = [pooled := _fit(Model(timeless, plain), POOLED, part_of(progress, 0.0, 0.15))]
    known = _known(split, pooled.staged)
    found = {NO_TERRITORY: refits.without_areas(pooled)[split.held_out]}
    found[POOLED] = known + lasting(pooled)
    try:
        fits.append(_fit(_latest_alone(split, pooled.staged), LATEST, part_of(progress, 0.2, 0.3)))
        found[LATEST] = known + lasting(fits[-1])
    except InputError as error:
        notes.append(f"The latest period cannot be fitted alone, so it is not compared. {error.note.text}")
    fits.append(fit := _fit(Model(data, settings), FORECAST, part_of(progress, 0.3, 1.0)))
    assert fit.estimate.over_time is not None
    names, grid = ("lasting_mean", "lasting_sd", "total_mean", "total_sd"), fit.estimate.over_time.grid
    mean, sd, total_mean, total_sd = (grid(name).to_numpy()[area, -1] for name in names)
    fixed = _known(split, fit.staged) + _covariates(split, fit)
    found[FORECAST] = fixed + for_mean(mean, sd**2, fit.estimate.scale)
    if not all(each.converged for each in fits):
        notes.append(Caution("A fit inside the hold-out did not converge."))
    return Forecasts(found, fit, fixed + total_mean, total_sd**2, tuple(notes))


def severity_of(split: Split) -> Model:
    """The model of the cost of a claim, made from the earlier periods' claims alone."""
    given = split.model.settings
    of_costs = {name: getattr(given, name) for name in _OF_COSTS}
    return severity_model(Model(_training_data(split), _training_settings(split).updated(of_costs)))


def of_mean_cost(split: Split) -> Split:
    """The same split of the severity model, which keeps every row."""
    model = severity_of(replace(split, model=refits.by_mean_cost(split.model)))
    return replace(split, model=replace(model, data=replace(model.data, periods=split.model.data.periods)))


def for_mean(mean: np.ndarray, variance: np.ndarray, scale: Scale) -> np.ndarray:
    """The effect that gives the mean response. For a multiplier, that is half the variance above its own mean."""
    return mean + variance / 2 * (scale is Scale.MULTIPLIER)


def _fit(model: Model, title: str, progress: Progress) -> Smoothing:
    def titled(share: float, step: str) -> None:
        progress(share, f"Hold-out: {title.lower()}")

    titled(0.0, "")
    return refits.refitted(model, titled)


def _training_data(split: Split) -> Dataset:
    """The held-out rows stay, without their response, so that a first stage gives them rates.

    The calendar is the whole table's, cut short. The earlier periods alone might suggest a longer step.
    """
    data, response = split.model.data, str(split.model.settings.response)
    assert data.periods is not None
    names = [
        name for name in (response, *range_columns(response), split.model.settings.cost or "") if name in data.frame
    ]
    frame = data.frame.assign(**{name: data.frame[name].astype(float).where(split.training) for name in names})
    periods = replace(
        data.periods, of_row=np.where(split.period > split.latest, -1, split.period), count=split.latest + 1
    )
    return replace(data, frame=frame, periods=periods)


def _training_settings(split: Split) -> ModelSettings:
    """A first stage cannot know a later period's own rate, so the periods are no part of it."""
    settings = split.model.settings
    if settings.cost:
        settings = settings.updated(dict.fromkeys(_OF_COSTS))
    first_terms = {
        role: [name for name in getattr(settings, role) if name != settings.time]
        for role in ("rating_factors", "strata")
    }
    bins = [item for item in settings.bins if item[0] != settings.time]
    backfit = settings.backfit and any(first_terms.values())
    settings = settings.updated(first_terms | {"bins": bins, "backfit": backfit, "forecast": split.ahead})
    return settings.updated(terms_for(settings, split.model.data.frame[split.training]))


def _without_time(settings: ModelSettings) -> ModelSettings:
    names = TimeModel(settings.interaction, 0).hyperparameters
    of_time = {*names, *map(precision_name, names)}
    kept = {
        kind: [item for item in getattr(settings, kind) if item[0] not in of_time]
        for kind in ("prior", "initial", "fixed")
    }
    return settings.updated(dict.fromkeys(("time", "interaction", "forecast")) | kept)


def _latest_alone(split: Split, pooled: Staged) -> Model:
    """It keeps the first stage of all the earlier periods, or the noise of one period's would count against its map."""
    data, settings, first = pooled.model.data, pooled.model.settings, pooled.first
    if first and first.cells:
        data = replace(data, frame=data.frame.assign(**{_EXPECTED: first.expected}))
        exposure = settings.exposure if FAMILIES[settings.family].in_money else None
        settings = one_stage(
            settings, expected=_EXPECTED, exposure=exposure, offset=None, large_loss=settings.large_loss
        )
    data = data.take(split.training & (split.period == split.latest))
    return Model(data, settings.updated(terms_for(settings, data.frame)))


def _known(split: Split, staged: Staged) -> np.ndarray:
    return refits.known_part(staged)[split.held_out]


def _covariates(split: Split, fit: Smoothing) -> np.ndarray:
    return refits.covariate_part(fit, split.model.data.frame[split.held_out])
