"""The neighbour graph."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bym2core import limits
from bym2core.cache import cached
from bym2core.graph.links import require_symmetric, undirected_links
from bym2core.ids import as_ids, match_ids
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Caution

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Link = tuple[object, object]


class Graph:
    """Areas, by id, and the undirected links between them. It never changes: edits return a new graph.

    Build one with `from_areas`, `from_adjacency`, `from_libpysal` or `bym2core.read_graph`.
    """

    def __init__(
        self, ids: Iterable[object], pairs: np.ndarray, notes: Iterable[str] = (), *, numbered: bool = False
    ) -> None:
        """`numbered` says that the ids only count the nodes, and that nobody chose them as labels."""
        self._ids, self._numbered = checked_ids(ids), numbered
        self.notes = tuple(notes)
        low, high = np.sort(np.asarray(pairs, dtype=np.int64).reshape(-1, 2), axis=1).T
        keys = np.unique((low * len(self.ids) + high)[low != high])
        self._pairs = np.column_stack(np.divmod(keys, len(self.ids)))

    @classmethod
    def from_areas(cls, areas: GeoDataFrame, rule: str = "queen", tolerance: float | None = None) -> Graph:
        """Contiguity of polygons, whose index gives the ids. `tolerance` is in the map's units."""
        from bym2core.graph.contiguity import contiguity

        if not isinstance(areas, pd.DataFrame):
            raise InputError("Contiguity needs a GeoDataFrame of polygons. Read one with read_areas().")
        ids = checked_ids(areas.index)
        return cls(ids, *contiguity(areas, rule, tolerance))

    @classmethod
    def from_adjacency(cls, matrix: Any, ids: Iterable[object] | None = None) -> Graph:
        """Any non-zero entry off the diagonal of a sparse or dense matrix is a link. Ids default to 1, 2, ...

        A DataFrame is read by its labels. If `ids` are those labels, they only set the order.
        """
        notes: list[str] = []
        if isinstance(matrix, pd.DataFrame):
            matrix, ids, notes = _by_labels(matrix, ids)
        names, pairs, weights = _entries(matrix, ids)
        # A matrix that is not symmetric most often has its columns in another order than its rows.
        require_symmetric(names, pairs[weights != 0])
        pairs, of_links = undirected_links(names, pairs[weights != 0], weights[weights != 0])
        return cls(names, pairs, [*notes, *of_links], numbered=ids is None)

    @classmethod
    def from_libpysal(cls, weights: Any) -> Graph:
        """From a libpysal `Graph` or `W`, keeping its ids. Nearest neighbours are made symmetric."""
        ids = weights.unique_ids if hasattr(weights, "unique_ids") else weights.id_order
        names, pairs, values = _entries(weights.sparse, ids)
        return cls(names, *undirected_links(names, pairs, values))

    def to_sparse(self) -> sparse.csr_array:
        """The symmetric adjacency matrix, in the order of `ids`."""
        both = np.vstack([self._pairs, self._pairs[:, ::-1]])
        return sparse.csr_array((np.ones(len(both)), tuple(both.T)), shape=(len(self), len(self)))

    def to_libpysal(self) -> Any:
        from libpysal.graph import Graph as PysalGraph

        names, matrix = self.ids.to_numpy(dtype=object), self._adjacency
        neighbours = np.split(names[matrix.indices], matrix.indptr[1:-1])
        return PysalGraph.from_dicts({name: others.tolist() for name, others in zip(names, neighbours, strict=True)})

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def ids(self) -> pd.Index:
        """A view, so that renaming it changes nothing here."""
        return self._ids.view()

    @property
    def n_links(self) -> int:
        return len(self._pairs)

    @property
    def n_components(self) -> int:
        """The number of connected parts. Islands count."""
        return int(self._components.max()) + 1

    @property
    def islands(self) -> list[str]:
        return self.ids[np.diff(self._adjacency.indptr) == 0].tolist()

    def neighbours(self, area: object) -> list[str]:
        (index,) = self._positions([area])
        start, end = self._adjacency.indptr[index : index + 2]
        return self.ids[self._adjacency.indices[start:end]].tolist()

    def edited(self, add: Iterable[Link] = (), remove: Iterable[Link] = ()) -> Graph:
        """A copy with links added and removed, each given as a pair of ids."""
        return self._with_edits(self._ends(add), self._ends(remove))

    def _ends(self, links: Iterable[Link]) -> list[tuple[int, int]]:
        """The positions of each link's two areas, the lower first."""
        links = list(links)
        for link in links:
            if isinstance(link, str) or not isinstance(link, Sized) or len(link) != 2:
                raise InputError(f"A link is a pair of ids, such as ('A', 'B'), not {quoted(link)}.")
        ends = np.sort(self._positions([area for link in links for area in link]).reshape(-1, 2), axis=1)
        if len(loops := ends[ends[:, 0] == ends[:, 1]]):
            raise InputError(f"{quoted(self.ids[loops[0, 0]])} cannot be its own neighbour. Name two areas.")
        return [(low, high) for low, high in ends.tolist()]

    def _with_edits(self, add: list[tuple[int, int]], remove: list[tuple[int, int]]) -> Graph:
        size, notes, names = len(self), list(self.notes), self.ids.tolist()
        keys = set((self._pairs @ [size, 1]).tolist())
        for links, adding in ((add, True), (remove, False)):
            for low, high in links:
                between = f"{quoted(names[low])} and {quoted(names[high])}"
                if (low * size + high in keys) == adding:
                    notes.append(f"{between} were {'linked' if adding else 'not linked'} already.")
                else:
                    keys ^= {low * size + high}
                    notes.append(f"{'Added a' if adding else 'Removed the'} link between {between}.")
        pairs = np.column_stack(np.divmod(np.fromiter(keys, dtype=np.int64), size))
        return Graph(self.ids, pairs, notes, numbered=self._numbered)

    def connected(self, areas: GeoDataFrame, islands_only: bool = False) -> Graph:
        """A copy in which each component, or each island, is linked to the area nearest to it."""
        from bym2core.graph.nearest import nearest_links

        position = as_ids(areas.index).get_indexer(self.ids)
        if (position < 0).any():
            raise InputError(f"The boundaries lack the graph's areas {listing(self.ids[position < 0])}.")
        geographic = areas.crs is not None and areas.crs.is_geographic
        links = nearest_links(areas.geometry.to_numpy()[position], self._components, geographic, islands_only)
        return self._with_edits(links, [])

    def __repr__(self) -> str:
        counts = [(len(self), "area"), (self.n_links, "link"), (self.n_components, "component")]
        return f"<Graph: {', '.join(counted(*count) for count in counts)}, {counted(len(self.islands), 'island')}>"

    def _positions(self, areas: Iterable[object]) -> np.ndarray:
        names = as_ids(areas)
        position = match_ids(names, self.ids).position
        if (position < 0).any():
            raise InputError(f"There is no area {listing(names[position < 0])}. Ids look like {listing(self.ids, 3)}.")
        return position

    @cached
    def _adjacency(self) -> sparse.csr_array:
        return self.to_sparse()

    @cached
    def _components(self) -> np.ndarray:
        return connected_components(self._adjacency, directed=False)[1]

    @cached
    def _digest(self) -> str:
        return f"{len(self)}:{hashlib.sha256(self._pairs.tobytes()).hexdigest()}"


