"""Headers of several rows, stacked blocks, and labels that are not written out."""

import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bym2core import read_table
from bym2core.messages import InputError
from tests.io.table_files import cautions, read, remedies, workbook

NAMES = "code,name,deaths,pop\n"
ROWS = "01001,Aach,3,120\n01002,Bühl,14,950\n01003,Calw,5,310\n"
OTHER_ROWS = "01001,Aach,2,110\n01002,Bühl,9,900\n01003,Calw,6,300\n"
VALUES = [line.split(",") for line in ROWS.splitlines()]


def as_sheet(text):
    return workbook(data=[[cell or None for cell in line.split(",")] for line in text.splitlines()])


both_formats = pytest.mark.parametrize("saved", [str, as_sheet], ids=["text", "sheet"])

UNDER_THE_NAMES = {
    "labels": "Kennung,Gemeinde,Gestorbene 2022,Einwohner\n",
    "labels and units": "Kennung,Gemeinde,Tote,Einwohner\n,,Anzahl,in 1000\n",
    "hashtags": "#adm2+code,#adm2+name,#affected+killed,#population\n",
    "years": ",,2022,2022\n",
    "thousands": ",,Anzahl,1000\n",
    "numbered columns": "1,2,3,4\n",
    "numbers in brackets": "(1),(2),(3),(4)\n",
    "rule": "----,----,--,======\n",
}


@both_formats
@pytest.mark.parametrize("name", UNDER_THE_NAMES)
def test_rows_under_the_names_are_not_data(name, saved):
    table = read(saved(NAMES + UNDER_THE_NAMES[name].replace("=", "_") + ROWS))
    assert table.frame.columns.tolist() == ["code", "name", "deaths", "pop"]
    assert table.frame.to_numpy().tolist() == VALUES
    assert not cautions(table)


@pytest.mark.parametrize("first", ["Aach,3 or fewer", "Aach,menos de 5", "E01,no data", "Aach,secret", "1,2"])
def test_a_first_row_without_figures_is_still_data(first):
    assert len(read(f"area,deaths\n{first}\nE02,7\nE03,secret\nE04,9\nE05,8\n").frame) == 5


QUERIES = {
    "psql": " area  | n\n-------+----\n LS1 1 |  3\n LS1 2 | 14\n(2 rows)\n",
    "mysql": "+-------+----+\n| area  | n  |\n+-------+----+\n| LS1 1 |  3 |\n| LS1 2 | 14 |\n+-------+----+\n2 rows\n",
    "box": "┌───┬───┐\n│ area │ n │\n│ text │int32│\n├───┼───┤\n│ LS1 1 │ 3 │\n│ LS1 2 │ 14 │\n└───┴───┘\n",
    "count at a gap": "area      n\n--------- ----\nLS1 1        3\nLS1 2       14\n\n(2 Zeilen betroffen)\n",
    "markdown": "| area | n |\n|:---|---:|\n| LS1 1 | 3 |\n| LS1 2 | 14 |\n",
    "fixed widths": "area     n\n-------- -----\nLS1 1        3\nLS1 2       14\n\n(2 Zeilen betroffen)\n",
    "commas": "area,n\n----,-\nLS1 1,3\nLS1 2,14\n\n(2 rows affected)\n\nCompletion time: 2024-01-02T10:00\n",
}


@pytest.mark.parametrize("name", QUERIES)
def test_printed_queries(name):
    table = read(QUERIES[name])
    assert table.frame.to_dict("list") == {"area": ["LS1 1", "LS1 2"], "n": ["3", "14"]}
    assert not cautions(table)


@both_formats
@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Title,,,\n,,Tote,Leute\n,,Anzahl,Anzahl\n", ["column_1", "column_2", "Tote", "Leute"]),
        (",,Jahr,\n,,Tote,Leute\n", ["column_1", "column_2", "Tote", "Leute"]),
        (",,2021,2022\n,,Anzahl,Anzahl\n", ["column_1", "column_2", "2021", "2022"]),
        (",,Tote,Leute\n,,Anzahl,1000\n", ["column_1", "column_2", "Tote", "Leute"]),
        ("Code,Nom,Décès 2022,Habitants\nGEO,LIB,DEC,POP\n", ["GEO", "LIB", "DEC", "POP"]),
        (",,Tote,Leute\ncode,name,,\n", ["code", "name", "Tote", "Leute"]),
        ("code,name,Counts,\n,,Tote,Leute\n", ["code", "name", "Tote", "Leute"]),
    ],
    ids=["units", "group", "years", "thousands", "labels above", "keys below", "keys above"],
)
def test_stacked_names(header, names, saved):
    frame = read(saved(header + ROWS)).frame
    assert (frame.columns.tolist(), frame.to_numpy().tolist()) == (names, VALUES)


