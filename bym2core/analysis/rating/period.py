"""The period that factors are for."""

from dataclasses import dataclass

import numpy as np

from bym2core.analysis.smoothing import Smoothing
from bym2core.messages import InputError, quoted
from bym2core.notes import Remedy


@dataclass(frozen=True)
class PricedPeriod:
    """Both places are None for a fit without time."""

    place: int | None = None
    weighed_by: int | None = None
    """The same period, or the latest before it that has rows."""
    definition: str = ""
    notes: tuple[str, ...] = ()


def priced_period(smoothing: Smoothing, label: str | None, target: str) -> PricedPeriod:
    periods, over_time = smoothing.data.periods, smoothing.estimate.over_time
    if periods is None or over_time is None:
        if label is not None:
            raise InputError(
                f"Factors for {quoted(label)} need a fit over time, and this one pools its rows.",
                remedies=[Remedy.of("Price the pooled rows", period=None)],
                asks_for="time",
            )
        return PricedPeriod()
    place = periods.count - 1 if label is None else periods.place(label, smoothing.settings.forecast)
    labels, weighty = over_time.periods.index, over_time.periods["exposure"] > 0
    if smoothing.severity and smoothing.severity.estimate.over_time and target != "frequency":
        weighty &= smoothing.severity.estimate.over_time.periods["exposure"] > 0
    usable = np.flatnonzero(weighty)
    weighed_by = int(usable[usable <= place].max(initial=usable[0]))
    how = "forecast for" if place >= periods.count else "in"
    notes = []
    if weighed_by != place:
        notes.append(f"The weights and the exposure are those of {labels[weighed_by]}, the nearest period with data.")
    return PricedPeriod(place, weighed_by, f" It is of the lasting effect {how} {labels[place]}.", tuple(notes))
