"""The steps from the prepared rows on. `pipeline.py` says what each is made from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.estimate import Estimate
from bym2core.analysis.fitting import fit_model
from bym2core.analysis.rating.application import against_current
from bym2core.analysis.rating.factors import Factors, finished_factors
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.graph.graph import Graph
from bym2core.io.joins.columns import overlapping_columns, suggest_column
from bym2core.io.source import Source
from bym2core.io.tables.numbers import looks_numeric, numbers
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, Progress, offering, require_column, without_remedies
from bym2core.settings import FactorSettings, ModelSettings
from bym2core.workflow.dataset import Prepared
from bym2core.workflow.versions import installed_versions

DEFAULT_SPLIT = 5, 0


@dataclass(frozen=True)
class CurrentFactors:
    values: pd.Series
    notes: tuple[str, ...]


def smoothing(prepared: Prepared, settings: ModelSettings, progress: Progress) -> Smoothing:
    return fit_model(Model(prepared.data, settings), progress)


def estimate(smoothing: Smoothing) -> Estimate:
    return smoothing.estimate


def severity_estimate(smoothing: Smoothing) -> Estimate:
    assert smoothing.severity is not None
    return smoothing.severity.estimate


def notes(of_data: list[str], of_graph: list[str], smoothing: Smoothing) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*of_data, *of_graph, *smoothing.notes]))


def versions(smoothing: Smoothing) -> dict[str, str]:
    """Those that made this fit."""
    return installed_versions()


def default_split(smoothing: Smoothing, bands: FactorSettings) -> tuple[int, int]:
    """The folds and seed of a cross-validation, until the user has run one."""
    return DEFAULT_SPLIT


def current_table(source: Source | None) -> Table:
    """The reading options are the data's, so they are no remedy for this file."""
    assert source is not None
    with offering({}):
        return read_source(source)


def current_factors(table: Table, graph: Graph, id_column: str | None, column: str | None) -> CurrentFactors:
    frame = table.frame
    id_column = id_column or suggest_column(frame, graph.ids)
    if id_column is None:
        likely = overlapping_columns(frame, graph.ids)
        raise ChoiceNeeded("Choose the id column of the current factors.", "current_id", frame.columns, likely)
    require_column(id_column, frame.columns, "the current factors", "current_id")
    others = [name for name in frame if name != id_column]
    if column is None and len(others) != 1 and "factor" not in others:
        likely = [name for name in others if looks_numeric(frame[name])]
        raise ChoiceNeeded("Choose the column of current factors.", "current_factor", others, likely)
    column = column or (others[0] if len(others) == 1 else "factor")
    require_column(column, frame.columns, "the current factors", "current_factor")
    with offering({}):
        values, said = numbers(frame[column], table.decimal)
    if np.isinf(values).any():
        raise InputError("The current factors hold an infinite value. Correct it or leave it empty.")
    labelled = (note.prefixed("Current factors: ") for note in without_remedies([*table.notes, *said]))
    return CurrentFactors(values.set_axis(frame[id_column]), tuple(labelled))


def factors(uncapped: Factors, smoothing: Smoothing, current: CurrentFactors | None, chosen: FactorSettings) -> Factors:
    found = finished_factors(uncapped, smoothing, chosen)
    if current is None:
        return found
    found = against_current(found, current.values)
    return replace(found, notes=(*found.notes, *current.notes))
