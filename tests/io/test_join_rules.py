"""Joins as hypotheses: what is taken unasked, what is only offered, and what never joins."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core.io.joins import by_id
from bym2core.io.joins.placement import place_ids
from bym2core.messages import ChoiceNeeded, InputError
from tests.io.places import CODES, COUNT, IN_ORDER, NAMES, areas_of, cautions, place

SEEDS = st.integers(0, 2**32 - 1)
QUICK = settings(max_examples=40, deadline=None, derandomize=True)
DISTRICTS = [f"M{number + 1}" for number in range(COUNT)]
SECTORS = [f"M{1 + 4 * (number // 6)} {number % 6 + 1}" for number in range(COUNT)]


def random_codes(random, digits):
    return [str(code) for code in random.choice(9 * 10 ** (digits - 2), COUNT, replace=False) * 10 + 10 ** (digits - 1)]


def letters(random, count):
    return "".join(random.choice(list("ABDEFGHJLNPQRSTUWXYZ"), count))


def noise(random, rows):
    return {
        "a": np.arange(rows) + random.choice([1, 1000, 40_990]),
        "b": random.poisson(random.choice([3, 40, 900]), rows),
        "c": random.integers(500, 900_000, rows),
        "d": random.random(rows).round(random.integers(1, 6)),
        "e": random.integers(1990, 2025, rows) * 10_000 + random.integers(1, 13, rows) * 100 + 15,
        "f": [f"P{number:06}" for number in range(rows)],
        "g": [letters(random, 5) for _ in range(rows)],
        "h": random.normal(20, 15, rows).round(4),
    }


WRITINGS = {
    "prefix": lambda codes, random: {"x": [prefix + code for prefix in [letters(random, 3)] for code in codes]},
    "numeric prefix": lambda codes, random: {"x": ["905" + code for code in codes]},
    "zeros after": lambda codes, random: {"x": [code + "000" for code in codes]},
    "check digit": lambda codes, random: {"x": [code + str(random.integers(10)) for code in codes]},
    "no check digit": lambda codes, random: {"x": [code[:-1] for code in codes]},
    "finer": lambda codes, random: {"x": [f"{code}{random.integers(10_000):04}" for code in codes]},
    "name after": lambda codes, random: {"x": [f"{code} - {letters(random, 7)}" for code in codes]},
    "name before": lambda codes, random: {"x": [f"{letters(random, 7)} ({code})" for code in codes]},
    "split": lambda codes, random: {"w": [int(code[2:]) for code in codes], "x": [code[:2] for code in codes]},
}


@QUICK
@given(SEEDS, st.integers(5, 8), st.sampled_from(sorted(WRITINGS)))
def test_random_codes_join_rightly_however_they_are_written(seed, digits, writing):
    random = np.random.default_rng(seed)
    ids, area = random_codes(random, digits), random.permutation(np.tile(IN_ORDER, random.integers(1, 5)))
    columns = noise(random, len(area)) | WRITINGS[writing]([ids[at] for at in area], random)
    found = place(columns, areas_of(ids))
    assert found.area.tolist() == area.tolist()
    assert (cautions(found), found.remedies) == ([], ())
    assert found.notes[0].startswith("Rows were joined by matching 'x'")
    assert place(columns, areas_of(ids), **found.settings).area.tolist() == area.tolist()


@QUICK
@given(SEEDS, st.sampled_from(["sparse", "dense", "years", "districts", "names"]), st.sampled_from([24, 60, 500]))
def test_unrelated_columns_never_join(seed, kind, rows):
    random = np.random.default_rng(seed)
    ids = {
        "sparse": random_codes(random, 5),
        "dense": [str(71_001 + number) for number in IN_ORDER],
        "years": [str(1995 + number) for number in IN_ORDER],
        "districts": DISTRICTS,
        "names": NAMES,
    }[kind]
    with pytest.raises(ChoiceNeeded):
        place(noise(random, rows), areas_of(ids, number=range(1, COUNT + 1), code=[f"K{n:03}" for n in IN_ORDER]))


@QUICK
@given(SEEDS, st.integers(12, COUNT))
def test_clean_joins_stay_quiet(seed, covered):
    random = np.random.default_rng(seed)
    ids, area = random_codes(random, 6), np.tile(range(covered), random.integers(1, 9))
    found = place(noise(random, len(area)) | {"x": [ids[at] for at in area]}, areas_of(ids, name=NAMES))
    assert (found.area.tolist(), found.notes, found.remedies) == (area.tolist(), (), ())


def test_a_clean_join_searches_nothing(monkeypatch):
    monkeypatch.setattr(by_id, "Search", lambda *_, **__: pytest.fail("It searched."))
    assert place({"k": CODES}).area.tolist() == IN_ORDER
    assert place({"x": CODES[:5]}, data_id="x").area.tolist() == IN_ORDER[:5]


ZIPS = [f"0{6101 + number}" for number in IN_ORDER]
FORWARD = [f"H{2 + number // 12}{'ABCEGHJKLMNP'[number % 12]}" for number in IN_ORDER]
TAKEN = {
    "units into sectors": (SECTORS, [sector + "AB" for sector in SECTORS]),
    "unspaced units into sectors": (SECTORS, [sector.replace(" ", "").lower() + "ab" for sector in SECTORS]),
    "unspaced units into districts": (DISTRICTS, [district + "4AB" for district in DISTRICTS]),
    "sectors into districts": (DISTRICTS, [f"{district} {digit}" for digit in (1, 4) for district in DISTRICTS]),
    "one ZIP+4": (ZIPS, [*ZIPS, ZIPS[0] + "-1234"]),
    "ZIP+4 as numbers": (ZIPS, [int(code + end) for end in ("", "", "0042", "7310") for code in ZIPS]),
    "Dutch": ([code[1:] for code in ZIPS], [code[1:] + end for end in ("AB", " XC") for code in ZIPS]),
    "Canadian": (FORWARD, [code + end for end in ("1A1", " 3B2") for code in FORWARD]),
    "a check digit and a lost zero": (ZIPS, [int(f"{code}{at * 7 % 10}") for at, code in enumerate(ZIPS)]),
    "zeros between the parts": (CODES, [f"G{code[:2]}0{code[2:]}0" for code in CODES]),
    "tracts": (
        [f"41003{95 + 13 * at:04}0{at % 2}" for at in IN_ORDER],
        [f"{95 + 13 * at}" + ".01" * (at % 2) for at in IN_ORDER],
    ),
    "sectors with names": (SECTORS, [f"{sector}: {name}" for sector, name in zip(SECTORS, NAMES, strict=True)]),
    "units into postcode areas": (
        [name[0] + name[-1].upper() for name in NAMES],
        [f"{name[0]}{name[-1].upper()}{number} 2AB" for number in (3, 17) for name in NAMES],
    ),
    "some with a country": (ZIPS, [start + code for start in ("", "", "D-", "D-", "D ") for code in ZIPS]),
    "suffixes": (NAMES, [f"{name} {('County', 'Parish')[at % 2]}, XY" for at, name in enumerate(NAMES)]),
    "some affixes": (NAMES, [(name, f"Kreis {name}", f"{name}, Stadt")[at % 3] for at, name in enumerate(NAMES)]),
    "suffixes on the map": ([f"{name} kommune" for name in NAMES], NAMES),
    "no spaces": ([chr(0x5C71 + at) + "川" for at in IN_ORDER], [chr(0x5C71 + at) + "川市" for at in IN_ORDER]),
    "accents": (["Łomża", "L'Aïn", *NAMES[2:]], ["LOMZA", "L AIN", *NAMES[2:]]),
}


@pytest.mark.parametrize(("ids", "values"), TAKEN.values(), ids=TAKEN)
def test_a_rule_of_the_whole_column_is_taken(ids, values):
    found = place({"x": values}, areas_of(ids))
    assert found.area.tolist() == [row % COUNT for row in range(len(values))]
    assert not cautions(found)


ENGLISH = [f"E070001{number:02}" for number in IN_ORDER]
LEFT = {
    "parts beside their totals": (CODES, CODES, [code + part for part in ("101", "102") for code in CODES]),
    "a district outside": (DISTRICTS[:9], DISTRICTS[:9] * 3, ["M10", "M11", "M25"]),
    "a stray digit": (CODES, CODES[1:], [CODES[0] + "7"]),
    "a region named after its capital": (NAMES, NAMES, [f"{name} Province" for name in NAMES[:4]]),
    "one id without its accent": (["Münster", "Köln", *NAMES], ["Köln", *NAMES], ["Munster"]),
    "another country": (ENGLISH, [], ["W" + code[1:] for code in ENGLISH]),
    "another state": (CODES, [], ["US51" + code[2:] for code in CODES]),
}


@pytest.mark.parametrize(("ids", "inside", "others"), LEFT.values(), ids=LEFT)
def test_a_rule_that_may_be_wrong_is_not_taken(ids, inside, others):
    found = place({"x": inside + others}, areas_of(ids), data_id="x")
    assert found.area.tolist() == [ids.index(name) for name in inside] + [-1] * len(others)


def test_rows_for_larger_regions_do_not_spoil_a_rule():
    values = [f"05US{state}{code[2:]}" for state in range(10, 50) for code in CODES]
    found = place({"x": [*values, "04US41", "01US"]}, areas_of(county=[code[2:] for code in CODES]))
    assert found.given[found.position >= 0].tolist() == ["05US" + code for code in CODES]


@pytest.mark.parametrize(
    ("values", "ids", "area"),
    [
        (["M1 4"], ["M1", "M14"], [-1]),
        (["M14", "M15", "M1 4"], ["M14", "M15"], [0, 1, -1]),
        (["M14", "M1"], ["M1 4", "M14 1"], [-1, -1]),
        (["M1 4", "M1 5", "M14 1"], ["M14", "M15", "M141"], [0, 1, 2]),
        (["114 55", "11456"], ["11455", "11456"], [0, 1]),
    ],
    ids=["district", "contradicted", "sector", "unspaced sectors", "Swedish"],
)
def test_a_space_between_digits_is_ignored_only_where_it_means_nothing(values, ids, area):
    assert place_ids(pd.Series(values), pd.Index(ids)).area.tolist() == area


def test_ids_that_match_by_chance_bring_a_caution():
    columns = {"x": [f"{district}{digit}" for digit in "12" for district in DISTRICTS]}
    (caution,) = cautions(place(columns, areas_of(DISTRICTS), data_id="x"))
    assert place(columns, areas_of(DISTRICTS), **caution.remedies[0].keywords).area.tolist() == IN_ORDER * 2


def test_two_rules_that_differ_are_both_offered():
    columns = {"home": [f"Z{code}" for code in CODES], "work": [f"Z{code}" for code in CODES[::-1]]}
    with pytest.raises(ChoiceNeeded) as raised:
        place(columns)
    assert [place(columns, **remedy).area.tolist() for remedy in raised.value.remedies] == [IN_ORDER, IN_ORDER[::-1]]


def test_a_rival_that_covers_fewer_areas_still_makes_it_a_question():
    with pytest.raises(ChoiceNeeded) as raised:
        place({"home": [f"Z{code}" for code in CODES], "died": [CODES[at // 2 * 2] for at in IN_ORDER]})
    assert [remedy["data_id"] for remedy in raised.value.remedies] == ["home", "died"]


def test_a_column_that_covers_fewer_areas_than_its_rival_is_kept_with_a_caution():
    columns = {"home": [f"Z{code}" for code in CODES], "district": [CODES[at // 2 * 2] for at in IN_ORDER]}
    found = place(columns)
    (caution,) = cautions(found)
    other, same = (place(columns, **remedy.keywords) for remedy in caution.remedies)
    assert (found.columns, other.area.tolist(), same.columns, cautions(same)) == (
        ("district",),
        IN_ORDER,
        ("district",),
        [],
    )


@pytest.mark.parametrize("regions", [("Upper", "Lower"), ("UP", "LO")], ids=["alike", "abbreviated"])
def test_namesakes_are_told_apart_by_a_second_column(regions):
    names = [*NAMES[:-2], *NAMES[:2]]
    areas = areas_of(name=names, region=np.repeat(["Upper", "Lower"], COUNT // 2))
    columns = {"x": names, "y": np.repeat(regions, COUNT // 2)}
    assert place(columns, areas).area.tolist() == IN_ORDER
    in_one_cell = [f"{name} County, {region}" for name, region in zip(*columns.values(), strict=True)]
    assert place({"x": in_one_cell}, areas).area.tolist() == IN_ORDER
    in_brackets = [f"{name} ({region})" for name, region in zip(*columns.values(), strict=True)]
    assert place({"x": in_brackets}, areas).area.tolist() == IN_ORDER
    alone = place({"x": names}, areas)
    assert (alone.area < 0).sum() == 4
    assert any("Several areas answer to 'Ashwick'" in note for note in alone.notes)


def test_namesakes_are_told_apart_by_their_kind():
    names, kinds = [*NAMES[:-2], *NAMES[:2]], ["Shire"] * (COUNT - 2) + ["Town"] * 2
    cells = [f"{name} {kind}" for name, kind in zip(names, kinds, strict=True)]
    assert place({"x": cells}, areas_of(name=names, kind=kinds)).area.tolist() == IN_ORDER


@pytest.mark.parametrize("unit", ["", "XZ"])
def test_the_halves_of_a_postcode_may_have_a_column_each(unit):
    columns = {"a": [sector[:-2] for sector in SECTORS], "b": [sector[-1] + unit for sector in SECTORS]}
    found = place(columns, areas_of(SECTORS))
    assert found.area.tolist() == place(columns, areas_of(SECTORS), **found.settings).area.tolist() == IN_ORDER


def test_codes_with_two_prefixes_are_only_offered():
    columns, areas = {"x": [f"PC_{code}" for code in CODES]}, areas_of([f"ZA{code}" for code in CODES])
    with pytest.raises(ChoiceNeeded) as raised:
        place(columns, areas)
    assert place(columns, areas, **raised.value.remedies[0]).area.tolist() == IN_ORDER


@pytest.mark.parametrize("ids", [NAMES, CODES, [str(number + 1) for number in IN_ORDER]], ids=lambda ids: ids[0])
def test_an_id_with_a_footnote_is_offered_its_area(ids):
    columns = {"x": [ids[0] + "²", *ids[1:]]}
    found = place(columns, areas_of(ids), data_id="x")
    assert found.area[0] == -1
    assert found.remedies[0].keywords == {"assign": [f"{ids[0]}²={ids[0]}"]}


def test_near_matches_come_as_one_remedy_that_repeats_what_was_assigned():
    areas = areas_of(name=["Sankt Pölten", "Göttingen", "a=b", *NAMES[3:]])
    columns = {"x": ["St. Poelten", "Goettingen", "1=2", *NAMES[3:]]}
    (remedy,) = place(columns, areas, assign={"1=2": CODES[2]}).remedies
    assert remedy.keywords == {"assign": [f"1=2={CODES[2]}", f"St. Poelten={CODES[0]}", f"Goettingen={CODES[1]}"]}
    assert place(columns, areas, **remedy.keywords).area.tolist() == IN_ORDER
    assert place({"x": ["41901", *CODES[1:]]}).remedies == ()


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"id_rule": "frist:5"}, "not a step"),
        ({"id_rule": "first:0"}, "Write first:2"),
        ({"id_rule": "pad:999999999"}, "Write pad:5"),
        ({"id_rule": "drop-at:x"}, "Write drop-at:1"),
        ({"area_key": "nom"}, "no column 'nom' in the boundaries"),
        ({"data_id": "x+z"}, "no column 'z'"),
        ({"assign": "a"}, "ID=AREA"),
        ({"assign": "a=nowhere"}, "no area 'nowhere'"),
        ({"coordinates": "x"}, "two columns"),
        ({"coordinates_crs": "EPSG:1"}, "not a known coordinate system"),
        ({"lookup_code": "x"}, "no such table"),
    ],
    ids=str,
)
def test_a_mistaken_setting_is_explained(chosen, message):
    with pytest.raises(InputError, match=message):
        place({"x": CODES}, **chosen)


def test_exact_forbids_any_rule():
    assert (place({"x": [f"Z{code}" for code in CODES]}, data_id="x", id_rule="exact").area < 0).all()