@both_formats
def test_group_names_are_joined_by_the_remedy(saved):
    content = saved("Title\n\n,Men,,Women,\narea,n,pop,n,pop\na,1,20,3,40\nb,5,60,7,80\n")
    table = read(content)
    assert table.frame.columns.tolist() == ["area", "n", "pop", "n_2", "pop_2"]
    joined = read(content, **remedies(table.notes)[0])
    assert joined.frame.columns.tolist() == ["area", "Men n", "Men pop", "Women n", "Women pop"]
    assert (joined.frame.index.tolist(), joined.notes) == ([5, 6], ())


@both_formats
def test_a_table_without_names(saved):
    table = read(saved(ROWS), **remedies(read(saved(ROWS)).notes)[0])
    assert (table.frame.columns[3], table.frame.to_numpy().tolist(), table.notes) == ("column_4", VALUES, ())


@pytest.mark.parametrize("header", ["x", "3-2", "0-1", "9", "-1"])
def test_unusable_header_rows(header):
    with pytest.raises(InputError, match="column names"):
        read(NAMES + ROWS, header=header)


BLOCKS = {
    "labelled": (f"Deaths\nSexo :,H\n\n{NAMES}{ROWS}\nDeaths\nSexo :,M\n\n{NAMES}{OTHER_ROWS}", "Sexo", "HM"),
    "in one cell": (f"Year: 2021\n{NAMES}{ROWS}Year: 2022\n{NAMES}{OTHER_ROWS}", "Year", ["2021", "2022"]),
    "footnotes between": (f"Deaths\nH\n{NAMES}{ROWS}From the register\n\nM\n{NAMES}{OTHER_ROWS}", "block", "HM"),
    "years": (f"20210\n{NAMES}{ROWS}20220\n{NAMES}{OTHER_ROWS}", "block", ["20210", "20220"]),
    "with separators": (
        f"T1,H,all,2022\n{NAMES}{ROWS}\nT2,M,all,2022\n{NAMES}{OTHER_ROWS}",
        "block",
        ["T1 H all 2022", "T2 M all 2022"],
    ),
    "sections": (f"{NAMES}H,,,\n{ROWS}M,,,\n{OTHER_ROWS}", "block", "HM"),
    "sections over the figures": (f"{NAMES},,H,\n{ROWS},,M,\n{OTHER_ROWS}", "block", "HM"),
    "in the corner": (f"H,name,deaths,pop\n{ROWS}\nM,name,deaths,pop\n{OTHER_ROWS}", "block", "HM"),
    "units in each": (f"H\n{NAMES},,n,k\n{ROWS}\nM\n{NAMES},,n,k\n{OTHER_ROWS}", "block", "HM"),
    "totals in each": (f"H\n{NAMES}{ROWS}Total,,22,1380\nM\n{NAMES}{OTHER_ROWS}Total,,17,1310\n", "block", "HM"),
}


@both_formats
@pytest.mark.parametrize("name", BLOCKS)
def test_blocks_get_a_column_of_their_titles(name, saved):
    text, column, titles = BLOCKS[name]
    table = read(saved(text))
    assert table.frame.columns[4:].tolist() == [column]
    assert table.frame[column].tolist() == [title for title in titles for _ in range(3)]
    assert table.frame["deaths"].tolist() == ["3", "14", "5", "2", "9", "6"]
    assert not cautions(table)
    assert [part.cells[column].tolist() for part in table.left_out] == [["H", "M"]] * ("Total" in text)


def test_a_repeated_header_alone_makes_no_blocks():
    assert read(f"Deaths\n{NAMES}{ROWS}{NAMES}{OTHER_ROWS}").frame.shape == (6, 4)


def test_an_area_without_figures_is_no_title():
    table = read(f"H\n{NAMES}{ROWS}01004,,,\nM\n{NAMES}{OTHER_ROWS}")
    assert table.frame["block"].tolist() == list("HHHHMMM")


