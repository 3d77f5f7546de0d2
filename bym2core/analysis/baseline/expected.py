"""The first of two stages: expected counts from the user's model, from a base GLM, or from strata."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core.messages import Caution, InputError, listing, quoted, rows_named
from bym2core.model.assembly import Dataset
from bym2core.model.design import Term, read_term
from bym2core.model.observations import combined_labels
from bym2core.model.responses import Responses, missing_note, numeric_column, read_responses, refuse_rows
from bym2core.settings import ModelSettings

_BINS = 10
_MISSING = "(missing)"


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
    if settings.family != "poisson":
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
        Caution(f"Missing values of {quoted(t.name)} form a level of their own.") for t in terms if _MISSING in t.levels
    ]
    if by_area := [term.name for term in terms if _is_area_level(term, data.area)]:
        found = f"{listing(by_area)} is the same throughout each area"
        notes.append(Caution(f"{found}, so the first stage takes up the differences between areas that it explains."))
    cell = combined_labels(*(term.code for term in terms))
    events, exposure = np.bincount(cell, y), np.bincount(cell, size)
    if settings.strata:
        rate = np.divide(events, exposure, out=np.full(len(events), y.sum() / size.sum()), where=exposure > 0)
        notes.append(
            f"Expected counts come from indirect standardisation over {len(rate):,} strata of {listing(names)}."
        )
        return FirstStage(counts.size * rate[cell], counts.size, counts.usable, None, tuple(notes))
    example = np.empty(len(events), dtype=int)
    example[cell] = np.arange(len(cell))
    rate, relativities = _base_glm([replace(term, code=term.code[example]) for term in terms], events, exposure)
    notes.append(f"Expected counts come from a Poisson GLM on {listing(names, 20)}, with numeric factors binned.")
    empty = relativities[(relativities["events"] == 0) & (relativities["exposure"] > 0)]
    if len(empty):
        levels = [f"{name}[{level}]" for name, level in zip(empty["rating_factor"], empty["level"], strict=True)]
        notes.append(Caution(f"No events in {listing(levels)}, so next to none are expected. Merge such levels."))
    return FirstStage(counts.size * rate[cell], counts.size, counts.usable, relativities, tuple(notes))


def _is_area_level(term: Term, area: np.ndarray) -> bool:
    """Only rows that share an area can show this."""
    areas = len(np.unique(area))
    return len(term.levels) > 1 and len(area) >= 2 * areas and combined_labels(area, term.code).max() + 1 == areas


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


def rating_term(frame: pd.DataFrame, name: str, categorical: bool, weight: np.ndarray) -> Term:
    """A column as categories. Numbers with many values are cut into bins of about equal weight."""
    term = read_term(frame, name, categorical)
    code, levels = term.code, term.levels
    if term.values is not None:
        share = np.bincount(code + 1, weight, len(term.values) + 1)[1:]
        middle = (np.cumsum(share) - share / 2) / max(share.sum(), 1e-300)
        bins = np.arange(len(share)) if len(share) <= 1.5 * _BINS else np.minimum(middle * _BINS, _BINS - 1).astype(int)
        ranges = pd.Series(term.values).groupby(bins).agg(["min", "max"]).to_numpy()
        levels = tuple(f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in ranges)
        code = np.append(np.unique(bins, return_inverse=True)[1], -1)[code]
    if (code < 0).any():
        code, levels = np.where(code < 0, len(levels), code), (*levels, _MISSING)
    return Term(name, code, levels=levels)


def poisson_glm(design: sparse.csr_array, y: np.ndarray, size: np.ndarray) -> tuple[float, np.ndarray]:
    """Intercept and slopes. A slight ridge keeps levels without events, and aliased levels, finite."""
    overall, seen = y.sum() / size.sum(), size > 0
    if not design.shape[1]:
        return float(np.log(overall)), np.zeros(0)
    from sklearn.linear_model import PoissonRegressor

    model = PoissonRegressor(alpha=0.01 / y.sum(), solver="newton-cholesky", tol=1e-9, max_iter=200)
    model.fit(sparse.csr_matrix(design[seen]), y[seen] / size[seen] / overall, sample_weight=size[seen])
    return float(model.intercept_ + np.log(overall)), model.coef_


def _base_glm(terms: list[Term], events: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    blocks, tables = [], []
    for term in terms:
        cells, levels = np.arange(len(events)), len(term.levels)
        indicators = sparse.csr_array((np.ones(len(cells)), (cells, term.code)), shape=(len(cells), levels))
        table = pd.DataFrame({"rating_factor": term.name, "level": term.levels, "exposure": exposure @ indicators})
        blocks.append(indicators)
        tables.append(table.assign(events=events @ indicators, free=table.index != table["exposure"].idxmax()))
    relativities = pd.concat(tables, ignore_index=True)
    free = relativities.pop("free").to_numpy()
    design = sparse.hstack(blocks, format="csr")[:, np.flatnonzero(free)]
    intercept, slopes = poisson_glm(design, events, exposure)
    relativities["relativity"] = 1.0
    relativities.loc[free, "relativity"] = np.exp(slopes)
    return np.exp(intercept + design @ slopes), relativities


def second_stage(data: Dataset, settings: ModelSettings, first: FirstStage) -> tuple[Dataset, ModelSettings]:
    """Observed and expected, summed over the rows of an area that share their covariates."""
    assert settings.response is not None
    used = first.usable & (first.expected > 0)
    codes = [read_term(data.frame, name, name in settings.categorical).code for name in settings.covariates]
    cell = combined_labels(data.area, *codes)
    example = np.empty(cell.max() + 1, dtype=int)
    example[cell[::-1]] = np.arange(len(cell))[::-1]
    name = settings.expected or f"expected {settings.response}"
    summed = data.frame[list(settings.covariates)].iloc[example].copy()
    summed[settings.response] = np.bincount(cell, np.where(used, numeric_column(data.frame, settings.response), 0))
    summed[name] = np.bincount(cell, np.where(used, first.expected, 0))
    return replace(data, frame=summed, area=data.area[example]), one_stage(settings, exposure=name, offset=None)
