from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core import read_table
from bym2core.io.tables.numbers import covariate, looks_numeric, numbers
from bym2core.messages import FitWarning, InputError
from bym2core.notes import Caution

NAN = np.nan


def column(*cells, dtype=None):
    return pd.Series(cells, index=range(2, len(cells) + 2), name="cases", dtype=dtype)


def plain(text):
    return text.encode("ascii", "replace").decode()


SPELLINGS = {
    "plain": (["1", " 2.5 ", "-3", "+4", ".5", "1e3", "2.5E-1"], [1, 2.5, -3, 4, 0.5, 1000, 0.25]),
    "decimal comma": (["1,5", "1,234", "1.234,5"], [1.5, 1.234, 1234.5]),
    "thousands comma": (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
    "thousands point": (["1.234", "1.234.567"], [1234, 1234567]),
    "leading zero settles": (["0.125", "1.234"], [0.125, 1.234]),
    "spaces": (["1 234", "1\u00a0234,5", "1\u202f000", "1'000"], [1234, 1234.5, 1000, 1000]),
    "negatives": (["−2", "(3.5)", "4-"], [-2, -3.5, -4]),
    "currency": (["$1,200.50", "£3", "4 €", "-$5"], [1200.5, 3, 4, -5]),
    "per cent": (["12%", "0", "7.5 %"], [12, 0, 7.5]),
    "full width": (["１２．５"], [12.5]),
    "missing": (["1", "", "NA", ".", "-", "n/a", "#N/A", None], [1, *[NAN] * 7]),
    "logical": (["TRUE", "false", "NA"], [1, 0, NAN]),
    "infinite": (["Inf", "-inf"], [np.inf, -np.inf]),
    "spreadsheet cells": ([1.234, "2,5", None, Decimal("1.125"), 7], [1.234, 2.5, NAN, 1.125, 7]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(name):
    cells, expected = SPELLINGS[name]
    values, _ = numbers(column(*cells))
    np.testing.assert_array_equal(values, expected)
    assert values.index[0] == 2


@pytest.mark.parametrize("mark", ["<5", "< 10", "≤4", "*", "Suppressed", "[c]", "#DIV/0!", "-"], ids=plain)
def test_hidden_values_are_missing_with_a_caution(mark):
    values, notes = numbers(column("7", mark))
    np.testing.assert_array_equal(values, [7, NAN])
    assert isinstance(notes[0], Caution)
    assert "row 3" in notes[0]


@pytest.mark.parametrize(("cell", "with_point", "with_comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_ambiguous_marks_need_settling(cell, with_point, with_comma):
    with pytest.raises(InputError, match="row 3") as raised:
        numbers(column("12", cell))
    assert [numbers(column(cell), **remedy)[0].item() for remedy in raised.value.remedies] == [1234, 1.234]
    assert numbers(column(cell), ".")[0].item() == with_point
    assert numbers(column(cell), ",")[0].item() == with_comma


def test_a_columns_own_mark_wins_with_a_caution():
    values, notes = numbers(column("1.5", "1.234"), ",")
    assert values.tolist() == [1.5, 1.234]
    assert isinstance(notes[0], Caution)


@pytest.mark.parametrize(
    "cell", ["about 5", "1,2,3", "10²", "5-9", "1 2", "none", "0x10", "1_000", "2,5", "5%"], ids=plain
)
def test_other_text_is_refused_by_column_and_row(cell):
    with pytest.raises(InputError, match=r"'cases'.*row 3"):
        numbers(column("1.5", cell))


def test_long_columns_follow_the_same_rules():
    values = np.random.default_rng(0).lognormal(0, 8, 5_000)
    cells = list(map(repr, values.tolist()))
    np.testing.assert_array_equal(numbers(column(*cells, ""))[0], [*values, NAN])
    with pytest.raises(InputError, match="mixes decimal marks"):
        numbers(column(*cells, "1,5"))


def test_numeric_types_pass_through():
    values, notes = numbers(column(1, None, dtype="Int64"))
    np.testing.assert_array_equal(values, [1, NAN])
    assert (values.dtype, notes) == (float, [])


def test_dates_are_not_numbers():
    with pytest.raises(InputError, match="2024"):
        numbers(column(pd.Timestamp("2024-01-02")))


def test_text_covariates_keep_their_levels():
    values, notes = covariate(column("<5", " 5-14", "None", "none", "NA", ""))
    assert values.dropna().tolist() == ["<5", "5-14", "None", "none"]
    assert any("only by case" in note for note in notes)


def test_stray_words_never_make_a_covariate_categorical():
    assert covariate(column("1,5", "NA"))[0].dtype == float
    with pytest.raises(InputError, match=r"mostly numbers.*Try: categorical="):
        covariate(column("1.5", "2.5", *["unknown"] * 9))


def test_looks_numeric():
    assert looks_numeric(column("1.234", "<5", "NA"))
    assert not looks_numeric(column("a", "b", "1"))
    assert not looks_numeric(column("", "NA"))


def test_typed_keeps_codes_and_warns_of_suppression(tmp_path):
    cells = {"id": ["01", "10"], "long": ["12345678901234567", "1"], "n": ["1", "2"], "y": ["1,5", "<5"]}
    pd.DataFrame(cells).to_csv(tmp_path / "table.csv", index=False)
    with pytest.warns(FitWarning, match="suppressed"):
        frame = read_table(tmp_path / "table.csv")
    assert [str(dtype) for dtype in frame.dtypes] == ["str", "str", "int64", "float64"]


@settings(max_examples=60, deadline=None)
@given(st.lists(st.text("0123456789.,-+e ()%<$'\n", max_size=8) | st.text(max_size=4), max_size=3))
def test_any_text_gives_a_result_or_our_error(cells):
    for read in (numbers, covariate):
        try:
            assert len(read(column(*cells, dtype="str"))[0]) == len(cells)
        except InputError as error:
            assert "'cases'" in str(error)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.integers(0, 4), st.sampled_from([",.", ".,", " ,"]))
def test_formatted_numbers_read_back(values, places, marks):
    cells = [f"{value:,.{places}f}".translate(str.maketrans(",.", marks)) for value in values]
    assert numbers(column(*cells), marks[1])[0].tolist() == [float(f"{value:.{places}f}") for value in values]
