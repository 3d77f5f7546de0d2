"""What a sheet shows, as against what its cells store."""

import io
import zipfile

import pytest
import xlsxwriter

from bym2core.messages import ChoiceNeeded
from tests.io.table_files import cautions, read, remedies, workbook

DATA = [["area", "n", "pop"], ["a", 3, 120], ["b", 14, 950], ["c", 5, 310]]


def written(change, rows=DATA, **options):
    """With the table at B2, so that rows and columns have to be counted from the sheet's corner."""
    with xlsxwriter.Workbook(output := io.BytesIO(), options) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows, 1):
            sheet.write_row(number, 1, row)
            change(sheet, book, number + 1)
    return output.getvalue()


def ods(rows):
    spaces = ("office", "table", "text", "style")
    declared = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in spaces)
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = "".join(f"<table:table-row {how}>{''.join(map(cell.format, row))}</table:table-row>" for how, row in rows)
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {declared}><office:automatic-styles><style:style style:name="T1">'
            '<style:text-properties style:text-position="super 58%"/></style:style></office:automatic-styles>'
            f'<office:body><office:spreadsheet><table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return output.getvalue()


def test_hidden_rows_are_read_until_the_remedy_is_taken():
    content = written(lambda sheet, _, row: sheet.set_row(row - 1, options={"hidden": row == 4}))
    table = read(content)
    assert (len(table.frame), "row 4" in cautions(table)) == (3, True)
    shown = read(content, **remedies(table.notes)[0])
    assert (shown.frame["area"].tolist(), cautions(shown)) == (["a", "c"], "")
    assert shown.left_out[0].cells.to_dict("index") == {4: {"area": "b", "n": 14, "pop": 950}}


def test_an_opendocument_sheet_has_hidden_rows_and_footnotes_too():
    marked = '62<text:span text:style-name="T1">1</text:span>'
    hidden = 'table:visibility="filter" table:number-rows-repeated="2"'
    table = read(ods([("", ["area", "n"]), (hidden, ["a", "3"]), ("", ["b", marked])]), visible_only=True)
    assert table.frame.to_dict("index") == {4: {"area": "b", "n": "62"}}


@pytest.mark.parametrize("inline", [False, True])
@pytest.mark.parametrize(
    ("text", "raised", "expected"),
    [("62", "1", "62"), ("62", "1,2)", "62"), ("Aach", "a", "Aach"), ("km", "2", "km2"), ("Lyon 2", "e", "Lyon 2e")],
)
def test_raised_footnote_marks_are_no_digits(text, raised, expected, inline):
    def change(sheet, book, row):
        if row == 4:
            sheet.write_rich_string("C4", text, book.add_format({"font_script": 1}), raised)

    table = read(written(change, constant_memory=inline))
    assert table.frame["n"].tolist() == [3, expected, 5]
    assert ("C4" in " ".join(table.notes)) == (text == expected)


@pytest.mark.parametrize(("results", "doubted"), [((0, 0, 0), True), ((0, 7, 0), False)])
def test_formulas_with_no_result_are_cautioned(results, doubted):
    def change(sheet, _, row):
        if row > 2:
            sheet.write_formula(f"C{row}", f"=D{row}/2", value=results[row - 3])

    assert ("formula" in cautions(read(written(change)))) == doubted


def test_empty_results_are_cautioned_and_calculated_zeros_are_not():
    assert "(B3)" in cautions(read(workbook(data=[*DATA[:2], ["b", "=1+1", 950]])))
    content = written(lambda sheet, _, row: row > 2 and sheet.write_formula(f"C{row}", "=1-1"))
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():  # As a spreadsheet saves it.
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert not cautions(read(saved.getvalue()))


def test_merged_labels_are_filled_and_merged_amounts_are_not():
    rows = [["area", "policy", "pop"], [1001, "P1", 900], [None, "P2"], [1002, "P3", 80], [None, "P4"]]

    def change(sheet, _, row):
        if row in (4, 6):
            sheet.merge_range(row - 2, 1, row - 1, 1, rows[row - 3][0])
            sheet.merge_range(row - 2, 3, row - 1, 3, rows[row - 3][2])

    table = read(written(change, rows))
    assert table.frame["area"].astype("str").tolist() == ["1001", "1001", "1002", "1002"]
    assert table.frame["pop"].sum() == 980
    assert remedies(table.notes) == [{"fill_down": ("pop",)}]


NOTES = {
    "text": [["Provisional figures."]],
    "details": [["Source", "Register"], ["Year", 2022], ["Unit", "Persons"], ["Contact", "Office"]],
    "numbered": [["No.", "Note"], [1, "Rounded."], [2, "Provisional."], [3, "Revised."]],
    "dictionary": [["Column", "Width"], ["area", 5], ["n", 8], ["pop", 8]],
}


@pytest.mark.parametrize("name", NOTES)
def test_the_data_sheet_is_told_from_notes(name):
    table = read(workbook(Hinweise=NOTES[name], Daten=DATA))
    assert (len(table.frame), table.sheets, cautions(table)) == (3, ("Hinweise", "Daten"), "")
    assert "'Daten'" in table.notes[0]


@pytest.mark.parametrize("other", [DATA[:3], [["area", "sex"], *[["a", "F"]] * 40]], ids=["figures", "cases"])
def test_two_data_sheets_need_a_choice(other):
    with pytest.raises(ChoiceNeeded) as raised:
        read(workbook(notes=NOTES["text"], one=DATA, two=other))
    assert raised.value.remedies == [{"sheet": "one"}, {"sheet": "two"}]
