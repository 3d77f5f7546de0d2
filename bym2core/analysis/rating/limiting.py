"""Limiting every area's change from its current value, and saying what that did."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.analysis.rating.current import against_current, change_to
from bym2core.analysis.rating.factors import CLIPPED_ALIKE, UNCAPPED_COLUMNS, Factors, with_uncapped
from bym2core.analysis.rating.intervals import Intervals
from bym2core.analysis.rating.limit_solver import Limited, LimitProblem, solve
from bym2core.messages import InputError, counted, listing
from bym2core.notes import Caution, Remedy
from bym2core.settings import FactorSettings

_AT_LIMIT = 1 - 1e-8
_LARGEST_SHARE = 0.99
_SEARCH_STEPS = 16
_USE = "Use column 'limited_factor'."


def check_limit(limit: float, multiplicative: bool, has_current: bool) -> None:
    if not 0 <= limit < math.inf:
        either_way = [Remedy.of(f"Use {-limit:g}", max_change=-limit)] if -math.inf < limit < 0 else []
        raise InputError(
            f"The limit on change holds both ways, and must be 0 or more, not {limit:g}.",
            remedies=either_way,
            asks_for="max_change",
        )
    if multiplicative and limit >= 1:
        meant = [round(limit - 1, 12)] * (1 < limit < 2) + [limit / 100] * (limit < 100)
        raise InputError(
            f"The limit on change is a share below 1, such as 0.1 for 10%, so {limit:g} would be {limit:.0%}.",
            remedies=[_limit_to(share, True) for share in meant],
            asks_for="max_change",
        )
    if not has_current:
        raise InputError(
            "A limit on change needs the current factors to measure it from. Give their table.",
            remedies=[Remedy.of("Set no limit", max_change=None)],
            asks_for="current",
        )


def limited(
    factors: Factors, intervals: Intervals | None, old: np.ndarray, base: int | None, settings: FactorSettings
) -> Factors:
    """`factors` is the finished table without the limit, and `intervals` are those of the uncapped one."""
    limit, table = settings.max_change, factors.table
    assert limit is not None
    problem = _problem(factors, old, base, settings)
    by_band = None if factors.bands is None else solve(problem, limit, table["band"].to_numpy())
    found = by_band or solve(problem, limit)
    if found is None:
        raise _impossible(factors, old, base, settings)
    values = _in_table(factors, found.values, settings)
    if factors.bands is None:
        table = _with_clipped_intervals(factors, found, intervals, settings)
    elif by_band:
        table = table.assign(band_factor=values)
    compared = against_current(replace(factors, table=table.assign(limited_factor=values)), old)
    # Only rounding error is clipped here, so that no change reads as beyond the limit.
    change, indicated_change = compared.table["change"].clip(-limit, limit), change_to(factors, old, factors.values)
    held = (change.abs() >= limit * _AT_LIMIT) & (np.abs(indicated_change) * _AT_LIMIT > limit).any()
    if by_band:
        held = held.groupby(table["band"]).transform("any")
    table = compared.table.assign(
        change=change, indicated=factors.values, indicated_change=indicated_change, held_back=held
    )
    result = replace(compared, table=table)
    result = replace(result, bands=_limited_bands(result, by_band, settings))
    return replace(result, notes=(*result.notes, *_notes(result, bool(by_band), settings)))


def _problem(factors: Factors, old: np.ndarray, base: int | None, settings: FactorSettings) -> LimitProblem:
    def on_scale(values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0)) if factors.multiplicative else values

    floor, cap = on_scale(np.array(_bounds(settings)))
    target, shift = factors.values, 0.0
    if factors.bands is None:
        target, shift = factors.shown["factor"].to_numpy(), factors.cap_shift
    indicated, target, current = map(on_scale, (factors.values, target, old))
    return LimitProblem(indicated, target, current, factors.weights, factors.multiplicative, floor, cap, base, shift)


def _bounds(settings: FactorSettings) -> tuple[float, float]:
    return -np.inf if settings.floor is None else settings.floor, np.inf if settings.cap is None else settings.cap


def _in_table(factors: Factors, values: np.ndarray, settings: FactorSettings) -> np.ndarray:
    """From the predictor's scale. A log and its undoing may land a hair outside the floor or cap."""
    return np.clip(np.exp(values) if factors.multiplicative else values, *_bounds(settings))


def _moved_alike(factors: Factors, values: np.ndarray, found: Limited, settings: FactorSettings) -> np.ndarray:
    moved = (np.log(values) if factors.multiplicative else values) + found.shift
    return _in_table(factors, np.clip(moved, found.lowest, found.highest), settings)


def _with_clipped_intervals(
    factors: Factors, found: Limited, intervals: Intervals | None, settings: FactorSettings
) -> pd.DataFrame:
    """As under a cap, the interval and `p_above` go through the same shift and clip as the factor."""
    table = with_uncapped(factors.table)
    for name in ("factor", "lower", "upper"):
        table[name] = _moved_alike(factors, factors.shown[name].to_numpy(), found, settings)
    if factors.multiplicative:
        table["log_factor"] = np.log(table["factor"])
    if intervals:
        shifts = np.unique(found.shift)
        above = np.select([found.shift == shift for shift in shifts], [intervals.p_above(shift) for shift in shifts])
        table["p_above"] = np.select([found.highest <= 0, found.lowest > 0], [0.0, 1.0], above)
    return table


