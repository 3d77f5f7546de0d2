"""Numbers that are codes for a missing value, such as 9999 or -666666666."""

import re

import numpy as np
import pandas as pd

from bym2core.ids import as_text
from bym2core.io.tables.numbers import COMMA_IS_DECIMAL
from bym2core.messages import listing, quoted, rows_named
from bym2core.notes import Caution, Remedy

_NINES = r"-?9{2,}[5-8]?(?:\.9+)?"
# One digit repeated, or the end of a binary type. A short run of a low digit is mostly chance.
_OTHERS = r"-?([1-9])\1{3,}|-([1-9])\2+|-[19]|777|888|-?(?:3276[78]|65535|214748364[78]|340282[0-9]{33})"
_CODE = re.compile(f"{_NINES}|{_OTHERS}")
# The distance from the other values, in multiples of their range, at which a code is suspect, and then certain.
_SUSPECT, _SUSPECT_IF_WEAK = 2.0, 5.0
_CERTAIN, _CERTAIN_IF_WEAK, _CERTAIN_IF_AMOUNT = 10.0, 100.0, 10_000.0
_LONG_CODE = 777
_ORDINARY_RATE = 3.0  # A row whose rate is within this factor of the others' is merely large.
_FEWEST_OTHERS = 3
_LOW_RATE = 0.25
_FEWEST_EVENTS = 10
_MOST_CODES = 8


def treating_as_missing(name: str, values: list[float]) -> Remedy:
    written = [as_text(value) for value in values]
    return Remedy.of(f"Read {listing(written, quote=False)} as missing", missing=tuple(f"{name}={v}" for v in written))


def _outer_codes(values: np.ndarray) -> tuple[list[float], np.ndarray]:
    """The codes at either end of the values, and the values between them."""
    codes: list[float] = []
    for end in (np.min, np.max):
        while len(values) and len(codes) < _MOST_CODES and _CODE.fullmatch(as_text(code := float(end(values)))):
            codes.append(code)
            values = values[values != code]
    return codes, values


def _codes(values: np.ndarray, is_amount: bool) -> tuple[list[float], list[float], np.ndarray]:
    """Those that cannot be real values, those that are merely far out, and the other values.

    Amounts are never negative, and one area may rightly dwarf the rest.
    """
    finite = np.isfinite(values)
    codes, others = _outer_codes(values if finite.all() else values[finite])
    if not codes or len(others) < _FEWEST_OTHERS or (width := np.ptp(others)) == 0:
        return [], [], others
    low, high, certain, suspect = others.min(), others.max(), [], []
    for code in codes:
        distance, long = max(low - code, code - high) / width, abs(code) >= _LONG_CODE
        strong, wrong_sign = long and re.fullmatch(_NINES, as_text(code)), code < 0 <= low
        beyond_doubt = _CERTAIN if strong or code < 0 else _CERTAIN_IF_WEAK if long else np.inf
        beyond_doubt = max(beyond_doubt, _CERTAIN_IF_AMOUNT * is_amount)
        if code == -1:  # It reverses one claim, and lies just below many a scale.
            suspect += [code] * bool(not is_amount and low > max(10, width / 10))
        elif (
            wrong_sign and (is_amount or strong or (code <= -99 and distance >= _SUSPECT))
        ) or distance >= beyond_doubt:
            certain.append(code)
        elif wrong_sign or distance >= (_SUSPECT if strong else _SUSPECT_IF_WEAK):
            suspect.append(code)
    return certain, suspect, others


def codes_in(values: np.ndarray) -> list[float]:
    certain, suspect, _ = _codes(values, is_amount=False)
    return certain + suspect


def _has_ordinary_rate(rows: np.ndarray, values: np.ndarray, partner: np.ndarray) -> bool:
    known = ~rows & (values >= 0) & (partner > 0)
    if not known.any() or not (partner[rows] > 0).all():
        return False
    ratio, others = values[rows] / partner[rows], values[known] / partner[known]
    return bool((ratio > 0).all() and (ratio <= _ORDINARY_RATE * np.quantile(others, 0.9)).all())


def without_codes(column: pd.Series, is_amount: bool, partner: np.ndarray | None = None) -> tuple[pd.Series, list[str]]:
    """Codes that cannot be real values become missing. Those that are merely far out get a caution.

    `partner` is the exposure of events, or the events of an exposure.
    """
    values = column.to_numpy()
    certain, suspect, others = _codes(values, is_amount)
    if partner is not None:
        suspect = [code for code in suspect if not _has_ordinary_rate(values == code, values, partner)]

    def found(chosen: list[float]) -> str:
        shown, rows = listing([as_text(code) for code in chosen], quote=False), column.index[np.isin(values, chosen)]
        usual = f"{others.min():,.6g} to {others.max():,.6g}"
        return f"Column {quoted(column.name)} has {shown} in {rows_named(rows)}, and otherwise {usual}."

    notes: list[str] = []
    if certain:
        notes.append(
            Caution(
                f"{found(certain)} That is a code for a missing value, and was read as missing.", asks_for="as_written"
            )
        )
    if suspect:
        doubt = f"{found(suspect)} It was used as a number, but looks like a code for a missing value."
        notes.append(Caution(doubt, [treating_as_missing(str(column.name), suspect)]))
    return column.mask(np.isin(values, certain)) if certain else column, notes


def more_events_than_people(events: pd.Series, exposure: pd.Series) -> list[str]:
    """A caution on counts above their population, where the other rows are far below theirs."""
    count, size = events.to_numpy(), exposure.to_numpy()
    above = (count >= _FEWEST_EVENTS) & (count > size) & (size > 0)
    if not above.any():
        return []
    others = ~above & (size > 0) & ~np.isnan(count)
    if others.sum() < max(_FEWEST_OTHERS, above.sum()) or count[others].sum() > _LOW_RATE * size[others].sum():
        return []
    large = others & (size >= _FEWEST_EVENTS)
    if not large.any() or (count[large] > 2 * _LOW_RATE * size[large]).any():
        return []
    codes = np.unique(count[above]).tolist()
    if all(_CODE.fullmatch(as_text(code)) for code in codes) and without_codes(events, True, size)[1]:
        return []  # It has been said.
    only_there = len(codes) <= 3 and np.isin(count, codes).sum() == above.sum()
    return [
        Caution(
            f"{quoted(events.name)} is above {quoted(exposure.name)} in {rows_named(events.index[above])}, but only "
            f"{count[others].sum() / size[others].sum():.2%} of it in the other rows. Those rows were used. Check them "
            "for a code, a slip or swapped columns.",
            [treating_as_missing(str(events.name), codes)] * bool(only_there),
        )
    ]


def thousands_read_as_decimals(events: pd.Series, exposure: pd.Series) -> list[str]:
    """A caution on a population written as 38.099, which nearly every row's events then exceed."""
    count, size = events.to_numpy(), exposure.to_numpy()
    if len(size) < _FEWEST_OTHERS or not (size.min() >= 1 and size.max() < 1000 and np.mean(count > size) >= 0.9):
        return []
    if not np.allclose(size, size.round(3), rtol=0, atol=1e-9) or np.mean(size != size.round(2)) < 0.5:
        return []
    return [
        Caution(
            f"{quoted(events.name)} is above {quoted(exposure.name)} in nearly every row, and that has three decimals, "
            f"as in {size[0]:.3f}. If the point parts thousands, the rates are 1,000 times too high. Set the decimal "
            "mark or, if a program has cut the last zeros off, export the file again.",
            [COMMA_IS_DECIMAL],
        )
    ]
