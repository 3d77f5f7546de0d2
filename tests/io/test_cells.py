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
    read_as = {"1O": 10, "9+": 9, "3m": 3, "3 m": 3, "12 kg": 12, "about 13": 13, "2 bn": 2 * 10**9, "4 mn": 4 * 10**6}
    read_as |= dict.fromkeys(["5 k", "5 thousand", "5 (k)"], 5000)
    likeliest = {"nil": {"zero": ["n=nil"]}, "two": {"missing": ["n=two"]}}
    assert raised.value.remedies[0] == (likeliest.get(cell) or {"recode": [f"n:{cell}={read_as[cell]}"]})


def test_a_letter_on_every_number_is_a_unit_and_a_few_with_letters_are_classes():
    with pytest.raises(InputError):
        numbers(column("7 d", "30 d"))
    assert covariate(column("1", "2 a", "2 b", "3 a"))[0].tolist() == ["1", "2 a", "2 b", "3 a"]
    groups = [f"{group}E" for group in range(1, 30)]
    assert covariate(column("1", *groups))[0].tolist() == ["1", *groups]


@pytest.mark.parametrize("cell", ["12 b", "1011 BC", "60 PS", "4*", "withheld", ": c"])
def test_a_column_with_letters_stays_text_until_it_is_used(cell):
    cells = column(*COUNTS, cell)
    frame, notes = typed(pd.DataFrame({"id": column(*"abcde"), "n": cells}), None)
    assert (frame["n"].tolist(), notes) == (cells.tolist(), [])


@pytest.mark.parametrize("cell", ["21 V", "21 pb", "21 п", "21 ※", "p 21", "21 (x)"], ids=range(6))
def test_flags_in_any_script_among_plain_numbers(cell):
    assert numbers(column(*COUNTS, cell))[0].iloc[-1] == 21


@pytest.mark.parametrize("cell", ["21 тыс", "21 Mio", "21 tys", "21 万", "21 yrs", "21 W", "21 bn"], ids=range(7))
def test_short_multipliers_and_units_are_no_flags(cell):
    with pytest.raises(InputError):
        numbers(column(*COUNTS, cell))


@pytest.mark.parametrize(
    ("cell", "number"),
    [("90 und mehr", "90"), ("más de 1,5", "1,5"), ("90以上", "90"), ("below -2.5", "-2.5")],
    ids=range(4),
)
def test_a_covariate_is_first_offered_the_number_in_a_phrase(cell, number):
    with pytest.raises(InputError) as raised:
        covariate(column(*YEARS, cell))
    assert raised.value.remedies[:2] == [{"recode": [f"n:{cell}={number}"]}, {"categorical": ["n"]}]


def test_classes_that_share_a_number_are_first_offered_as_categories():
    with pytest.raises(InputError) as raised:
        covariate(column(*YEARS, "2A", "2B"))
    assert raised.value.remedies[0] == {"categorical": ["n"]}


@pytest.mark.parametrize("cell", ["1 à 4", "von 1 bis 4", "entre 1 y 4", "LT5", "LE 4"], ids=range(5))
def test_ranges_in_other_words(cell):
    assert read_counts(column("0", *COUNTS, cell), None, None).ends[-1].tolist() == [1, 4]


def test_a_mark_among_a_sheets_whole_numbers_parts_thousands():
    assert numbers(pd.Series([*range(5000, 5010), "7,250"]))[0].iloc[-1] == 7250
    with pytest.raises(InputError, match="decimal mark"):
        numbers(pd.Series([*range(10), "7,250"]))


@pytest.mark.parametrize(
    "slip", ["Vehicule léger", "Véhicule légre", "Véhicules léger", "Véh. léger", "Véhicole léger"], ids=range(5)
)
def test_a_slip_is_offered_the_level_that_was_meant(slip):
    notes = categories(column(slip, *["Véhicule léger", "Camion"] * 6))[1]
    assert remedies(notes) == [{"recode": (f"n:{slip}=Véhicule léger",)}]


@pytest.mark.parametrize(
    "pair",
    [
        "A1/A2",
        "Male/Female",
        "Band 1/Band 2",
        "Zone VIII/Zone VII",
        "Basic/Basic+",
        "typical/atypical",
        "A/Å",
        "Casado/Casada",
    ],
    ids=range(8),
)
def test_a_rare_level_of_its_own_is_no_slip(pair):
    common, rare = pair.split("/")
    assert categories(column(rare, *[common] * 20))[1] == []


def test_slips_are_not_sought_among_common_levels_or_in_long_lists():
    assert categories(column(*["Corsa", "Corsia"] * 9))[1] == []
    assert categories(column("Corsia", *["Corsa"] * 9, *map(str, range(30))))[1] == []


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
