"""A model's hyperparameters: their priors, ranges and starting values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bym2core.messages import InputError, listing, quoted
from bym2core.model.families import FAMILIES
from bym2core.model.kinds import KINDS, NOISE, Kind, is_share, precision_name
from bym2core.model.priors import Prior, named_prior, parse_prior
from bym2core.settings import ModelSettings

LOGIT_PHI_RANGE = (-12.0, 12.0)  # Where R-INLA cuts its PC prior, whose tail towards phi = 1 hardly falls.
SIGMA_RANGE = (1e-5, 1e3)
"""In units of the response's scale. Beyond these, effects are nil or boundless for any purpose."""


@dataclass(frozen=True)
class Hyperparameter:
    name: str
    prior: Prior
    scale: float = 1.0
    """The size of standard deviation that the response suggests."""
    initial: float | None = None
    """On the internal scale."""
    fixed: bool = False
    literal: bool = False
    """The prior takes no account of `scale`, so the range must reach where priors in plain units lie too."""

    @property
    def kind(self) -> Kind:
        return KINDS[self.name]

    @property
    def is_share(self) -> bool:
        return self.kind is Kind.SHARE

    @property
    def bounds(self) -> tuple[float, float]:
        scales = sorted([self.scale, 1.0 if self.literal else self.scale])
        low, high = LOGIT_PHI_RANGE if self.is_share else -2 * np.log(np.multiply(scales, SIGMA_RANGE))[::-1]
        return max(low, self.prior.support[0]), min(high, self.prior.support[1])

    def natural(self, theta: Any) -> np.ndarray:
        """The share, or the standard deviation."""
        return special.expit(theta) if self.is_share else np.exp(-0.5 * np.asarray(theta))


def chosen_hyperparameters(settings: ModelSettings, scales: dict[str, float]) -> list[Hyperparameter]:
    """The preset's priors with the user's changes, for the hyperparameters named in `scales`."""
    priors = {name: value for name, value, _ in _by_name(settings.prior, scales, "prior")}
    initial, fixed = (
        {name: _internal(name, value, precision) for name, value, precision in _by_name(given, scales, what)}
        for given, what in ((settings.initial, "initial"), (settings.fixed, "fixed"))
    )
    both = [name for name in fixed if name in priors or name in initial]
    if both:
        raise InputError(f"{listing(both)} is fixed, so a prior or an initial value would do nothing. Give only one.")
    return [
        Hyperparameter(
            name,
            parse_prior(priors[name], name) if name in priors else _preset(settings, name, scale),
            scale,
            fixed.get(name, initial.get(name)),
            name in fixed,
        )
        for name, scale in scales.items()
    ]


def mentions_noise(settings: ModelSettings) -> bool:
    """Any mention of the noise adds it to a model that would otherwise have none."""
    named = (name for name, _ in (*settings.prior, *settings.fixed, *settings.initial))
    return any(name in (NOISE, precision_name(NOISE)) for name in named)


def _preset(settings: ModelSettings, name: str, scale: float) -> Prior:
    preset = settings.priors
    if is_share(name):
        return named_prior("pc" if preset == "pc" else "beta", (0.5, 0.5), name)
    if preset == "pc":
        return named_prior("pc.prec", (FAMILIES[settings.family].largest_sigma * scale, 0.01), name)
    return named_prior("halfnormal", (scale,), name)


def _by_name(given: tuple[tuple[str, Any], ...], known: dict[str, float], what: str) -> list[tuple[str, Any, bool]]:
    """Each entry's hyperparameter and value, and whether it was named as a precision."""
    names = {precision_name(name): name for name in known} | {name: name for name in known}
    unknown = [name for name, _ in given if name not in names]
    if unknown:
        raise InputError(f"'{what}' names {listing(unknown)}, but this model's hyperparameters are {listing(known)}.")
    if len({names[name] for name, _ in given}) < len(given):
        raise InputError(f"'{what}' names a hyperparameter twice, as a standard deviation and a precision. Give one.")
    return [(names[name], value, name != names[name]) for name, value in given]


def _internal(name: str, given: Any, precision: bool) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = np.nan
    if is_share(name):
        if not 0 < value < 1:
            raise InputError(f"{name} must lie between 0 and 1, not {quoted(given)}. For 0 use iid, and for 1 besag.")
        return float(special.logit(value))
    if not 1e-50 < value < 1e50:
        raise InputError(f"{precision_name(name) if precision else name} must be positive, not {quoted(given)}.")
    return float(np.log(value) if precision else -2 * np.log(value))
