"""Cross-validation: the user's model and its simpler rivals, fitted to each fold's training data."""

from dataclasses import replace

import numpy as np
from scipy import special

from bym2core.analysis.checks import refits
from bym2core.analysis.checks.scoring import NO_TERRITORY
from bym2core.analysis.checks.splits import Folds, split
from bym2core.analysis.checks.trials import Training, Trial, Trials
from bym2core.analysis.rating.severity import severity_model
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.grouping import group_rows
from bym2core.messages import InputError, Progress, counted, no_progress
from bym2core.model.families.base import Likelihood
from bym2core.model.latent import MODELS
from bym2core.notes import Caution
from bym2core.settings import LATENT_OPTIONS, FactorSettings, ModelSettings

RAW, IID = "Raw observed/expected", "Credibility (IID)"


def fold_trials(
    smoothing: Smoothing, basis: FactorSettings, count: int, seed: int, by: str, progress: Progress = no_progress
) -> Trials:
    """Folds run through joblib, so `joblib.parallel_config` decides where."""
    import joblib

    settings, target = smoothing.settings, refits.target_of(smoothing.settings, basis)
    assert not settings.time, "Random folds would let the future in. A fit over time has `period_trial`."
    if smoothing.model.extraconstr is not None:
        raise InputError("Cross-validation compares models that 'extraconstr' does not fit. Leave it out.")
    folds = split(smoothing, target, count, seed, by)
    rows = refits.outcomes(folds.rows, folds.model.data.frame, settings, target)

    def reported(fold: int) -> int:
        progress(fold / count, f"Fitting fold {fold + 1} of {count}")
        return fold

    results = joblib.Parallel()(joblib.delayed(_trial)(folds, reported(fold), rows, basis) for fold in range(count))
    each, unscored, converged = zip(*results, strict=True)
    errors = "treat rows as independent" if folds.by == "rows" else "are over areas, and allow for like neighbours"
    notes = [
        f"{count} folds, by {folds.how}, with seed {seed}. Lower deviance is better.",
        f"Standard errors {errors}. Compare methods by the gain, whose error is far smaller.",
        *folds.notes,
        *refits.outcome_notes(rows, settings, target),
    ]
    if not rows.measured:
        notes.append("The raw ratio gives an area without events half of one, since a rate of zero cannot be scored.")
    if settings.expected:
        notes.append(
            Caution("Your expected values cannot be refitted in each fold, so they have seen the held-out rows.")
        )
    if sum(unscored):
        lost = counted(sum(unscored), "held-out row")
        notes.append(Caution(f"Not scored: {lost} with events where the first stage expects none, under every method."))
    if not all(converged):
        notes.append(Caution("A fit inside the cross-validation did not converge."))
    return Trials(each, folds.by, f"{count} folds, {folds.how}, seed {seed}", tuple(notes), count, seed)


def spatial_title(settings: ModelSettings) -> str:
    """Of the model with a map. Where the user's has none, it is compared with BYM2."""
    return MODELS["bym2" if settings.model == "iid" else settings.model].title


def _trial(folds: Folds, fold: int, outcomes: Likelihood, basis: FactorSettings) -> tuple[Trial, int, bool]:
    """With how many rows with events could not be scored, and whether every fit converged."""
    try:
        return _fitted_trial(folds, fold, outcomes, basis)
    except InputError as error:
        raise InputError(
            f"Without the data of fold {fold + 1}, the model cannot be fitted. More folds leave more data in each "
            f"fit. {error.note.text}"
        ) from None


