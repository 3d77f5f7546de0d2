import gzip
import io
import struct
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core import limits
from bym2core.io.tables.numbers import numbers
from bym2core.messages import ChoiceNeeded, InputError
from tests.io.table_files import cautions, read, workbook

HEADER, BODY = "id,name,cases\n", "01001,Zürich,3\nNA,Köln,4\n01005,Bern,5\n"
TEXT = HEADER + BODY
CELLS = {"id": ["01001", "NA", "01005"], "name": ["Zürich", "Köln", "Bern"], "cases": ["3", "4", "5"]}


def dbf(records, code_page=0):
    fields = [(b"ID", b"C", 8), (b"CASES", b"N", 4)]
    head = struct.pack("<4BIHH17xB2x", 3, 124, 1, 1, len(records), 97, 13, code_page)
    return head + b"".join(struct.pack("<11sc4xB15x", *field) for field in fields) + b"\r" + b"".join(records)


SAME_TABLE = {
    "plain": TEXT,
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {ord(separator)}": TEXT.replace(",", separator) for separator in ";\t| "},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "sep line": "sep=:\n" + TEXT.replace(",", ":"),
    "gzip": gzip.compress(TEXT.encode()),
    "padded": TEXT.replace(",", " , ").replace("Bern", '"Bern"'),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "title": "Cases, by area\n\n" + TEXT,
    "padded title": "Cases,,\n,,\n" + TEXT,
    "commas in title": "Cases, by area, 2024\nDraft, unchecked, new\n" + TEXT.replace(",", ";"),
    "group names": "Area,Area,Counts\n" + TEXT,
    "dashes for units": HEADER + ",,-\n" + BODY,
    "units": HEADER + ",,(people)\n" + BODY,
    "empty rows": TEXT.replace("\nNA", "\n\n  \n,,\nNA") + ",,\n\n",
    "repeated header": TEXT.replace("\nNA", f"\n{HEADER}NA"),
    "footer": TEXT + "\nProvisional figures\nSource:,Register\n",
    "total": TEXT + "Total,,12\n\nProvisional figures\n",
    "total first": HEADER + "Total,,99\n" + BODY,
    "unlabelled total": TEXT + ",,12\n",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_forms_of_one_table(name):
    assert read(SAME_TABLE[name]).frame.to_dict("list") == CELLS


@pytest.mark.parametrize("footer", ["", "The end\n"], ids=["regular", "ragged"])
def test_rows_are_numbered_as_in_the_file(footer):
    assert read("Title\n\nid,y\na,1\n\nb,2\n" + footer).frame.index.tolist() == [4, 6]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp932", "鳥取市 米子市 さいたま市"), ("cp1251", "Москва Новгород Самара"), ("cp1250", "Łódź Kraków Gdańsk")],
    ids=["japanese", "russian", "polish"],
)
def test_guessed_encodings_are_owned_up_to(encoding, names):
    content = ("id,y\n" + "".join(f"{name},1\n" for name in names.split())).encode(encoding)
    assert read(content).frame["id"].tolist() == names.split()
    assert f"was read as {encoding}" in cautions(read(content))
    assert read(content).notes[0].asks_for == ("data_encoding",)
    assert not read(content, data_encoding=encoding).notes


def test_totals_are_dropped_aloud_and_levels_are_kept():
    right, wrong = read(TEXT + "Total,,12\n"), read(TEXT + "Total,,13\n")
    assert "row 5" in right.notes[0]
    assert not cautions(right)
    assert "row 5" in cautions(wrong)
    for table, cases in ((right, "12"), (wrong, "13")):
        (totals,) = table.left_out
        assert totals.is_total
        assert totals.cells.to_dict("index") == {5: {"id": "Total", "name": "", "cases": cases}}
    assert len(read("sex,id,y\nF,a,1\nTotal,a,1\nF,b,2\nTotal,b,2\n").frame) == 4


@pytest.mark.parametrize("row", ["All Saints,,7", "01007,Basel,12", "01007,,", "01007,Total,1"])
def test_ordinary_last_rows_stay(row):
    assert len(read(TEXT + row).frame) == 4


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("id, y ,y,y_2\na,1,2,3\n", ["id", "y", "y_3", "y_2"]),
        (",id,y\n0,a,1\n1,b,2\n", ["column_1", "id", "y"]),
        ("id,,y\na,x,1\nb,z,2\n", ["id", "column_2", "y"]),
        ('"id" "y"\n"1" "a" 1\n"2" "b" 2\n', ["column_1", "id", "y"]),
        ("id,2019,2020\na,1,2\nb,3,4\n", ["id", "2019", "2020"]),
        ("Year,2024\n\nid,y\na,1\nb,2\n", ["id", "y"]),
        ("id\na\nb\n", ["id"]),
    ],
    ids=["duplicates", "index", "gap", "row names", "years", "narrow", "one column"],
)
def test_column_names(text, names):
    assert read(text).frame.columns.tolist() == names


def test_a_missing_header_and_short_rows_are_cautioned():
    assert "holds numbers" in cautions(read(BODY))
    assert "row 5" in cautions(read(TEXT + "01007,6\n"))