@both_formats
def test_tables_with_other_names_need_a_choice(saved):
    content = saved(f"{NAMES}{ROWS}\nBirths\ncode,name,births,women\n{OTHER_ROWS}")
    with pytest.raises(InputError, match="different column names") as raised:
        read(content)
    first, second = (read(content, **remedy) for remedy in raised.value.remedies)
    assert (first.frame.to_numpy().tolist(), len(first.left_out[0].cells)) == (VALUES, 3)
    assert second.frame["births"].tolist() == ["2", "9", "6"]


def test_names_in_another_order_are_another_table():
    with pytest.raises(InputError, match="rows 1, 5"):
        read(f"{NAMES}{ROWS}code,name,pop,deaths\n{OTHER_ROWS}")


def test_a_narrower_table_is_not_skipped_in_silence():
    text = f"{NAMES}{ROWS}\ncode,name,deaths,pop,x\n" + OTHER_ROWS.replace("\n", ",1\n")
    assert read(text, **remedies(read(text).notes)[0]).frame.to_numpy().tolist() == VALUES


def test_a_list_of_cases_loses_no_row_to_a_repeated_header():
    assert len(read("Cases\n" + "area,sex,cause\nAach,F,x\nCalw,M,\nBühl,F,y\nCalw,M,y\n" * 3).frame) == 12


def test_a_code_and_its_name_are_both_filled_down():
    frame = read("code,name,year,n\n01,Aach,2021,1\n,,2022,2\n02,Calw,2021,3\n,,2022,4\n").frame
    assert frame[["code", "name"]].sum().tolist() == ["01010202", "AachAachCalwCalw"]


PIVOTS = {
    "plain": "a,2021,1\n,2022,2\nb,2021,3\n,2022,5\nc,2021,6\n,2022,7\n",
    "subtotals below": "a,2021,1\n,2022,2\na Ergebnis,,3\nb,2021,3\n,2022,5\nb Ergebnis,,8\nc,2021,6\n,2022,7\nc Ergebnis,,13\n",  # noqa: E501
    "subtotals above": "a,,3\n,2021,1\n,2022,2\nb,,8\n,2021,3\n,2022,5\nc,,13\n,2021,6\n,2022,7\n",
    "labels above": "a,,\n,2021,1\n,2022,2\nb,,\n,2021,3\n,2022,5\nc,,\n,2021,6\n,2022,7\n",
}


@both_formats
@pytest.mark.parametrize("name", PIVOTS)
def test_outer_labels_are_filled_down(name, saved):
    table = read(saved("area,year,n\n" + PIVOTS[name]))
    assert table.frame[["area", "n"]].sum().tolist() == ["aabbcc", "123567"]
    assert [len(part.cells) for part in table.left_out if part.is_total] == [3] * ("subtotals" in name)
    assert not cautions(table)


@pytest.mark.parametrize(
    "text",
    [
        "note,area,year,n\nnew,a,1,5\n,a,2,6\n,b,1,7\n,b,2,8\nnew,c,1,9\n,c,2,4\n",
        "area,note,year,n\na,x,1,5\na,,2,6\nb,y,1,7\nb,,2,8\nc,z,1,9\nc,,2,4\n",
        "note,area,n\n,a,5\n,a,6\nx,a,11\n,b,7\n,b,8\nx,b,15\n",
        "area,pop,year,n\na,900,1,5\na,,2,6\nb,80,1,7\nb,,2,8\n",
    ],
    ids=["now and then", "on first rows", "on last rows", "amount"],
)
def test_remarks_and_amounts_are_not_filled_down(text):
    table = read(text)
    assert (table.frame.to_csv(index=False, lineterminator="\n"), table.notes) == (text, ())


def test_labels_that_nothing_proves_get_a_remedy(tmp_path):
    (path := tmp_path / "t.csv").write_text(text := "area,policy,n\na,P1,0\n,P2,1\n,P3,0\nb,P4,0\n,P5,2\n")
    assert read(text).frame["area"].sum() == "ab"
    assert remedies(read(text).notes) == [{"fill_down": ("area",)}]
    assert read_table(path, fill_down=["area"], header=1)["area"].sum() == "aaabb"


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(2, 4), min_size=2, max_size=3), st.randoms())
def test_a_pivot_reads_as_its_long_table(sizes, random):
    long = pd.MultiIndex.from_product([[f"{'abc'[at]}{n}" for n in range(size)] for at, size in enumerate(sizes)])
    long = long.to_frame(index=False).add_prefix("by_")
    repeated = pd.DataFrame({name: long.duplicated(long.columns[: at + 1]) for at, name in enumerate(long)})
    counts = [str(random.randrange(50)) for _ in long.index]
    frame = read(long.mask(repeated).assign(n=counts).to_csv(index=False)).frame
    assert frame.to_dict("list") == long.assign(n=counts).to_dict("list")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.sampled_from(["{:05}", "E{:04}", "Town {}"]), st.sampled_from(",;\t"), st.randoms())
