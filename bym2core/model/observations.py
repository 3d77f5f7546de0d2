"""The rows that the likelihood is a product over."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Observations:
    node: np.ndarray
    y: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    design: sparse.csr_array
    pattern: np.ndarray
    """Equal for rows with the same node, covariates and offset."""

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: np.ndarray) -> "Observations":
        parts = (self.node, self.y, self.size, self.offset, self.design, self.pattern)
        return Observations(*(part[rows] for part in parts))

    def pooled(self) -> "Observations":
        """Counts with the same predictor added up, which changes the likelihood only by a constant."""
        cell, patterns = pd.factorize(self.pattern, sort=True)
        example = np.empty(len(patterns), dtype=int)
        example[cell] = np.arange(len(self))
        return replace(self.take(example), y=np.bincount(cell, self.y), size=np.bincount(cell, self.size))

    @cached_property
    def one_per_node(self) -> bool:
        return bool(np.bincount(self.node).max() == 1)

    @cached_property
    def dense_design(self) -> np.ndarray:
        return self.design.toarray()

    @cached_property
    def design_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The design's pointers, columns and values, in the one set of types that compiled code is built for."""
        return self.design.indptr.astype(np.uint64), self.design.indices.astype(np.uint32), self.design.data


def combined_labels(*labels: np.ndarray) -> np.ndarray:
    """One label from 0 for each combination, in lexical order. The given labels are -1 or more."""
    combined = np.zeros(len(labels[0]), dtype=np.int64)
    for label in labels:
        if int(combined.max()) * (int(label.max()) + 2) > 2**61:
            combined = pd.factorize(combined, sort=True)[0]
        combined = combined * (int(label.max()) + 2) + label + 1
    return pd.factorize(combined, sort=True)[0]
