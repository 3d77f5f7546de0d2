"""What the posteriors of a map and of a map over time have in common."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.conditional import Conditional
from bym2core.inference.ep.field import Field
from bym2core.inference.ep.moments import NodeSummary, Profile
from bym2core.inference.ep.thin import ThinPosterior
from bym2core.inference.hyper.integration import HyperPosterior, Integration
from bym2core.inference.hyper.mixture import Mixture, Tabulated
from bym2core.inference.hyper.space import Space
from bym2core.model.problem import Problem
from bym2core.notes import Caution

_AT_THE_END, _MASS_AT_THE_END = 0.5, 0.02  # In theta; and about as much as lies beyond a reported quantile.


@dataclass(frozen=True)
class Integrated(ABC):
    problem: Problem
    field: Field
    space: Space
    integration: Integration[NodeSummary]
    profile: Profile
    precision: AreaPrecision
    """At the highest peak."""
    _: KW_ONLY
    thin: ThinPosterior | None = None
    """What leans on coefficients with few events, and so is not described by the nodes' moments."""

    @property
    def hyperparameters(self) -> HyperPosterior:
        return self.integration.hyperparameters

    @property
    def weights(self) -> np.ndarray:
        return self.integration.weights

    @property
    def nodes(self) -> list[NodeSummary]:
        return self.integration.nodes

    @property
    def likeliest(self) -> NodeSummary:
        """A node that can stand for them all."""
        return self.nodes[self.weights.argmax()]

    @abstractmethod
    def moments(self, node: NodeSummary, name: str) -> np.ndarray: ...

    @abstractmethod
    def conditional(self, node: NodeSummary) -> Conditional:
        """The node's Gaussian again, for covariances between areas."""

    def mixture(self, name: str) -> Mixture:
        """total, structured, unstructured, u, fitted or coefficients."""
        tabulated = Tabulated.of(self.thin.coefficients) if self.thin and name == "coefficients" else None
        return Mixture(self.weights, [self.moments(node, name) for node in self.nodes], tabulated)

    def mean(self, name: str) -> np.ndarray:
        """Of what the nodes hold under this name."""
        return self.weights @ np.array([node.moments[name][0] for node in self.nodes])

    def node_effects(self) -> np.ndarray:
        """The mean of all that a row's predictor takes from its node."""
        return self.mean("total")


def with_range_cautions(space: Space, posterior: HyperPosterior) -> Space:
    """Says so where the data, and not a cut prior, press a standard deviation against the end of its range."""
    points, mass = posterior.points()
    priors = []
    for prior, theta in zip(space.priors, points.T, strict=True):
        hyper, notes = prior.hyperparameter, prior.notes
        for end in prior.bounds:
            if not hyper.is_share and not notes and mass[np.abs(theta - end) < _AT_THE_END].sum() > _MASS_AT_THE_END:
                notes += (
                    Caution(
                        f"{hyper.name} lies against the end of the range fitted, {hyper.natural(end):.3g}, so its own "
                        "figures are only a bound. Look for duplicated rows, or a covariate that repeats the response."
                    ),
                )
        priors.append(replace(prior, notes=notes))
    return replace(space, priors=tuple(priors))
