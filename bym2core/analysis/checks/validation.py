"""Cross-validation: does smoothing predict unseen counts better than the alternatives?"""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import sparse, special

from bym2core.analysis.baseline.expected import STANDARD_RATE, complete_counts, one_stage
from bym2core.analysis.baseline.glm import log_link_glm
from bym2core.analysis.checks.scoring import NO_TERRITORY, lift, score_table, terms_for, total
from bym2core.analysis.rating.bands import assign_bands, band_factors
from bym2core.analysis.raw import coefficient_means
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model, stage
from bym2core.analysis.tuning import tuned
from bym2core.inference.posterior import infer
from bym2core.messages import InputError, Progress, counted, no_progress
from bym2core.model.assembly import Dataset
from bym2core.model.design import build_design, covariate_effect, read_term, with_curve
from bym2core.model.families import FAMILIES
from bym2core.model.latent import MODELS
from bym2core.notes import Caution
from bym2core.settings import LATENT_OPTIONS, FactorSettings, ModelSettings

RAW, IID = "Raw observed/expected", "Credibility (IID)"
_ROWS_PER_AREA = 2  # From here on whole rows are held out, since thinning would flatter counts that cluster by row.
_DEFAULT_BANDS = 8


@dataclass(frozen=True)
class Validation:
    table: pd.DataFrame
    """Held-out deviance by method, and its gain over no territory, each with a standard error."""
    lift: pd.DataFrame
    verdict: str
    notes: tuple[str, ...]
    folds: int = 5
    seed: int = 0
    held_out: str | None = None
    """With time, the period that was forecast from the earlier ones. There are then no folds."""


@dataclass(frozen=True)
class _Fold:
    data: Dataset
    settings: ModelSettings
    bands: FactorSettings
    y: np.ndarray
    """Training counts; NaN where a row is held out whole."""
    size: np.ndarray
    """Exposure, or the user's expected counts."""


def cross_validate(
    smoothing: Smoothing, factors: FactorSettings, folds: int = 5, seed: int = 0, progress: Progress = no_progress
) -> Validation:
    """Folds run through joblib, so `joblib.parallel_config` decides where."""
    import joblib

    settings = smoothing.settings
    assert not settings.time, "Random folds would let the future in. A fit over time has `hold_out`."
    if not FAMILIES[settings.family].counts_claims():
        raise InputError("Cross-validation is for Poisson models. For this family, see the leave-one-out checks.")
    if not (isinstance(folds, Integral) and isinstance(seed, Integral) and 2 <= folds <= 50 and seed >= 0):
        raise InputError(f"Use 2 to 50 folds and a seed of zero or more, not {folds} and {seed}.")
    if smoothing.model.extraconstr is not None:
        raise InputError("Cross-validation compares models that 'extraconstr' does not fit. Leave it out.")
    random = np.random.default_rng(seed)
    data, y, size, hidden = _complete_rows(smoothing, random)
    by_policy = len(y) >= _ROWS_PER_AREA * len(np.unique(data.area)) and not settings.strata
    assigned = random.permutation(len(y)) % folds
    thinned = None if by_policy else random.multinomial(y.astype(int), np.full(folds, 1 / folds)).T + y % 1 / folds
    bands = replace(factors, bands=factors.bands or min(_DEFAULT_BANDS, len(data.graph)))

    def training(k: int) -> _Fold:
        return _Fold(
            data, settings, bands, np.where(assigned == k, np.nan, y) if thinned is None else y - thinned[k], size
        )

    progress(0.0, "Fitting fold 1")
    results = joblib.Parallel()(
        joblib.delayed(_predict)(_reported(training(k), k, folds, progress)) for k in range(folds)
    )
    # A thinned fold is trained on (folds - 1) / folds of the counts and scored on the rest.
    share = 1.0 if thinned is None else 1 / (folds - 1)
    rows = np.concatenate(
        [np.flatnonzero(assigned == k) if thinned is None else np.arange(len(y)) for k in range(folds)]
    )
    observed = y[rows] if thinned is None else thinned.ravel()
    predicted = {name: share * np.concatenate([found[name] for found, _ in results]) for name in results[0][0]}
    deviance = {name: np.bincount(rows, _deviance(observed, values)) for name, values in predicted.items()}
    how = "holding out whole rows" if by_policy else "thinning each count"
    notes = [
        f"{folds} folds, by {how}, with seed {seed}. Lower deviance is better.",
        "Standard errors treat rows as independent. Compare methods by the gain, whose error is far smaller.",
        "The raw ratio counts an area without events as having half of one, since a rate of zero cannot be scored.",
    ]
    if hidden:
        notes.append(
            f"{counted(hidden, 'hidden count')} drawn within their ranges, at rates without territory. "
            "That understates the gain."
        )
    if thinned is not None and settings.dispersion is not None and smoothing.staged.dispersion.value > 1:
        notes.append(Caution("The parts of a thinned count share its extra dispersion, so the gains are overstated."))
    if settings.cost:
        notes.append("Only claim frequency is validated, not severity.")
    if settings.expected:
        notes.append(
            Caution("Your expected counts cannot be refitted in each fold, so they have seen the held-out rows.")
        )
    if not all(converged for _, converged in results):
        notes.append(Caution("A fit inside the cross-validation did not converge."))
    verdict = _verdict(deviance, _title(settings))
    return Validation(score_table(deviance), lift(observed, predicted), verdict, tuple(notes), folds, seed)


