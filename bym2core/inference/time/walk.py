"""The covariances in time: a constant, a first-order random walk and independence. Cosines diagonalise all three."""

from dataclasses import dataclass

import numpy as np

from bym2core.model.time import Part


@dataclass(frozen=True)
class Walk:
    basis: np.ndarray
    """Orthonormal cosines, one to a column. The first is the constant."""
    spectra: np.ndarray
    """The eigenvalues of each `Part`'s covariance, in a row."""
    step_variance: float
    """Of the scaled walk, from one period to the next."""

    @classmethod
    def over(cls, count: int) -> "Walk":
        angle = np.pi * np.arange(count) / count
        basis = np.cos(np.outer(np.arange(count) + 0.5, angle))
        basis /= np.linalg.norm(basis, axis=0)
        unscaled = np.r_[0.0, 1 / (2 - 2 * np.cos(angle[1:]))]
        step_variance = float(np.exp(-np.log(basis**2 @ unscaled).mean()))
        spectra = np.array([count * (angle == 0), step_variance * unscaled, np.ones(count)])
        return cls(basis, spectra, step_variance)

    def matrix(self, spectrum: np.ndarray) -> np.ndarray:
        return (self.basis * spectrum) @ self.basis.T


@dataclass(frozen=True)
class Spectra:
    """The eigenvalues of the terms' covariances in time, at some hyperparameters."""

    walk: Walk
    loadings: np.ndarray
    structured: np.ndarray
    """A row for each `Part`."""
    unstructured: np.ndarray

    @classmethod
    def of(cls, walk: Walk, loadings: np.ndarray) -> "Spectra":
        variances = loadings[:-1].reshape(len(Part), 2) ** 2
        return cls(walk, loadings, variances[:, :1] * walk.spectra, variances[:, 1:] * walk.spectra)

    @property
    def course_root(self) -> np.ndarray:
        """g is this times a standard normal."""
        return (self.loadings[-1] * self.walk.basis * np.sqrt(self.walk.spectra[Part.DRIFT]))[:, 1:]

    def share(self, structured: np.ndarray) -> np.ndarray:
        """Of some of the structured parts, in the sum of them all."""
        whole = self.structured.sum(axis=0)
        return np.divide(structured, whole, out=np.zeros(len(whole)), where=whole > 0)

    def still_to_come(self, ahead: int, with_shock: bool) -> np.ndarray:
        """The structured and the unstructured variance that an area's effect gains so many periods on."""
        variances = self.loadings[:-1].reshape(len(Part), 2) ** 2
        return variances[Part.DRIFT] * self.walk.step_variance * ahead + with_shock * variances[Part.SHOCK]

    def course_to_come(self, ahead: np.ndarray | int) -> np.ndarray:
        return self.loadings[-1] ** 2 * self.walk.step_variance * ahead