def test_rows_between_stray_quotation_marks_are_cautioned():
    assert "stray quotation marks" in cautions(read(TEXT + '01007,",6\n01009,",7\n'))


def test_the_rest_of_the_file_settles_the_decimal_mark():
    table = read("id;n;rate\na;1.234;0,5\n")
    assert numbers(table.frame["n"], table.decimal)[0].item() == 1234
    assert read("id;n\na;1.234\n").decimal is None
    assert read("id;n\na;1.234\n", decimal=".").decimal == "."
    assert read("id,n\na,1.234\n").decimal == "."
    assert [remedy.keywords for remedy in read('id,n\na,"1,234"\n').notes[0].remedies] == [{"decimal": ","}]


REFUSED = {
    "empty": ("", "is empty"),
    "header only": (HEADER, "no rows"),
    "extra field": (TEXT + "01007,Basel,Stadt,6\n", "Row 5 has 4 fields"),
    "bare decimal commas": ("id,y\na,1,5\nb,2,5\n", "Row 2 has 3 fields"),
    "open quote": (HEADER + '1,a,"2\n' + BODY, "Row 2 has a quotation mark"),
    "web page": ("<html><table></table></html>", "not a table"),
    "cut gzip": (gzip.compress(TEXT.encode())[:-9], "damaged"),
    "cut parquet": (b"PAR1\0\0\0", "damaged"),
    "cut workbook": (b"PK\x03\x04abc", "damaged"),
    "cut dbf": (dbf([b" a          1"])[:-3], "damaged"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("setting", "value"), [("data_encoding", "ascii"), ("data_encoding", "hex"), ("separator", ";;")]
)
def test_unusable_settings(setting, value):
    with pytest.raises(InputError, match=value):
        read(TEXT, **{setting: value})


def test_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 20)
    for content in (SAME_TABLE["gzip"], workbook(data=[["id"], ["a"]]), pd.DataFrame(CELLS).to_parquet()):
        with pytest.raises(InputError, match="once unpacked"):
            read(content)


def test_a_sheet_keeps_its_types_and_row_numbers():
    rows = [[], ["Title"], ["id", "y", "n"], ["01", 1.234, 1], [], [2, "<5", 2], ["Total", 1.234, 3]]
    table = read(workbook(data=rows, blank=[]))
    assert table.frame.to_dict("index") == {4: {"id": "01", "y": 1.234, "n": 1}, 6: {"id": 2, "y": "<5", "n": 2}}
    assert table.frame["n"].dtype == "int64"


def test_several_sheets_need_a_choice():
    content = workbook(one=[["id"], ["a"]], two=[["id"], ["b"]])
    with pytest.raises(ChoiceNeeded) as raised:
        read(content)
    assert (raised.value.setting, list(raised.value.choices)) == ("sheet", ["one", "two"])
    assert read(content, sheet="two").frame["id"].tolist() == ["b"]


def test_a_far_off_cell_is_refused_before_reading():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ200000"] = "id", "stray"
    book.save(output := io.BytesIO())
    with pytest.raises(InputError, match="cells spanned"):
        read(output.getvalue())


def test_parquet_keeps_types_and_a_named_index():
    frame = pd.DataFrame({"id": ["01", "02"], "code": pd.array([2**60 + 1, None]), "shape": [b"a", b"b"]})
    found = read(frame.set_index("id").to_parquet()).frame
    assert found.loc[1].to_dict() == {"code": 2**60 + 1, "id": "01"}
    consecutive = pd.DataFrame({"y": [5, 6]}, pd.RangeIndex(7, 9, name="id"))
    assert read(consecutive.to_parquet()).frame["id"].tolist() == [7, 8]


def test_dbf_skips_deleted_records_and_follows_its_code_page():
    table = read(dbf([b" 01         3", b"*gone       9", " Омск    ****".encode("cp866")], code_page=0x65))
    assert table.frame["ID"].to_dict() == {1: "01", 3: "Омск"}
    assert table.frame["CASES"].fillna(-1).tolist() == [3, -1]


def test_reading_csv_loads_no_gis_library():
    script = (
        "import sys; from bym2core.io.tables.reading import Source, read_source; import bym2core.io.joins.rows;"
        "read_source(Source('a', b'id,y\\na,1')); print({'geopandas', 'pyogrio', 'shapely'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"


PIECES = [b",", b";", b"\t", b"\n", b"\r", b'"', b" ", b"a", b"1", b"1.5", b"Total", b"\xe9", b"\0", b"id,y\n", b"#"]


@settings(max_examples=80, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map(b"".join) | st.binary(max_size=30))
def test_any_bytes_give_a_table_or_our_error(content):
    try:
        frame = read(content).frame
    except InputError as error:
        assert str(error)
    else:
        assert len(frame)
        assert frame.columns.is_unique


@settings(max_examples=30, deadline=None)
@given(st.lists(st.text('ab0,;" é\n', max_size=6), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_written_cells_read_back(names, separator):
    frame = pd.DataFrame({"id": [f"A{row}" for row in range(len(names))], "name": names, "y": "1"})
    found = read(frame.to_csv(sep=separator, index=False)).frame
    assert found["name"].tolist() == [name.strip() for name in names]
