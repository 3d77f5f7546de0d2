"""Flags, phrases and open ends among numbers, and levels spelt in two ways."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core.io.tables.hidden import read_counts
from bym2core.io.tables.numbers import categories, covariate, numbers, typed
from bym2core.messages import InputError
from bym2core.notes import Caution
from tests.io.table_files import remedies

COUNTS = ["12", "30", "47", "15"]
YEARS = [str(year) for year in range(1940, 2010, 7)]
FLAGS = [
    " p",
    " be",
    " bep",
    " E",
    "*",
    "**",
    " (1)",
    "(r)",
    "[a]",
    " [note 2]",
    "¹",
    "²⁾",
    " 1)",
    "†",
    " (1)(2)",
    "p",
    " (be)",
    " b, e",
]


def column(*cells):
    return pd.Series(cells, name="n", dtype="str")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(11, 10**6), st.sampled_from(FLAGS)), min_size=1, max_size=4))
def test_flags_leave_the_number_as_it_is(cells):
    values, notes = numbers(column("7", *(f"{value:,}{flag}" for value, flag in cells)), ".")
    assert values.tolist() == [7, *(value for value, _ in cells)]
    assert [isinstance(note, Caution) for note in notes] == [False]


@pytest.mark.parametrize(
    "cell", ["5 k", "3m", "3 m", "12 kg", "5 thousand", "about 13", "2 bn", "4 mn", "5 (k)", "1O", "nil", "two", "9+"]
)
def test_units_typos_and_number_words_are_refused_with_remedies(cell):
    for read in (numbers, lambda cells: read_counts(cells, None, None)):
        with pytest.raises(InputError) as raised:
            read(column(*COUNTS, cell))
        assert raised.value.remedies[-1] == {"missing": [f"n={cell}"]}
    likeliest = {"1O": {"recode": ["n:1O=10"]}, "nil": {"zero": ["n=nil"]}, "9+": {"recode": ["n:9+=9"]}}
    assert raised.value.remedies[0] == likeliest.get(cell, raised.value.remedies[-1])


def test_a_letter_on_every_number_is_a_unit_and_a_few_with_letters_are_classes():
    with pytest.raises(InputError):
        numbers(column("7 d", "30 d"))
    assert covariate(column("1", "2 a", "2 b", "3 a"))[0].tolist() == ["1", "2 a", "2 b", "3 a"]
    groups = [f"{group}E" for group in range(1, 30)]
    assert covariate(column("1", *groups))[0].tolist() == ["1", *groups]
    ids = column("11", "12", "12 b")
    assert typed(pd.DataFrame({"id": ids, "n": ids}), None)[0].iloc[2].tolist() == ["12 b", 12]


def test_flags_on_missing_marks():
    counts = read_counts(column(*COUNTS, ": z", ": c"), None, "0-9")
    np.testing.assert_array_equal(counts.values[4:], [np.nan, np.nan])
    np.testing.assert_array_equal(counts.ends[4:], [[np.nan, np.nan], [0, 9]])


@pytest.mark.parametrize(
    "phrase",
    ["data not available", "secret statistique", "geheim", "秘匿", "/", "moins de 5", "3 o menos", "5未満"],
    ids=range(8),
)
def test_a_phrase_among_counts_is_missing_or_a_range(phrase):
    counts = read_counts(column(*COUNTS, phrase), None, None)
    np.testing.assert_array_equal(counts.values, [12, 30, 47, 15, np.nan])
    offered = remedies(counts.notes)
    assert (offered[0], offered[-1]) == ({"suppressed": "0-9"}, {"zero": (f"n={phrase}",)})
    assert read_counts(column(*COUNTS, phrase), None, "1-4").ends[-1].tolist() == [1, 4]


def test_a_phrase_takes_no_range_that_another_mark_has():
    counts = read_counts(column(*COUNTS, "Suppressed", "no return"), None, "0-9")
    np.testing.assert_array_equal(counts.ends[4:], [[0, 9], [np.nan, np.nan]])
    assert "no return" in counts.notes[0]


def test_a_column_of_words_is_not_counts():
    with pytest.raises(InputError, match="should hold numbers"):
        read_counts(column("north", "south", "east", "1"), None, None)


def test_a_dash_can_be_made_zero():
    assert remedies(numbers(column(*COUNTS, "–"))[1]) == [{"zero": ("n=–",)}, {"missing": ("n=–",)}]


def test_counts_are_whole_so_their_mark_parts_thousands():
    assert read_counts(column("70", "1.204"), None, None).values.tolist() == [70, 1204]
    with pytest.raises(InputError, match="decimal mark"):
        read_counts(column("70.000", "12.000"), None, None)


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        ([*YEARS, "1939-"], [1939]),
        ([*YEARS, "250-", "2,014+"], [250, 2014]),
        ([*YEARS, "1950-"], [-1950]),
        ([*YEARS, "5-"], [-5]),
        ([*YEARS, "-3", "1939-"], [-1939]),
    ],
)
def test_the_ends_of_a_scale(cells, ends):
    values, notes = covariate(column(*cells), ".")
    assert values.tolist()[-len(ends) :] == ends
    assert remedies(notes)


@pytest.mark.parametrize("variant", ["Third party.", "third party", "Third-party", "Third  party", "ThirdParty"])
def test_a_rare_spelling_is_offered_the_usual_one(variant):
    notes = categories(column(variant, "Third party", "Third party", "Full"))[1]
    assert remedies(notes) == [{"recode": (f"n:{variant}=Third party",)}]


def test_signs_and_marks_in_numbers_tell_levels_apart():
    levels = ["A", "A+", "A-", "A*", "<5", "5", "-5", ".5", "1.5", "15", "1-5", "1 5", "(0,5]", "[0,5)", "B1 1", "B11"]
    assert categories(column(*levels))[1] == []
