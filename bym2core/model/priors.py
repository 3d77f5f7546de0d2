"""Priors on hyperparameters, as log densities of theta: a log precision, or the logit of phi."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bym2core.messages import InputError, quoted, require_choice
from bym2core.model import expression
from bym2core.model.kinds import is_share

LogDensity = Callable[[np.ndarray], np.ndarray]
_MAX_TABLE_POINTS = 20_000


@dataclass(frozen=True)
class Prior:
    text: str
    log_density: LogDensity | None
    """Up to a constant. None for the PC prior on phi, which needs the graph."""
    parameters: tuple[float, ...] = ()
    support: tuple[float, float] = (-np.inf, np.inf)


def _pc_precision(theta: np.ndarray, upper: float, alpha: float) -> np.ndarray:
    return np.log(alpha) / upper * np.exp(-theta / 2) - theta / 2


def _cut_normal_sd(theta: np.ndarray, mean: float, precision: float) -> np.ndarray:
    return -0.5 * precision * (np.exp(-theta / 2) - mean) ** 2 - theta / 2


def _pc_gamma(theta: np.ndarray, rate: float) -> np.ndarray:
    shape = np.exp(theta)
    large = shape > 1e4  # The direct forms cancel there.
    excess = np.where(large, 1 / (2 * shape) + 1 / (12 * shape**2), theta - special.digamma(shape))
    slope = np.where(large, 1 / (2 * shape) + 1 / (6 * shape**2), shape * special.zeta(2, shape) - 1)
    distance = np.sqrt(2 * excess)
    return -rate * distance + np.log(slope / distance)


def _jeffreys_df(theta: np.ndarray) -> np.ndarray:
    df = 2 + np.exp(theta)
    direct = special.zeta(2, df / 2) - special.zeta(2, (df + 1) / 2) - 2 * (df + 3) / (df * (df + 1) ** 2)
    series = (6 - 12 / df + 14 / df**2 - 12 / df**3) / df**4
    return theta + 0.5 * np.log(df / (df + 3) * np.where(df > 200, series, direct))


@dataclass(frozen=True)
class _Named:
    log_density: Callable[..., np.ndarray] | None
    parameters: tuple[str, ...] = ()
    allowed: Callable[..., bool] = lambda *values: all(value > 0 for value in values)
    requirement: str = "positive parameters"
    only_for: str = ""


_NORMAL = _Named(
    lambda theta, mean, precision: -0.5 * precision * (theta - mean) ** 2,
    ("mean", "precision"),
    lambda mean, precision: precision >= 0,
    "a precision of zero or more",
)
_CATALOGUE = {
    "pc.prec": _Named(_pc_precision, ("U", "alpha"), lambda u, a: u > 0 and 0 < a < 1, "U > 0 and 0 < alpha < 1"),
    "pc": _Named(
        None, ("u", "alpha"), lambda u, a: 0 < u < 1 and a not in (0, 1), "0 < u < 1, alpha not 0 or 1", "phi"
    ),
    "loggamma": _Named(lambda theta, shape, rate: shape * theta - rate * np.exp(theta), ("shape", "rate")),
    "normal": _NORMAL,
    "gaussian": _NORMAL,
    "laplace": _Named(
        lambda theta, mean, precision: -np.sqrt(2 * precision) * np.abs(theta - mean),
        ("mean", "precision"),
        lambda mean, precision: precision > 0,
        "a positive precision",
    ),
    "logtnormal": _Named(_cut_normal_sd, _NORMAL.parameters, _NORMAL.allowed, _NORMAL.requirement),
    "halfnormal": _Named(lambda theta, scale: _cut_normal_sd(theta, 0, scale**-2), ("scale",), only_for="sigma"),
    "beta": _Named(
        lambda theta, a, b: a * special.log_expit(theta) + b * special.log_expit(-theta), ("a", "b"), only_for="phi"
    ),
    "pc.mgamma": _Named(_pc_gamma, ("rate",)),
    "jeffreystdf": _Named(_jeffreys_df),
    "flat": _Named(np.zeros_like),
}


def named_prior(name: str, parameters: Sequence[object], target: str) -> Prior:
    """A prior from the catalogue, for the hyperparameter `target`."""
    name = name.lower().replace("half-normal", "halfnormal").replace("logtgaussian", "logtnormal")
    name = "pc.prec" if name == "pc" and not is_share(target) else name
    require_choice("prior", name, [*_CATALOGUE, "table: ...", "expression: ..."] if ":" not in name else _CATALOGUE)
    entry = _CATALOGUE[name]
    if entry.only_for and (entry.only_for == "phi") != is_share(target):
        raise InputError(f"The {name} prior is for {entry.only_for}, not for {target}. Choose another.")
    values = _numbers(parameters, f"the {name} prior")
    if len(values) != len(entry.parameters):
        raise InputError(f"Write this prior as {name}({', '.join(entry.parameters)}); it got {len(values)} numbers.")
    text = f"{name}({', '.join(f'{value:.6g}' for value in values)})" if len(values) else name
    if not entry.allowed(*values):
        raise InputError(f"The prior {text} is not valid: it needs {entry.requirement}.")
    density = entry.log_density
    return Prior(text, (lambda theta: density(theta, *values)) if density else None, tuple(values.tolist()))


def parse_prior(given: object, target: str) -> Prior:
    """From text such as 'pc.prec(1, 0.01)', 'table: ...' or 'expression: ...', or from a function of theta."""
    if isinstance(given, Prior):
        return given
    if callable(given):
        return Prior("a Python function", np.vectorize(partial(_one_number, given), otypes=[float]))
    kind, colon, body = str(given).strip().partition(":")
    if colon and kind.strip().lower() == "expression":
        expression.evaluate(body, np.zeros(1))
        return Prior(f"expression: {body.strip()}", lambda theta: expression.evaluate(body, theta))
    if colon and kind.strip().lower() == "table":
        return _table(body)
    call = re.fullmatch(r"([\w.-]+)\s*(?:\(([^()]*)\))?", str(given).strip())
    if not call:
        raise InputError(f"The prior {quoted(given)} cannot be read. Write a name and numbers, as in pc.prec(1, 0.01).")
    return named_prior(call[1], (call[2] or "").replace(",", " ").split(), target)


def _one_number(function: Callable[[float], Any], theta: float) -> float:
    value = function(theta)
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"A prior's function must return one log density, not {quoted(value)}.") from None


def _numbers(values: Sequence[object], where: str) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (np.abs(numbers) < 1e100).all():
        raise InputError(f"Only finite numbers can stand in {where}, not {quoted(values)}.")
    return numbers


def _table(body: str) -> Prior:
    numbers = _numbers(body.replace(",", " ").split(), "a table prior")
    if len(numbers) % 2 or not 8 <= len(numbers) <= 2 * _MAX_TABLE_POINTS:
        raise InputError(f"A table prior needs 4 to {_MAX_TABLE_POINTS:,} pairs of theta and log density.")
    for theta, log_density in (numbers.reshape(-1, 2).T, numbers.reshape(2, -1)):
        if (np.diff(theta) > 1e-9).all():
            spline = CubicSpline(theta, log_density, bc_type="natural")
            text = f"table of {len(theta)} points from {theta[0]:g} to {theta[-1]:g}"
            return Prior(text, spline, support=(theta[0], theta[-1]))
    raise InputError("The values of theta in a table prior must rise. Write pairs: theta, log density, theta, ...")
