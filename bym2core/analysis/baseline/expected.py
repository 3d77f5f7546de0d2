"""The first of two stages: expected counts from the user's model, from a base GLM, or from strata."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bym2core.analysis.baseline.glm import MISSING_LEVEL, base_glm, rating_term
from bym2core.messages import InputError, listing, quoted, rows_named
from bym2core.model.assembly import Dataset
from bym2core.model.design import Term, read_term
from bym2core.model.families import FAMILIES
from bym2core.model.grouping import group_rows
from bym2core.model.responses import Responses, missing_note, numeric_column, read_responses, refuse_rows
from bym2core.notes import Caution
from bym2core.settings import ModelSettings


@dataclass(frozen=True)
class FirstStage:
    expected: np.ndarray
    """For each row. Rows without a response get one too, so that held-out rows can be predicted."""
    exposure: np.ndarray
    """For each row, in the user's units; the expected counts themselves where the user gave nothing else."""
    usable: np.ndarray
    relativities: pd.DataFrame | None
    notes: tuple[str, ...]


def has_two_stages(settings: ModelSettings) -> bool:
    return bool(settings.expected or settings.rating_factors or settings.strata)


def one_stage(settings: ModelSettings, **changes: object) -> ModelSettings:
    return settings.updated({"expected": None, "rating_factors": (), "strata": (), "cost": None, **changes})


def first_stage(data: Dataset, settings: ModelSettings) -> FirstStage:
    if sum(map(bool, (settings.expected, settings.rating_factors, settings.strata))) > 1:
        raise InputError("Expected counts come from one source. Give an expected column, rating factors or strata.")
    if not FAMILIES[settings.family].two_stages:
        raise InputError("Expected counts, rating factors and strata need the Poisson family. Use covariates instead.")
    if settings.expected:
        return _as_given(data, settings)
    frame = data.frame
    names = settings.rating_factors or settings.strata
    if taken := [name for name in names if name in (settings.response, settings.cost)]:
        raise InputError(f"{listing(taken)} is an outcome, so it cannot also explain the response. Remove it.")
    counts = complete_counts(data, settings)
    y, size = np.where(counts.usable, counts.y, 0), np.where(counts.usable, counts.size, 0)
    terms = [rating_term(frame, name, bool(settings.strata) or name in settings.categorical, size) for name in names]
    notes = list(counts.notes)
    notes += [
        Caution(f"Missing values of {quoted(t.name)} form a level of their own.")
        for t in terms
        if MISSING_LEVEL in t.levels
    ]
    if by_area := [term.name for term in terms if _is_area_level(term, data.area)]:
        found = f"{listing(by_area)} is the same throughout each area"
        notes.append(Caution(f"{found}, so the first stage takes up the differences between areas that it explains."))
    cells = group_rows(*(term.code for term in terms))
    events, exposure = cells.sums(y), cells.sums(size)
    if settings.strata:
        rate = np.divide(events, exposure, out=np.full(len(events), y.sum() / size.sum()), where=exposure > 0)
        notes.append(
            f"Expected counts come from indirect standardisation over {len(rate):,} strata of {listing(names)}."
        )
        return FirstStage(counts.size * rate[cells.of_row], counts.size, counts.usable, None, tuple(notes))
    rate, relativities = base_glm([replace(term, code=term.code[cells.first_row]) for term in terms], events, exposure)
    notes.append(f"Expected counts come from a Poisson GLM on {listing(names, 20)}, with numeric factors binned.")
    empty = relativities[(relativities["events"] == 0) & (relativities["exposure"] > 0)]
    if len(empty):
        levels = [f"{name}[{level}]" for name, level in zip(empty["rating_factor"], empty["level"], strict=True)]
        notes.append(Caution(f"No events in {listing(levels)}, so next to none are expected. Merge such levels."))
    return FirstStage(counts.size * rate[cells.of_row], counts.size, counts.usable, relativities, tuple(notes))


def _is_area_level(term: Term, area: np.ndarray) -> bool:
    """Only rows that share an area can show this."""
    areas = len(np.unique(area))
    return len(term.levels) > 1 and len(area) >= 2 * areas and len(group_rows(area, term.code)) == areas


def complete_counts(data: Dataset, settings: ModelSettings) -> Responses:
    """The counts against the exposure, or the user's expected counts. Rows that lack a covariate are not usable."""
    exposure = settings.expected or settings.exposure
    counts = read_responses(data.frame, data.area, data.graph.ids, replace(settings, exposure=exposure))
    usable, notes = counts.usable, list(counts.notes)
    for name in settings.covariates:
        missing = usable & (read_term(data.frame, name, name in settings.categorical).code < 0)
        if missing.any():
            notes.append(missing_note(data.frame, name, missing))
            usable = usable & ~missing
    if not counts.y[usable].any():
        raise InputError(f"Column {quoted(settings.response)} is zero in every complete row. Fill in the covariates.")
    return replace(counts, usable=usable, notes=notes)


def _as_given(data: Dataset, settings: ModelSettings) -> FirstStage:
    if settings.offset:
        raise InputError("Give either expected counts or an offset, not both.")
    given = complete_counts(data, settings)
    ratio = given.y[given.usable].sum() / given.size[given.usable].sum()
    notes = [*given.notes, f"Observed over expected is {ratio:.4g} in all; the intercept takes up any difference."]
    exposure = numeric_column(data.frame, settings.exposure) if settings.exposure else given.size
    refuse_rows(data.frame, settings.exposure, exposure < 0, "is negative", "Correct or remove these rows.")
    if (unknown := given.usable & np.isnan(exposure)).any():
        where = rows_named(data.frame.index[unknown])
        notes.append(Caution(f"{quoted(settings.exposure)} is empty in {where}. They are fitted, with no exposure."))
    return FirstStage(given.size, np.nan_to_num(exposure), given.usable, None, tuple(notes))


def second_stage(data: Dataset, settings: ModelSettings, first: FirstStage) -> tuple[Dataset, ModelSettings]:
    """Observed and expected, summed over the rows of an area that share their covariates."""
    assert settings.response is not None
    used = first.usable & (first.expected > 0)
    codes = [read_term(data.frame, name, name in settings.categorical).code for name in settings.covariates]
    cells = group_rows(data.area, *codes)
    name = settings.expected or f"expected {settings.response}"
    summed = data.frame[list(settings.covariates)].iloc[cells.first_row].copy()
    summed[settings.response] = cells.sums(np.where(used, numeric_column(data.frame, settings.response), 0))
    summed[name] = cells.sums(np.where(used, first.expected, 0))
    return replace(data, frame=summed, area=data.area[cells.first_row]), one_stage(settings, exposure=name, offset=None)
