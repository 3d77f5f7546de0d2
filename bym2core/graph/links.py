"""From the directed, weighted entries of a file or a matrix to plain links, with a note on all that is lost."""

import numpy as np
import pandas as pd

from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Caution

_ROUNDED_WEIGHTS = 0.01  # Files hold 1/3 as 0.333.
_SHARE_WITH_K = 0.75  # Of the areas, in a list of the k nearest. Ties in distance may give the others more.
_EXAMPLES = 3


def undirected_links(ids: pd.Index, pairs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The pairs of positions that are links, and notes. A link that is listed either way counts both ways."""
    pairs, notes = pairs.astype(np.int64).reshape(-1, 2), []
    loop, zero = pairs[:, 0] == pairs[:, 1], weights == 0
    # A loop of weight zero is how GWT files and libpysal name an island.
    if len(looped := pairs[loop & ~zero, 0]):
        notes.append(f"Ignored {counted(len(looped), 'link')} from an area to itself: {listing(ids[looped], 3)}.")
    if len(weightless := pairs[zero & ~loop]):
        notes.append(f"Left out {counted(len(weightless), 'link')} of weight zero: {links_named(ids, weightless)}.")
    pairs, weights = pairs[~loop & ~zero], weights[~loop & ~zero]
    distinct = np.column_stack(np.divmod(np.unique(pairs @ [len(ids), 1]), len(ids)))
    if repeats := len(pairs) - len(distinct):
        notes.append(f"Ignored {counted(repeats, 'repeat')} of a link that was already listed.")
    if len(negative := pairs[weights < 0]):
        said = f"Found {counted(len(negative), 'negative weight')}, and took each as a link like any other"
        # All are negative in a precision matrix. Among positive ones, they may be a code for no link.
        mixed = len(negative) < len(pairs)
        notes.append(
            Caution(f"{said}: {links_named(ids, negative)}.", asks_for="remove_links") if mixed else f"{said}."
        )
    one_way = _one_way(distinct, len(ids))
    notes += _weight_notes(pairs, weights, standardisable=len(one_way) < len(distinct))
    return distinct, notes + _direction_notes(ids, distinct, one_way)


def require_symmetric(ids: pd.Index, pairs: np.ndarray) -> None:
    """Refuse the entries of a matrix if some go one way only."""
    if len(one_way := _one_way(pairs, len(ids))):
        first, second = (quoted(ids[index]) for index in one_way[0])
        raise InputError(
            f"The graph is not symmetric: {first} lists {second} as a neighbour, but not the other way round "
            f"({counted(len(one_way), 'link')} in all). Check that the matrix's rows and columns are in one order. "
            "If it holds each pair once, or nearest neighbours, add its transpose to it."
        )


def links_named(ids: pd.Index, pairs: np.ndarray) -> str:
    shown = ", ".join(f"{quoted(ids[one])} to {quoted(ids[other])}" for one, other in pairs[:_EXAMPLES])
    return shown + (f" and {len(pairs) - _EXAMPLES:,} more" if len(pairs) > _EXAMPLES else "")


def _one_way(pairs: np.ndarray, size: int) -> np.ndarray:
    source, target = pairs.astype(np.int64).T
    return pairs[~np.isin(target * size + source, source * size + target)]


def _direction_notes(ids: pd.Index, pairs: np.ndarray, one_way: np.ndarray) -> list[str]:
    """One-way links are expected where each pair is given once or each area lists its nearest, and nowhere else."""
    if not len(one_way):
        return []
    if len(one_way) == len(pairs):
        return ["The graph gives each pair of neighbours once, and was made symmetric: every link counts both ways."]
    listed = np.bincount(pairs[:, 0], minlength=len(ids))
    if (fewest := int(listed.min())) and (listed == fewest).mean() >= _SHARE_WITH_K:
        return [
            f"The graph lists {counted(fewest, 'neighbour')} for each area, as nearest-neighbour weights do. It was "
            f"made symmetric: {counted(len(one_way), 'link')} that went one way now go both ways."
        ]
    return [
        Caution(
            f"The graph lists {counted((len(pairs) - len(one_way)) // 2, 'link')} in both directions, and "
            f"{len(one_way):,} in one only: {links_named(ids, one_way)}. It was made symmetric by keeping them. "
            "Check that it is complete, and remove any link that was meant to go.",
            asks_for="remove_links",
        )
    ]


def _weight_notes(pairs: np.ndarray, weights: np.ndarray, standardisable: bool) -> list[str]:
    """What it costs to count every link the same."""
    if np.allclose(weights, weights[:1], rtol=1e-9, atol=0):
        return []
    degree = np.bincount(np.unique(pairs, axis=0)[:, 0], minlength=pairs.max() + 1)
    for end in pairs.T if standardisable else ():
        _, first, group = np.unique(degree[end], return_index=True, return_inverse=True)
        if np.allclose(weights, weights[first][group], rtol=_ROUNDED_WEIGHTS, atol=0):
            return [
                "The weights differ only with the number of neighbours, as row-standardised ones do, so nothing is "
                "lost when every link counts the same."
            ]
    return [
        Caution(
            f"The weights differ between links, from {weights.min():.3g} to {weights.max():.3g}, and were dropped: "
            "every link counts the same. Remove any link that is too weak to count."
        )
    ]