def checked_ids(values: Iterable[object]) -> pd.Index:
    ids = as_ids(values.tolist() if isinstance(values, pd.Index) else values).rename("id")
    if not len(ids):
        raise InputError("There are no areas. Check that this is the right file.")
    limits.require_within(len(ids), limits.AREAS, "areas", "Use a coarser geography or a part of the map.")
    if ids.has_duplicates:
        raise InputError(f"Area ids must differ, but {listing(ids[ids.duplicated()].unique())} occur more than once.")
    return ids


def places_among(wanted: Iterable[object], labels: Iterable[object]) -> np.ndarray | None:
    """Where each wanted id is among the labels, or None unless the two are the same ids."""
    given, known = as_ids(wanted), as_ids(labels)
    if len(given) != len(known) or known.has_duplicates:
        return None
    position = match_ids(given, known).position
    return position if is_in_order(np.sort(position)) else None


def is_in_order(labels: pd.Index | np.ndarray) -> bool:
    """Whether these are 0, 1, 2, ...: positions that move nothing, or the labels that pandas makes up."""
    return pd.RangeIndex(len(labels)).equals(labels if isinstance(labels, pd.Index) else pd.Index(labels))


def _entries(matrix: Any, ids: Iterable[object] | None) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The ids, and the row, column and value of each entry that the matrix stores."""
    try:
        entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float))
    except (TypeError, ValueError):
        raise InputError("An adjacency matrix must be a square table of numbers.") from None
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise InputError(f"An adjacency matrix must be square, and this one has shape {entries.shape}.")
    if not np.isfinite(entries.data).all():
        raise InputError("The adjacency matrix has missing or infinite entries. Use 1 for a link and 0 for none.")
    names = checked_ids(range(1, entries.shape[0] + 1) if ids is None else ids)
    if len(names) != entries.shape[0]:
        raise InputError(f"There are {len(names):,} ids for a matrix of {entries.shape[0]:,} rows. Give one each.")
    return names, np.column_stack(entries.coords), entries.data


def _by_labels(
    matrix: pd.DataFrame, ids: Iterable[object] | None
) -> tuple[pd.DataFrame, Iterable[object] | None, list[str]]:
    """The matrix with its rows and columns in one order, the ids in that order, and notes."""
    labelled = [axis for axis in (matrix.index, matrix.columns) if not is_in_order(axis)]
    if not labelled or matrix.shape[0] != matrix.shape[1]:
        return matrix, ids, []
    labels, notes = labelled[0], []
    if (columns := places_among(matrix.index, matrix.columns)) is not None:
        matrix, labels = matrix.iloc[:, columns], matrix.index
    elif len(labelled) == 2:
        # Names that do not agree are safe to pass over: columns in another order fail the test of symmetry.
        notes.append("The matrix's columns are not labelled like its rows, and were taken to be in the rows' order.")
    if ids is None:
        return matrix, labels, notes
    names = checked_ids(ids)
    order = places_among(names, labels)
    if order is None and isinstance(ids, pd.Series) and not is_in_order(ids.index):
        order = places_among(ids.index, labels)
    if order is not None:
        return matrix.iloc[order, order], names, notes
    renamed = f"The matrix's labels, {listing(labels, 3)}, were replaced in order by the ids {listing(names, 3)}."
    moved = (place := names.get_indexer(as_ids(labels))) != np.arange(len(labels))
    if (moved & (place >= 0)).any():
        renamed = Caution(f"{renamed} Some occur in both lists, and now name other areas. Check the ids.")
    return matrix, names, [*notes, renamed]
