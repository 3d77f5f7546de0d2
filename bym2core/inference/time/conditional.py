"""The Gaussian posterior of a map over time, given the hyperparameters and a Gaussian site on each row.

Area i's predictors over the periods are B x_i + v_i + X_i z. The columns of x are independent fields, v_i has
covariance K_v, and z is the border: the coefficients, and g standardised. With C_i the precisions of its cells,

    W_i = (K_v + C_i^-1)^-1        x has precision Q + B' W_i B

B is rotated so that B' W_i B is nearly diagonal. Its diagonal then parts the columns into problems of the map's own
size, which precondition the means, and which say what the rest of the map tells each area. docs/engine.md derives it.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from bym2core.cache import cached
from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.conditional import Latent, Term
from bym2core.inference.linear.bordered import row_dot
from bym2core.inference.linear.solvers import NumericalError
from bym2core.inference.time.blocks import each_times, flat, inverted, mixed, outer_sum, times
from bym2core.inference.time.cavity import Cavity
from bym2core.inference.time.fields import Fields
from bym2core.inference.time.rotation import rotated
from bym2core.inference.time.walk import Spectra
from bym2core.model.problem import CoefficientPrior
from bym2core.model.time import Part

_NO_DATA = 1e-60  # An empty cell's precision. Every formula keeps its relative accuracy, so none needs a special case.
# Squared errors: of a mean, in posterior variances and as a share of itself; and as a share of the border's precision.
_MEAN_ERROR, _MEAN_SHARE, _ROUNDING_SHARE, _BORDER_SHARE = 1e-6, 1e-6, 1e-20, 1e-5


class Setting(Protocol):
    """What stays the same from sweep to sweep."""

    @property
    def coefficient_prior(self) -> CoefficientPrior: ...

    @property
    def fields(self) -> Fields: ...

    @property
    def exact_course(self) -> bool:
        """Whether the fields' response to g takes a solve for each period, in place of one for all."""

    @property
    def exact_fields(self) -> bool:
        """Whether variances take a block factorisation, in place of one for each field."""


@dataclass(frozen=True)
class Border:
    """What a unit of each of the border's unknowns does, when x and v follow it."""

    response: np.ndarray
    """H: x falls by this."""
    weighted: np.ndarray
    """W (X - B H): v falls by K_v times this, and the predictors rise by C^-1 times it."""
    residual: np.ndarray
    """What H leaves unsolved, and the means make up for."""
    covariance: np.ndarray
    log_determinant: float


