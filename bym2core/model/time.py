"""The terms that `time` adds to BYM2's b: the whole map's course g, drift and shocks.

    g ~ sigma_time^2 K      drift ~ sigma_drift^2 S(phi_drift) x K      shock ~ sigma_shock^2 S(phi_shock) x I

S is BYM2's covariance and K a scaled random walk's. Knorr-Held (2000) has the four types with phi at 0 or 1.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bym2core.messages import InputError, listing, quoted
from bym2core.model.latent import MODELS
from bym2core.model.latent.base import mixed_loadings, standard_deviation
from bym2core.notes import Remedy
from bym2core.settings import ModelSettings

MOST_AHEAD = 100
_EXPERT_DEFAULTS = {"constr": True, "scale_model": True, "adjust_components": True, "diagonal": 0.0, "rankdef": None}
_FREE = np.nan
# The structured share of the drift and of the shocks. None where the model lacks the term.
_SHARES: dict[str, tuple[float | None, float | None]] = {
    "both": (_FREE, _FREE),
    "drift": (_FREE, None),
    "shocks": (None, _FREE),
    "none": (None, None),
    "type1": (None, 0.0),
    "type2": (0.0, None),
    "type3": (None, 1.0),
    "type4": (1.0, None),
}


class Part(IntEnum):
    """The rows of a table of loadings, whose columns are the structured and the unstructured one."""

    AREA = 0
    DRIFT = 1
    SHOCK = 2


@dataclass(frozen=True)
class TimeModel:
    interaction: str
    forecast: int

    @property
    def _shares(self) -> dict[str, float | None]:
        return dict(zip(("drift", "shock"), _SHARES[self.interaction], strict=True))

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        names = ["sigma_time"]
        for term, share in self._shares.items():
            if share is not None:
                names += [f"sigma_{term}", *[f"phi_{term}"] * bool(np.isnan(share))]
        return tuple(names)

    @property
    def has_drift(self) -> bool:
        return self._shares["drift"] is not None

    @property
    def has_own_shocks(self) -> bool:
        """Whether each area has an independent effect in each period."""
        return self._shares["shock"] not in (None, 1.0)

    @property
    def changes_follow_map(self) -> bool:
        return any(share not in (None, 0.0) for share in self._shares.values())

    def loadings(self, theta: dict[str, np.ndarray]) -> np.ndarray:
        """Along the last axis: s and t of each `Part`, then sigma_time."""
        found = list(mixed_loadings(theta["sigma"], theta["phi"]))
        for term, share in self._shares.items():
            if share is None:
                found += [np.zeros_like(found[0])] * 2
            elif np.isnan(share):
                found += mixed_loadings(theta[f"sigma_{term}"], theta[f"phi_{term}"])
            else:
                found += [standard_deviation(theta[f"sigma_{term}"]) * part for part in (share, 1 - share)]
        return np.stack([*found, standard_deviation(theta["sigma_time"])], axis=-1)


def time_model(settings: ModelSettings, extraconstr: object = None) -> TimeModel | None:
    """None without `time`. It refuses what cannot be fitted over time."""
    plain = ModelSettings()
    if settings.time is None:
        if given := [name for name in ("interaction", "forecast") if getattr(settings, name) != getattr(plain, name)]:
            raise InputError(
                f"{listing(given)} needs the column of periods. Name it, or leave that out.", asks_for="time"
            )
        return None
    pooled = Remedy.of("Pool the periods", time=None, interaction=plain.interaction, forecast=plain.forecast)
    if settings.model != plain.model:
        raise InputError(
            f"{MODELS[settings.model].title} cannot be followed over time, since drift and shocks are built from "
            "BYM2's own two parts.",
            remedies=[Remedy.of("Use BYM2", model=plain.model), pooled],
        )
    expert = [name for name, usual in _EXPERT_DEFAULTS.items() if getattr(settings, name) not in (None, usual)]
    if expert or extraconstr is not None:
        raise InputError(
            f"{listing(expert or ['extraconstr'])} cannot be used over time, since all the terms share one scaled "
            "structure that sums to zero on each part of the map. Leave that out.",
            remedies=[pooled],
        )
    if settings.time in settings.joint_terms:
        roles = ("covariates", "smooth", "categorical")
        rest = {role: [name for name in getattr(settings, role) if name != settings.time] for role in roles}
        raise InputError(
            f"{quoted(settings.time)} holds the periods, whose course is fitted already, so it cannot be a covariate.",
            remedies=[Remedy.of("Leave the covariate out", **{k: v for k, v in rest.items() if getattr(settings, k)})],
        )
    if not 0 <= settings.forecast <= MOST_AHEAD:
        raise InputError(f"Forecast from 0 to {MOST_AHEAD} periods, not {settings.forecast}.", asks_for="forecast")
    return TimeModel(settings.interaction, settings.forecast)
