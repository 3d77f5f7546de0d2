"""JSON, zipped tables, and the files of statistics packages."""

import bz2
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core import limits
from bym2core.io.tables.numbers import covariate, numbers
from bym2core.messages import ChoiceNeeded, InputError
from tests.io.table_files import cautions, read, remedies, workbook

CELLS = {"area": ["01", "02", "03"], "n": [3, 14, 5]}
FRAME = pd.DataFrame(CELLS)
RECORDS, ROWS, CSV = FRAME.to_dict("records"), FRAME.to_numpy().tolist(), FRAME.to_csv(index=False)
FIELDS = [{"id": "area", "type": "text"}, {"id": "n", "type": "int"}]

JSON = {
    "names first": json.dumps([["area", "n"], *ROWS]),
    "under a key": json.dumps({"@odata.context": "x", "value": RECORDS}),
    "beside its fields": json.dumps({"success": True, "result": {"fields": FIELDS, "records": RECORDS, "total": 3}}),
    "rows beside their fields": json.dumps({"meta": {"view": {"columns": FIELDS}}, "data": ROWS}),
    "attributes": json.dumps({"fields": FIELDS, "features": [{"attributes": record} for record in RECORDS]}),
    "after details": json.dumps([{"page": 1, "total": 3}, RECORDS]),
    "lists of columns": json.dumps(CELLS),
    "lines": FRAME.to_json(orient="records", lines=True),
    "lines of rows": "\n".join(map(json.dumps, [["area", "n"], *ROWS])),
    "utf-16": json.dumps(RECORDS).encode("utf-16"),
    **{orient: FRAME.to_json(orient=orient) for orient in ("records", "split", "columns", "index", "table")},
}


@pytest.mark.parametrize("name", JSON)
def test_forms_of_json(name):
    table = read(JSON[name])
    assert (table.frame[["area", "n"]].to_dict("list"), cautions(table)) == (CELLS, "")


@pytest.mark.parametrize("more", [{"exceededTransferLimit": True}, {"@odata.nextLink": "x"}, {"total": 4}])
def test_one_page_of_a_reply_is_cautioned(more):
    assert "one page" in cautions(read(json.dumps({"rows": RECORDS, **more})))


def test_nested_records_are_flattened():
    table = read(json.dumps([{"area": {"id": "a"}, "n": 1, "tags": []}, {"area": {"id": "b"}}]))
    assert table.frame.fillna(-1).to_dict("list") == {"area.id": ["a", "b"], "n": [1, -1]}
    assert "'tags'" in table.notes[0]


def test_names_in_brackets_are_not_json():
    assert read("[area],[n]\na,1\n").frame.columns.tolist() == ["[area]", "[n]"]


VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1 ", max_size=2)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.recursive(VALUES, lambda inner: st.lists(inner) | st.dictionaries(st.text("ab", max_size=1), inner)))
def test_any_json_gives_a_table_or_our_error(document):
    try:
        assert read(json.dumps(document)).frame.columns.is_unique
    except InputError as error:
        assert str(error)


def zipped(files):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return output.getvalue()


@pytest.mark.parametrize(
    "data", [CSV, JSON["records"], FRAME.to_parquet(), workbook(data=[["area", "n"], *ROWS])], ids=range(4)
)
def test_the_table_in_a_zip_is_told_from_its_notes(data):
    notes = {
        "a.csv": "Column,Label\narea,Area\nn,Cases\n",
        "b.txt": "Provisional.",
        "c.pdf": "%PDF",
        "__MACOSX/._d": CSV,
    }
    assert read(zipped({**notes, "out/d": data})).frame["area"].tolist() == CELLS["area"]


def test_several_tables_in_a_zip_need_a_choice():
    content = zipped({"a.csv": CSV, "b.xlsx": workbook(x=[["n"], [1], [7]], y=[["n"], [2], [8]])})
    for wanted, choices in ((None, ["a.csv", "b.xlsx"]), ("b.xlsx", ["b.xlsx/x", "b.xlsx/y"])):
        with pytest.raises(ChoiceNeeded) as raised:
            read(content, sheet=wanted)
        assert raised.value.choices == choices
    assert read(content, sheet="b.xlsx/y").frame["n"].tolist() == [2, 8]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress, lambda content: zipped({"a": content})])
