"""Precision matrices of the structured part, before scaling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice


@dataclass(frozen=True)
class Structure:
    """R = root' root. Its null space is `trends` where given, and otherwise the constant on each component."""

    key: str
    """Equal for equal structures, so that what is derived from one can be cached."""
    root: sparse.csr_array
    component: np.ndarray
    node_of_area: np.ndarray
    trends: np.ndarray | None = None
    anchors: np.ndarray | None = None
    """One node per trend, such that fixing these nodes fixes the trends."""

    @property
    def size(self) -> int:
        return len(self.component)


StructureBuilder = Callable[[Graph, Lattice | None], Structure]


def neighbour_differences(graph: Graph, lattice: Lattice | None = None) -> Structure:
    """x'Rx is the sum over links of (x_i - x_j)^2."""
    links = graph.n_links
    entries = (np.tile([1.0, -1.0], links), graph._pairs.ravel(), np.arange(0, 2 * links + 1, 2))
    root = sparse.csr_array(entries, shape=(links, len(graph)))
    return Structure(graph._digest, root, graph._components, np.arange(len(graph)))


def no_links(graph: Graph, lattice: Lattice | None = None) -> Structure:
    nodes = np.arange(len(graph))
    return Structure(f"unlinked {len(graph)}", sparse.csr_array((0, len(graph))), nodes, nodes)


def thin_plate(graph: Graph, lattice: Lattice | None) -> Structure:
    """x'Rx sums squared second differences along rows and columns, and twice the squared mixed differences."""
    assert lattice is not None
    rows, columns = lattice.rows, lattice.columns

    def differences(across: int, down: int) -> sparse.csr_array:
        stencils = {0: [1.0], 1: [-1.0, 1.0], 2: [1.0, -2.0, 1.0]}
        factors = [
            sparse.diags_array(stencils[order], offsets=range(order + 1), shape=(size - order, size))
            for order, size in ((across, columns), (down, rows))
        ]
        return sparse.kron(*factors, format="csr")

    root = sparse.vstack([differences(0, 2), differences(2, 0), np.sqrt(2) * differences(1, 1)], format="csr")
    column, row = np.divmod(np.arange(rows * columns), rows)
    trends = np.column_stack([np.ones(rows * columns), row - row.mean(), column - column.mean()])
    return Structure(
        key=f"lattice {rows} {columns}",
        root=root,
        component=np.zeros(rows * columns, dtype=int),
        node_of_area=lattice.cell,
        trends=trends / np.linalg.norm(trends, axis=0),
        anchors=np.array([0, rows - 1, rows * (columns - 1)]),
    )
