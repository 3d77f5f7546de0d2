"""The response and its exposure, trials or precision, checked row by row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bym2core.messages import InputError, counted, listing, quoted, require_column, rows_named
from bym2core.model.families import FAMILIES
from bym2core.model.families.base import Likelihood
from bym2core.notes import Caution
from bym2core.settings import ModelSettings

SIZE_ROLES = ("exposure", "trials", "se", "weights")


@dataclass(frozen=True)
class Responses:
    y: np.ndarray
    size: np.ndarray
    """Exposure (which takes in a Poisson offset), trials, or relative precision."""
    offset: np.ndarray
    usable: np.ndarray
    notes: list[str]


def numeric_column(frame: pd.DataFrame, name: str) -> np.ndarray:
    require_column(name, frame.columns)
    if not pd.api.types.is_numeric_dtype(frame[name]):
        raise InputError(f"Column {quoted(name)} must hold numbers, but its type is {frame[name].dtype}.")
    values = frame[name].to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(frame, name, np.isinf(values), "is infinite", "Correct these values or leave them empty.")
    return values


def refuse_rows(frame: pd.DataFrame, column: str | None, wrong: np.ndarray, fault: str, fix: str) -> None:
    if wrong.any():
        raise InputError(f"Column {quoted(column)} {fault} in {rows_named(frame.index[wrong])}. {fix}")


def read_responses(frame: pd.DataFrame, area: np.ndarray, ids: pd.Index, settings: ModelSettings) -> Responses:
    family, response = FAMILIES[settings.family], settings.response
    if response is None:
        raise InputError("Choose the response: the column of counts or values to model.")
    role = _size_role(settings)
    size_column = getattr(settings, role) if role else None
    y = numeric_column(frame, response)
    size = numeric_column(frame, size_column) if size_column else np.ones(len(frame))
    offset = numeric_column(frame, settings.offset) if settings.offset else np.zeros(len(frame))
    refuse_rows(frame, size_column, size < 0, "is negative", f"The {role} cannot be; correct or remove these rows.")
    if not family.measured:
        refuse_rows(frame, response, y < 0, "is negative", "Counts cannot be. Leave a missing count empty.")
        wrong = (y > 0) & (size == 0)
        if wrong.any():
            raise InputError(
                f"Areas {listing(ids[np.unique(area[wrong])])} have events in {quoted(response)} but zero "
                f"{quoted(size_column)} ({rows_named(frame.index[wrong])}). Correct these rows or remove them."
            )
    fix = "Check the two columns." if size_column else f"Name the column of {family.size_title}."
    refuse_rows(frame, response, y > family(y, size).largest(), f"is more than the number of {family.size_title}", fix)
    if family.takes_exposure() and settings.offset:
        fix = "An offset is on the log scale: give a population or policy-years as the exposure instead."
        refuse_rows(frame, settings.offset, np.abs(offset) > 50, "is beyond ±50", fix)
        size, offset = np.exp(offset), np.zeros(len(frame))
    if role == "se":
        refuse_rows(frame, size_column, (size == 0) & ~np.isnan(y), "is zero", "A standard error must be positive.")
        size = np.where(size > 0, size, np.nan) ** -2.0
    usable = ~np.isnan(y + offset) & (size > 0)
    notes = _left_out(frame, settings, y, size_column, size, offset)
    if not usable.any():
        raise InputError(f"No row can be used: each lacks {quoted(response)} or its {role or 'offset'}.")
    if not family.measured:
        notes += _total_checks(frame, settings, family(np.where(usable, y, 0), np.where(usable, size, 0)))
    return Responses(y, size, offset, usable, notes)


def _size_role(settings: ModelSettings) -> str | None:
    family = FAMILIES[settings.family]
    roles = [role for role in SIZE_ROLES if getattr(settings, role)]
    for role in roles:
        if role not in family.size_roles:
            raise InputError(f"The {family.title} family takes {' or '.join(family.size_roles)}, not {role}.")
        if getattr(settings, role) == settings.response:
            raise InputError(f"Column {quoted(settings.response)} is both the response and the {role}. Change one.")
    if len(roles) > 1 or (settings.exposure and settings.offset):
        raise InputError(f"Give either {' or '.join([*roles, 'offset'][:2])}, not both.")
    return roles[0] if roles else None


def _left_out(
    frame: pd.DataFrame,
    settings: ModelSettings,
    y: np.ndarray,
    size_column: str | None,
    size: np.ndarray,
    offset: np.ndarray,
) -> list[str]:
    known = ~np.isnan(y)
    reasons = [
        (settings.response, ~known),
        (size_column or settings.offset, known & np.isnan(size)),
        (settings.offset, known & np.isnan(offset)),
    ]
    notes: list[str] = [missing_note(frame, column, rows) for column, rows in reasons if rows.any()]
    if empty := int((known & (size == 0)).sum()):
        notes.append(f"{quoted(size_column)} is zero in {counted(empty, 'row')}, which add nothing to the fit.")
    return notes


def missing_note(frame: pd.DataFrame, column: str | None, rows: np.ndarray) -> Caution:
    return Caution(
        f"Left out of the fit: {counted(int(rows.sum()), 'row')} with no value of {quoted(column)} "
        f"({rows_named(frame.index[rows])})."
    )


def _total_checks(frame: pd.DataFrame, settings: ModelSettings, rows: Likelihood) -> list[str]:
    name, y, notes = quoted(settings.response), rows.y, []
    if not y.any():
        raise InputError(f"Column {name} is zero in every row, so there is no rate to map. Choose another response.")
    if (y == rows.largest()).all():
        raise InputError(
            f"Column {name} equals the number of {rows.size_title} in every row, so there is nothing to map."
        )
    fractional = np.abs(y - np.round(y)) > 1e-6
    if rows.whole_numbers and fractional.any():
        notes.append(
            Caution(
                f"Column {name} is not a whole number in {rows_named(frame.index[fractional])}. It is fitted as "
                "counts. If it holds rates, the intervals are wrong: use the counts, with the population as exposure."
            )
        )
    if rows.takes_exposure() and not (settings.exposure or settings.offset):
        notes.append(Caution("No exposure was given, so every row counts as one unit and larger areas look riskier."))
    return list(notes)
