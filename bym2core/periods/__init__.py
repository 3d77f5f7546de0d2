"""A column of periods, as equally spaced steps."""

from bym2core.periods.reading import read_periods
from bym2core.periods.steps import Periods

__all__ = ["Periods", "read_periods"]