def _reported(fold: _Fold, done: int, folds: int, progress: Progress) -> _Fold:
    progress(done / folds, f"Fitting fold {done + 1} of {folds}")
    return fold


def _title(settings: ModelSettings) -> str:
    return MODELS["bym2" if settings.model == "iid" else settings.model].title


def _complete_rows(smoothing: Smoothing, random: np.random.Generator) -> tuple[Dataset, np.ndarray, np.ndarray, int]:
    """With their counts and sizes, and how many counts were hidden. Leaving those out would bias every fold."""
    data, settings = smoothing.data, smoothing.settings
    counts = complete_counts(data, settings)
    rows = counts.rows.take(counts.usable)
    y, hidden = rows.y.copy(), rows.hidden
    if hidden.any():
        from scipy.stats import poisson

        mean = smoothing.base_totals()[counts.usable]
        count = poisson(mean[hidden] * smoothing.estimate.areas["expected"].sum() / mean.sum())
        low, high = rows.low[hidden], rows.high[hidden]
        y[hidden] = np.clip(np.nan_to_num(count.ppf(random.uniform(count.cdf(low - 1), count.cdf(high)))), low, high)
    needed = list(dict.fromkeys([*settings.joint_terms, *settings.rating_factors, *settings.strata]))
    needed += [STANDARD_RATE] * (STANDARD_RATE in data.frame)
    return replace(data, frame=data.frame[needed]).take(counts.usable), y, rows.size, int(hidden.sum())


def _predict(fold: _Fold) -> tuple[dict[str, np.ndarray], bool]:
    """Each method's expected counts for the held-out rows, from the training counts alone."""
    y, training = np.nan_to_num(fold.y), ~np.isnan(fold.y)
    held_out = ~training if not training.all() else training
    data = replace(fold.data, frame=fold.data.frame.assign(**{"(events)": fold.y, "(size)": fold.size}))
    own = _for_training(fold.settings, data.frame[training])
    plain = own.updated(dict.fromkeys(["model", *LATENT_OPTIONS]))
    first = stage(Model(data, plain.updated({"model": "iid"}))).first
    size = first.expected if first else fold.size
    base = size * _without_territory(data, own, y, size, training)

    def balanced(expected: np.ndarray) -> np.ndarray:
        return expected * (y.sum() / expected[training].sum())

    observed, expected = data.sums(y), data.sums(balanced(base) * training)
    raw = np.where(observed > 0, observed / np.maximum(expected, 1e-300), 0.5 / np.maximum(expected, 0.5))
    found, converged = {NO_TERRITORY: base, RAW: base * raw[data.area]}, True
    for title, model in ((IID, replace(plain, model="iid")), (_title(own), plain if own.model == "iid" else own)):
        staged = tuned(stage(Model(data, model)))
        posterior, size = infer(staged.problem), staged.first.expected if staged.first else fold.size
        multiplier, beta = posterior.mixture("total").mean_and_sd(np.exp)[0], coefficient_means(posterior)
        fixed = size * np.exp(covariate_effect(staged.problem.design, beta, data.frame[list(own.joint_terms)]))
        found[title] = fixed * multiplier[data.area]
        converged = converged and not (posterior.integration.doubts or staged.doubts)
    weight = data.sums(size * training)
    band = assign_bands(multiplier, weight, fold.bands.bands or 1, fold.bands.band_method, data.graph)
    found[f"{title} in {fold.bands.bands} bands"] = fixed * band_factors(multiplier, weight, band)[data.area]
    return {name: balanced(values)[held_out] for name, values in found.items()}, converged


def _for_training(settings: ModelSettings, rows: pd.DataFrame) -> ModelSettings:
    kept = {name: getattr(settings, name) for name in ("rating_factors", "strata", "bins", "backfit")}
    return one_stage(settings, **kept, **terms_for(settings, rows), response="(events)", exposure="(size)", offset=None)


def _without_territory(
    data: Dataset, settings: ModelSettings, y: np.ndarray, size: np.ndarray, training: np.ndarray
) -> np.ndarray:
    """Each row's multiplier from a GLM of the covariates. It has the curves too, or their gain would go to the map."""
    terms = [read_term(data.frame, name, name in settings.categorical) for name in settings.joint_terms]
    design = build_design(terms, training, intercept=True)
    for term in terms:
        design = with_curve(design, term, training) if term.name in settings.smooth else design
    columns = sparse.csr_array(design.matrix[:, 1:])
    return np.exp(columns @ log_link_glm(columns, y, size * training)[1])


def _deviance(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    # A stratum whose only events are held out has an expected count of zero, under every method alike.
    return 2 * special.kl_div(observed, np.maximum(expected, 1e-9))


def _verdict(deviance: dict[str, np.ndarray], title: str) -> str:
    (gain, se), (spatial, spatial_se) = (total(deviance[other] - deviance[title]) for other in (NO_TERRITORY, IID))
    if gain <= 2 * se:
        return (
            f"Smoothing does not clearly help here: against no territory, {title} gains {gain:,.1f} in held-out "
            f"deviance, with a standard error of {se:,.1f}. These data give little support to factors by area."
        )
    helps = (
        f"{title} predicts unseen data better than no territory, by {gain:,.1f} in deviance (standard error {se:,.1f})."
    )
    figures = f"{spatial:,.1f} (standard error {spatial_se:,.1f})"
    if spatial > 2 * spatial_se:
        return f"{helps} It also beats credibility that ignores the map, by {figures}."
    return f"{helps} The map itself adds nothing clear: the gain over credibility that ignores it is {figures}."
