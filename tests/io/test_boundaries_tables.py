"""Boundaries as a table of shapes or coordinates."""

import io

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from bym2core.messages import ChoiceNeeded, InputError
from tests.io.test_boundaries import CODES, NAMES, read, said, squares, without, written, zipped
from tests.io.test_boundaries_formats import assert_squares, cautions

SHAPES = squares().geometry.to_numpy()
SPELLINGS = {
    "wkt": shapely.to_wkt(SHAPES),
    "tight": [text.lower().replace(" (", "(").replace(", ", ",") for text in shapely.to_wkt(SHAPES)],
    "heights": shapely.to_wkt(shapely.force_3d(SHAPES)),
    "ewkt": [f"SRID=4326;{shapely.MultiPolygon([shape]).wkt}" for shape in SHAPES],
    "collection": [shapely.GeometryCollection([shape]).wkt for shape in SHAPES],
    "hex": shapely.to_wkb(shapely.set_srid(SHAPES, 4326), hex=True, include_srid=True),
    "big-endian": shapely.to_wkb(shapely.force_3d(SHAPES), hex=True, byte_order=0, flavor="iso"),
    "geojson": shapely.to_geojson(SHAPES),
}


def table(cells=SPELLINGS["wkt"], codes=CODES):
    return pd.DataFrame({"code": codes, "Umriss": cells, "cases": range(len(codes))})


def csv(frame, encoding="utf-8", **options):
    return {"map.csv": frame.to_csv(index=False, **options).encode(encoding)}


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return {"map.xlsx": buffer.getvalue()}


@given(
    st.sampled_from(list(SPELLINGS)),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8-sig", "utf-16"]),
    st.permutations(["code", "Umriss", "cases"]),
)
def test_any_spelling_separator_and_order(spelling, separator, encoding, order):
    assert_squares(read(csv(table(SPELLINGS[spelling])[order], encoding, sep=separator), id="code"))


def test_shapes_that_are_not_quoted():
    assert_squares(read({"map": csv(table(SPELLINGS["ewkt"]))["map.csv"].replace(b'"', b"")}, id="code"))


def test_workbooks_parquet_and_zips():
    remarks = pd.DataFrame({"About": ["Made in 2020", "Point of contact: us"]})
    for files in (
        workbook(areas=table()),
        zipped(workbook(about=remarks, areas=table())),
        {"map.parquet": table().to_parquet()},
        {"map.parquet": table(shapely.to_wkb(SHAPES)).to_parquet()},
        zipped(csv(table()) | {"readme.txt": b"Read me", "data.csv": b"a,b\n1,2\n"}),
    ):
        assert_squares(read(files, id="code"))


@pytest.mark.parametrize("write", [shapely.to_wkt, shapely.to_geojson, lambda shapes: shapely.to_wkb(shapes, hex=True)])
def test_very_long_cells(write):
    shapes = shapely.segmentize(SHAPES, 1 / 4999)
    assert len(write(shapes)[0]) > 200_000
    assert read(csv(table(write(shapes)), sep=";")).areas.count_coordinates().min() > 19_000


def test_encodings_are_detected_and_can_be_named():
    files = csv(table(codes=NAMES["cp1251"]), "cp1251")
    found = read(files, id="code")
    assert found.areas.index.tolist() == NAMES["cp1251"]
    assert ("encoding",) in [getattr(note, "asks_for", ()) for note in found.notes]
    assert not cautions(read(files, id="code", encoding="cp1251"))
    with pytest.raises(InputError, match="Try: encoding="):
        read(files, encoding="utf-8")


@pytest.mark.parametrize("codes", [["1.1", "1.10", "1.2"], ["01", "1", "10"], [str(10**19 + n) for n in range(3)]])
def test_codes_keep_every_digit(codes):
    assert read(csv(table(codes=codes)), id="code").areas.index.tolist() == codes


def test_coordinate_systems():
    grid = squares().to_crs(27700).geometry.to_wkt()
    assert read(csv(table("SRID=27700;" + grid))).areas.crs.to_epsg() == 27700
    assert read(csv(table(grid))).areas.crs is None
    assert read(csv(table(grid)), crs="EPSG:27700").areas.crs.to_epsg() == 27700
    with pytest.raises(InputError, match="mixes"):
        read(csv(table(np.array(["SRID=27700;", "SRID=27700;", "SRID=3857;"], dtype=object) + grid)))


def test_empty_cells_are_kept_and_broken_ones_named():
    first, second, third = SPELLINGS["wkt"]
    for empty in ("", "NULL", "POLYGON EMPTY"):
        assert read(csv(table([first, empty, third]))).areas.geometry.isna().tolist() == [False, True, False]
    with pytest.raises(InputError, match="row 3, 'Umriss'"):
        read(csv(table([first, second[:25], third])))


def test_outlines_come_before_centres_and_two_outlines_need_a_choice():
    frame = table().assign(centre=shapely.to_wkt(shapely.centroid(SHAPES)), lon=[0, 1, 2], lat=50)
    assert_squares(read(csv(frame), id="code"))
    with pytest.raises(ChoiceNeeded) as raised:
        read(csv(frame.assign(simplified=frame["Umriss"])))
    assert raised.value.choices == ["Umriss", "simplified"]


def test_a_table_beside_a_map_is_not_read_unless_it_is_named(tmp_path):
    files = zipped(written(tmp_path, squares(), "areas.shp") | csv(table().head(2)))
    assert (len(read(files).areas), len(read(files, layer="map").areas)) == (3, 2)


@pytest.mark.parametrize(
    "names",
    [("Longitude", "Latitude"), ("INTPTLONG", "INTPTLAT"), ("経度", "緯度"), ("POINT_X", "POINT_Y"), ("x", "y")],
)
def test_a_pair_of_coordinates(names):
    frame = pd.DataFrame({"code": CODES, names[1]: [50.5, 51.25, 50.5], names[0]: [-1.5, 0.25, 2.5]})
    found = read(csv(frame, sep=";", decimal=","), id="code")
    assert shapely.contains_xy(found.areas.geometry.to_numpy(), frame[names[0]], frame[names[1]]).all()
    assert (found.areas.crs.to_epsg(), cautions(found)) == (4326, "")
    assert f"'{names[0]}' and '{names[1]}'" in said(found)


def test_coordinates_that_are_ambiguous_or_absent():
    frame = pd.DataFrame({"code": CODES, "home_lon": [1, 2, 0], "home_lat": [50, 51, 0]})
    assert read(csv(frame)).areas.geometry.isna().tolist() == [False, False, True]
    with pytest.raises(ChoiceNeeded):
        read(csv(frame.assign(work_lon=[3, 4, 5], work_lat=50)))
    with pytest.raises(InputError, match="No boundaries"):
        read(csv(frame.set_axis(["code", "tax", "population"], axis=1)))


def test_other_files_do_not_hide_what_is_wrong(tmp_path):
    parts = without(written(tmp_path, squares()), ".shp")
    with pytest.raises(InputError, match=r"'map\.shp' is missing"):
        read(zipped(parts | {"readme.txt": b"", "towns.csv": b"name,lon,lat\na,1,50\nb,2,51\n"}))
    for files in ({"map.pdf": b"%PDF-1.4"}, zipped({"readme.txt": b"", "licence.txt": b'"a'})):
        with pytest.raises(InputError, match="No boundaries"):
            read(files)
