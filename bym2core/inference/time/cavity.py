"""What the rest of the map says of each area's x: its covariance given the border and all other areas' data."""

from dataclasses import dataclass

import numpy as np

from bym2core.inference.linear.bordered import ComponentSums
from bym2core.inference.time.blocks import times
from bym2core.inference.time.fields import Fields, WeightedFields


@dataclass(frozen=True)
class Cavity:
    covariance: np.ndarray
    """A matrix for each area, or only its diagonal."""
    log_determinant: float
    """The whole map's, less the sum of what each area's own data add to its cavity's."""

    @classmethod
    def apart(cls, fields: Fields, weighted: WeightedFields) -> "Cavity":
        """As if the other areas' data bore on each field separately."""
        variance = weighted.variance
        cavity = variance / np.maximum(1 - weighted.weights * variance, variance / fields.variance[:, None])
        return cls(cavity, weighted.log_determinant - np.log1p(weighted.weights * cavity).sum())

    @classmethod
    def exact(cls, fields: Fields, precisions: np.ndarray) -> "Cavity":
        """`precisions` are what each area's data give its x."""
        covariance, log_determinant = _constrained_inverse(fields, fields.map_sums, precisions)
        left_out = np.eye(fields.copies) - covariance @ precisions
        cavity = np.linalg.solve(left_out, covariance)
        log_determinant += np.linalg.slogdet(left_out)[1].sum() - fields.log_prior_determinant
        return cls((cavity + cavity.transpose(0, 2, 1)) / 2, log_determinant)

    def between(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The covariance of left x with right x."""
        if self.covariance.ndim == 3:
            return left @ times(self.covariance, right.T)
        outer = np.einsum("mk,tk->kmt", left, right)
        return (self.covariance @ outer.reshape(len(outer), -1)).reshape(-1, len(left), len(right))

    def variance(self, sums: np.ndarray) -> np.ndarray:
        if self.covariance.ndim == 3:
            return np.einsum("ikm,mk->im", times(self.covariance, sums.T), sums)
        return self.covariance @ sums.T**2


def _constrained_inverse(fields: Fields, sums: ComponentSums, precisions: np.ndarray) -> tuple[np.ndarray, float]:
    """With each component's sums held at zero and its anchor released, as in `bordered.py`."""
    identity, size = np.eye(fields.copies), fields.copies
    border = np.einsum("ic,ab->iacb", sums.columns, identity).reshape(-1, size, 2 * size)
    found = fields.block_pattern.inverse(precisions + border[:, :, size:], border)
    totals = (sums.sums @ found.solved.reshape(len(border), -1)).reshape(-1, size, 2 * size)
    schur = np.diag(np.repeat([0.0, 1.0], size)) - np.concatenate([totals, found.solved[sums.anchors]], axis=1)
    covariance = found.blocks + found.solved @ np.linalg.inv(schur)[sums.label] @ found.solved.transpose(0, 2, 1)
    return covariance, found.log_determinant + float(np.linalg.slogdet(schur)[1].sum())
