"""The first of two stages: what each row is expected to show, from the user's model, a base GLM, or strata."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.glm import MISSING_LEVEL, rating_term
from bym2core.analysis.baseline.reference import Cells, reference_rates
from bym2core.grouping import Groups, group_rows
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.model.assembly import Dataset
from bym2core.model.design import Term, read_term
from bym2core.model.families import FAMILIES
from bym2core.model.families.base import Likelihood
from bym2core.model.responses import (
    Responses,
    missing_note,
    numeric_column,
    range_columns,
    read_responses,
    refuse_rows,
)
from bym2core.notes import Caution, Remedy
from bym2core.settings import ModelSettings

_OF_FIRST_STAGE = ("expected", "rating_factors", "strata", "bins", "backfit")
_OF_COSTS = ("cost", "expected_cost", "severity_model", "large_loss")
STANDARD_RATE = "(standard rate)"
"""The column that holds each row's rate in an outside standard. As a column, it goes wherever the rows go."""


@dataclass(frozen=True)
class FirstStage:
    """Arrays have an entry for every row. Those without a response get a rate too, so that they can be predicted."""

    rows: Likelihood
    usable: np.ndarray
    rate: np.ndarray
    """The expected response per unit of the rows' size."""
    exposure: np.ndarray
    """In the user's units; the expected counts themselves where the user gave nothing else."""
    row_notes: tuple[str, ...]
    notes: tuple[str, ...] = ()
    relativities: pd.DataFrame | None = None
    cells: Cells | None = None
    """None where the rates were given, and not estimated."""

    @property
    def expected(self) -> np.ndarray:
        return self.rows.size * self.rate

    @property
    def used(self) -> np.ndarray:
        """The rows that reach the second stage."""
        return self.usable & (self.expected > 0)

    def given(self, territory: np.ndarray) -> "FirstStage":
        """Estimated again, with each row's log multiplier from the second stage as an offset."""
        assert self.cells is not None
        rate, relativities = reference_rates(self.cells, self.rows, self.usable, np.exp(territory))
        return replace(self, rate=rate, relativities=relativities)


def has_two_stages(settings: ModelSettings) -> bool:
    # A cost's offset changes its variance as well as its mean, just as an expected cost does.
    of_costs = settings.offset and FAMILIES[settings.family].in_money
    return bool(settings.expected or settings.rating_factors or settings.strata or of_costs)


def has_standard(data: Dataset, settings: ModelSettings) -> bool:
    """A standard gives rates of events, so a fit of their costs finds its own."""
    return STANDARD_RATE in data.frame and bool(settings.strata) and not FAMILIES[settings.family].in_money


def one_stage(settings: ModelSettings, **changes: object) -> ModelSettings:
    return settings.updated(dict.fromkeys([*_OF_FIRST_STAGE, *_OF_COSTS]) | changes)


def first_stage(data: Dataset, settings: ModelSettings) -> FirstStage:
    if sum(map(bool, (settings.expected, settings.rating_factors, settings.strata))) > 1:
        raise InputError("Expected counts come from one source. Give an expected column, rating factors or strata.")
    if not FAMILIES[settings.family].two_stages:
        raise InputError(
            "Expected counts, rating factors and strata need the Poisson family, or gamma or Tweedie. "
            "Use covariates instead."
        )
    if settings.expected:
        return _as_given(data, settings)
    names = settings.rating_factors or settings.strata
    if taken := [name for name in names if name in (settings.response, settings.cost)]:
        raise InputError(f"{listing(taken)} is an outcome, so it cannot also explain the response. Remove it.")
    counts = complete_counts(data, settings)
    rows, usable, known = counts.rows, counts.usable, np.exp(counts.offset)
    if not names:
        return FirstStage(rows, usable, known, rows.size, tuple(counts.notes))
    if has_standard(data, settings):
        if settings.backfit:
            raise InputError(
                "Backfitting estimates the strata's rates again, but the standard fixes them.",
                remedies=[Remedy.of("Fit without backfitting", backfit=False)],
            )
        return FirstStage(rows, usable, known * data.frame[STANDARD_RATE].to_numpy(), rows.size, tuple(counts.notes))
    terms = rating_terms(data, settings, counts)
    cells = Cells.of(terms, bool(settings.strata), known)
    rate, relativities = reference_rates(cells, rows, usable, np.ones(len(usable)))
    row_notes = (*counts.notes, *_term_cautions(terms, data.area))
    return FirstStage(rows, usable, rate, rows.size, row_notes, _notes(cells, rows, usable), relativities, cells)


def rating_terms(data: Dataset, settings: ModelSettings, counts: Responses) -> list[Term]:
    """The rating factors or the strata, as categories."""
    weight, edges = np.where(counts.usable, counts.rows.size, 0), dict(settings.bins)
    return [
        rating_term(data.frame, name, bool(settings.strata) or name in settings.categorical, weight, edges.get(name))
        for name in settings.rating_factors or settings.strata
    ]


def _term_cautions(terms: list[Term], area: np.ndarray) -> list[str]:
    notes: list[str] = [
        Caution(f"Missing values of {quoted(term.name)} form a level of their own.")
        for term in terms
        if MISSING_LEVEL in term.levels
    ]
    if by_area := [term.name for term in terms if _is_area_level(term, area)]:
        found = f"{listing(by_area)} is the same throughout each area"
        notes.append(Caution(f"{found}, so the first stage takes up the differences between areas that it explains."))
    return notes


def _is_area_level(term: Term, area: np.ndarray) -> bool:
    """Only rows that share an area can show this."""
    areas = int(np.count_nonzero(np.bincount(area)))
    return len(term.levels) > 1 and len(area) >= 2 * areas and len(group_rows(area, term.code)) == areas


