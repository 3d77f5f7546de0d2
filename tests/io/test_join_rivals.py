"""A guessed column against its rivals, and short codes against chance."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core.io.joins import rivals
from bym2core.messages import ChoiceNeeded
from tests.io.places import ACROSS, CODES, COUNT, IN_ORDER, NAMES, SOUTH, STEP, WEST, areas_of, cautions, place

AREA = IN_ORDER * 5
ELSEWHERE = [(area + 7) % COUNT if row % 5 == 0 else area for row, area in enumerate(AREA)]
SHIFTED = [(area + 5) % COUNT for area in AREA]
SERIAL = [f"{number + 1:02}" for number in IN_ORDER]
POINTS = {
    "lon": [WEST + STEP * (area % ACROSS + 0.31) for area in AREA],
    "lat": [SOUTH + STEP * (area // ACROSS + 0.43) for area in AREA],
}
RIVALS = {
    "a fuller code": (CODES, ELSEWHERE, {"home": [f"{CODES[area]}-{row:04}" for row, area in enumerate(AREA)]}),
    "a name": (CODES, ELSEWHERE, {"home": [NAMES[area] for area in AREA]}),
    "coordinates against a few offices": (CODES, [area % 3 for area in AREA], POINTS),
    "coordinates against a class": (SERIAL, SHIFTED, POINTS),
    "a postcode against a class": (
        SERIAL,
        SHIFTED,
        {"plz": [f"{SERIAL[a]}{7 * row:03}" for row, a in enumerate(AREA)]},
    ),
}


@pytest.mark.parametrize(("ids", "guessed", "others"), RIVALS.values(), ids=RIVALS)
def test_a_rival_brings_a_caution_that_either_remedy_ends(ids, guessed, others):
    columns, areas = {"district": [ids[area] for area in guessed]} | others, areas_of(ids, name=NAMES)
    found = place(columns, areas)
    (caution,) = cautions(found)
    other, same = (place(columns, areas, **remedy.keywords) for remedy in caution.remedies)
    assert (found.area.tolist(), same.area.tolist(), other.area.tolist()) == (guessed, guessed, AREA)
    assert cautions(other) == cautions(same) == []


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.permutations(IN_ORDER))
def test_columns_that_agree_bring_no_caution(order):
    ids = [CODES[at] for at in order]
    columns = {"k": ids * 5, "full": [f"{code}-0001" for code in ids * 5], "town": NAMES * 5} | POINTS
    assert place(columns, areas_of(ids, name=NAMES)).notes == ()


def test_a_row_counter_is_no_rival():
    ids = [str(1001 + number) for number in IN_ORDER]
    assert place({"district": ids[::-1], "a": range(1000, 1000 + COUNT)}, areas_of(ids)).notes == ()


def test_names_and_amounts_beside_clean_ids_start_no_search(monkeypatch):
    monkeypatch.setattr(rivals, "Search", lambda *_, **__: pytest.fail("It searched."))
    assert place({"k": CODES, "town": NAMES, "a": [3**at for at in IN_ORDER]}).area.tolist() == IN_ORDER


def test_coordinates_beat_a_class_that_needs_a_rule():
    found = place({"x": [f"Class {SERIAL[area]}" for area in SHIFTED]} | POINTS, areas_of(SERIAL))
    assert found.area.tolist() == AREA


def test_a_region_with_an_areas_code_is_not_added_to_it():
    ids = [str(3 + 11 * number) for number in IN_ORDER]
    columns = {"x": ["14 Western Division", *(f"{code} {name}" for code, name in zip(ids, NAMES, strict=True))]}
    found = place(columns, areas_of(ids))
    assert found.area.tolist() == [-1, 0, -1, *IN_ORDER[2:]]
    settled = [place(columns, areas_of(ids), **remedy.keywords).area[[0, 2]].tolist() for remedy in found.remedies]
    assert settled == [[-1, 1], [1, -1], [1, 1]]


def test_a_total_under_another_prefix_is_left_over():
    assert place({"x": ["RG02", *(f"CM{code}" for code in SERIAL)]}, areas_of(SERIAL)).area.tolist() == [-1, *IN_ORDER]


AMOUNTS = np.geomspace(3_000, 240_000, COUNT).astype(int)


@pytest.mark.parametrize("form", ["XY-{code}", "{name} ({code})", "{code} {name}", "2020-GEO-{code}"])
def test_serial_codes_are_taken_where_the_cells_are_plainly_codes(form):
    cells = [form.format(code=code, name=name) for code, name in zip(SERIAL, NAMES, strict=True)]
    found = place({"x": cells, "q": AMOUNTS}, areas_of(SERIAL))
    assert (found.area.tolist(), cautions(found)) == (IN_ORDER, [])


NUMBERS = [str(number + 1) for number in IN_ORDER]
CHANCE = {
    "a longer series": ([f"R{number}" for number in range(1, COUNT + 4)], areas_of(SERIAL)),
    "a shorter series": ([f"R{number}" for number in range(1, COUNT - 1)], areas_of(SERIAL)),
    "the map's row numbers": ([f"XY-{code}" for code in SERIAL], replace(areas_of(NUMBERS), id_column="OBJECTID")),
    "a counter": (NUMBERS, areas_of([f"410{code}" for code in SERIAL])),
    "dates": ([f"2021-03-{code}" for code in SERIAL], areas_of(SERIAL)),
}


@pytest.mark.parametrize(("cells", "areas"), CHANCE.values(), ids=CHANCE)
def test_other_serial_numbers_are_not_taken(cells, areas):
    with pytest.raises(ChoiceNeeded):
        place({"k": cells}, areas)


def test_an_amount_is_not_offered_as_the_id():
    with pytest.raises(ChoiceNeeded) as raised:
        place({"q": AMOUNTS}, areas_of(SERIAL))
    assert not raised.value.remedies
