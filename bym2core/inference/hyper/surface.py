"""The hyperparameters' posterior on a fine grid: the evidence interpolated between nodes, times the exact prior."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from bym2core.inference.hyper.coordinates import Coordinates
from bym2core.inference.hyper.mode import Space

_REACH = 1.3  # How far past the nodes the evidence is extrapolated, in steps.
_DEEPEST = 20.0


@dataclass(frozen=True)
class Surface:
    axes: tuple[np.ndarray, ...]
    widths: tuple[np.ndarray, ...]
    mass: np.ndarray
    """Sums to 1, with one dimension per axis."""
    log_evidence: float

    def mesh(self) -> list[np.ndarray]:
        return list(np.meshgrid(*self.axes, indexing="ij"))


class Interpolation:
    """`log_mass` is the posterior mass of each node's cell, up to a constant."""

    def __init__(
        self,
        space: Space,
        coordinates: Coordinates,
        theta: np.ndarray,
        evidence: np.ndarray,
        log_mass: np.ndarray,
        points: int,
    ) -> None:
        self._nodes, self._node_theta, self._is_share = coordinates.in_steps(theta), theta, coordinates.is_share
        # A cliff far from the mass would ring through the interpolant, so it is softened.
        beyond = np.maximum(log_mass.max() - log_mass - _DEEPEST, 0)
        self._top = evidence[log_mass.argmax()]
        self._evidence = np.minimum(evidence - self._top + beyond - 5 * np.log1p(beyond / 5), 1e3)
        self._axes = _axes(coordinates, theta, points)
        self._widths = tuple(np.diff(np.r_[axis[0], (axis[1:] + axis[:-1]) / 2, axis[-1]]) for axis in self._axes)
        every = np.column_stack([grid.ravel() for grid in np.meshgrid(*self._axes, indexing="ij")])
        places = coordinates.in_steps(every)
        distance, nearest = KDTree(self._nodes).query(places, distance_upper_bound=_REACH)
        self._covered = np.isfinite(distance)
        self.theta, self.places = every[self._covered], places[self._covered]
        self.distance, self.nearest = distance[self._covered], nearest[self._covered]
        parts = zip(space.priors, self._axes, self._widths, strict=True)
        log_prior = reduce(np.add.outer, [prior.log_density(axis) + np.log(width) for prior, axis, width in parts])
        self._log_prior = log_prior.ravel()[self._covered]
        self.mass, self._log_total = self.mass_by("cubic")

    def mass_by(self, kernel: str) -> tuple[np.ndarray, float]:
        log_mass = RBFInterpolator(self._nodes, self._evidence, kernel=kernel, degree=2)(self.places) + self._log_prior
        mass = np.exp(log_mass - log_mass.max())
        return mass / mass.sum(), float(np.log(mass.sum()) + log_mass.max())

    def surface(self) -> Surface:
        mass = np.zeros(len(self._covered))
        mass[self._covered] = self.mass
        shape = [len(axis) for axis in self._axes]
        return Surface(self._axes, self._widths, mass.reshape(shape), float(self._top + self._log_total))

    def node_weights(self) -> np.ndarray:
        """The mass nearest to each node, tilted until the nodes have the posterior's mean and covariance.

        Nearest mass alone would widen the posterior by a twelfth of a step squared.
        """
        weights = np.bincount(self.nearest, self.mass, len(self._nodes))
        weights[weights < 1e-5 / len(weights)] = 0.0
        centre, pairs = self.mass @ self.places, np.triu_indices(self._nodes.shape[1])

        def features(places: np.ndarray) -> np.ndarray:
            return np.hstack([places - centre, (places - centre)[:, pairs[0]] * (places - centre)[:, pairs[1]]])

        kept = weights > 0
        excess = features(self._nodes[kept]) - self.mass @ features(self.places)
        # The effects' variance follows sigma^2, whose mean a thin far tail can rule.
        variances = np.exp(-self.theta[:, ~self._is_share])
        relative = np.exp(-self._node_theta[kept][:, ~self._is_share]) / (self.mass @ variances) - 1
        excess = np.hstack([excess, relative])
        tilt, ridge = np.zeros(excess.shape[1]), 1e-3
        for _ in range(30):
            log_tilted = np.log(weights[kept]) + excess @ tilt
            tilted = np.exp(log_tilted - log_tilted.max())
            tilted /= tilted.sum()
            gap = tilted @ excess
            spread = (excess - gap).T @ (tilted[:, None] * (excess - gap))
            step = np.linalg.solve(spread + ridge * np.eye(len(tilt)), gap + ridge * tilt)
            tilt -= step / max(1.0, np.abs(excess @ step).max())
        weights[kept] = tilted
        return weights


def _axes(coordinates: Coordinates, theta: np.ndarray, points: int) -> tuple[np.ndarray, ...]:
    """Points spread partly evenly in the warped coordinate, for the peak, and partly in theta, for the tails."""
    low, high = coordinates.cell(theta.min(axis=0), _REACH)[0], coordinates.cell(theta.max(axis=0), _REACH)[1]
    share = np.linspace(0, 1, 4001)
    dense = low + share[:, None] * (high - low)
    warped = coordinates.warp(dense)
    progress = 0.7 * (warped - warped[0]) / (warped[-1] - warped[0]) + 0.3 * share[:, None]
    return tuple(
        np.interp(np.linspace(0, 1, points), along, axis) for along, axis in zip(progress.T, dense.T, strict=True)
    )