def _fitted_trial(folds: Folds, fold: int, outcomes: Likelihood, basis: FactorSettings) -> tuple[Trial, int, bool]:
    model = folds.training(fold)
    settings, area, target = model.settings, model.data.area, refits.target_of(model.settings, basis)
    frequency = refits.refitted(model)
    severity = None if target == "frequency" else refits.refitted(severity_model(model))
    fit, parts = replace(frequency, severity=severity), [] if target == "severity" else [frequency]
    if severity:
        parts += [severity] if severity.problem.family.in_money else _parts(model, "severity")
    folded, uncapped = refits.folded_terms(fit, basis), refits.bare_table(fit, basis)
    other_terms = np.sum([refits.apart_from_areas(part, folded) for part in parts], axis=0)
    plain = np.sum([refits.without_areas(part) for part in parts], axis=0)

    trained, held_out = folds.parts(fold, outcomes)
    nothing, factor = np.zeros(len(model.data.graph)), uncapped.table["factor"].to_numpy()
    own = other_terms, np.log(factor) if uncapped.multiplicative else factor
    methods = {NO_TERRITORY: (plain, nothing), RAW: (plain, _raw_effects(trained, area, plain, len(nothing)))}
    converged = fit.converged
    for title, latent in ((IID, "iid"), (spatial_title(settings), "bym2")):
        if (latent == "iid") == (settings.model == "iid"):
            methods[title] = own
        elif latent == "iid" or model.data.graph.n_links:
            rival = settings.updated(dict.fromkeys(LATENT_OPTIONS) | {"model": latent})
            fits = _parts(replace(model, settings=rival), target)
            terms = np.sum([refits.apart_from_areas(each) for each in fits], axis=0)
            methods[title] = terms, np.sum([_effects(each) for each in fits], axis=0)
            converged = converged and all(each.converged for each in fits)

    expected = np.isfinite(np.sum([terms for terms, _ in methods.values()], axis=0))
    scored = np.flatnonzero((held_out.size > 0) & expected)
    rivals = {
        name: terms[scored] + effect[area[scored]] + Training.of(trained, area, terms).level(effect)
        for name, (terms, effect) in methods.items()
    }
    rows, unit = held_out.take(scored), area[scored] if folds.by == "areas" else scored
    if len(scored):
        rows = rows.in_areas(group_rows(area[scored]))
    training = Training.of(trained, area, other_terms)
    trial = Trial(rows, area[scored], unit, rivals, other_terms[scored], uncapped, training)
    if settings.model == "iid" and (spatial := methods.get(spatial_title(settings))):
        terms, effect = spatial
        table = uncapped.table.assign(factor=np.exp(effect) if uncapped.multiplicative else effect)
        of_map = Training.of(trained, area, terms)
        rival_trial = replace(
            trial, other_terms=terms[scored], uncapped=replace(uncapped, table=table), training=of_map
        )
        trial = replace(trial, spatial=rival_trial)
    return trial, int(((held_out.y > 0) & ~expected).sum()), converged


def _parts(model: Model, target: str) -> list[Smoothing]:
    """The fits whose predictors add up to the target's."""
    models = [] if target == "severity" else [model]
    models += [] if target == "frequency" else [severity_model(refits.by_mean_cost(model))]
    return [refits.refitted(each) for each in models]


def _effects(fit: Smoothing) -> np.ndarray:
    areas = fit.estimate.areas
    return (
        np.log(areas["multiplier"].to_numpy()) if fit.estimate.scale.multiplicative else areas["total_mean"].to_numpy()
    )


def _raw_effects(trained: Likelihood, area: np.ndarray, plain: np.ndarray, count: int) -> np.ndarray:
    """Each area's own experience against no territory, and 0 for an area with none."""
    pooled = Training.of(trained, area, plain)
    rows, eta = pooled.rows, pooled.other_terms + pooled.level(np.zeros(count))
    totals = rows.y * rows.size if rows.measured else rows.y
    observed, expected, size = (
        np.bincount(pooled.area, values, count) for values in (totals, rows.size * rows.mean(eta), rows.size)
    )
    if rows.measured:
        return np.divide(observed - expected, size, out=np.zeros(count), where=size > 0)
    if not rows.two_stages:
        return special.logit((observed + 0.5) / (size + 1)) - special.logit((expected + 0.5) / (size + 1))
    half = 0.5 * (trained.y[trained.y > 0].mean() if rows.in_money else 1.0)
    return np.log(np.where(observed > 0, observed / np.maximum(expected, 1e-300), half / np.maximum(expected, half)))