def test_packed_tables_are_read_within_the_limit(pack, monkeypatch):
    content = pack(CSV.encode())
    assert len(read(content).frame) == 3
    with pytest.raises(InputError, match="damaged"):
        read(content[:-9])
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10)
    with pytest.raises(InputError, match="once unpacked"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.pdf": "%PDF"}), "no table"),
        (zipped({"a": zipped({"b": CSV})}), "zip within a zip"),
        (JSON["records"][:-5], "incomplete JSON"),
        ('{"error": "no such table"}', "not a table"),
        ('[["area", "n"], ["a"]]', "row 2"),
    ],
    ids=range(5),
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.fixture
def saved(tmp_path):
    def save(write, frame, **options):
        write(frame, tmp_path / "file", **options)
        return (tmp_path / "file").read_bytes()

    return save


def write_r(item, path, **options):
    rdata.write_rds(path, item, **options)


WRITERS = {
    "stata": (pyreadstat.write_dta, {}),
    "old stata": (pyreadstat.write_dta, {"version": 10}),
    "spss": (pyreadstat.write_sav, {}),
    "compressed spss": (pyreadstat.write_sav, {"compress": True}),
    "sas": (pyreadstat.write_xport, {"file_format_version": 5}),
    "sas 8": (pyreadstat.write_xport, {}),
    **{f"r {kind}": (write_r, {"compression": kind}) for kind in ("gzip", "bzip2", "xz", None)},
    "r text": (write_r, {"file_format": "ascii"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_package_files_are_read_whole_or_refused(name, saved):
    write, options = WRITERS[name]
    content = saved(write, FRAME.astype({"area": object}).set_axis(pd.RangeIndex(1, 4)), **options)
    table = read(content)
    assert (table.frame.to_dict("list"), table.frame.index[0], table.notes) == (CELLS, 1, ())
    with pytest.raises(InputError, match="damaged"):
        read(content[: len(content) * 2 // 3 + 1])


def test_a_crash_in_the_library_is_a_damaged_file(saved, tmp_path, monkeypatch):
    content = saved(pyreadstat.write_sav, FRAME)
    (tmp_path / "pyreadstat.py").write_text("import os; os._exit(139)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="damaged"):
        read(content)


def test_value_labels_missing_codes_and_leading_zeros(saved):
    frame = pd.DataFrame({"area": [1001, 1002, 37001], "cover": [1, 2, 9], "age": [30, 41, 99], "n": [3, -1, 5]})
    content = saved(
        pyreadstat.write_sav,
        frame,
        variable_value_labels={"cover": {1: "Full", 2: "Part", 9: "Refused"}, "age": {99: "Unknown"}},
        missing_ranges={"cover": [9], "n": [-1]},
        variable_format={"area": "N5"},
    )
    table = read(content)
    assert table.frame["area"].tolist() == ["01001", "01002", "37001"]
    assert table.frame["cover_label"].fillna("").tolist() == ["Full", "Part", ""]
    assert covariate(table.frame["cover"])[0].fillna("").tolist() == ["1", "2", ""]
    np.testing.assert_array_equal(numbers(table.frame["cover"])[0], [1, 2, np.nan])
    np.testing.assert_array_equal(table.frame["n"], [3, np.nan, 5])
    assert remedies(table.notes) == [{"missing": ("age=99",)}]
    assert "declares as missing" in table.notes[-1]


def test_r_factors_row_names_and_missing_integers(saved):
    frame = pd.DataFrame({"kind": pd.Categorical(["b", None, "a"]), "n": pd.array([3, None, 5], "Int32")})
    found = read(saved(write_r, frame.set_axis(pd.Index(CELLS["area"], dtype=object)))).frame
    assert found["row_names"].tolist() == CELLS["area"]
    assert covariate(found["kind"])[0].fillna("").tolist() == ["b", "", "a"]
    np.testing.assert_array_equal(found["n"], [3, np.nan, 5])


def test_several_r_objects_need_a_choice(saved):
    frame = FRAME.astype({"area": object})
    content = saved(write_r, {"one": frame, "seed": 1, "two": frame.head(2)})
    with pytest.raises(ChoiceNeeded) as raised:
        read(content)
    assert raised.value.choices == ["one", "two"]
    workspace = saved(lambda item, path: rdata.write_rda(path, item), {"one": frame, "two": frame.head(2)})
    assert len(read(workspace, sheet="two").frame) == 2
    with pytest.raises(InputError, match="no data frame"):
        read(saved(write_r, np.arange(3.0)))
