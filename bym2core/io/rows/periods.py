"""Whether values name periods of time."""

import re

import pandas as pd

from bym2core.ids import as_ids

_YEAR = r"(?:19|20)[0-9]{2}"
# A year with whatever qualifies it, a year and month or day run together, or a date with a short year.
PERIOD = rf"(?:.*[^0-9])?{_YEAR}(?:[01][0-9](?:[0-3][0-9])?)?(?:[^0-9].*)?|[0-9]{{1,2}}[/.-][0-9]{{1,2}}[/.-][0-9]{{2}}"
_MONTHS = (
    "jan|ene|gen|feb|fev|fév|mar|mär|mrt|apr|abr|avr|ma[yigj]|mei"
    "|jun|jui|giu|jul|lug|aug|ago|aoû|sep|set|o[ckut]t|nov|d[eéi][cz]"
)
_WITHOUT_FULL_YEAR = (
    rf"(?:[fc]y ?[0-9]{{2}}(?:/[0-9]{{2}})?|[0-9]{{2}}/[0-9]{{2}}"
    rf"|(?:[0-9]{{2}}[ -]?)?[qtkhs][1-4](?:[ -]?[0-9]{{2}})?|[1-4][qt]"
    rf"|[mw][0-9]{{1,2}}|k?w ?[0-9]{{1,2}}|(?:{_MONTHS})[^\W\d]*\.?(?:[ /-]?[0-9]{{2}})?|.*[0-9元][年月년월期].*)"
)
# Periods that are counted from 1 look like any other code, so only their number or the column's name can tell.
_PERIODS_IN_A_YEAR = (12, 52, 53)
NAMED_AS_PERIOD = re.compile(
    r"(?<![^\W\d_])(year|yr|quarter|qtr|month|week|p[eé]riod\w*|time|wave|season|t|jahr|jaar|ann[eé]e|a[nñ]o|anno|år"
    r"|rok|год|monat|maand|mois|m[eê]s|mese|woche|sem[ai]+n[ae]|trimestre|quartal)(?![^\W\d_])"
)
# With two digits, and in the calendars of Taiwan, Iran and the Hijra, Nepal, and Thailand.
_OTHER_YEARS = range(13, 41), range(90, 130), range(1370, 1470), range(2050, 2100), range(2530, 2590)
_VALUES_LOOKED_AT = 500


def spaced_name(name: object) -> str:
    """In lower case, with AccidentYear as two words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()


def holds_periods(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    values = as_ids(column.dropna().unique()[:_VALUES_LOOKED_AT]).str.lower()
    values = values[values != ""]
    if not len(values):
        return False
    if NAMED_AS_PERIOD.search(spaced_name(column.name)):
        return True
    if values.str.fullmatch("[0-9]{1,4}").all() and _count_periods(sorted(set(map(int, values)))):
        return True
    return all(re.fullmatch(PERIOD, value) or re.fullmatch(_WITHOUT_FULL_YEAR, value) for value in values)


def _count_periods(numbers: list[int]) -> bool:
    """Years run on without a gap, and so do the months or weeks of a year."""
    in_a_row = numbers[-1] - numbers[0] == len(numbers) - 1
    is_year = any(numbers[0] in years and numbers[-1] in years for years in _OTHER_YEARS)
    return in_a_row and (is_year or (numbers[0] == 1 and len(numbers) in _PERIODS_IN_A_YEAR))