def test_clean_tables_are_read_as_they_are(rows, code, separator, random):
    choices = {"kind": ["a", "b c", "D"], "year": ["2021", "2022"], "n": list("0123"), "note": ["", "", "", "late"]}
    cells = {name: [random.choice(values) for _ in range(rows)] for name, values in choices.items()}
    cells = {"area": [code.format(random.randrange(30)) for _ in range(rows)], **cells}
    table = read(pd.DataFrame(cells).to_csv(index=False, sep=separator))
    assert (table.frame.to_dict("list"), table.notes) == (cells, ())


def test_a_packed_column_is_split_and_kept():
    table = read("unit,geo\\time\t2021 \t2022 \nNR,AT11\t5 \t6 p\nNR,AT12\t: \t8 \n")
    assert table.frame.columns.tolist() == ["unit,geo\\time", "2021", "2022", "unit", "geo"]
    assert table.frame["geo"].tolist() == ["AT11", "AT12"]
    assert read("County, State\tn\nAsh, NC\t1\nElm, NC\t2\n").frame.shape == (2, 2)


def test_read_table_adds_no_column_for_a_packed_one(tmp_path):
    (path := tmp_path / "t.tsv").write_text("Name,First\tn\nAsh,Jo\t1\nElm,Al\t2\n")
    assert read_table(path).columns.tolist() == ["Name,First", "n"]


def counts_for(ids, pop=500):
    return "".join(f"{area},{7 + at},{pop + at}\n" for at, area in enumerate(ids))


@both_formats
@pytest.mark.parametrize(
    ("row", "body"),
    [
        ("1,2,3", counts_for(range(1, 7), pop=9)),
        ("1,2,3", counts_for([1, 1, 2, 2, 3, 3])),
        ("1,2,3", counts_for(range(101, 107), pop=9)),
        ("Б,1,2", counts_for(range(101, 107))),
        ("Kreis,2021,2022", counts_for(range(101, 107))),
    ],
    ids=["id again", "far smaller", "shorter than the codes", "letter", "years"],
)
def test_a_row_of_labels_may_hold_numbers(row, body, saved):
    assert read(saved(f"area,n,pop\n{row}\n{body}")).frame.index[0] == 3


@pytest.mark.parametrize("row", ["1,2,3", "A,1,2", "Rest,1950,2040"], ids=range(3))
def test_data_that_only_look_like_labels_stay(row):
    assert read(f"area,n,pop\n{row}\n{counts_for(range(2, 12), pop=9)}").frame.index[0] == 2


def test_row_names_without_a_heading_above_a_footnote():
    assert read("n;pop\n01;3;120\n02;4;130\nSource: us\n").frame.to_numpy().tolist() == [
        ["01", "3", "120"],
        ["02", "4", "130"],
    ]


@both_formats
def test_ditto_marks_repeat_the_label(saved):
    assert read(saved("area,year,n\na,2021,1\n〃,2022,2\nb,2021,3\n〃,2022,4\n")).frame["area"].sum() == "aabb"


def test_numbers_that_take_turns_are_labels():
    rows = "".join(f"{area},1,2021,5\n,,2022,6\n,2,2021,7\n,,2022,8\n" for area in "abc")
    assert read("area,sex,year,n\n" + rows).frame["sex"].sum() == "1122" * 3


@pytest.mark.parametrize(
    ("name", "cell", "doubted"),
    [("Población", "{}", True), ("e", '"{}"', True), ("expected", "{}", False)],
    ids=range(3),
)
def test_a_point_that_may_part_thousands_between_commas(name, cell, doubted):
    table = read(f"area,n,{name}\na,3,{cell.format('38.099')}\nb,4,{cell.format('7.120')}\n")
    assert remedies(table.notes) == [{"decimal": ","}] * doubted


def test_json_rows_of_keys_and_values():
    columns = [{"code": name[0], "text": name, "type": "c"} for name in ("area", "n", "pop")]
    data = [{"key": [area], "values": ["3", "120"]} for area in ("01", "02")]
    frame = read(json.dumps({"columns": columns, "data": data})).frame
    assert frame.to_dict("list") == {"area": ["01", "02"], "n": ["3", "3"], "pop": ["120", "120"]}
