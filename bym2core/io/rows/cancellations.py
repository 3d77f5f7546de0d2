"""Transactions with negative amounts, netted against the rows that they reverse."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.grouping import Groups, group_rows

_NEARLY_ALL = 0.9
_ROWS_PER_POLICY = 20  # A column with fewer different values than one in this many rows names no policy.
_SMALLEST_SHARE = 1e-3  # Of the row that is reversed: less than a day of a year.
_ROUNDING = 1e-6  # What is left of a policy that was cancelled in full, as a share of its amounts.


@dataclass(frozen=True, eq=False)
class Netting:
    groups: Groups
    """Rows that become one. Most stay alone."""
    negative: np.ndarray
    """The rows that cannot stand alone: negative ones, and claims with no exposure."""
    by: str | None
    """The column that names the policy, if there is one."""
    unsettled: np.ndarray
    """Negative rows that take away more than their cell has."""


def net_sums(groups: Groups, values: np.ndarray) -> np.ndarray:
    net = groups.sums(values)
    return np.where(np.abs(net) <= _ROUNDING * groups.sums(np.abs(values)), 0, net)


def netting(
    amounts: pd.DataFrame,
    size: str | None,
    area: np.ndarray,
    cell: np.ndarray,
    labels: pd.DataFrame,
    period: np.ndarray | None = None,
) -> Netting | None:
    """None if the negative amounts are no cancellations. Rows net within a `cell`, where they share a rate.

    Without a column that names the policy, a negative count may as well be a code for a missing one. Then only rows
    with a negative `size` and nothing positive are taken, and only if the cell has a row that each could reverse.
    Nothing moves from one `period` to another.
    """
    values = np.nan_to_num(amounts.to_numpy(dtype=float))
    exposure = None if size is None else values[:, amounts.columns.get_loc(size)]
    groups = group_rows(np.arange(len(cell)))
    negative = _falls_short(groups, values, exposure)
    if not 0 < negative.mean() < 0.5:
        return None
    by, policy = _policy_column(labels, area, negative)
    if by is None:
        if exposure is None or (exposure[negative] > 0).any():
            return None
        largest = pd.Series(exposure).groupby(cell).transform("max").to_numpy()[negative]
        share = -exposure[negative] / np.where(largest > 0, largest, np.nan)
        reverses = (share <= 1) & (share >= _SMALLEST_SHARE) & (values[negative] <= 0).all(axis=1)
        if reverses.mean() < _NEARLY_ALL:
            return None
    if by:
        alone = ~np.isin(policy, policy[negative])
        groups = group_rows(policy, cell, alone=alone)
        # A cancellation may carry a later age than the row that it reverses.
        moved = np.isin(policy, policy[_falls_short(groups, values, exposure)[groups.of_row]])
        groups = group_rows(policy, np.where(moved, -1, cell), alone=alone)
    uncovered = negative & _falls_short(groups, values, exposure)[groups.of_row]
    reversals = negative if exposure is None else negative & (exposure >= 0)
    if by and 2 * uncovered[reversals].sum() > reversals.sum():
        return None
    if by and period is not None:
        groups = group_rows(groups.of_row, period)
        uncovered = negative & _falls_short(groups, values, exposure)[groups.of_row]
    # A policy that stays negative was written in an earlier extract, or under another number.
    for _ in range(values.shape[1] + 1):
        if not (short := _falls_short(groups, values, exposure)).any():
            break
        groups = _with_cover(groups, short, values, exposure, cell)
    return Netting(groups, negative, by, uncovered & _falls_short(groups, values, exposure)[groups.of_row])


def _policy_column(labels: pd.DataFrame, area: np.ndarray, negative: np.ndarray) -> tuple[str | None, np.ndarray]:
    """The finest column in which most negative rows have a positive one, with each row's policy."""
    best: tuple[str | None, np.ndarray] = None, np.zeros(len(area), dtype=int)
    for name, column in labels.items():
        if column.dtype.kind == "f" or column.head(1_000).map(type).isin([list, dict]).any():
            continue
        code, values = pd.factorize(column)
        # A year or an age recurs in every area, and a policy stays in its own.
        if len(values) * _ROWS_PER_POLICY < len(area) or len(policies := group_rows(area, code)) > 1.5 * len(values):
            continue
        reverses = (policies.sums(~negative) > 0)[policies.of_row] & (code >= 0)
        finer = len(values) > max(area.max() + 1, best[1].max())
        if reverses[negative].mean() > 0.5 and finer:
            best = name, group_rows(area, code, alone=code < 0).of_row
    return best


def _falls_short(groups: Groups, values: np.ndarray, exposure: np.ndarray | None) -> np.ndarray:
    """The netted groups that are negative, or have a claim left with no exposure."""
    net = np.column_stack([net_sums(groups, column) for column in values.T])
    short = np.asarray((net < 0).any(axis=1))
    if exposure is not None:
        short |= (net_sums(groups, exposure) == 0) & (net > 0).any(axis=1)
    return short


def _with_cover(
    groups: Groups, short: np.ndarray, values: np.ndarray, exposure: np.ndarray | None, cell: np.ndarray
) -> Groups:
    """Each cell's short groups become one, with as few of its other rows as make up what they lack."""
    cell_of, chosen = cell[groups.first_row], short.copy()
    for column in values.T:
        net = net_sums(groups, column)
        lacking = -np.bincount(cell_of, net * short)
        needs = (lacking > 0) | (exposure is not None and np.array_equal(column, exposure)) & (lacking == 0)
        needs &= np.bincount(cell_of, short) > 0
        able = np.flatnonzero(~short & (net > 0) & needs[cell_of])
        able = able[np.argsort(-net[able], kind="stable")]
        before = pd.Series(net[able]).groupby(cell_of[able]).cumsum().to_numpy() - net[able]
        chosen[able[before <= lacking[cell_of[able]]]] = True
    return group_rows(np.where(chosen, cell_of, cell.max() + 1 + np.arange(len(groups)))[groups.of_row])
