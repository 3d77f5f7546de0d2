"""A validation in words: what was found, and exactly what was tested."""

from dataclasses import replace

import numpy as np

from bym2core.analysis.checks.forecasts import FORECAST, LATEST, POOLED
from bym2core.analysis.checks.refits import target_of
from bym2core.analysis.checks.scoring import CURRENT, DELIVERED, NO_TERRITORY, Total, Validation
from bym2core.analysis.checks.trials import Trials
from bym2core.analysis.checks.validation import IID, spatial_title
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.messages import counted, quoted
from bym2core.model.latent import MODELS
from bym2core.settings import FactorSettings, ModelSettings

_CLEAR = 2.0  # Standard errors.
_NOTHING = "no area effects"
_OVER_TIME = {POOLED: "pooling the periods", LATEST: "the latest period alone"}
_BANDS = {"variance": "of least variance", "exposure": "of equal weight", "contiguous": "that are contiguous"}


def verdict(
    trials: Trials, model: ModelSettings, settings: FactorSettings, deviance: dict[str, np.ndarray], summed: Total
) -> str:
    def compared(method: str, rival: str) -> tuple[int, float, float]:
        """1 for clearly better and -1 for clearly worse, with the gain and its error."""
        gain, error = summed(deviance[rival] - deviance[method])
        return int(np.sign(gain)) * (abs(gain) > _CLEAR * error), gain, error

    def against(method: str, rival: str, words: str) -> str:
        side, gain, error = compared(method, rival)
        figures = _figures(abs(gain), error)
        if side:
            return f"is {'better' if side > 0 else 'worse'} than {words}, by {figures}."
        return f"cannot be told apart from {words}: it is {'ahead' if gain >= 0 else 'behind'} by {figures}."

    side, gain, error = compared(DELIVERED, NO_TERRITORY)
    unseen = "areas whose data it never saw" if trials.by == "areas" else "unseen data"
    if trials.held_out:
        said = [f"For {trials.held_out}, the delivered table {against(DELIVERED, NO_TERRITORY, _NOTHING)}"]
    elif side > 0:
        said = [f"The delivered table predicts {unseen} better than {_NOTHING}, by {_figures(gain, error)}."]
    else:
        found = against(DELIVERED, NO_TERRITORY, _NOTHING)
        said = [f"The delivered table does not clearly help to predict {unseen}. It {found}"]
    if CURRENT in deviance:
        said.append(f"It {against(DELIVERED, CURRENT, 'the current table')}")
    title = spatial_title(model)
    own = IID if model.model == "iid" else title
    limited = _is_limited(settings)
    if limited and trials.by != "period":
        said.append(f"It {against(DELIVERED, own, 'the same model with no limits or bands')}")
    before = "Before any limits or bands, the" if limited else "The"
    if trials.held_out:
        rivals = [against(FORECAST, name, words) for name, words in _OVER_TIME.items() if name in deviance]
        said.append(f"{before} forecast {' It '.join(rivals)}")
    elif trials.by == "areas":
        said.append("This is the evidence for areas without data, and not for what an area's own data add.")
    elif title in deviance:
        said.append(f"{before} {title} model {against(title, IID, 'one that ignores the map')}")
    return " ".join(said)


def _is_limited(settings: FactorSettings) -> bool:
    return any(limit is not None for limit in (settings.floor, settings.cap, settings.bands, settings.max_change))


def _figures(gain: float, error: float) -> str:
    """A deviance of measured values or of costs has their units, and so may be of any size."""
    shown = [f"{value:,.1f}" if error >= 1 else f"{value:.3g}" for value in (gain, error)]
    return f"{shown[0]} in deviance (standard error {shown[1]})"


def tested(trials: Trials, smoothing: Smoothing, settings: FactorSettings, unmoved: int) -> str:
    model, rows = smoothing.settings, trials.each[0].rows
    subject = target_of(model, settings).replace("-", " ") if model.cost else quoted(model.response)
    parts = [f"{subject} from the {MODELS[model.model].title} model", *_limits(settings, smoothing, unmoved)]
    if over_time := smoothing.estimate.over_time:
        period = settings.period or over_time.seen[-1]
        parts.append(f"made as the table for {period} is, but without the data of {trials.held_out}")
    power = f" with power {rows.variance_power:g}" if rows.takes_power else ""
    return f"Tested: {'; '.join(parts)}. Scored by {rows.title} deviance{power}, on {trials.how}."


def _limits(settings: FactorSettings, smoothing: Smoothing, unmoved: int) -> list[str]:
    parts = ["with area-level covariates folded in"] * settings.with_covariates
    if settings.base is not None:
        parts.append(f"relative to area {quoted(settings.base)}")
    ends = {"at least": settings.floor, "at most": settings.cap}
    parts.append(" and ".join(f"{name} {end:g}" for name, end in ends.items() if end is not None) or "no floor or cap")
    if settings.bands is None:
        parts.append("no bands")
    else:
        least = f", each at least {100 * settings.band_minimum:g}% of the whole" if settings.band_minimum else ""
        parts.append(f"{counted(settings.bands, 'band')} {_BANDS[settings.band_method]}{least}")
        if settings.move:
            parts.append(f"{counted(len(settings.move), 'area')} moved" + " where the bands allowed" * bool(unmoved))
    if (most := settings.max_change) is not None:
        amount = f"{100 * most:g}%" if smoothing.estimate.scale.multiplicative else f"{most:g}"
        parts.append(f"within {amount} of the current table")
    return parts


def gini_note(measured: bool) -> str:
    if measured:
        return "Measured values have no Gini index, since they are not shares of a total."
    return (
        "The Gini index is of the ordered Lorenz curve, with rows ranked by each method's prediction over that with "
        f"{_NOTHING}. It is 0 for a ranking that tells nothing, and higher is better."
    )


def current_notes(table: Factors) -> list[str]:
    notes = [
        "The current table takes the delivered one's place, with the same other terms. If it was made from these "
        "data, it has seen the held-out rows, which flatters it and any table that is held near it."
    ]
    if lacking := int(table.table["current"].isna().sum()):
        notes.append(f"It is scored at its average in the {counted(lacking, 'area')} that it lacks.")
    return notes


def from_earlier_release(found: Validation, model: ModelSettings, settings: FactorSettings) -> Validation:
    """Those tested the counts alone, with no limits. The scores are kept, but the verdict only beside that table."""
    subject = "claim frequency alone" if model.cost else quoted(model.response)
    latent = MODELS[model.model].title if found.held_out else spatial_title(model)
    how = f"a forecast of {found.held_out}" if found.held_out else f"{found.folds} folds, seed {found.seed}"
    said = f"Tested by an earlier release: {subject} from the {latent} model; no limits or bands; on {how}."
    same = target_of(model, settings) == "frequency" and latent == MODELS[model.model].title
    if same and not settings.with_covariates and not _is_limited(settings):
        words = found.verdict
    else:
        words = "The delivered table has not been tested: these scores are of another. Validate again to test it."
    return replace(found, verdict=f"{words} {said}", tested=said, by="period" if found.held_out else "rows")
