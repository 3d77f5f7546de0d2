"""Whether values name periods of time."""

import re

import pandas as pd

from bym2core.ids import as_ids

_YEAR = r"(?:18|19|20)[0-9]{2}"
# A year with whatever qualifies it, a year and month or day run together, or a date with a short year.
PERIOD = rf"(?:.*[^0-9])?{_YEAR}(?:[01][0-9](?:[0-3][0-9])?)?(?:[^0-9].*)?|[0-9]{{1,2}}[/.-][0-9]{{1,2}}[/.-][0-9]{{2}}"
# Months and quarters without a year look like any other code, so only the column's name can tell.
_NAMED_AS_PERIOD = re.compile(r"(?<![a-z])(year|yr|quarter|qtr|month|week|period|time|wave|season|t)(?![a-z])")
_VALUES_LOOKED_AT = 500


def holds_periods(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    values = as_ids(column.dropna().unique()[:_VALUES_LOOKED_AT])
    values = values[values != ""]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column.name)).lower()
    return len(values) > 0 and bool(_NAMED_AS_PERIOD.search(spaced) or values.str.fullmatch(PERIOD).all())
