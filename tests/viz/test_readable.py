import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bym2core.viz.readable import CHANGE, Digits, by_area, natural_order, readable


@given(st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=20))
def test_a_column_has_one_number_of_decimals_and_reads_back_as_rounded(values):
    table = readable(pd.DataFrame({"some_value": values}))
    texts, digits = table.texts()["Some value"], table.digits["Some value"]
    assert {len(text.split("e")[0].partition(".")[2]) for text in texts} == {digits.decimals}
    back = texts.str.replace(",", "").str.replace("−", "-").map(float)
    np.testing.assert_allclose(back, values, 1e-3 if digits.scientific else 1e-15, 0.51 * 10.0**-digits.decimals)
    assert table.frame["Some value"].tolist() == values


@given(st.lists(st.integers(0, 10**30), unique=True), st.sampled_from(["", "E", "zone ", "²"]))
def test_numbers_in_ids_sort_by_size(numbers, prefix):
    order = natural_order(pd.Index([f"{prefix}{number}" for number in numbers], dtype="str"))
    assert [numbers[at] for at in order] == sorted(numbers)


def test_names_follow_their_ids_when_rows_are_sorted():
    table = pd.DataFrame({"x": [1.5, 2.5, np.nan]}, pd.Index(["b10", "B9", "007"], name="id"))
    names = pd.Series({"007": "Seven", "B9": "Nine", "b10": "Ten"})
    shown = readable(by_area(table, names), {"id": "Area"}).texts()
    assert shown.to_numpy().tolist() == [["007", "Seven", ""], ["B9", "Nine", "2.500"], ["b10", "Ten", "1.500"]]


@pytest.mark.parametrize(("value", "text"), [(0.1, "+10.0%"), (-0.025, "−2.5%"), (-1e-9, "0.0%"), (np.nan, "")])
def test_a_change_has_a_sign_unless_it_rounds_to_nothing(value, text):
    assert CHANGE.text(value) == text


def test_excel_formats_match():
    assert (Digits(3).excel, Digits(0).excel) == ("#,##0.000", "#,##0")
    assert CHANGE.excel == "+#,##0.0%;-#,##0.0%;#,##0.0%"
