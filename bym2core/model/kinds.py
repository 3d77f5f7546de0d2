"""The hyperparameters that exist, and the kind of each."""

from enum import Enum

NOISE = "noise_sd"


class Kind(Enum):
    SD = "the standard deviation of an effect, handled as its log precision"
    NOISE_SD = "the standard deviation of a row about its predictor, handled as its log precision"
    SHARE = "a share of the variance, handled as its logit"


KINDS = {
    "sigma": Kind.SD,
    "sigma_structured": Kind.SD,
    "sigma_unstructured": Kind.SD,
    "phi": Kind.SHARE,
    "sigma_time": Kind.SD,
    "sigma_drift": Kind.SD,
    "phi_drift": Kind.SHARE,
    "sigma_shock": Kind.SD,
    "phi_shock": Kind.SHARE,
    NOISE: Kind.NOISE_SD,
}


def is_share(name: str) -> bool:
    return KINDS[name] is Kind.SHARE


def precision_name(name: str) -> str:
    """What a standard deviation is called when it is given as a precision. A share keeps its name."""
    return "noise_precision" if name == NOISE else name.replace("sigma", "precision")
