import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core import InputError, limits
from bym2core.notes import Caution
from bym2core.periods import read_periods
from bym2core.periods.columns import spelt_alike
from bym2core.periods.matching import matching_periods


def read(values):
    column = pd.Series(values, name="t")
    return read_periods(column, np.ones(len(column), dtype=bool))


def cautions(periods):
    return [note for note in periods.notes if isinstance(note, Caution)]


# Five periods in a row. The third and the fifth are held back, to be written by us.
CALENDARS = [
    "2018|2019|2020|2021|2022",
    "2000|2005|2010|2015|2020",
    "-2|-1|0|1|2",
    "Year 8|Year 9|Year 10|Year 11|Year 12",
    "wave_07|wave_08|wave_09|wave_10|wave_11",
    "Wave I|Wave II|Wave III|Wave IV|Wave V",
    "FY2018|FY2019|FY2020|FY2021|FY2022",
    "FY98|FY99|FY00|FY01|FY02",
    "2019Q3|2019Q4|2020Q1|2020Q2|2020Q3",
    "Q3 2019|Q4 2019|Q1 2020|Q2 2020|Q3 2020",
    "3Q19|4Q19|1Q20|2Q20|3Q20",
    "20193|20194|20201|20202|20203",
    "2019K3|2019K4|2020K1|2020K2|2020K3",
    "III/2019|IV/2019|I/2020|II/2020|III/2020",
    "3rd quarter 2019|4th quarter 2019|1st quarter 2020|2nd quarter 2020|3rd quarter 2020",
    "2019/20 Q3|2019/20 Q4|2020/21 Q1|2020/21 Q2|2020/21 Q3",
    "2019.5|2019.75|2020|2020.25|2020.5",
    "2019H1|2019H2|2020H1|2020H2|2021H1",
    "2019-1|2019-2|2020-1|2020-2|2021-1",
    "2019-11|2019-12|2020-01|2020-02|2020-03",
    "201811|201812|201901|201902|201903",
    "2019M11|2019M12|2020M01|2020M02|2020M03",
    "2019年11月|2019年12月|2020年1月|2020年2月|2020年3月",
    "Nov 2019|Dec 2019|Jan 2020|Feb 2020|Mar 2020",
    "NOV-19|DEC-19|JAN-20|FEB-20|MAR-20",
    "noviembre de 2019|diciembre de 2019|enero de 2020|febrero de 2020|marzo de 2020",
    "2008-09|2009-10|2010-11|2011-12|2012-13",
    "1997/98|1998/99|1999/00|2000/01|2001/02",
    "2018-2019|2019-2020|2020-2021|2021-2022|2022-2023",
    "201819|201920|202021|202122|202223",
    "1996-2000|2001-2005|2006-2010|2011-2015|2016-2020",
    "2020-W51|2020-W52|2020-W53|2021-W01|2021-W02",
    "2019-W51|2019-W52|2020-W01|2020-W02|2020-W03",
    "201452|201453|201501|201502|201503",
    "2019-12-31|2020-01-31|2020-02-29|2020-03-31|2020-04-30",
    "2018-07-01|2019-07-01|2020-07-01|2021-07-01|2022-07-01",
    "2019-12-21|2019-12-28|2020-01-04|2020-01-11|2020-01-18",
    "01/11/2019|01/12/2019|01/01/2020|01/02/2020|01/03/2020",
    "3/31/19|6/30/19|9/30/19|12/31/19|3/31/20",
    "01JAN2019|01APR2019|01JUL2019|01OCT2019|01JAN2020",
]


@pytest.mark.parametrize("calendar", CALENDARS, ids=range(len(CALENDARS)))
def test_gaps_and_forecasts_are_written_as_the_table_writes(calendar):
    labels = calendar.split("|")
    periods = pickle.loads(pickle.dumps(read([labels[3], labels[0], None, labels[1]])))
    assert periods.of_row.tolist() == [3, 0, -1, 1]
    assert periods.labels(1) == labels
    assert [periods.place(label, 1) for label in labels] == [0, 1, 2, 3, 4]
    assert not cautions(periods)
    assert labels[2] in periods.notes[1]


