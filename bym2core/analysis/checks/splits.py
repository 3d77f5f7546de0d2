"""Which part of the data each fold holds out: whole rows, whole areas, or a share of every count."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from bym2core.analysis.baseline.expected import complete_counts
from bym2core.analysis.checks.refits import apart_from_areas, terms_for
from bym2core.analysis.checks.scoring import best_level
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.messages import InputError, counted, require_choice
from bym2core.model.families.base import Likelihood
from bym2core.model.responses import range_columns
from bym2core.notes import Caution

HELD_OUT_BY = ("rows", "areas")
FEWEST_AREAS = 5  # Standard errors come from the spread between areas.
_MOST_FOLDS = 50
_ROWS_PER_AREA = 2  # From here on whole rows are held out, since thinning would flatter counts that cluster by row.
_TRIALS = "(trials)"


@dataclass(frozen=True)
class Folds:
    model: Model
    """With only the rows that are fitted, and hidden counts drawn."""
    rows: Likelihood
    count: int
    by: str
    assigned: np.ndarray
    """Each row's fold, unless counts are thinned."""
    events: np.ndarray | None
    """Where counts are thinned: each fold's share of each row's."""
    trials: np.ndarray | None
    notes: tuple[str, ...]

    @property
    def how(self) -> str:
        return f"holding out whole {self.by}" if self.events is None else "thinning each count"

    def parts(self, fold: int, outcomes: Likelihood) -> tuple[Likelihood, Likelihood]:
        """The training and the held-out part of every row. A row has no size in a part that it is not in."""
        if self.events is None:
            out = self.assigned == fold
            y, size = outcomes.y * out, outcomes.size * out
        else:
            y, size = self.events[fold], outcomes.size / self.count if self.trials is None else self.trials[fold]
        return replace(outcomes, y=outcomes.y - y, size=outcomes.size - size), replace(outcomes, y=y, size=size)

    def training(self, fold: int) -> Model:
        """Held-out rows stay, without their outcomes, so that a first stage gives them rates."""
        data, settings = self.model.data, self.model.settings
        kept = self.parts(fold, self.rows)[0]
        seen = kept.size > 0
        columns = {str(settings.response): np.where(seen, kept.y, np.nan)}
        if settings.cost:
            columns[settings.cost] = data.frame[settings.cost].astype(float).where(seen).to_numpy()
        if self.trials is not None:
            columns[_TRIALS], settings = kept.size, replace(settings, trials=_TRIALS)
        settings = settings.updated(terms_for(settings, data.frame.loc[seen, list(settings.joint_terms)]))
        return Model(replace(data, frame=data.frame.assign(**columns)), settings)


def split(smoothing: Smoothing, target: str, count: int, seed: int, by: str) -> Folds:
    require_choice("way to hold data out", by, HELD_OUT_BY)
    if not (isinstance(count, Integral) and isinstance(seed, Integral) and 2 <= count <= _MOST_FOLDS and seed >= 0):
        raise InputError(f"Use 2 to {_MOST_FOLDS} folds and a seed of zero or more, not {count} and {seed}.")
    random, settings = np.random.default_rng(seed), smoothing.settings
    model, rows, notes = _complete_rows(smoothing, random)
    areas, place = np.unique(model.data.area, return_inverse=True)
    several = len(place) >= _ROWS_PER_AREA * len(areas)
    divisible = rows.whole_numbers and target == "frequency"
    if by == "rows" and not (several or divisible):
        by = "areas"
        notes.append(
            "Areas have fewer than two rows each on average, and only counts can be divided, so whole areas are held "
            "out. To test the values of areas that have data, give the rows behind each area's total."
        )
    if by == "areas":
        if len(areas) < max(count, FEWEST_AREAS):
            raise InputError(
                f"Holding out whole areas needs data in at least {FEWEST_AREAS} of them, and in one for each of the "
                f"{count} folds, but there are {len(areas)}. Use fewer folds, or see the leave-one-out checks."
            )
        return Folds(model, rows, count, by, (random.permutation(len(areas)) % count)[place], None, None, tuple(notes))
    assigned, events, trials = random.permutation(len(place)) % count, None, None
    if divisible and (not several or settings.strata):
        events = _thinned(rows.y, count, random)
        if np.isfinite(rows.largest()).all():
            trials = events + _thinned(rows.size - rows.y, count, random)
        if settings.dispersion is not None and smoothing.staged.dispersion.value > 1:
            notes.append(Caution("The parts of a thinned count share its extra dispersion, so gains are overstated."))
    return Folds(model, rows, count, by, assigned, events, trials, tuple(notes))


def _thinned(counts: np.ndarray, folds: int, random: np.random.Generator) -> np.ndarray:
    return random.multinomial(counts.astype(int), np.full(folds, 1 / folds)).T + counts % 1 / folds


def _complete_rows(smoothing: Smoothing, random: np.random.Generator) -> tuple[Model, Likelihood, list[str]]:
    """Hidden counts are drawn, since leaving them out would bias every fold."""
    settings, response = smoothing.settings, str(smoothing.settings.response)
    counts = complete_counts(smoothing.data, settings)
    data, rows, notes = smoothing.data.take(counts.usable), counts.rows.take(counts.usable), list[str]()
    y, hidden = rows.y.copy(), rows.hidden
    if hidden.any():
        from scipy.stats import binom, poisson

        eta = apart_from_areas(smoothing)[counts.usable]
        expected = np.isfinite(eta)
        rate = rows.mean(eta[hidden] + best_level(rows.take(expected), eta[expected]))
        size, low, high = rows.size[hidden], rows.low[hidden], rows.high[hidden]
        count = binom(np.ceil(size), rate) if np.isfinite(rows.largest()).all() else poisson(size * rate)
        y[hidden] = np.clip(np.nan_to_num(count.ppf(random.uniform(count.cdf(low - 1), count.cdf(high)))), low, high)
        drawn = counted(int(hidden.sum()), "hidden count")
        notes.append(f"{drawn} drawn within their ranges, at rates without area effects. That understates the gain.")
    frame = data.frame.drop(columns=range_columns(response), errors="ignore").assign(**{response: y})
    return Model(replace(data, frame=frame), settings), replace(rows, y=y, margin=None), notes
