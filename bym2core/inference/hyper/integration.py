"""What integrating over the hyperparameters gives, whichever way it is done. `grid.py` is one way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from bym2core.inference.ep.propagation import Propagator, State
from bym2core.inference.hyper.mode import Mode
from bym2core.inference.hyper.space import Space
from bym2core.messages import Progress

Summary = TypeVar("Summary")
"""Whatever the caller keeps of the state at each node."""

EP_DID_NOT_SETTLE = "expectation propagation did not settle"


@dataclass(frozen=True)
class Histogram:
    """The joint mass of two hyperparameters, between edges on their internal scales."""

    edges: tuple[np.ndarray, np.ndarray]
    mass: np.ndarray


class HyperPosterior(Protocol):
    """The posterior of the free hyperparameters, on their internal scales."""

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood."""

    def marginal(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """theta and its density, finely spaced."""

    def pair(self, one: str, other: str) -> Histogram: ...

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Many points, one per row, and their masses: enough to give the distribution of any function of theta."""


@dataclass(frozen=True)
class Integration(Generic[Summary]):
    hyperparameters: HyperPosterior
    nodes: list[Summary]
    weights: np.ndarray
    """They sum to 1. Every other marginal is a mixture over the nodes with these weights."""
    evaluations: int
    doubts: tuple[str, ...]
    """Why the result cannot be called converged; empty if it can."""


class Integrator(Protocol):
    def __call__(
        self,
        propagator: Propagator,
        space: Space,
        mode: Mode,
        summarise: Callable[[State], Summary],
        progress: Progress,
    ) -> Integration[Summary]: ...


@dataclass(frozen=True)
class _AllFixed:
    log_evidence: float

    def marginal(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        raise KeyError(name)

    def pair(self, one: str, other: str) -> Histogram:
        raise KeyError(one)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((1, 0)), np.ones(1)


def at_one_point(
    propagator: Propagator, space: Space, mode: Mode, summarise: Callable[[State], Summary], progress: Progress
) -> Integration[Summary]:
    """The `Integrator` for a model whose hyperparameters are all fixed."""
    doubts = () if mode.state.converged else (EP_DID_NOT_SETTLE,)
    return Integration(_AllFixed(mode.state.log_evidence), [summarise(mode.state)], np.ones(1), 1, doubts)
