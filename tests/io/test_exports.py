import io
import json
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from bym2core.io.writing.spatial import SPATIAL_FORMATS, shapefile_names, spatial_bytes
from bym2core.io.writing.tables import csv_bytes, workbook_bytes
from bym2core.messages import InputError

IDS = pd.Index(["01001", "=1+1", "Zürich"], name="id")
TABLE = pd.DataFrame({"factor": [1 / 3, np.nan, -np.inf], "band": [1, 2, 3], "no_data": [False, True, False]}, IDS)


def areas(crs):
    shapes = [shapely.box(400_000, 300_000, 401_000, 301_000), None, shapely.MultiPolygon([shapely.box(0, 0, 9, 9)])]
    return gpd.GeoDataFrame(geometry=shapes, index=IDS, crs=crs)


@pytest.mark.parametrize("note", ["plain", 'a,"b"\nc'], ids=["plain", "quoted"])
def test_csv_reads_back_exactly(note):
    table = TABLE.assign(note=note)
    found = pd.read_csv(io.BytesIO(csv_bytes(table)), dtype={"id": str}, index_col="id")
    pd.testing.assert_frame_equal(found, table, check_exact=True)


def test_csv_keeps_the_order_of_many_rows_and_omits_an_unnamed_index():
    assert csv_bytes(pd.DataFrame({"n": range(50_000)})).split() == [b"n", *(b"%d" % n for n in range(50_000))]
    assert csv_bytes(TABLE.iloc[:0]) == b"id,factor,band,no_data\n"


def test_csv_for_spreadsheets_defuses_formulas_but_not_numbers():
    frame = pd.DataFrame({"@name": ["=1+1", "-1+1", "-5", None], "y": -1.5})
    lines = csv_bytes(frame, for_spreadsheet=True).decode().split()
    assert lines == ["\ufeff'@name,y", "'=1+1,-1.5", "'-1+1,-1.5", "-5,-1.5", ",-1.5"]


def test_workbook_keeps_text_as_text():
    table = TABLE.assign(note=["https://example.com", "{=1+1}", "<r>&</r>"])
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes({"a/b": table, "A:B": table.iloc[:0]})))
    sheet = book["a b"]
    assert book.sheetnames == ["a b", "A B 2"]
    assert [cell.value for cell in sheet["A"]] == ["id", *IDS]
    assert [cell.value for cell in sheet["B"]] == ["factor", pytest.approx(1 / 3), None, "-inf"]
    assert all(cell.data_type == "s" and not cell.hyperlink for cell in (*sheet["A"], *sheet["E"]))
    assert sheet.freeze_panes == "A2"


@pytest.mark.parametrize("crs", [27700, None])
@pytest.mark.parametrize("format", SPATIAL_FORMATS)
def test_spatial_files_join_by_id(tmp_path, format, crs):
    path = tmp_path / f"areas.{'zip' if format == 'shp' else format}"
    path.write_bytes(spatial_bytes(areas(crs), TABLE.iloc[[2, 0]].assign(FID=7, Band="x"), format))
    found = gpd.read_file(path)
    assert found["id"].tolist() == IDS.tolist()
    assert found["band"].fillna(0).tolist() == [1, 0, 3]
    assert found["factor"][0] == pytest.approx(1 / 3, rel=1e-14)
    assert found.geometry.isna().tolist() == [False, True, False]
    if format == "geojson" and crs:
        assert found.geometry[0].bounds[:2] == pytest.approx((-2.0, 52.6), abs=0.01)
    else:
        assert found.geometry[0].equals(areas(crs).geometry.iloc[0])


def test_shapefile_names_are_short_distinct_and_listed():
    full = ["log_factor", "band_factor", "total_mean", "structured_q025", "unstructured_q975", "人口", "面積"]
    short = ["log_factor", "band_fac", "tot_mean", "str_q025", "unstr_q975", "field", "field_2"]
    assert shapefile_names(full) == short
    archive = zipfile.ZipFile(io.BytesIO(spatial_bytes(areas(27700), pd.DataFrame(1.5, IDS, full), "shp")))
    assert "str_q025,structured_q025" in archive.read("field_names.csv").decode()


def exported(shape, crs):
    frame = gpd.GeoDataFrame(geometry=[shape], index=IDS[:1], crs=crs)
    document = json.loads(spatial_bytes(frame, TABLE, "geojson"))
    assert "crs" not in document
    assert document["features"][0]["properties"] == {"id": "01001", "factor": 1 / 3, "band": 1, "no_data": False}
    return shapely.geometry.shape(document["features"][0]["geometry"])


@pytest.mark.parametrize("crs", [4326, 4258, 3035, 2180, 31467, 25833])
def test_geojson_is_in_degrees_and_wound_by_the_right_hand_rule(crs):
    shape = shapely.orient_polygons(shapely.box(14, 51, 15, 52) - shapely.box(14.2, 51.2, 14.4, 51.4), exterior_cw=True)
    found = exported(gpd.GeoSeries([shape], crs=4326).to_crs(crs)[0], crs)
    assert shapely.hausdorff_distance(found, shape) < 1e-4
    assert (found.exterior.is_ccw, found.interiors[0].is_ccw) == (True, False)


@pytest.mark.parametrize("crs", [4326, 4269, 3832])
def test_geojson_is_cut_at_the_antimeridian(crs):
    shape = shapely.box(178, 50, 183, 52)
    found = exported(gpd.GeoSeries([shape], crs=4326).to_crs(crs)[0] if crs == 3832 else shape, crs)
    assert sorted(part.bounds[0] for part in found.geoms) == pytest.approx([-180, 178])
    assert found.area == pytest.approx(10, rel=1e-3)


def test_geojson_of_shapes_that_are_not_on_the_earth_is_refused():
    with pytest.raises(InputError, match="outside the range"):
        exported(shapely.box(1e9, 1e9, 2e9, 2e9), 3035)


def test_geojson_without_a_coordinate_system_keeps_its_coordinates():
    shape = shapely.box(170, 300_000, 401_000, 301_000, ccw=False)
    assert exported(shape, None).equals_exact(shape, 0)
