import io
import json
import zipfile
from html.parser import HTMLParser
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest

from bym2core.graph.graph import Graph
from bym2core.io.graph_files import graph_text, read_graph_file
from bym2core.io.graph_files.alignment import by_id
from bym2core.io.source import Source
from bym2core.io.tables.reading import read_source
from bym2core.io.writing.tables import workbook_bytes
from bym2core.messages import InputError
from bym2core.notes import Caution
from bym2core.settings import EXPORT_NAMES
from bym2core.workflow.outputs import EXPORTS, result_files
from bym2core.workflow.record import json_bytes
from tests.workflow.files import HOSTILE, IDS, current_source, pipeline_of, policies

RESPONSE = "<i>{{ 2+2 }}</i>"


@pytest.fixture(scope="module")
def pipeline():
    ids = [*HOSTILE, *IDS[len(HOSTILE) :]]
    table = policies().replace({"area": dict(zip(IDS, ids, strict=True))}).rename(columns={"claims": RESPONSE})
    table["group"] = table["group"].replace({"B": "<u>=B1</u>"})
    settings = {"response": RESPONSE, "rating_factors": ["group"], "label": "name", "bands": 3}
    pipeline = pipeline_of(table, ids, **settings).with_inputs(current=current_source())
    pipeline.validate(2)
    return pipeline


@pytest.fixture(scope="module")
def files(pipeline):
    return result_files(pipeline, EXPORT_NAMES)


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(content.decode())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_csv_keeps_every_digit(pipeline, files):
    found = pd.read_csv(io.BytesIO(files["factors.csv"]), index_col="id")
    pd.testing.assert_frame_equal(found.drop(columns="name"), pipeline.factors().table, rtol=1e-14)


@pytest.mark.parametrize("kind", ["gpkg", "geojson", "shp"])
def test_spatial_files_hold_each_areas_own_factor(pipeline, files, tmp_path, kind):
    path = tmp_path / EXPORTS[kind].file_name
    path.write_bytes(files[path.name])
    found = geopandas.read_file(path).set_index("id")
    np.testing.assert_allclose(found["factor"], pipeline.factors().table.loc[found.index, "factor"], rtol=1e-9)
    np.testing.assert_allclose(found.bounds, pipeline.boundaries().areas.loc[found.index].bounds)
    assert set(found["name"]) == set(HOSTILE)


def test_workbook_has_its_sheets_and_no_formula(pipeline, files):
    sheets = pd.read_excel(io.BytesIO(files["factors.xlsx"]), sheet_name=None, engine="calamine")
    assert {"Factors", "Bands", "Parameters", "Base GLM", "Validation", "Method", "Data notes"} <= set(sheets)
    assert sheets["Factors"]["id"].tolist()[:5] == HOSTILE
    np.testing.assert_allclose(sheets["Factors"]["factor"], pipeline.factors().table["factor"], rtol=1e-14)
    with zipfile.ZipFile(io.BytesIO(files["factors.xlsx"])) as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist() if "worksheets/" in name)


def test_report_is_complete_self_contained_and_keeps_names_as_text(pipeline, files):
    page = Page(files["report.html"])
    assert {*HOSTILE, "<u>=B1</u>", "Data audit", "Diagnostics", "Validation", "Band"} <= set(page.texts)
    assert not page.tags & {"script", "b", "i", "u", "link"}
    assert len(page.addresses) > 10
    assert all(address.startswith(("data:image/png", "#")) for address in page.addresses)
    text = "".join(page.texts)
    for wanted in (RESPONSE, pipeline.inputs.data.digest, pipeline.validation.finished().verdict, "--validate 2"):
        assert wanted in text


def test_maps_are_what_they_are_called(files):
    assert files["map.png"].startswith(b"\x89PNG")
    assert ElementTree.fromstring(files["map.svg"]).tag.endswith("svg")
    page = Page(files["map.html"])
    assert "b" not in page.tags
    assert all(address.startswith("data:") for address in page.addresses)


@pytest.mark.parametrize(
    "settings", [{"family": "gaussian", "response": "density"}, {"family": "binomial"}], ids=["g", "b"]
)
def test_other_families_have_a_report_without_boundaries(settings):
    with_map = pipeline_of(policies().assign(claims=lambda rows: rows["claims"].clip(0, 1), density=range(1200)))
    graph = Source("neighbours.gal", graph_text(with_map.graph(), "gal").encode())
    pipeline = with_map.with_inputs(areas=(), graph=graph).updated(exposure=None, **settings)
    assert pipeline.factors().scale.capitalize() + "s" in Page(result_files(pipeline, ["report"])["report.html"]).texts
    with pytest.raises(InputError, match="needs the boundaries"):
        result_files(pipeline, ["gpkg"])


def test_json_is_strict():
    assert json.loads(json_bytes({"a": [np.nan, np.float64("inf"), np.int64(2), np.True_]})) == {
        "a": [None, None, 2, True]
    }


@pytest.mark.parametrize("ids", [["3", "1", "4", "2"], ["03", "01", "04", "02"]], ids=["plain", "padded"])
def test_an_exported_graph_keeps_ids_that_are_shuffled_node_numbers(ids):
    graph = Graph(ids, np.array([[0, 1], [1, 2], [2, 3]]))
    read = read_graph_file(Source("n.graph", graph_text(graph, "graph").encode()))
    back = by_id(read, graph.ids).applied(read, graph.ids)
    assert (back.to_sparse() != graph.to_sparse()).nnz == 0


def test_excel_error_cells_are_reported():
    plain = workbook_bytes({"Data": pd.DataFrame({"id": ["a", "b", "c"], "cases": [5, 777, 9]})})
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(plain)) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"><v>777</v>", b' t="e"><v>#DIV/0!</v>'))
    table = read_source(Source("book.xlsx", changed.getvalue()))
    assert table.frame["cases"].isna().tolist() == [False, True, False]
    assert [note for note in table.notes if isinstance(note, Caution)] == [
        "Read as empty: 1 cell with an error such as #DIV/0! or #N/A (B3)."
    ]
    assert not read_source(Source("book.xlsx", plain)).notes
