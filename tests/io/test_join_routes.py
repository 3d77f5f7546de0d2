"""Rows that reach their areas by coordinates or through a lookup table."""

import numpy as np
import pytest
from pyproj import Transformer

from bym2core.messages import ChoiceNeeded
from tests.io.places import ACROSS, CODES, COUNT, IN_ORDER, NAMES, SOUTH, STEP, WEST, areas_of, cautions, place

AREA = IN_ORDER * 3
_RANDOM = np.random.default_rng(0)
X = WEST + STEP * (np.array(AREA) % ACROSS + _RANDOM.uniform(0.1, 0.9, len(AREA)))
Y = SOUTH + STEP * (np.array(AREA) // ACROSS + _RANDOM.uniform(0.1, 0.9, len(AREA)))
EAST, NORTH = np.round(Transformer.from_crs(4326, 25832, always_xy=True).transform(X, Y))
POINTS = {
    "degrees": ({"Breite": Y, "Anteil": X / 20, "Länge": X}, 4326),
    "decimal commas": (
        {name: [f"{v:.3f}".replace(".", ",") for v in axis] for name, axis in (("a", Y), ("b", X))},
        4326,
    ),
    "degrees on a projected map": ({"a": Y, "b": X}, 25832),
    "the map's own": ({"a": NORTH, "b": EAST}, 25832),
    "one cell": ({"a": [f"({y}, {x})" for x, y in zip(X, Y, strict=True)]}, 4326),
    "hemispheres": ({"a": [f"{y:.4f}° N" for y in Y], "b": [f"E{x:.4f}" for x in X]}, 4326),
    "wrongly named": ({"lat": X, "lon": Y}, 4326),
}


@pytest.mark.parametrize(("columns", "crs"), POINTS.values(), ids=POINTS)
def test_coordinates_are_told_by_their_values(columns, crs):
    found = place(columns, areas_of(crs=crs))
    assert found.area.tolist() == place(columns, areas_of(crs=crs), **found.settings).area.tolist() == AREA


def test_west_and_south_are_negative():
    areas = areas_of()
    areas.attributes.geometry = areas.attributes.geometry.scale(-1, -1, origin=(0, 0))
    assert place({"lon": [f"{x:.4f}W" for x in X], "lat": [f"{y:.4f}S" for y in Y]}, areas).area.tolist() == AREA


def test_swapped_axes_are_put_right_and_said():
    found = place({"a": Y, "b": X}, coordinates="a,b")
    assert (found.area.tolist(), found.settings) == (AREA, {"coordinates": "b+a"})
    assert "x and y from 'b' and 'a'" in found.notes[0]


def test_another_projection_and_a_second_pair_are_only_offered():
    for columns in ({"a": EAST, "b": NORTH}, {"a": X, "b": Y, "c": X[::-1], "d": Y[::-1]}):
        with pytest.raises(ChoiceNeeded) as raised:
            place(columns)
        assert place(columns, **raised.value.remedies[0]).area.tolist() == AREA


def test_points_on_borders_outside_and_missing():
    columns = {"lon": [*X, WEST + STEP, WEST - 0.001, 0, ""], "lat": [*Y, SOUTH + 0.1, SOUTH + 0.1, 0, ""]}
    found = place(columns)
    assert found.area[-4:].tolist() == [0, -1, -1, -1]
    assert "1 row on a border" in found.notes[1]
    assert place(columns, **found.remedies[0].keywords).area[-4:].tolist() == [0, 0, -1, -1]


ZIPS = [str(70_000 + 7 * number) for number in range(3 * COUNT)]


def test_a_lookup_tables_columns_are_found_and_both_its_sides_may_need_a_rule():
    lookup = {"town": NAMES * 3, "county": [f"US{code}" for code in CODES * 3], "zip": ZIPS}
    columns = {"x": [f"{code}-0001" for code in ZIPS]}
    found = place(columns, lookup=lookup)
    assert found.area.tolist() == place(columns, lookup=lookup, **found.settings).area.tolist() == AREA
    assert (found.settings["lookup_code"], found.settings["lookup_area"]) == ("zip", "county")


def test_a_code_in_two_areas_waits_for_the_user():
    lookup = {"zip": [*ZIPS, ZIPS[0]], "county": [*CODES * 3, CODES[5]], "share": [0.2, *[1] * (len(ZIPS) - 1), 0.8]}
    found = place({"x": ZIPS}, lookup=lookup)
    assert found.area.tolist() == [-1, *AREA[1:]]
    settled = [place({"x": ZIPS}, lookup=lookup, **remedy.keywords) for remedy in cautions(found)[0].remedies]
    assert [(each.area[0], cautions(each)) for each in settled] == [(5, []), (0, [])]


def test_only_a_list_of_changes_lets_other_ids_stand():
    mergers = place({"x": [*CODES, "41900"]}, lookup={"old": ["41900"], "new": [CODES[3]]}, lookup_area="new")
    assert mergers.area.tolist() == [*IN_ORDER, 3]
    assert place({"x": [*ZIPS, CODES[0]]}, lookup={"zip": ZIPS, "county": CODES * 3}).area.tolist() == [*AREA, -1]
