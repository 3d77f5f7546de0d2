"""A cheap stand-in for the log evidence, fitted to its values and slopes at a few dozen points.

Were the data independent contrasts, each with a variance lambda that is linear in the squared loadings,

    log evidence = constant - sum of (count log lambda + squares / lambda) / 2

So the stand-in is such a sum over a catalogue of typical contrasts, with counts and squares found by non-negative least
squares. Unlike a polynomial it has the evidence's own shape at a variance of zero and in the far tails.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bym2core.inference.linear.solvers import NumericalError

_ITERATIONS_PER_COLUMN = 30  # Far more than scipy's 3, since the columns are nearly collinear.
_LEAST_VARIANCE, _LARGEST_SCALE = 1e-300, 1e3  # The slope in the log of a tiny variance is mostly rounding error.
_CHARGE = 0.1  # It is divided by the root of the number of rows, since chance alone gives an excess of that size.
_OF_COUNT = 1e-3  # A contrast that hardly varies could otherwise take a count so vast that rounding rules the sum.
_VARIANTS, _VARIANT_SD = 200, 1.0  # Of the contrasts in use, and in the log of each entry.


@dataclass(frozen=True)
class Evaluations:
    """One row for each point. Variances are the squared loadings, and then the noise's."""

    variances: np.ndarray
    log_evidence: np.ndarray
    slopes: np.ndarray
    """In the log of each variance."""
    rows: int


@dataclass(frozen=True)
class Surrogate:
    contrasts: np.ndarray
    """What each variance adds to lambda, one contrast to a row."""
    counts: np.ndarray
    squares: np.ndarray
    constant: float

    def __call__(self, variances: np.ndarray) -> np.ndarray:
        spread = variances @ self.contrasts.T
        return self.constant - (np.log(spread) @ self.counts + (1 / spread) @ self.squares) / 2

    def refined(self, known: Evaluations, weights: np.ndarray, sds: np.ndarray, seed: int) -> "Surrogate":
        """Fitted again, with variants and blends of its own contrasts, since real ones are seldom quite typical."""
        random = np.random.default_rng(seed)
        one, other = random.choice(self.contrasts, (2, _VARIANTS))
        variants = one + other * random.lognormal(-3, 2, (_VARIANTS, 1))
        variants *= random.lognormal(0, _VARIANT_SD, variants.shape)
        return self.fitted(np.vstack([self.contrasts, variants]), known, weights, sds)

    @classmethod
    def fitted(cls, contrasts: np.ndarray, known: Evaluations, weights: np.ndarray, sds: np.ndarray) -> "Surrogate":
        """`weights` are the points'. A slope counts by what it changes over `sds`, the variances' own spreads.

        A contrast whose squares equal its count is likeliest at the weightiest point. Any excess of either could raise
        a peak where no point is, so the fit is charged for it.
        """
        best = known.variances[np.argmax(weights)]
        contrasts = contrasts / (contrasts @ best)[:, None]
        spread = known.variances @ contrasts.T
        share = known.variances[:, :, None] * contrasts.T / spread[:, None]
        values, slopes = (
            _with_sum(-np.log(spread) / 2, -0.5 / spread),
            _with_sum(-share / 2, share / spread[:, None] / 2),
        )
        scale = weights[:, None] * np.minimum(sds / np.maximum(known.variances, _LEAST_VARIANCE), _LARGEST_SCALE)
        mean_value, mean_evidence = (np.average(each, 0, weights**2) for each in (values, known.log_evidence))
        floor = np.maximum(contrasts[:, -1] * best[-1], 1e-12)
        possible_gain = np.r_[
            0.1 - np.log(floor), np.ones(len(floor)), np.full(len(floor), _OF_COUNT / np.sqrt(known.rows))
        ]
        charge, used = _CHARGE * possible_gain / np.sqrt(known.rows), (scale > 0) & (known.variances > 0)
        matrix = np.vstack([(values - mean_value) * weights[:, None], slopes[used] * scale[used][:, None], charge])
        target = np.r_[(known.log_evidence - mean_evidence) * weights, (known.slopes * scale)[used], 0.0]
        length = np.linalg.norm(matrix, axis=0) + 1e-12
        try:
            found = optimize.nnls(matrix / length, target, maxiter=_ITERATIONS_PER_COLUMN * len(length))[0] / length
        except (RuntimeError, ValueError) as error:
            raise NumericalError(str(error)) from None
        counts, squares, both = found.reshape(3, -1)
        kept = counts + squares + both > 0
        constant = float(mean_evidence - mean_value @ found)
        return cls(contrasts[kept], (counts + both)[kept], (squares + both)[kept], constant)


def _with_sum(of_count: np.ndarray, of_squares: np.ndarray) -> np.ndarray:
    return np.concatenate([of_count, of_squares, of_count + of_squares], axis=-1)