@settings(max_examples=60)
@given(
    st.sampled_from([("Y", "%Y"), ("Q", "%YQ%q"), ("Q", "Q%q %Y"), ("M", "%Y-%m"), ("M", "%Y%m"), ("M", "%b %Y")]),
    st.integers(1950, 2040),
    st.sets(st.integers(0, 40), min_size=1),
    st.sampled_from(["text", "periods", "starts", "ends"]),
)
def test_any_subset_of_a_calendar_keeps_its_spacing(style, year, chosen, kind):
    calendar = pd.period_range(str(year), periods=43, freq=style[0])
    places = sorted({0, 1, 2} | chosen)
    values = {
        "text": calendar.strftime(style[1]),
        "periods": calendar,
        "starts": calendar.start_time,
        "ends": calendar.end_time.tz_localize("Asia/Tokyo"),
    }[kind]
    periods = read(values[places])
    assert periods.of_row.tolist() == places
    expected = values.strftime("%Y-%m-%d") if kind in ("starts", "ends") else values.astype(str)
    assert periods.labels(2) == expected[: places[-1] + 3].tolist()


PIECES = [
    "2019",
    "2020",
    "9999",
    "0001",
    "1",
    "03",
    "12",
    "31",
    "53",
    "0",
    "-",
    "/",
    ".",
    " ",
    "Q",
    "W",
    "Mar",
    "IV",
    "²",
]


@settings(max_examples=300)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=5).map("".join), min_size=2, max_size=4))
def test_any_text_is_read_or_refused_in_words(values):
    spelt_alike(pd.Series(values))
    with suppress(InputError):
        periods = read(values[1:] + values[:1])
        assert len(set(periods.labels(2))) == periods.count + 2
        periods.place(values[0] + "1")


def test_numbers_of_any_type_are_the_same_periods():
    for values in ([2019, 2021], [2019.0, 2021.0], ["2019.0", " 2021"], pd.array([2019, 2021], "Int64")):
        assert read(values).labels(1) == ["2019", "2021", "2023"]
    assert read(["01JAN2019:00:00:00", "01JAN2020:08:30:00"]).labels() == ["01JAN2019", "01JAN2020"]
    assert read([2019.09, 2019.1, 2019.11]).labels() == ["2019.09", "2019.10", "2019.11"]


def test_only_rows_with_data_decide_the_periods():
    column = pd.Series(["2010", "2012", "2016", "2014", "2013", "2020", "Total"], name="t")
    periods = read_periods(column, np.arange(7) < 3)
    assert periods.of_row.tolist() == [0, 1, 3, 2, -1, -1, -1]
    assert periods.take(np.array([2, 0])).of_row.tolist() == [3, 0]


def test_last_working_days_are_quarters_and_weekly_periods_are_weeks():
    assert read(["2019-03-29", "2019-06-28", "2019-12-31"]).of_row.tolist() == [0, 1, 3]
    weeks = pd.period_range("2019-12-20", periods=4, freq="W")
    assert read(weeks[:3]).labels(1) == weeks.astype(str).tolist()


def test_ordered_categories_keep_their_order_and_their_unused_levels():
    names = ["before", "during", "after", "later"]
    column = pd.Series(pd.Categorical(["after", "before"], names, ordered=True))
    for periods in (read(column), read(spelt_alike(column))):
        assert periods.of_row.tolist() == [2, 0]
        assert periods.labels(2) == [*names, "later +1"]
        assert (periods.place("After"), periods.place("later +1", 2)) == (2, 4)
    assert read(pd.Categorical(["Q4", "Q1", "Q3"], ["Q3", "Q4", "Q1"], ordered=True)).of_row.tolist() == [1, 2, 0]
    assert read(pd.Categorical(["w10", "w9"], ordered=True)).of_row.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("values", "same", "different"),
    [
        (["2019Q3", "2019Q4"], ["Q4 2019", "2019-q4", "4Q19", "2019-12-31"], ["2019-04", "2019", "2018Q4", ""]),
        ([2018, 2019], [2019, "2019.0", "FY2019"], ["2019Q1", "2018/19"]),
        (["Mar 2019", "Apr 2019"], ["2019-04", "201904", "April 2019", "2019-04-01"], ["2019Q4", "01/04/2019"]),
        (["2018/19", "2019/20"], ["2019-20", "2019-2020"], ["2019"]),
        (["2019-03-31", "2019-06-30"], ["2019Q2", "2019-06", "30/06/2019", "2019-06-30 00:00:00"], ["2019"]),
        (["FY18", "FY19"], ["19", "fy 19", "2019"], ["wave 19"]),
    ],
)
def test_a_period_is_found_in_any_spelling(values, same, different):
    periods = read(values)
    assert [periods.place(label) for label in same] == [1] * len(same)
    for label in different:
        with pytest.raises(InputError) as error:
            periods.place(label)
        assert error.value.remedies


