"""What follows from a structure alone: its scaling, its determinant and its distance from independence."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bym2core.cache import BoundedCache, cached
from bym2core.inference.linear.bordered import Bordered, ComponentSums, unit_columns
from bym2core.inference.linear.factorisation import Pattern
from bym2core.inference.linear.solvers import solver_name
from bym2core.inference.runtime import in_parallel
from bym2core.model.structure import Structure

CACHE: BoundedCache["Scaling"] = BoundedCache(4)  # Each holds a factorisation's pattern, and few maps are open at once.
# Values of logit(phi) at which the distance is computed. Each costs a factorisation, so large maps get fewer.
_FINE_KNOTS = np.linspace(-9.0, 7.0, 21)
_COARSE_KNOTS = np.array([-10.0, -7.0, -4.5, -2.3, -0.3, 1.8, 4.5])
_COARSE_FROM = 5_000


def scaling_of(structure: Structure) -> "Scaling":
    return CACHE.get((structure.key, solver_name()), lambda: Scaling(structure))


class Scaling:
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.pattern = Pattern(structure.root.T @ structure.root)
        self.sizes = np.bincount(structure.component)
        self.island = self.sizes[structure.component] == 1
        self.deficiency = int((self.sizes > 1).sum()) if structure.trends is None else structure.trends.shape[1]
        """The dimension of the null space once islands are standard normal."""
        generalised = self.without_null_space(np.ones(structure.size))
        self.variance = generalised.variance()
        """The diagonal of the unscaled structure's generalised inverse; 1 for an island."""
        self.factor = np.exp(np.bincount(structure.component, np.log(self.variance)) / self.sizes)
        """Each component's geometric mean variance."""
        self._log_determinant = generalised.log_determinant

    def without_null_space(self, scale: np.ndarray) -> Bordered:
        """The system of the structure times `scale`, held orthogonal to its null space."""
        structure, extra = self.structure, self.island.astype(float)
        local = ComponentSums.of(structure.component, (self.sizes > 1) & (structure.trends is None))
        border, corner = np.zeros((structure.size, 0)), np.zeros((0, 0))
        extra[local.anchors] += 1
        if structure.trends is not None and structure.anchors is not None:
            extra[structure.anchors] += 1
            border = np.hstack([structure.trends, unit_columns(structure.size, structure.anchors)])
            corner = np.diag(np.repeat([0.0, 1.0], len(structure.anchors)))
        return Bordered(self.pattern.factorise(scale, extra), local, border, corner)

    def log_pseudo_determinant(self, factor: np.ndarray) -> float:
        """With each component multiplied by its `factor`."""
        rank = self.sizes - (1 if self.structure.trends is None else self.deficiency)
        return self._log_determinant + float(rank @ np.log(factor))

    def distance(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """d, and its derivative in theta = logit(phi): d^2 = sum[phi (g - 1) - log(1 + phi (g - 1))].

        The null directions (g = 0) are exact. The others' sum rises from 0 like phi^2 to a known total at phi = 1,
        so the logit of its share of that total is nearly straight in theta, and a spline through a few
        sparse log determinants follows it.
        """
        total, spline = self._regular_part
        inside = np.clip(theta, spline.x[0], spline.x[-1])
        slope = spline(inside, 1)
        share = spline(inside) + slope * (theta - inside)
        phi = special.expit(theta)
        squared = total * special.expit(share) + self.deficiency * (np.logaddexp(0, theta) - phi)
        derivative = total * special.expit(share) * special.expit(-share) * slope + self.deficiency * phi**2
        return np.sqrt(squared), derivative / (2 * np.sqrt(squared))

    @cached
    def _regular_part(self) -> tuple[float, CubicSpline]:
        """The non-null directions' total at phi = 1, and a spline of the logit of their share of it."""
        scale = self.factor[self.structure.component]
        excess = float((self.variance / scale).sum()) - (self.structure.size - self.deficiency)
        log_determinant = self.log_pseudo_determinant(self.factor)

        def at(theta: float) -> float:
            phi, rest = special.expit(theta), special.expit(-theta)
            mixed = self.pattern.factorise(rest * scale, phi + rest * self.island).log_determinant()
            return phi * excess - (mixed - self.deficiency * np.log(phi) - log_determinant)

        large = self.structure.size >= _COARSE_FROM
        knots, total = _COARSE_KNOTS if large else _FINE_KNOTS, excess + log_determinant
        values = np.array(in_parallel(at, knots, large))
        return total, CubicSpline(knots, special.logit(values / total), bc_type="natural" if large else "not-a-knot")