def _limited_bands(factors: Factors, one_value: Limited | None, settings: FactorSettings) -> pd.DataFrame | None:
    """`one_value` is the solution, if it gives each band one value. Otherwise the bands stay as they were."""
    bands, band = factors.bands, factors.table.get("band")
    if bands is None or band is None:
        return None
    if one_value and "lower" in bands:
        kept = {UNCAPPED_COLUMNS[name]: bands[name] for name in ("factor", "lower", "upper")}
        bands = bands.assign(**{name: values for name, values in kept.items() if name not in bands})
        for name in ("lower", "upper"):
            ends = _moved_alike(factors, bands[name].loc[band].to_numpy(), one_value, settings)
            bands[name] = pd.Series(ends, band.index).groupby(band).first()
    by_band = factors.table.groupby("band")
    lowest, highest = by_band["limited_factor"].min(), by_band["limited_factor"].max()
    return bands.assign(
        factor=lowest if one_value else bands["factor"],
        indicated=bands["factor"],
        limited_lowest=lowest,
        limited_highest=highest,
        held_back=by_band["held_back"].sum(),
        use="factor" if one_value else "limited_factor, area by area",
    )


def _notes(factors: Factors, by_band: bool, settings: FactorSettings) -> Iterator[str]:
    table, size = factors.table, _size(settings.max_change or 0.0, factors.multiplicative)
    held = table["held_back"]
    if not held.any():
        yield f"No area's change is beyond the limit of {size}, so none is held back. {_USE}"
        return
    share = table["exposure"][held].sum() / table["exposure"].sum()
    count = counted(int(held.sum()), "area")
    which = f"{counted(table['band'][held].nunique(), 'band')} of {count}" if by_band else count
    kept = "the balance" if settings.base is None else "the overall level out of the changes, and the base area's value"
    yield (
        f"The limit of {size} holds back {which}, with {share:.1%} of the exposure. The rest are moved together to "
        f"keep {kept}. {_USE} The value without the limit is in 'indicated'."
    )
    if factors.bands is None:
        if CLIPPED_ALIKE not in " ".join(factors.notes):
            yield CLIPPED_ALIKE
    elif by_band:
        yield "Each band still has one value. Bands are numbered in the order of their indicated values."
    else:
        yield Caution(
            f"No one value for each band keeps all its areas within {size} of their current factors. So the bands are "
            "the target, each area moves towards its band's value as far as the limit lets it, and values differ "
            "within a band. Use column 'limited_factor', not 'band_factor'.",
            asks_for="max_change",
        )
    if table["current"].isna().any():
        yield "An area with no current factor has no change to limit."


def _size(limit: float, multiplicative: bool) -> str:
    return f"{100 * limit:.6g}%" if multiplicative else f"{limit:.6g}"


def _limit_to(limit: float, multiplicative: bool) -> Remedy:
    return Remedy.of(f"Limit changes to {_size(limit, multiplicative)}", max_change=limit)


def _impossible(factors: Factors, old: np.ndarray, base: int | None, settings: FactorSettings) -> InputError:
    """Only a floor or a cap can stand in the limit's way: without them, the current table itself would do."""
    limit, multiplicative = settings.max_change or 0.0, factors.multiplicative
    problem = _problem(factors, old, base, settings)
    shape = problem.current - problem.level(problem.current) + problem.level(problem.indicated)
    if base is not None and not np.isnan(old[base]):
        shape += problem.indicated[base] - shape[base]
    outside = np.nan_to_num(np.maximum(problem.floor - shape, shape - problem.cap), nan=0.0, neginf=0.0)
    furthest = factors.table.index[np.argsort(-outside)[: np.count_nonzero(outside > 0)]]
    ends = np.array([np.nanmin(shape), np.nanmax(shape)])
    low, high = np.exp(ends) if multiplicative else ends
    rules = [f"the {name} of {value:g}" for name in ("floor", "cap") if (value := getattr(settings, name)) is not None]
    text = (
        f"No table keeps to {' and '.join(rules)} with changes of at most {_size(limit, multiplicative)}. "
        f"On the new table's footing the current factors run from {low:.4g} to {high:.4g}, and lie outside in "
        f"{counted(len(furthest), 'area')}: {listing(furthest)}."
    )
    remedies = []
    if least := _least_limit(problem, limit):
        text += f" A limit of {_size(least, multiplicative)} is possible."
        remedies.append(_limit_to(least, multiplicative))
    broken = [name for name, beyond in (("floor", ends[0] < problem.floor), ("cap", ends[1] > problem.cap)) if beyond]
    remedies.append(Remedy.of(f"Set no {' or '.join(broken)}", **dict.fromkeys(broken)))
    remedies.append(Remedy.of("Set no limit", max_change=None))
    return InputError(text, remedies=remedies, asks_for=("max_change", *broken))


def _least_limit(problem: LimitProblem, too_small: float) -> float | None:
    """Rounded up to two digits."""
    spans = np.ptp(problem.indicated) + np.ptp(problem.current[~np.isnan(problem.current)])
    enough = _LARGEST_SHARE if problem.multiplicative else 2 * float(spans)
    if solve(problem, enough) is None:
        return None
    for _ in range(_SEARCH_STEPS):
        middle = (too_small + enough) / 2
        too_small, enough = (too_small, middle) if solve(problem, middle) else (middle, enough)
    decimals = 1 - math.floor(math.log10(enough))
    return round(math.ceil(enough * 10**decimals) / 10**decimals, decimals)
