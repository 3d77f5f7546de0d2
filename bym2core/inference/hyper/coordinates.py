"""Coordinates in which the evidence is smooth and the hyperparameters' long tails are short.

phi becomes the angle 2 arcsin(sqrt(phi)), and a standard deviation becomes arcsinh(sigma / transition): like its
logarithm around the peak, and like itself near zero. An affine map then makes one unit a step of the grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from bym2core.inference.hyper.space import Space

_TRANSITION_BELOW_MODE = 1.0  # In log precision: the scale turns from logarithmic to linear at 0.6 of the modal sigma.
# For a share and for a standard deviation, per unit of spacing. However flat the posterior is, the effects change
# with the hyperparameters, so nodes must stay this close.
_LONGEST_STEPS, _FEWEST_STEPS = (0.33, 0.4), 6
_FURTHEST_INWARDS = 0.7  # In steps. Nodes that nearly coincide would make the interpolant ill-conditioned.


@dataclass(frozen=True)
class Coordinates:
    is_share: np.ndarray
    transition: np.ndarray
    """As a log precision."""
    bounds: np.ndarray
    """In theta."""
    origin: np.ndarray
    steps: np.ndarray
    """Upper triangular, so that phi, which comes after sigma, keeps to lines that end at 0 and 1."""

    @classmethod
    def around(cls, space: Space, theta: np.ndarray, curvature: np.ndarray, spacing: float) -> "Coordinates":
        plain = cls(
            space.is_share, theta + _TRANSITION_BELOW_MODE, space.bounds, np.zeros(len(theta)), np.eye(len(theta))
        )
        jacobian = (plain.warp(theta + 1e-4) - plain.warp(theta - 1e-4)) / 2e-4
        return plain.fitted_to(plain.warp(theta), np.linalg.inv(curvature) * np.outer(jacobian, jacobian), spacing)

    def fitted_to(self, centre: np.ndarray, covariance: np.ndarray, spacing: float) -> "Coordinates":
        low, high = self.warped_bounds
        longest = np.minimum(spacing * np.where(self.is_share, *_LONGEST_STEPS), (high - low) / _FEWEST_STEPS)
        steps = spacing * np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        steps = steps / np.maximum(1.0, (np.abs(steps) / longest[:, None]).max(axis=0))
        return replace(self, origin=centre, steps=steps)

    def warp(self, theta: np.ndarray) -> np.ndarray:
        return np.where(
            self.is_share, 2 * np.arctan(np.exp(theta / 2)), -np.arcsinh(np.exp((self.transition - theta) / 2))
        )

    def unwarp(self, warped: np.ndarray) -> np.ndarray:
        warped = np.clip(warped, *self.warped_bounds)
        with np.errstate(all="ignore"):
            theta = np.where(
                self.is_share, 2 * np.log(np.tan(warped / 2)), self.transition - 2 * np.log(np.sinh(-warped))
            )
        return np.clip(theta, *self.bounds)

    @property
    def warped_bounds(self) -> np.ndarray:
        return self.warp(self.bounds)

    def in_steps(self, theta: np.ndarray) -> np.ndarray:
        return (self.warp(theta) - self.origin) @ np.linalg.inv(self.steps).T

    def theta_at(self, index: tuple[int, ...]) -> np.ndarray | None:
        """The grid point, drawn in to the bounds; None if that would bring it too close to its neighbour."""
        low, high = self.warped_bounds
        place = np.array(index, dtype=float)
        for axis in reversed(range(len(place))):
            wanted = self.origin[axis] + self.steps[axis] @ place
            excess = (wanted - np.clip(wanted, low[axis], high[axis])) / self.steps[axis, axis]
            if abs(excess) > _FURTHEST_INWARDS:
                return None
            place[axis] -= excess
        return self.unwarp(self.origin + self.steps @ place)

    def cell(self, theta: np.ndarray, half_width: float = 0.5) -> np.ndarray:
        """The ends, in theta, of the span `half_width` steps to either side along each axis."""
        return self.unwarp(self.warp(theta) + np.outer([-half_width, half_width], np.diag(self.steps)))
