"""Grouping rows that share an area and covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_LARGEST_LABEL = 2**61  # Combined labels are renumbered before they could overflow 64 bits.


@dataclass(frozen=True)
class Groups:
    of_row: np.ndarray
    """Each row's group. Groups are numbered from 0, in the lexical order of their keys."""
    first_row: np.ndarray
    """For each group, a row that can stand for it."""

    def __len__(self) -> int:
        return len(self.first_row)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, values, len(self))


def group_rows(*keys: np.ndarray, alone: np.ndarray | None = None) -> Groups:
    """One group for each combination of the keys, which are whole numbers from -1. Rows marked `alone` never pool."""
    count = len(keys[0])
    if alone is not None and alone.any():
        keys = (*keys, np.where(alone, np.arange(count), -1))
    combined = np.zeros(count, dtype=np.int64)
    for key in keys:
        width = int(key.max()) + 2
        if int(combined.max()) * width > _LARGEST_LABEL:
            combined = pd.factorize(combined, sort=True)[0]
        combined = combined * width + key + 1
    of_row, distinct = pd.factorize(combined, sort=True)
    first_row = np.full(len(distinct), count)
    np.minimum.at(first_row, of_row, np.arange(count))
    return Groups(of_row, first_row)
