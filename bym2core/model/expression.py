"""`expression:` priors. A parser of our own reads a fixed list of operations; nothing is ever executed as code."""

import re
from collections.abc import Callable

import numpy as np
from scipy import special

from bym2core.messages import InputError, listing, quoted

MAX_CHARACTERS = 2_000
_MAX_DEPTH = 40
_TOKEN = re.compile(r"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[A-Za-z_][A-Za-z0-9_.]*|<-|\*\*|\S)")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.]*")
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "pow": np.power,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    # zeta(2, x) takes about |x| steps for negative x, so those are left undefined.
    "trigamma": lambda x: special.zeta(2, np.where(x > 0, x, np.nan)),
    "return": np.asarray,
}


def evaluate(text: str, theta: np.ndarray) -> np.ndarray:
    """The value of the last statement, or of the first `return`, at each theta."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"An expression prior may have {MAX_CHARACTERS:,} characters, and this has {len(text):,}.")
    with np.errstate(all="ignore"):
        return _Reader(text, theta).statements() + np.zeros_like(theta)


class _Reader:
    """Recursive descent that computes as it reads."""

    def __init__(self, text: str, theta: np.ndarray) -> None:
        self._tokens: list[str] = ["", "", *reversed(_TOKEN.findall(text))]
        self._theta = theta
        self._values = {"theta": theta, "pi": np.asarray(np.pi)}
        self._variable: str | None = None
        self._depth = 0

    def statements(self) -> np.ndarray:
        value = None
        while self._tokens[-1]:
            if self._take(";"):
                continue
            returning, target = self._tokens[-1] == "return", None
            if _NAME.fullmatch(self._tokens[-1]) and self._tokens[-2] in ("=", "<-"):
                target, _ = self._tokens.pop(), self._tokens.pop()
            value = self._sum()
            if target:
                self._values[target] = value
            if self._tokens[-1]:
                self._expect(";")
            if returning:
                break
        if value is None:
            raise InputError("The expression prior is empty. Write the log density as a function of theta.")
        return value

    def _take(self, *options: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in options else ""

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise self._unexpected(f"'{token}'")

    def _unexpected(self, wanted: str) -> InputError:
        found = quoted(self._tokens[-1]) if self._tokens[-1] else "its end"
        return InputError(f"The expression prior has {found} where {wanted} should be.")

    def _sum(self) -> np.ndarray:
        value = self._product()
        while operator := self._take("+", "-"):
            value = _OPERATORS[operator](value, self._product())
        return value

    def _product(self) -> np.ndarray:
        value = self._signed()
        while operator := self._take("*", "/"):
            value = _OPERATORS[operator](value, self._signed())
        return value

    def _signed(self) -> np.ndarray:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise InputError(f"The expression prior is nested more than {_MAX_DEPTH} deep. Use assignments.")
        if sign := self._take("+", "-"):
            value = _OPERATORS[sign](0.0, self._signed())
        else:
            value = self._atom()
            if self._take("^", "**"):
                value = np.power(value, self._signed())
        self._depth -= 1
        return value

    def _atom(self) -> np.ndarray:
        token = self._tokens[-1]
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        if re.match(r"\.?[0-9]", token):
            return np.asarray(float(self._tokens.pop()))
        if not _NAME.fullmatch(token):
            raise self._unexpected("a number or a name")
        self._tokens.pop()
        return self._call(token) if self._take("(") else self._lookup(token)

    def _call(self, name: str) -> np.ndarray:
        if name not in _FUNCTIONS:
            raise InputError(f"An expression prior cannot call {quoted(name)}. It may call {listing(_FUNCTIONS, 20)}.")
        arguments = [self._sum()]
        if name == "pow":
            self._expect(",")
            arguments.append(self._sum())
        self._expect(")")
        return _FUNCTIONS[name](*arguments)

    def _lookup(self, name: str) -> np.ndarray:
        if name == "theta":
            self._variable = self._variable or name
        # As in R-INLA, the one name that is never assigned stands for theta.
        if name not in self._values and self._variable is None:
            self._variable, self._values[name] = name, self._theta
            del self._values["theta"]
        if name not in self._values:
            raise InputError(f"The expression prior uses {quoted(name)} before giving it a value.")
        return self._values[name]