def test_a_period_ahead_asks_for_the_forecast_that_reaches_it():
    with pytest.raises(InputError) as error:
        read(["2019Q3", "2019Q4"]).place("Q3 2020", 1)
    assert error.value.remedies[0] == {"forecast": 3}


@pytest.mark.parametrize(
    ("values", "words", "remedy"),
    [
        ([2019, 2019, None], "only '2019'.*at least two", None),
        (["2019", "2020", "All"], "'All' in row 2", {"where": ["t!=All"]}),
        (["2019", "2020", "2021 (p)"], r"'2021 \(p\)'", {"recode": ["t:2021 (p)=2021"]}),
        ([f"2019-{month:02}" for month in range(1, 14)], "'2019-13'", {"where": ["t!=2019-13"]}),
        (["Spring 2019", "Autumn 2019"], "cannot be put in order", None),
        (["Oct", "Nov", "Jan"], "cannot be put in order", None),
        ([[2019], [2020]], "lists", None),
        ([0.5, 1.5, 2.5], "whole numbers", None),
        ([2018, 2019, 2020, 9999], "'9999' lies far", {"where": ["t!=9999"]}),
        (pd.date_range("2019-01-01", periods=limits.PERIODS + 1), "201 days.*year, quarter or month", None),
        (np.arange(30_000), "30,000 different", None),
    ],
)
def test_what_is_refused(values, words, remedy):
    with pytest.raises(InputError, match=words) as error:
        read(values)
    assert error.value.remedies[:1] == [remedy] * bool(remedy)


def test_day_and_month_are_not_guessed():
    with pytest.raises(InputError, match="day or the month") as error:
        read(["01/02/2019", "02/01/2019", "03/03/2019"])
    assert {remedy["recode"][0] for remedy in error.value.remedies} == {
        "t:01/02/2019=2019-02-01",
        "t:01/02/2019=2019-01-02",
    }


def test_what_is_doubted():
    assert cautions(read([1900, 2018, 2019, 2020]))[0].remedies[0].keywords == {"where": ["t!=1900"]}
    rolling = cautions(read([f"{year}-{year + 2}" for year in range(2001, 2005)]))[0]
    assert rolling.remedies[0].keywords == {"where": ["t=2001-2003", "t=2004-2006"]}
    assert cautions(read([50, 51, 52, 1]))[-1].remedies[0].keywords == {"recode": ["t:1=53"]}
    quarters = cautions(read([100 * year + part for year in (2018, 2019) for part in range(1, 5)]))[0]
    assert quarters.remedies[0].keywords["recode"][-1] == "t:201904=2019Q4"
    assert "counts back" in cautions(read(["N-1", "N-2"]))[0]
    assert read(["2001-05", "2011-13", "2006-10"]).of_row.tolist() == [0, 2, 1]


def test_one_period_gets_one_spelling():
    column = pd.Series(["2019Q1", "Q1 2019", "2019Q1", "2019 Q2", "All", None])
    assert spelt_alike(column).tolist()[:5] == ["2019Q1", "2019Q1", "2019Q1", "2019 Q2", "All"]


def test_periods_meet_those_of_another_table():
    assert matching_periods(["2019Q4", "2020Q1", "2021Q1"], ["2019", "2020"]) == ["2019", "2020", None]
    assert matching_periods(["2019", "2020"], ["2019-07-01", "2020-07-01"]) == ["2019-07-01", "2020-07-01"]
    assert matching_periods(["FY2019", "FY2020"], ["2020", "2019"]) == ["2019", "2020"]
    assert matching_periods(["2019", "2020"], ["2019Q1", "2019Q2", "2019Q3"]) == [None, None]
