import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bym2core.ids import as_ids, column_named, distinct_ids, match_ids


def test_values_become_text():
    assert as_ids([1001.0, 7, " NA ", None, np.nan, 1.5, "01"]).tolist() == ["1001", "7", "NA", "", "", "1.5", "01"]
    code, ids = distinct_ids(pd.Series([1, "1", None, 2.0, " 2"]))
    assert (code.tolist(), ids.tolist()) == ([0, 0, 1, 2, 2], ["1", "", "2"])


@pytest.mark.parametrize(
    ("name", "known", "position"),
    [
        ("1001", ["x", "01001"], 1),
        ("1001.0", ["01001"], 0),
        ("ab1  2cd", ["AB12CD"], 0),
        ("Zu\u0308rich", ["Z\u00fcrich"], 0),
        ("01", ["1", "01"], 1),
        ("001", ["1", "01"], -1),
        ("E1 11", ["E11 1", "E 111"], -1),
        ("10", ["1", "100"], -1),
        ("", ["0"], -1),
    ],
    ids=["zeros", "float", "spaces", "unicode", "exact", "two numbers", "two spacings", "tens", "empty"],
)
def test_matching_is_loose_only_where_one_area_fits(name, known, position):
    assert match_ids(as_ids([name]), as_ids(known)).position.tolist() == [position]


@given(st.lists(st.text("aA 01.", max_size=4), min_size=1))
def test_exact_ids_always_match_themselves(names):
    known = as_ids(names).unique()
    found = match_ids(known[::-1], known)
    assert (found.position.tolist(), found.repairs) == (list(range(len(known)))[::-1], {})


def test_a_column_is_found_in_another_case_only_if_there_is_one():
    assert column_named("pop", ["id", "POP"]) == "POP"
    assert column_named("pop", ["Pop", "POP"]) == "pop"
