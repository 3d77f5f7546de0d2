"""Which column identifies the map's areas, as far as the table can show it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bym2core.ids import as_ids, column_named
from bym2core.io.joins.by_id import IdJoin
from bym2core.io.joins.columns import Column, Evidence, sample_of, suggest_pair
from bym2core.io.joins.hypotheses import Areas, Side, Trial
from bym2core.io.joins.scoring import is_credible
from bym2core.io.joins.search import Search
from bym2core.io.tables.table import Table
from bym2core.messages import listing, quoted, using
from bym2core.notes import Caution
from bym2core.settings import JoinSettings

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries, Layer


def overlapping_id(layer: Layer, table: Table, data_id: str | None, area_key: str | None = None) -> str | None:
    """The boundaries' column that overlaps the table's ids. None leaves the guess to the boundaries."""
    frame, attributes = table.frame, layer.attributes
    if area_key:
        return _if_unique_code(attributes, area_key)
    chosen = data_id and column_named(data_id, frame.columns)
    pair = suggest_pair(frame[[chosen]] if chosen in frame else frame, attributes)
    if pair is None:
        trials = _credible_trials(frame[[chosen]] if chosen in frame else frame, attributes)
        keys = (_if_unique_code(attributes, "+".join(trial.hypothesis.area_columns)) for trial in trials)
        return next(filter(None, keys), None)
    ours, theirs, _ = pair
    column = Column.of(theirs, attributes[theirs])
    if len(column.keys) < len(attributes):
        return None if _unique_labels(attributes, theirs) and _tells_apart(table, attributes, theirs) else theirs
    is_serial = chosen is None and column.evidence_of(column.codes) == Evidence.SERIAL
    if is_serial and Column.of(ours, frame[ours].head(len(attributes) * 2)).is_counter:
        # If the numbers only count rows, the join does without them, and the results should too.
        areas = Areas(as_ids(attributes[theirs]).rename(theirs), attributes, theirs)
        found = IdJoin(_sample(frame), areas, JoinSettings()).placement()
        if found is not None and ours not in found.columns:
            return _if_unique_code(attributes, found.settings["area_key"])
    return theirs


def _sample(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[sample_of(len(frame))]


def _if_unique_code(attributes: pd.DataFrame, name: str | None) -> str | None:
    if name not in attributes:
        return None
    ids = as_ids(attributes[name])
    return name if ids.is_unique and ids.str.contains(r"\d").all() else None


def _credible_trials(frame: pd.DataFrame, attributes: pd.DataFrame) -> list[Trial]:
    """Against the map's rows, under ids that nothing can match."""
    unmatchable = "#" + as_ids(range(len(attributes))).str.translate(str.maketrans("0123456789", "!$%&*<>?@^"))
    trials = Search(Side(_sample(frame)), Areas(unmatchable, attributes)).trials()
    return [trial for trial in trials if trial.evidence > Evidence.SERIAL and is_credible(trial, chosen=False)]


def _unique_labels(attributes: pd.DataFrame, merging: str) -> list[str]:
    """Codes or names that give each row of the map its own, where `merging` does not."""
    from bym2core.io.boundaries.id_columns import distinct_shares, nearly_unique_labels

    shares = distinct_shares(attributes)
    # Beside a real label that tells all rows apart, a repeated value is no hint of one area in parts.
    return [
        name
        for name, share in shares.items()
        if share == 1 and merging in shares and not Column.of(name, attributes[name]).like_amounts
        if not nearly_unique_labels(attributes, {name: 1.0, merging: 0.5})
    ]


def _tells_apart(table: Table, attributes: pd.DataFrame, merging: str) -> bool:
    """Whether the table has rows of their own for rows of the map that share a value of that column."""
    shared = Column.of(merging, attributes[merging]).codes
    trials = _credible_trials(table.frame, attributes)
    return any(len(set(shared[trial.covered])) < len(trial.covered) for trial in trials)


def merged_namesakes(table: Table, boundaries: Boundaries, is_guess: bool) -> list[str]:
    raw, column = boundaries.raw, boundaries.id_column
    # Far fewer areas than rows is a map that was dissolved on purpose.
    if column is None or not (len(raw) / 2 if is_guess else 0.8 * len(raw)) <= len(boundaries.areas) < len(raw):
        return []
    labels = _unique_labels(raw, column)
    if not labels or not (is_guess or _tells_apart(table, raw, column)):
        return []
    names = as_ids(raw[column])
    said = (
        f"Rows of the map that share the {quoted(column)} {listing(names[names.duplicated()].unique())} were merged, "
        f"though they differ in {quoted(labels[0])}. If they are different areas, choose that as the id column."
    )
    return [Caution(said, using("id", labels[:2]))]
