"""A guessed column that matches may be the wrong one, such as the place of death for that of residence."""

import re

import numpy as np
import pandas as pd

from bym2core.io.joins.columns import SAMPLE_ROWS, Column, Evidence, sample_of
from bym2core.io.joins.hypotheses import Areas, Side, Trial, tried
from bym2core.io.joins.scoring import is_credible
from bym2core.io.joins.search import Search, id_like_columns

_MORE_AREAS = 1.05  # A rival that covers this many times as many areas casts doubt, however few rows it moves.
_AS_MANY = 0.9
_LEAST_MOVED = 0.01  # Below this, two columns differ by slips of the pen.
_FEWEST_ROWS = 2_000
_ROWS_GLANCED_AT = 500
_FIRST_VALUES = 30
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")


def rival_of(taken: Trial, table: Side, areas: Areas) -> Trial | None:
    """Another column's join, on a sample, that is as good and puts rows elsewhere."""
    frame, own = table.frame, list(taken.hypothesis.columns)
    # Only a short table is worth a search of all its columns and their combinations.
    if is_thorough := taken.coverage * _MORE_AREAS < 1 and len(frame) <= _FEWEST_ROWS:
        names, only_ids = frame.columns.drop(own).tolist(), False
    else:
        suspects = _suspects(taken, frame)
        names, only_ids = list(suspects), all(suspects.values())
    if not names:
        return None
    most_rows = min(max(_FEWEST_ROWS, len(areas.ids) * 3), SAMPLE_ROWS)
    sample = frame[[*own, *names]].iloc[sample_of(len(frame), most_rows)]
    baseline = tried(taken.hypothesis, Side(sample), areas)
    search = Search(Side(sample[names]), areas, only_ids, quick=True)
    trials = search.trials() if is_thorough else search.of_single_columns()
    return next((trial for trial in trials if _casts_doubt(trial, baseline)), None)


def _suspects(taken: Trial, frame: pd.DataFrame) -> dict[str, bool]:
    """The columns that are varied enough to cover as many areas, and whether each holds codes. Most files have none."""
    rows = sample_of(len(frame), _ROWS_GLANCED_AT)
    area, found = taken.position[taken.codes[rows]], {}
    glanced = frame.iloc[rows].drop(columns=list(taken.hypothesis.columns))
    names = [name for name, values in glanced.items() if not (_is_measure(values) or _is_counter(frame[name]))]
    for column in id_like_columns(glanced[names]):
        is_code = bool(column.keys.str.contains(r"\d").mean() > 0.5)
        if len(column.keys) >= len(np.unique(area)) / 2 and (is_code or not _only_labels(column, area)):
            found[column.name] = is_code
    return found


def _is_measure(values: pd.Series) -> bool:
    """A quick test that spares wide tables the full one: numbers with decimals."""
    first = [str(value) for value in values.head(_FIRST_VALUES).tolist()]
    return sum(map(bool, map(_FRACTION.fullmatch, first))) > len(first) / 2


def _is_counter(values: pd.Series) -> bool:
    first = pd.to_numeric(values.head(_FIRST_VALUES).map(str), errors="coerce").to_numpy(dtype=float)
    return bool((np.diff(first) == 1).all())


def _only_labels(column: Column, area: np.ndarray) -> bool:
    """Whether each area has one value throughout, as with its name."""
    return len(np.unique(np.c_[area, column.codes], axis=0)) == len(np.unique(area))


def _casts_doubt(rival: Trial, taken: Trial) -> bool:
    moved, width = rival.disagreements(taken), len(rival.covered) / max(len(taken.covered), 1)
    is_as_good = width >= _AS_MANY and rival.rows >= _AS_MANY * taken.rows and moved >= _LEAST_MOVED * taken.rows
    if not (moved and (is_as_good or width >= _MORE_AREAS)):
        return False
    is_weaker = rival.evidence == Evidence.SERIAL < taken.evidence
    return not is_weaker and not _counts_rows(rival) and is_credible(rival, chosen=False)


def _counts_rows(trial: Trial) -> bool:
    """Whether the column's numbers go up one by one, from row to row."""
    numbers = Column.of("", trial.given).integers
    return len(numbers) == len(trial.codes) and bool((np.diff(numbers) == 1).all())
