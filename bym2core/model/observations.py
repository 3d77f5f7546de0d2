"""The rows that the likelihood is a product over."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bym2core.cache import cached
from bym2core.grouping import Groups, group_rows
from bym2core.model.families.base import Likelihood


@dataclass(frozen=True)
class Observations:
    node: np.ndarray
    likelihood: Likelihood
    offset: np.ndarray
    design: sparse.csr_array
    pattern: np.ndarray
    """Equal for rows with the same node, covariates and offset."""

    def __len__(self) -> int:
        return len(self.node)

    def take(self, rows: np.ndarray) -> "Observations":
        likelihood = self.likelihood.take(rows)
        return Observations(self.node[rows], likelihood, self.offset[rows], self.design[rows], self.pattern[rows])

    def pooled(self) -> "Observations":
        """Rows with the same predictor as one, wherever that changes the likelihood only by a constant."""
        poolable = self.likelihood.poolable()
        if not poolable.any():
            return self
        groups = group_rows(self.pattern, alone=~poolable)
        return replace(self.take(groups.first_row), likelihood=self.likelihood.summed(groups))

    def predictor(self, effect: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """With the offset. `effect` is by node."""
        return effect[self.node] + self.design @ beta + self.offset

    @cached
    def varies_within_nodes(self) -> np.ndarray:
        """For each column of the design."""
        return abs(self.design - self.design[self.by_node.first_row[self.by_node.of_row]]).sum(axis=0) > 0

    @cached
    def by_node(self) -> Groups:
        """One group for each node that has rows."""
        return group_rows(self.node)

    @cached
    def one_per_node(self) -> bool:
        return bool(np.bincount(self.node).max() == 1)

    @cached
    def dense_design(self) -> np.ndarray:
        return self.design.toarray()

    @cached
    def design_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The design's pointers, columns and values, in the one set of types that compiled code is built for."""
        return self.design.indptr.astype(np.uint64), self.design.indices.astype(np.uint32), self.design.data
