"""The figures of a standard: cases and a population, or a rate and what it is per."""

import re
from dataclasses import dataclass

import numpy as np

from bym2core.ids import column_named
from bym2core.io.tables.numbers import numbers, numbers_among
from bym2core.io.tables.roles import usual_columns
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, listing, quoted, require_column, using
from bym2core.notes import Remedy
from bym2core.settings import CountingSettings, ModelSettings

_WHERE = "the standard"
_UNITS = (1, 1_000, 100_000)
_OTHER_UNITS = (100, 10_000, 1_000_000)
# Units differ at least tenfold, so no two can bring observed over expected within this multiple of 1.
_SETTLES_UNIT = 3.0
_RATE_NAME = re.compile(r"(?<![a-z])rates?(?![a-z])|per[\W_]*1[0-9]", re.IGNORECASE)
_WEIGHT_TOTALS, _ROUNDING = (1, 100, 1_000, 100_000, 1_000_000), 5e-4
_NO_RATES = (
    "A table of weights, such as the European Standard Population, has no rates, and so cannot give expected counts. "
    "Give each stratum's cases and population in the standard, or its rate."
)


@dataclass(frozen=True)
class Amounts:
    """The columns. A rate has no `population`."""

    events: str
    population: str | None = None

    @property
    def names(self) -> list[str]:
        return [self.events, *filter(None, [self.population])]

    def values(self, table: Table, rows: np.ndarray) -> np.ndarray:
        """Rows of cases and population in the chosen rows. A rate has a population of 1."""
        found = np.ones((2, int(rows.sum())))
        for place, name in enumerate(self.names):
            found[place] = numbers(table.frame.loc[rows, name], table.decimal)[0].to_numpy()
        return found


def amounts_of(table: Table, keys: list[str], model: ModelSettings, chosen: CountingSettings) -> Amounts:
    frame, given = table.frame, dict[str, str]()
    for setting in ("standard_cases", "standard_population", "standard_rate"):
        if name := getattr(chosen, setting):
            given[setting] = column_named(name, frame.columns)
            require_column(given[setting], frame.columns, _WHERE, setting)
    if rate := given.pop("standard_rate", None):
        if given:
            alone = Remedy.of("Use the rate", standard_cases=None, standard_population=None)
            raise InputError("Name the standard's rate, or its cases and population, but not both.", remedies=[alone])
        return Amounts(rate)
    figures = {name: numbers_among(frame[name], table.decimal) for name in frame.columns if name not in keys}
    names = [name for name, values in figures.items() if np.isfinite(values).mean() > 0.5 and np.nanstd(values) > 0]
    names = names or [name for name, values in figures.items() if np.isfinite(values).mean() > 0.5]

    def only(setting: str, own: str | None, *roles: str) -> str | None:
        usual = {name for role in roles for name in usual_columns(role, figures)}
        alike = column_named(own or "", figures)
        return given.get(setting) or (alike if alike in figures else usual.pop() if len(usual) == 1 else None)

    cases = only("standard_cases", model.response, "response")
    people = only("standard_population", model.exposure, "exposure", "people")
    if cases and people and cases != people:
        return Amounts(cases, people)
    rates = [name for name in figures if _RATE_NAME.search(name)]
    if len(rates) == 1 and not given:
        return Amounts(rates[0])
    rest = [name for name in names if name not in (cases, people)]
    if not cases and not rates and all(_are_weights(figures[name]) for name in rest):
        raise InputError(f"The standard has only {listing(names or frame.columns)}. {_NO_RATES}", asks_for="standard")
    if len(names) == 1 and rest and not given and not (cases or people):
        return Amounts(names[0])
    remedies = [
        Remedy.of(f"{quoted(few)} of {quoted(many)}", standard_cases=few, standard_population=many)
        for few in ([cases] if cases else names)
        for many in ([people] if people else names)
        if few != many and not (figures[few] > figures[many]).any() and not (figures[few] % 1 > 0).any()
    ]
    raise InputError(
        f"Say which of the standard's columns hold the cases and the population, or the rate. It has {listing(names)}.",
        remedies=[*remedies[:2], *using("standard_rate", rates or rest)],
        asks_for=("standard_cases", "standard_population", "standard_rate"),
    )


def _are_weights(values: np.ndarray) -> bool:
    """Whether they add up to a round number, or to twice that, as with a row of totals or a set for each sex."""
    total = np.nansum(values)
    return any(abs(total / (times * whole) - 1) < _ROUNDING for whole in _WEIGHT_TOTALS for times in (1, 2))


def unit_of(name: str, ratio: float) -> float:
    """What a rate is per. `ratio` is observed over expected, were it per 1."""
    nearest = sorted((*_UNITS, *_OTHER_UNITS), key=lambda unit: abs(np.log(ratio * unit)))
    if nearest[0] in _UNITS and 1 / _SETTLES_UNIT < ratio * nearest[0] < _SETTLES_UNIT:
        return nearest[0]
    raise InputError(
        f"Say per how many people the standard's {quoted(name)} is, as the data do not settle it. {_NO_RATES}",
        remedies=[
            Remedy.of(f"Per {unit:,}: observed over expected is {ratio * unit:.3g}", standard_per=unit)
            for unit in nearest[:2]
        ],
        asks_for="standard_per",
    )