class TimeConditional:
    """A `Conditional`. In its `Latent`, u is x and then g's standard normals, v is K_v^-1 v, and the total has g."""

    def __init__(self, setting: Setting, spectra: Spectra, precision: AreaPrecision) -> None:
        self._setting, self._prior, self.spectra, self.precision = (
            setting,
            setting.coefficient_prior,
            spectra,
            precision,
        )
        self.fields = fields = setting.fields
        walk, self.coefficients = spectra.walk, precision.centre.shape[1]
        self.cell_precision = np.maximum(precision.total, _NO_DATA).reshape(-1, len(walk.basis))
        self._has_data = self.cell_precision > _NO_DATA
        self.own_covariance = walk.matrix(spectra.unstructured.sum(axis=0))
        self._weight = inverted(self.own_covariance, 1 / self.cell_precision)[0]
        root = (walk.basis * np.sqrt(spectra.structured.sum(axis=0)))[:, : fields.copies]
        self.root = root = rotated(root, self._weight, self.cell_precision.sum(axis=1))
        outer = np.einsum("sk,tk->stk", root, root).reshape(-1, fields.copies)
        self.apart = fields.weighted(np.maximum(flat(self._weight) @ outer, 0))
        self.border = self._border()

    @property
    def unstructured(self) -> float:
        """The standard deviation of what a cell shares with no other."""
        return float(self.spectra.loadings[2 * Part.SHOCK + 1])

    def _precision_times(self, x: np.ndarray) -> np.ndarray:
        return times(each_times(times(x, self.root.T), self._weight), self.root)

    def _border(self) -> Border:
        """Its precision is taken as a sum of squares at H, so that H's error counts only to second order."""
        course, (areas, periods), p = self.spectra.course_root, self.cell_precision.shape, self.coefficients
        design = np.empty((p + periods - 1, areas, periods))
        design[:p], design[p:] = self.precision.centre.T.reshape(p, areas, periods), course.T[:, None]
        held = np.eye(len(design))
        held[:p, :p] = self.precision.within + self._prior.root.T @ self._prior.root
        exact = len(design) if self.fields.copies == 1 or self._setting.exact_course else p
        weighted = each_times(design[:exact], self._weight)
        most = row_dot(flat(design[:exact]), flat(weighted)) + np.diag(held)[:exact]
        response, of_prior = np.empty((2, len(design), areas, self.fields.copies))
        response[:exact], of_prior[:exact] = self.apart.solve_coupled(
            times(weighted, self.root),
            self._precision_times,
            lambda gained: np.maximum(_BORDER_SHARE * (most - gained), _ROUNDING_SHARE * most),
        )
        if exact < len(design):
            # Along a column of B, g moves that column's field and hardly any other. So one solve serves them all.
            weights, along = self.apart.weights, np.linalg.solve(self.root, course).T[:, None]
            level = self.apart.solve(weights[None])
            response[p:], of_prior[p:] = along * level, along * (weights * (1 - level))
        design -= times(response, self.root.T)
        weighted = each_times(design, self._weight)
        precision = held + flat(design) @ flat(weighted).T + flat(response) @ flat(of_prior).T
        if not np.isfinite(precision).all():
            raise NumericalError("The coefficients are not determined.")
        factor = linalg.cho_factor((precision + precision.T) / 2)
        covariance, log_determinant = linalg.cho_solve(factor, np.eye(len(held))), 2 * np.log(np.diag(factor[0])).sum()
        return Border(response, weighted, times(weighted, self.root) - of_prior, covariance, float(log_determinant))

    def mean(self, linear: np.ndarray) -> Latent:
        return self.solve(*self.precision.linear_terms(linear))

    mean_shift = mean

    def solve(self, on_cells: np.ndarray, on_beta: np.ndarray, on_course: np.ndarray | float = 0.0) -> Latent:
        """The covariance times linear terms on the cells' predictors, on beta within cells, and on g's normals."""
        border, p, sets = self.border, self.coefficients, on_cells.shape[1]
        pseudo_data = on_cells.T.reshape(sets, *self.cell_precision.shape) / self.cell_precision
        on_border, residual = flat(border.weighted) @ flat(pseudo_data).T, flat(border.residual)
        on_border[:p] += on_beta
        on_border[p:] += on_course
        z = border.covariance @ on_border

        def precision_times(x: np.ndarray) -> np.ndarray:
            return self._precision_times(x) - mixed(flat(x) @ residual.T @ border.covariance, border.residual)

        weighted = each_times(pseudo_data, self._weight)
        rounding = _ROUNDING_SHARE * row_dot(flat(weighted), flat(np.where(self._has_data, pseudo_data, 0)))
        x = self.apart.solve_coupled(
            times(weighted, self.root) - mixed(z.T, border.residual),
            precision_times,
            lambda gained: np.maximum(
                np.minimum(_MEAN_ERROR, _MEAN_SHARE * gained), np.abs(rounding) + _ROUNDING_SHARE * gained
            ),
        )[0]
        z -= border.covariance @ (residual @ flat(x).T)
        slope = each_times(pseudo_data - times(x, self.root.T), self._weight) - mixed(z.T, border.weighted)
        x -= mixed(z.T, border.response)
        total = (
            times(x, self.root.T) + times(slope, self.own_covariance) + (self.spectra.course_root @ z[p:]).T[:, None]
        )
        return Latent(np.vstack([flat(x).T, z[p:]]), flat(slope).T, z[:p], flat(total).T)

    def parts(self, latent: Latent) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, K_v^-1 v and g's standard normals, with the sets first."""
        (areas, periods), sets = self.cell_precision.shape, latent.u.shape[1]
        x, normals = np.split(latent.u, [areas * self.fields.copies])
        return x.T.reshape(sets, areas, -1), latent.v.T.reshape(sets, areas, periods), normals.T

    def effect(self, latent: Latent, structured: np.ndarray, unstructured: np.ndarray) -> np.ndarray:
        """The sum of the terms that have these spectra, as far as the data tell it."""
        (x, slope, _), walk = self.parts(latent), self.spectra.walk
        return times(x, self.root.T @ walk.matrix(self.spectra.share(structured))) + times(
            slope, walk.matrix(unstructured)
        )

    def predictors(self, latent: Latent) -> np.ndarray:
        rows = self.precision.rows
        return latent.total.take(rows.node, axis=0) + rows.design @ latent.beta

    def field_precisions(self) -> np.ndarray:
        """B' W_i B for each area."""
        return self.root.T @ times(self._weight, self.root)

    @cached
    def cavity(self) -> Cavity:
        if self._setting.exact_fields:
            return Cavity.exact(self.fields, self.field_precisions())
        return Cavity.apart(self.fields, self.apart)

    @cached
    def _local(self) -> tuple[np.ndarray, float, np.ndarray]:
        covariance = self.cavity.between(self.root, self.root)
        covariance += self.own_covariance
        weight, log_determinant = inverted(covariance, 1 / self.cell_precision)
        log_determinant += np.log(self.cell_precision).sum() + self.cavity.log_determinant
        return weight, log_determinant, np.einsum("ist,ist->is", weight, covariance) / self.cell_precision

    @property
    def local_weight(self) -> np.ndarray:
        """The inverse covariance of each area's pseudo-data, given the border and all other areas."""
        return self._local[0]

    def border_with_cells(self) -> np.ndarray:
        """The covariance of each of the border's unknowns with each cell's predictor."""
        found = mixed(self.border.covariance, self.border.weighted)
        found /= self.cell_precision
        return found

    @property
    def coefficient_covariance(self) -> np.ndarray:
        return self.border.covariance[: self.coefficients, : self.coefficients]

    @cached
    def _cell_moments(self) -> tuple[np.ndarray, np.ndarray]:
        with_cells = self.border_with_cells()
        variance = self._local[2] + np.einsum("qit,qit->it", with_cells, self.border.weighted) / self.cell_precision
        return variance.ravel(), flat(with_cells[: self.coefficients]).T.copy()

    @property
    def cell_variance(self) -> np.ndarray:
        """Of the predictor at each cell's mean covariates."""
        return self._cell_moments[0]

    def row_variance(self) -> np.ndarray:
        departure = self.precision.departure_variance(self._cell_moments[1], self.coefficient_covariance)
        return self.cell_variance[self.precision.rows.node] + departure

    def log_evidence(self, mean: Latent) -> float:
        x, slope, normals = (part[0] for part in self.parts(mean))
        squares = ((self.fields.root @ x) ** 2).sum() + (slope @ self.own_covariance * slope).sum() + normals @ normals
        squares += ((self._prior.root @ mean.beta) ** 2).sum()
        log_determinant = self._local[1] + self.border.log_determinant - self.coefficients * np.log(2 * np.pi)
        return float(self._prior.log_constant - (squares + log_determinant) / 2)

    def terms(self, mean: Latent, site_precision: np.ndarray) -> list[Term]:
        border, spectra, node, p = self.border, self.spectra, self.precision.rows.node, self.coefficients
        through_border, basis = mixed(border.covariance, border.weighted), spectra.walk.basis
        of_own = self.local_weight.sum(axis=0) - outer_sum(through_border, border.weighted)
        of_fields = outer_sum(self.local_weight, self.cavity.between(self.root, self.root))
        of_fields -= outer_sum(through_border, border.response) @ self.root.T
        of_own, of_fields = (np.diag(basis.T @ matrix @ basis) for matrix in (of_own, of_fields))
        terms, none = [], np.zeros(len(basis))
        for structured, own in zip(spectra.structured, spectra.unstructured, strict=True):
            terms.append(Term(self.effect(mean, structured, none).ravel()[node], of_fields @ spectra.share(structured)))
            terms.append(Term(self.effect(mean, none, own).ravel()[node], of_own @ own))
        course = spectra.course_root @ self.parts(mean)[2][0]
        return [*terms, Term(course[node % len(basis)], float(np.sum(1 - np.diag(border.covariance)[p:])))]
