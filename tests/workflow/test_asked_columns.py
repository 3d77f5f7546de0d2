"""The columns that are asked for tell which table in a file is meant, and which of a column's names."""

import io
import zipfile

import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from bym2core.cli.main import main
from bym2core.io.source import Source
from bym2core.messages import ChoiceNeeded
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline
from tests.io.table_files import workbook

BODY = [["a", 3, 120], ["b", 5, 340]]
DATA, SIZES = [["area", "n", "pop"], *BODY], [["area", "km2", "pop"], *BODY]


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def zipped(**files):
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return output.getvalue()


def asking(content, **settings):
    return Pipeline(Inputs(data=Source("file", content))).updated(data_id="area", response="n", **settings)


FILES = {
    "data": workbook(sizes=SIZES, data=DATA),
    "cases": zipped(sizes=text(SIZES), cases=text(DATA), about='{"files": [{"name": "cases", "rows": 2}]}'),
    "book/data": zipped(book=workbook(sizes=SIZES, data=DATA)),
}


@pytest.mark.parametrize("sheet", FILES)
def test_the_table_with_the_response_is_read_once_and_pinned(sheet):
    pipeline = asking(FILES[sheet])
    table = pipeline.table()
    assert "n" in table.frame
    assert sheet in table.notes[0]
    assert pipeline.updated(exposure="pop").table() is table
    assert pipeline.pinned_settings().table.sheet == sheet


def test_tables_that_both_have_the_columns_need_a_choice():
    with pytest.raises(ChoiceNeeded):
        asking(workbook(men=DATA, women=DATA), exposure="pop").table()


def test_a_lone_sheet_is_read_once_whatever_is_asked_for():
    pipeline = asking(workbook(data=DATA))
    assert pipeline.updated(response=None, data_id=None).table() is pipeline.table()
    assert pipeline.pinned_settings().table.sheet is None


@pytest.mark.parametrize(
    "header",
    [
        [["area", CellRichText("n", TextBlock(InlineFont(vertAlign="superscript"), "1")), "pop"]],
        [["area", "Number of cases", "People"], ["id", "n", "pop"]],
    ],
    ids=["footnote", "second row"],
)
def test_a_column_answers_to_its_other_name(header):
    assert asking(workbook(data=[*header, *BODY])).rows().frame["n"].tolist() == [3, 5]


@pytest.mark.parametrize(
    "policies",
    [
        "Name,First\tzip\tn\nAsh,Jo\ta\t1\nElm,Al\tb\t2\n",
        "Old\nName,zip,n\nAsh,a,1\nOak,a,3\n\nNew\nName,zip,n\nElm,b,2\nYew,b,4\n",
    ],
    ids=["packed", "blocks"],
)
def test_apply_writes_only_the_policies_own_columns(policies, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.csv").write_text("id,factor\na,1.1\nb,0.9\n")
    (tmp_path / "p.txt").write_text(policies)
    assert main(["apply", "--factors", "f.csv", "--data", "p.txt", "--data-id", "zip", "--out", "r.csv"]) == 0
    assert (tmp_path / "r.csv").read_text().splitlines()[0].endswith(",zip,n,territory_factor,unknown_area")