def _notes(cells: Cells, rows: Likelihood, usable: np.ndarray) -> tuple[str, ...]:
    names, what = [term.name for term in cells.terms], "costs" if rows.in_money else "counts"
    low, high, size = (cells.groups.sums(np.where(usable, part, 0)) for part in (rows.low, rows.high, rows.size))
    if cells.saturated:
        how = f"indirect standardisation over {len(size):,} strata of {listing(names)}"
        notes: list[str] = [f"Expected {what} come from {how}."]
        if (unknown := (low == 0) & (high > 0)).any():
            notes.append(
                Caution(
                    f"Every count may be zero in {counted(int(unknown.sum()), 'stratum', 'strata')}, so none are "
                    f"expected there. Their hidden counts could add up to {high[unknown].sum() / low.sum():.1%} to the "
                    "overall rate, but tell nothing about areas. Merge such strata with others."
                )
            )
        return tuple(notes)
    notes = [f"Expected {what} come from a {rows.title} GLM on {listing(names, 20)}, with numbers binned."]
    empty = [
        f"{term.name}[{term.levels[level]}]"
        for term in cells.terms
        for level in np.flatnonzero((np.bincount(term.code, low) == 0) & (np.bincount(term.code, size) > 0))
    ]
    if empty:
        lacking = "costs" if rows.in_money else "events"
        notes.append(Caution(f"No {lacking} in {listing(empty)}, so next to none are expected. Merge such levels."))
    return tuple(notes)


def complete_counts(data: Dataset, settings: ModelSettings) -> Responses:
    """The totals against the exposure, or the user's expected counts. Rows that lack a covariate are not usable."""
    proportional = settings.expected and FAMILIES[settings.family].takes_exposure()
    exposure = settings.expected if proportional else settings.exposure
    counts = read_responses(data.frame, data.area, data.graph.ids, replace(settings, exposure=exposure))
    usable, notes = counts.usable, list(counts.notes)
    for name in settings.joint_terms:
        missing = usable & (read_term(data.frame, name, name in settings.categorical).code < 0)
        if missing.any():
            notes.append(missing_note(data.frame, name, missing))
            usable = usable & ~missing
    if data.periods and (missing := usable & (data.periods.of_row < 0)).any():
        notes.append(missing_note(data.frame, settings.time, missing))
        usable = usable & ~missing
    if not counts.rows.low[usable].any():
        raise InputError(f"Column {quoted(settings.response)} is zero in every complete row. Fill in the covariates.")
    return replace(counts, usable=usable, notes=notes)


def _as_given(data: Dataset, settings: ModelSettings) -> FirstStage:
    assert settings.expected is not None
    if settings.offset:
        without = Remedy.of("Leave the offset out", offset=None)
        raise InputError("Give either expected counts or an offset, not both.", remedies=[without])
    frame, given = data.frame, complete_counts(data, settings)
    rows, usable, notes, expected = given.rows, given.usable, given.notes, numeric_column(frame, settings.expected)
    refuse_rows(frame, settings.expected, expected < 0, "is negative", "Correct or remove these rows.")
    refuse_rows(
        frame, settings.expected, usable & (expected == 0) & (rows.y > 0), "is zero beside a cost", "Correct it."
    )
    if (missing := usable & np.isnan(expected)).any():
        notes, usable = [*notes, missing_note(frame, settings.expected, missing)], usable & ~missing
    if not rows.y[usable].any():
        raise InputError(f"Column {quoted(settings.expected)} is empty wherever there is a cost. Fill it in.")
    exposure = numeric_column(frame, settings.exposure) if settings.exposure else rows.size
    refuse_rows(frame, settings.exposure, exposure < 0, "is negative", "Correct or remove these rows.")
    if (unknown := usable & np.isnan(exposure)).any():
        where = rows_named(frame.index[unknown])
        notes.append(Caution(f"{quoted(settings.exposure)} is empty in {where}. They are fitted, with no exposure."))
    ratio = f"{rows.y[usable].sum() / expected[usable].sum():.4g}"
    about = "about " * bool(rows.hidden.any())
    level = f"Observed over expected is {about}{ratio} in all; the intercept takes up any difference."
    rate = np.divide(expected, rows.size, out=np.zeros(len(usable)), where=rows.size > 0)
    return FirstStage(rows, usable, rate, np.nan_to_num(exposure), tuple(notes), (level,))


def second_stage(data: Dataset, settings: ModelSettings, first: FirstStage) -> tuple[Dataset, ModelSettings, Groups]:
    """The rows against their expectation, summed over those that share an area, a period and covariates."""
    assert settings.response is not None
    used, rows = first.used, first.rows.relative_to(first.rate)
    codes = [read_term(data.frame, name, name in settings.categorical).code for name in settings.joint_terms]
    codes += [data.periods.of_row] if data.periods else []
    cells = group_rows(data.area, *codes, alone=used & rows.hidden)
    name = settings.expected or f"expected {settings.response}"
    summed = data.frame[list(settings.joint_terms)].iloc[cells.first_row].copy()
    summed[settings.response] = cells.sums(np.where(used, rows.y, 0))
    summed[name] = cells.sums(np.where(used, rows.size, 0))
    if (hidden := (used & rows.hidden)[cells.first_row]).any():
        summed[settings.response] = summed[settings.response].mask(hidden)
        for column, end in zip(range_columns(settings.response), (rows.low, rows.high), strict=True):
            summed[column] = end[cells.first_row]
    periods = data.periods and data.periods.take(cells.first_row)
    pooled = replace(data, frame=summed, area=data.area[cells.first_row], periods=periods)
    return pooled, one_stage(settings, exposure=name, offset=None), cells
