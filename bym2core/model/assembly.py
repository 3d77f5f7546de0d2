"""From a table, a graph and the user's settings to a `Problem`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core import limits
from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice
from bym2core.grouping import group_rows
from bym2core.messages import InputError, counted, listing, quoted, require_column
from bym2core.model.design import Design, Term, build_design, columns_for, read_term, with_curve
from bym2core.model.families import FAMILIES
from bym2core.model.families.base import Likelihood
from bym2core.model.hyperparameters import chosen_hyperparameters, mentions_noise
from bym2core.model.kinds import NOISE
from bym2core.model.latent import MODELS
from bym2core.model.observations import Observations
from bym2core.model.options import field_options, linear_constraints
from bym2core.model.penalised import LEVELS, MOST_LEVELS, level_root
from bym2core.model.problem import CoefficientPrior, Problem
from bym2core.model.responses import Responses, missing_note, read_responses
from bym2core.model.time import time_model
from bym2core.notes import Caution
from bym2core.periods import Periods, read_periods
from bym2core.settings import ModelSettings

SLOPE_VARIANCE = 1000.0  # R-INLA's default, a precision of 0.001.
_NOISE_FLOOR = 1e-10  # Stands in for no noise at all, as a share of the response's variance.
_FIRST_BLOCK_SD = 0.3  # Of the response's scale, until the data have had their say.
_AREAS_HOLD_NOISE = (
    "With one plain value per area, noise cannot be told from the unstructured part, so that part holds it. The "
    "structured part is the smoothed map."
)
_SHOCKS_HOLD_NOISE = (
    "With one plain value per area and period, noise cannot be told from shocks, so they hold it. The lasting effect "
    "is the smoothed map."
)


@dataclass(frozen=True)
class Dataset:
    """A table whose rows have been matched to the areas of a graph."""

    frame: pd.DataFrame
    area: np.ndarray
    graph: Graph
    lattice: Lattice | None = None
    area_covariates: pd.DataFrame | None = None
    """Covariates that come with the areas, and so are known for areas without rows too."""
    periods: Periods | None = None
    """A `Model` with `time` fills these in."""

    def take(self, rows: np.ndarray) -> "Dataset":
        periods = self.periods and self.periods.take(rows)
        return replace(self, frame=self.frame[rows], area=self.area[rows], periods=periods)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.area, values, len(self.graph))


def assemble(data: Dataset, settings: ModelSettings, extraconstr: Any = None, literal: bool = False) -> Problem:
    """`literal` keeps R-INLA's conventions: slopes' priors in their own units, and always a Gaussian noise term."""
    family, latent = FAMILIES[settings.family], MODELS[settings.model]
    time, data = time_model(settings, extraconstr), dated(data, settings)
    if latent.structured and not latent.on_lattice and not data.graph.n_links:
        raise InputError("No two areas are neighbours, so nothing can be smoothed. Raise the tolerance, or use iid.")
    structure = latent.structure(data.graph, data.lattice)
    responses = read_responses(data.frame, data.area, data.graph.ids, settings)
    terms, usable, notes = _covariates(data.frame, settings, responses)
    periods, node = data.periods if time else None, structure.node_of_area[data.area]
    placed = np.ones(len(node), dtype=bool)
    if periods:
        placed, node = periods.of_row >= 0, node * periods.count + np.maximum(periods.of_row, 0)
        if (usable & ~placed).any():
            notes.append(missing_note(data.frame, settings.time, usable & ~placed))
        usable, notes = usable & placed, [*notes, *periods.notes]
    if len(np.unique(data.area[usable])) < 2:
        raise InputError("Fewer than two areas have usable rows. Check the id column and the missing values.")
    design, area_design = _design(data, settings, terms, usable)
    if periods:
        work = len(data.graph) * periods.count * (periods.count + len(design.names))
        fix = "Use longer periods, fewer of them, or fewer covariates."
        limits.require_within(work, limits.CELL_PAIRS, "areas times periods times periods and coefficients", fix)
    offset = np.nan_to_num(responses.offset)
    pattern = group_rows(node, *(term.code for term in terms), pd.factorize(offset, sort=True)[0]).of_row
    every_row = Observations(node, responses.rows, offset, design.matrix, pattern)
    rows, level, scale, noiseless = every_row.take(usable), 0.0, 1.0, False
    scales = dict.fromkeys((*latent.hyperparameters, *(time.hyperparameters if time else ())), scale)
    if not family.measured:
        rows = replace(rows, likelihood=rows.likelihood.in_areas(rows.by_node))
        notes += _empty_levels(settings, terms, usable, rows.likelihood)
    else:
        values, precision = rows.likelihood.y - rows.offset, rows.likelihood.size
        level, scale = float(values.mean()) * settings.intercept, float(values.std(ddof=1))
        if scale <= 1e-12 * np.abs(values).max():
            raise InputError(f"Column {quoted(settings.response)} is the same in every row. Choose another response.")
        scales = dict.fromkeys(scales, scale)
        plain = rows.one_per_node and np.ptp(precision) == 0 and not settings.se
        holds_noise = time.has_own_shocks if time else latent.unstructured
        noiseless = bool(plain and holds_noise and not literal and not mentions_noise(settings))
        if noiseless:
            precision = np.full(len(rows), 1 / (_NOISE_FLOOR * scale**2))
            notes.append(_SHOCKS_HOLD_NOISE if time else _AREAS_HOLD_NOISE)
        elif not settings.se:
            scales[NOISE] = scale * float(np.sqrt(precision.mean()))
        rows = replace(rows, likelihood=family(values - level, precision))
    if without := len(data.graph) - len(np.unique(data.area[usable])):
        notes.append(f"{counted(without, 'area')} without data; each is estimated from the model alone.")
    hyperparameters = chosen_hyperparameters(settings, scales)
    return Problem(
        ids=data.graph.ids,
        latent=latent,
        structure=structure,
        options=field_options(settings, latent, structure),
        constraints=linear_constraints(settings, latent, structure, extraconstr),
        rankdef=settings.rankdef,
        hyperparameters=tuple(replace(hyper, literal=literal) for hyper in hyperparameters),
        design=design,
        coefficient_prior=_coefficient_prior(design, rows, settings, scale, literal),
        rows=rows,
        usable=usable,
        row_labels=data.frame.index[usable],
        spare_rows=every_row.take(~usable & placed),
        area_design=area_design,
        level=level,
        noiseless=noiseless,
        notes=(*responses.notes, *design.notes, *notes),
        scale=scale,
        time=time,
        periods=periods,
    )


def dated(data: Dataset, settings: ModelSettings) -> Dataset:
    """With its periods, which run from the first to the last in which a row can be fitted."""
    if settings.time is None or data.periods is not None:
        return data
    require_column(settings.time, data.frame.columns)
    proportional = settings.expected and FAMILIES[settings.family].takes_exposure()
    of_rows = replace(settings, exposure=settings.expected) if proportional else settings
    usable = _covariates(data.frame, settings, read_responses(data.frame, data.area, data.graph.ids, of_rows))[1]
    return replace(data, periods=read_periods(data.frame[settings.time], usable))


def _design(
    data: Dataset, settings: ModelSettings, terms: list[Term], usable: np.ndarray
) -> tuple[Design, np.ndarray | None]:
    """With the columns that are known for each area, whether or not it has rows."""
    design, graph = build_design(terms, usable, settings.intercept), data.graph
    member = None
    if settings.component_levels and graph.n_components > 1:
        sizes, first_area = np.bincount(graph._components), np.unique(graph._components, return_index=True)[1]
        chosen = np.lexsort((first_area, -sizes))[:MOST_LEVELS]
        member = sparse.csr_array(graph._components[:, None] == chosen, dtype=float)
        names = [f"level[part with {area}]" for area in graph.ids[first_area[chosen]]]
        design = design.with_block(LEVELS, names, member[data.area], level_root(sizes[chosen], settings.intercept))
        if len(chosen) < len(sizes):
            note = f"The {MOST_LEVELS} largest of the map's {len(sizes):,} parts have a level of their own."
            design = replace(design, notes=(*design.notes, note))
    for term in terms:
        if term.name in settings.smooth:
            design = with_curve(design, term, usable)
    if data.area_covariates is None and member is None:
        return design, None
    known = pd.DataFrame(index=graph.ids) if data.area_covariates is None else data.area_covariates
    area_design = columns_for(design, known)
    if member is not None:
        area_design[:, design.is_level] = member.toarray()
    return design, area_design


def _covariates(
    frame: pd.DataFrame, settings: ModelSettings, responses: Responses
) -> tuple[list[Term], np.ndarray, list[str]]:
    if settings.response in settings.joint_terms:
        raise InputError(f"Column {quoted(settings.response)} is both the response and a covariate. Change one.")
    terms = [read_term(frame, name, name in settings.categorical) for name in settings.joint_terms]
    usable, notes = responses.usable.copy(), []
    for term in terms:
        missing = usable & (term.code < 0)
        if missing.any():
            notes.append(missing_note(frame, term.name, missing))
            usable &= ~missing
    return terms, usable, list(notes)


def _empty_levels(settings: ModelSettings, terms: list[Term], usable: np.ndarray, rows: Likelihood) -> list[str]:
    if not rows.low.any():
        raise InputError(f"Column {quoted(settings.response)} is zero in every complete row. Fill in the covariates.")
    # Where the count has a ceiling, having no failures is as bad as having no events.
    outcomes, empty = (rows.low, rows.largest() - rows.high), []
    for term in terms:
        if term.values is None or len(term.values) == 2:
            size = np.bincount(term.code[usable], rows.size)
            events = np.minimum(*(np.bincount(term.code[usable], part) for part in outcomes))
            levels = term.levels if term.values is None else [f"{value:g}" for value in term.values]
            empty += [f"{term.name}[{levels[k]}]" for k in np.flatnonzero((size > 0) & (events == 0))]
    lacking = "costs" if rows.in_money else "events" if np.isinf(rows.largest()).all() else "failures, or no events,"
    caution = Caution(
        f"No {lacking} in {listing(empty)}. The data bound those coefficients on one side only, so their means "
        "and far ends come from the prior. Merge such categories with others."
    )
    return [caution] * bool(empty)


def _coefficient_prior(
    design: Design, rows: Observations, settings: ModelSettings, scale: float, literal: bool
) -> CoefficientPrior:
    slope_sd = np.sqrt(SLOPE_VARIANCE) * (np.ones(len(design.names)) if literal else scale / design.spread)
    root = design.to_user / slope_sd[:, None]
    for block in design.blocks:
        root[block.columns, block.columns] = block.root / (_FIRST_BLOCK_SD * scale)
    slope_text = f"N(0, {SLOPE_VARIANCE * (1 if literal else scale**2):.6g})"
    texts = {"slopes": slope_text + ("" if literal else " per standard deviation of the covariate")}
    flat = design.has_intercept and settings.priors == "pc"
    if design.has_intercept and not rows.likelihood.measured:
        root[0], texts["intercept"] = design.to_user[0], "N(0, 1)"
    elif design.has_intercept:
        root[0, : design.plain] = rows.design.mean(axis=0)[: design.plain] / scale
        texts["intercept"] = f"N(the response's mean, {scale**2:.6g}) at the covariates' means"
    log_diagonal = np.log(np.diag(root))[int(flat) :]  # The root is triangular.
    if flat:
        root, texts["intercept"] = root[1:], "flat"
    log_constant = float(log_diagonal.sum() - 0.5 * len(root) * np.log(2 * np.pi))
    return CoefficientPrior(root, log_constant, flat, texts, (_FIRST_BLOCK_SD * scale,) * len(design.blocks))
