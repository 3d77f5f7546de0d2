"""The columns that describe a marginal."""

import numpy as np

from bym2core.analysis.hyperparameters import PROBABILITIES, SUMMARY_COLUMNS
from bym2core.inference.hyper.mixture import Mixture
from bym2core.model.families.base import Family


def summary_of(mixture: Mixture, response_of: Family | None = None) -> np.ndarray:
    """A row for each of `SUMMARY_COLUMNS`: of the variable, or of the mean response for which it is the predictor."""
    summary = mixture.summary(PROBABILITIES)
    if response_of is None or response_of.measured:
        return summary
    return np.vstack([mixture.mean_and_sd(response_of.mean), response_of.mean(summary[2:])])


def summary_columns(prefix: str, summary: np.ndarray) -> dict[str, np.ndarray]:
    summary = np.where(np.abs(summary) < 1e-90, 0.0, summary)
    return {f"{prefix}{key}": values for key, values in zip(SUMMARY_COLUMNS, summary, strict=True)}
