"""The prior of a map over time, as a `LatentPrior`."""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.ep.area_precision import AreaPrecision
from bym2core.inference.ep.field import Field
from bym2core.inference.time.conditional import TimeConditional
from bym2core.inference.time.fields import Fields, fields_of
from bym2core.inference.time.walk import Spectra, Walk
from bym2core.model.observations import Observations
from bym2core.model.problem import CoefficientPrior, Problem
from bym2core.model.time import Part

_PRECISION_LEVELS = (0.02, 0.25, 0.6, 0.9, 1.0)  # Quantiles of the cells' precisions.
_FREQUENCIES, _SCALES, _COUNTS = 5, 7, 4  # Of time, of the map, and of the areas in an average.
_LEAST_EIGENVALUE = 0.1  # Of U, about that of a chequerboard on a usual map.


@dataclass(frozen=True)
class TimePrior:
    problem: Problem
    rows: Observations
    walk: Walk
    fields: Fields
    exact_course: bool = False
    exact_fields: bool = False

    @classmethod
    def of(cls, problem: Problem, field: Field, rows: Observations) -> "TimePrior":
        assert problem.time is not None
        count = problem.period_count
        return cls(problem, rows, Walk.over(count), fields_of(field, count if problem.time.changes_follow_map else 1))

    @property
    def coefficient_prior(self) -> CoefficientPrior:
        return self.problem.coefficient_prior

    @property
    def size(self) -> int:
        return self.problem.size

    @property
    def loading_powers(self) -> np.ndarray:
        return np.zeros(2 * len(Part) + 1)

    def loadings(self, theta: np.ndarray) -> np.ndarray:
        assert self.problem.time is not None
        return self.problem.time.loadings(self.problem.named(theta))

    def spectra(self, theta: np.ndarray) -> Spectra:
        return Spectra.of(self.walk, self.loadings(theta))

    def condition(self, theta: np.ndarray, site_precision: np.ndarray) -> TimeConditional:
        return self.given(theta, AreaPrecision.of(self.rows, site_precision, self.size))

    def given(self, theta: np.ndarray, precision: AreaPrecision) -> TimeConditional:
        return TimeConditional(self, self.spectra(theta), precision)

    def signal_to_noise(self, site_precision: np.ndarray) -> np.ndarray:
        """For typical contrasts of the data, one to a row: what each squared loading adds to the variance.

        A contrast has a shape in time, a scale on the map and a precision, and has variance 1 without any effect.
        """
        areas, spectra = self.problem.structure.size, self.walk.spectra
        by_cell = np.bincount(self.rows.node, site_precision, self.size)
        precisions = np.unique(np.quantile(by_cell[by_cell > 0], _PRECISION_LEVELS))
        waves = np.unique(np.geomspace(1, spectra.shape[1] - 1, _FREQUENCIES).round().astype(int))
        # Where cells are missing or unequal, a contrast may rest on a single period.
        shapes = np.vstack([spectra[:, [0, *waves]].T, np.ones(len(Part))])
        scales = np.r_[0.0, np.geomspace(_LEAST_EIGENVALUE, areas / 2, _SCALES)]
        of_areas = np.einsum("c,sp,gk->csgpk", precisions, shapes, np.column_stack([scales, np.ones(len(scales))]))
        # The whole map's mean sees g. Unequal weights let it see the fields too, and make it the mean of fewer areas.
        seen = np.einsum("sp,gk->sgpk", shapes[1:], [[0, 1], [1, 1]]).reshape(-1, 2 * len(Part))
        of_course = np.repeat(shapes[1:, Part.DRIFT], 2)
        whole = np.vstack([np.column_stack([seen, count * of_course]) for count in np.geomspace(1, areas, _COUNTS)])
        of_map = np.multiply.outer([precisions[0], by_cell.mean(), precisions[-1]], whole).reshape(-1, whole.shape[1])
        within_cells = np.zeros(of_map.shape[1])  # Differences between a cell's rows see the noise alone.
        return np.vstack([np.pad(of_areas.reshape(-1, 2 * len(Part)), ((0, 0), (0, 1))), of_map, within_cells])
