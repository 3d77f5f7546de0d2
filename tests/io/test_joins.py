import json

import numpy as np
import pandas as pd
import pytest

from bym2core.io.joins.columns import suggest_column, suggest_pair
from bym2core.io.joins.placement import place_ids
from bym2core.io.joins.rows import join_rows

SERIAL = list(range(1, 21))
CODES = [f"{1001 + 2 * number:05}" for number in range(20)]
NAMES = [f"Town {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"]


def joined(values, ids, *amounts):
    return join_rows(place_ids(values, ids), ids, *amounts)


def test_repairs_are_made_and_reported():
    ids = pd.Index(["01001", "Zürich", "AB1 2", "spare"])
    join = joined(pd.Series(["1001.0", "zu\u0308rich ", "AB12", "01001"]), ids)
    assert join.area.tolist() == [0, 1, 2, 0]
    assert join.areas_without_rows == ["spare"]
    assert (len(join.notes), join.summary, join.event_share) == (4, "", None)


def test_an_ambiguous_repair_is_not_made():
    assert joined(pd.Series([1]), pd.Index(["01", "001"])).area.tolist() == [-1]


def test_unmatched_rows_are_accounted_for():
    values = pd.Series(["Bern", "Zurich", "Zurich", "Lausane", None])
    join = joined(values, pd.Index(["Bern", "Zürich", "Lausanne"]), np.array([6, 1, 2, 1, np.nan]), np.ones(5))
    assert join.area.tolist() == [0, -1, -1, -1, -1]
    assert join.unmatched.to_numpy().tolist() == [
        ["Zurich", 2, 3, 2, "Zürich"],
        ["Lausane", 1, 1, 1, "Lausanne"],
        ["", 1, 0, 1, ""],
    ]
    assert "'Zurich' (perhaps 'Zürich')" in join.summary
    assert "40.0% of the events and 80.0% of the exposure" in join.summary


def test_the_audit_is_strict_json_and_bounded():
    join = joined(pd.Series(range(3_000)), pd.Index(NAMES))
    audit = json.loads(json.dumps(join.as_dict(), allow_nan=False))
    assert (audit["unmatched_ids"], len(audit["unmatched"]), audit["areas_without_rows"]) == (3_000, 1_000, 20)


def test_codes_beat_row_numbers_and_names_that_agree_are_no_tie():
    areas = pd.DataFrame({"ID": SERIAL, "FIPS": CODES})
    table = pd.DataFrame({"ID": SERIAL, "county": [int(code) for code in CODES[::-1]]})
    assert suggest_pair(table, areas) == ("county", "FIPS", 1.0)
    both = areas.assign(NAME=NAMES)
    assert suggest_pair(both, both)[:2] in {("FIPS", "FIPS"), ("NAME", "NAME")}


def test_a_measurement_in_both_files_is_not_an_id():
    both = pd.DataFrame({"gdp": [number**3 + 500 for number in SERIAL]})
    assert suggest_pair(both, both) is None


@pytest.mark.parametrize("name", ["cases", "age", "policy_id", "column_1", "rank"])
def test_counts_and_row_numbers_are_not_ids(name):
    table = pd.DataFrame({name: SERIAL[::-1]})
    assert suggest_pair(table, pd.DataFrame({"ID": SERIAL})) is None
    assert suggest_column(table, pd.Index(map(str, SERIAL))) is None


def test_serial_ids_are_found_by_name():
    table = pd.DataFrame({"cases": SERIAL, "district": SERIAL[::-1], "z": [1, 2] * 10})
    assert suggest_column(table, pd.Index(map(str, SERIAL))) == "district"
    assert suggest_pair(table, pd.DataFrame({"OBJECTID": SERIAL[::-1], "ID": SERIAL})) == ("district", "ID", 1.0)


def test_a_tie_between_different_joins_is_left_to_the_user():
    assert suggest_column(pd.DataFrame({"home": NAMES, "work": NAMES[::-1]}), pd.Index(NAMES)) is None


def test_a_table_may_cover_more_or_less_than_the_map():
    assert suggest_column(pd.DataFrame({"place": NAMES}), pd.Index(NAMES[:4])) == "place"
    assert suggest_column(pd.DataFrame({"place": NAMES[:4]}), pd.Index(NAMES)) == "place"
    assert suggest_column(pd.DataFrame({"place": NAMES}), pd.Index(CODES)) is None
