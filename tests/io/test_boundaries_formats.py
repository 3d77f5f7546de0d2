"""Geodatabases, MapInfo, Esri JSON, lax KML and downloads that were cut short."""

import json
from contextlib import suppress

import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from bym2core.io.boundaries.reading import read_boundaries
from bym2core.io.source import Source, boundary_sources
from bym2core.io.tables.reading import read_source
from bym2core.messages import ChoiceNeeded, InputError
from bym2core.notes import Caution
from bym2core.settings import BoundarySettings
from tests.io.test_boundaries import CODES, NAMES, damaged, encoded, read, said, squares, without, written, zipped


def cautions(found):
    return " ".join(note for note in found.notes if isinstance(note, Caution))


def geodatabase(folder, **layers):
    for name, frame in layers.items():
        narrow = frame.astype(dict.fromkeys(frame.select_dtypes("int64"), "int32"))
        pyogrio.write_dataframe(narrow, folder / "map.gdb", layer=name, driver="OpenFileGDB")
    return {f"map.gdb/{path.name}": path.read_bytes() for path in sorted((folder / "map.gdb").iterdir())}


def centres():
    return squares().set_geometry(shapely.points([[0, 50], [1, 51], [2, 50]]), crs=4326)


def assert_squares(found):
    assert (found.areas.index.tolist(), found.areas["cases"].tolist()) == (CODES, [0, 1, 2])
    assert shapely.hausdorff_distance(found.areas.geometry.to_numpy(), squares().geometry.to_numpy()).max() < 1e-5
    assert found.areas.crs.is_geographic
    assert not cautions(found)


def test_a_geodatabase_offers_only_its_polygons(tmp_path):
    files = geodatabase(tmp_path, towns=centres(), wards=squares(), notes=pd.DataFrame({"a": [1]}))
    bare = {name.partition("/")[2]: content for name, content in files.items()}
    for upload in (zipped(files), zipped(bare), bare, zipped(zipped(files), "outer.zip")):
        found = read(upload, id="code")
        assert_squares(found)
        assert found.layers == ("wards",)
    assert "Voronoi" in said(read(zipped(files), layer="towns"))
    with pytest.raises(ChoiceNeeded) as raised:
        read(zipped(geodatabase(tmp_path, zones=squares(["x"]))))
    assert raised.value.choices == ["wards", "zones"]


def test_a_geodatabase_folder_is_one_source_that_needs_no_path(tmp_path):
    geodatabase(tmp_path, wards=squares())
    for path in (tmp_path / "map.gdb", tmp_path, tmp_path / "map.gdb" / "a00000001.gdbtable"):
        (source,) = boundary_sources(path)
        assert source.name == "map.gdb"
        assert_squares(read({source.name: source.content}, id="code"))


def test_a_geodatabase_without_shapes_or_with_parts_missing_says_so(tmp_path):
    with pytest.raises(InputError, match="no layer of shapes"):
        read(zipped(geodatabase(tmp_path, notes=pd.DataFrame({"a": [1]}))))
    files = geodatabase(tmp_path, wards=squares())
    last = max(name for name in files if name.endswith(".gdbtable"))
    with pytest.raises(InputError, match=r"gdbtablx' is missing from 'map\.gdb'"):
        read(zipped(without(files, last[:-1] + "x")))
    with pytest.raises(InputError, match="cannot be read"):
        read(zipped(files | {last: files[last][:-40]}))
    with pytest.raises(InputError, match="compressed"):
        read(zipped(files | {f"{last}.cdf": b"packed"}))
    with pytest.raises(InputError, match="Zip the whole"):
        read({last: files[last]})


@pytest.mark.parametrize("suffix", ["tab", "mif"])
def test_mapinfo_loose_zipped_and_by_path(tmp_path, suffix):
    files = written(tmp_path, squares(), f"map.{suffix}")
    for upload in (files, zipped({f"a/{name.upper()}": content for name, content in files.items()})):
        assert_squares(read(upload, id="code"))
    for path in (tmp_path, *(tmp_path / name for name in files)):
        assert_squares(read_boundaries(boundary_sources(path), BoundarySettings("code")))
    for name in files:
        with pytest.raises(InputError, match=f"'{name}' is missing"):
            read(without(files, name))


@pytest.mark.parametrize("suffix", ["tab", "mif"])
def test_mapinfo_keeps_its_projection_and_prefers_polygons(tmp_path, suffix):
    files = written(tmp_path, squares().to_crs(27700), f"map.{suffix}") | written(tmp_path, centres(), f"a.{suffix}")
    assert read(files).areas.to_crs(4326).total_bounds == pytest.approx([0, 50, 3, 51], abs=1e-3)


@pytest.mark.parametrize("suffix", ["tab", "mif"])
@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp932", "cp850", "utf-8"])
def test_mapinfo_charsets(tmp_path, suffix, encoding):
    names = NAMES[encoding] + ["能代市", "ポ"] * (encoding == "cp932")  # Their second bytes are \ and |.
    holders = [f"{index}".ljust(30, "x") for index in range(len(names))]
    files = written(tmp_path, squares(holders), f"map.{suffix}")
    data, padding = ("map.dat", 30) if suffix == "tab" else ("map.mid", 0)
    for holder, name in zip(holders, names, strict=True):
        files[data] = files[data].replace(holder.encode(), name.encode(encoding).ljust(padding, b"\0"))
    charset = {"cp1250": "WindowsLatin2", "cp1251": "WindowsCyrillic", "cp932": "WindowsJapanese"}
    stated = (charset | {"cp850": "CodePage850"}).get(encoding, "UTF-8")
    header = files[f"map.{suffix}"].replace(b"Neutral", stated.encode()).replace(b"code", names[0].encode(encoding))
    found = read(files | {f"map.{suffix}": header}, id=names[0])
    assert (found.areas.index.tolist(), cautions(found)) == (names, "")


MIF = (
    'VERSION 300\nCHARSET "WindowsLatin1"\nINDEX 1\nCOORDSYS Earth\n Projection 1, 104\nCOLUMNS 2\n code char(5)\n'
    " Data Decimal (6, 1)\nDATA\n\nREGION 2\n4\n0 0\n4 0\n4 4\n0 4\n4\n1 1\n2 1\n2 2\n1 2\n Pen (1,2,0)\n"
    "REGION 1\n3\n4 0\n6 0\n4 4\nNONE\n"
)
MID = '"01"\t1.5\n"02"\t2.5\n"03"\t0\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_mif_as_other_programs_write_it(newline):
    found = read({name: text.replace("\n", newline).encode() for name, text in (("a.mif", MIF), ("a.mid", MID))})
    assert shapely.area(found.areas.geometry.to_numpy())[:2].tolist() == [15, 4]
    assert found.areas["Data"].to_dict() == {"01": 1.5, "02": 2.5, "03": 0}
    assert "names no coordinate system" not in said(found)


@pytest.mark.parametrize(("mif", "mid"), [(MIF, MID[:9]), (MIF, MID + '"04"\t1\n'), (MIF[:-14], MID)])
def test_a_mif_and_a_mid_of_different_lengths_are_refused(mif, mid):
    with pytest.raises(InputError, match=r"differ in number|cannot be read"):
        read({"a.mif": mif.encode(), "a.mid": mid.encode()})


@pytest.mark.parametrize("part", ["map.dat", "map.id", "map.map"])
def test_a_tab_that_is_cut_short_is_refused(tmp_path, part):
    files = written(tmp_path, squares([str(code) for code in range(90)]), "map.tab")
    with pytest.raises(InputError, match=r"cut short|cannot be read"):
        read(files | {part: files[part][: len(files[part]) * 2 // 3]})


def test_a_tab_cannot_bring_in_another_file(tmp_path):
    own, other = written(tmp_path, squares(), "map.tab"), tmp_path / "other.tab"
    written(tmp_path, squares(["secret"] * 3), other.name)
    header = own["map.tab"].decode()
    for text, problem in (
        (f'!table\n!version 100\nOpen Table "{other}" Hide\nCreate View map As\nSelect * From other', "not followed"),
        (header + 'begin_metadata\n"\\IsSeamless" = "TRUE"\nend_metadata\n', "not followed"),
        (f'!table\n!version 300\nDefinition Table\n File "{other}"\n Type "RASTER"\n', "an image"),
        (header.replace("NATIVE", "ODBC"), "'ODBC'"),
    ):
        with pytest.raises(InputError, match=problem):
            read(own | {"map.tab": text.encode()})
        assert_squares(read(own | {"beside.tab": text.encode()}, id="code"))
    linked = header.replace("Type NATIVE", f'File "{other.with_suffix(".dat")}"\n  Type LINKED')
    assert_squares(read(own | {"map.tab": linked.encode()}, id="code"))


def test_a_mif_cannot_pass_for_a_virtual_file(tmp_path):
    written(tmp_path, squares(), "map.shp")
    layer = f'<OGRVRTLayer name="map"><SrcDataSource>{tmp_path}/map.shp</SrcDataSource></OGRVRTLayer>'
    text = f"Version 300\nColumns 1\n a Integer\nData\n<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    with pytest.raises(InputError):
        read({"a.mif": text.encode(), "a.mid": b"1\n"})


def test_a_usual_format_is_read_before_the_others_which_can_be_named(tmp_path):
    files = zipped(written(tmp_path, squares()) | written(tmp_path, squares(["x"]), "other.tab"))
    found = read(files, id="code")
    assert_squares(found)
    assert [remedy.keywords for note in found.notes for remedy in getattr(note, "remedies", ())] == [{"layer": "other"}]
    assert len(read(files, layer="other").areas) == 1


def ring(west, south, east, north, hole=False):
    return shapely.get_coordinates(shapely.box(west, south, east, north, ccw=hole)).tolist()


def esri(*geometries, **more):
    features = [{"attributes": {"code": f"0{row}"}, "geometry": shape} for row, shape in enumerate(geometries)]
    return {"query.json": json.dumps({"features": features} | more).encode()}


@given(st.permutations([ring(0, 0, 9, 9), ring(1, 1, 8, 8, True), ring(2, 2, 4, 4), ring(10, 0, 11, 1)]))
def test_esri_rings_in_any_order(rings):
    found = read(zipped(esri({"rings": rings}, None, {"rings": [ring(20, 0, 22, 1)]})))
    assert shapely.area(found.areas.geometry.dropna().to_numpy()).tolist() == [81 - 49 + 4 + 1, 2]
    assert "Repaired" not in said(found)


@pytest.mark.parametrize(
    ("system", "code"),
    [
        ({"wkid": 102100, "latestWkid": 3857}, "3857"),
        ({"wkid": 102003}, "102003"),
        ({"wkid": 27700}, "27700"),
        ({"wkt": squares().to_crs(27700).crs.to_wkt("WKT1_ESRI")}, "27700"),
    ],
)
def test_esri_coordinate_systems(system, code):
    shape = {"rings": [ring(1e5, 1e5, 2e5, 2e5)]}
    for files in (esri(shape, spatialReference=system), esri(shape | {"spatialReference": system})):
        assert read(files).areas.crs.to_authority()[1] == code


def test_esri_quantised_rings_collections_and_errors():
    steps = {"rings": [[[0, 0], [2, 0], [0, 2], [-2, 0], [0, -2]]]}
    layer = json.loads(esri(steps, transform={"scale": [0.5, 0.5], "translate": [10, 50]})["query.json"])
    collection = {"layers": [{"layerDefinition": {"name": "wards"}, "featureSet": layer}]}
    found = read({"a.json": json.dumps(collection).encode()})
    assert (found.layer, found.areas.total_bounds.tolist()) == ("wards", [10, 49, 11, 50])
    with pytest.raises(InputError, match="error message"):
        read({"a.json": b'{"error": {"code": 499}}'})
    with pytest.raises(InputError, match="curved"):
        read(esri({"curveRings": [[[0, 0], {"c": [[0, 0], [1, 1]]}]]}))


@pytest.mark.parametrize(
    ("more", "incomplete"),
    [
        ({"exceededTransferLimit": True}, True),
        ({"properties": {"exceededTransferLimit": True}}, True),
        ({"numberMatched": 4, "numberReturned": 3}, True),
        ({"totalFeatures": "40"}, True),
        ({"exceededTransferLimit": False, "numberMatched": 3, "totalFeatures": "unknown", "properties": None}, False),
    ],
)
def test_a_download_that_was_cut_short(more, incomplete):
    collection = {"a.geojson": json.dumps(json.loads(squares().to_json()) | more).encode()}
    for files in (collection, esri(*({"rings": [ring(x, 0, x + 1, 1)]} for x in range(3)), **more)):
        assert ("incomplete" in cautions(read(files))) == incomplete


def test_kml_with_undeclared_prefixes(tmp_path):
    text = written(tmp_path, squares(), "map.kml")["map.kml"]
    lax = text.replace(b"<Document", b'<Document xsi:schemaLocation="a b"').replace(b"</Folder>", b"<gx:a/></Folder>")
    assert_squares(read({"map.kml": lax.replace(b"Polygon>", b"k:Polygon>")}, id="code"))


@pytest.mark.parametrize(("driver", "encoding"), [(0x26, "cp866"), (0x7B, "cp932"), (0x37, "cp850"), (0x50, "cp874")])
def test_tables_and_shapefiles_know_the_same_code_pages(tmp_path, driver, encoding):
    files = encoded(tmp_path, encoding)
    files["map.dbf"] = files["map.dbf"][:29] + bytes([driver]) + files["map.dbf"][30:]
    found, table = read(files, id="code"), read_source(Source("map.dbf", files["map.dbf"]))
    assert found.areas.index.tolist() == table.frame["code"].tolist() == NAMES[encoding]
    assert not cautions(found) + cautions(table)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    tables = {name: part for name, part in geodatabase(folder, wards=squares()).items() if ".gdbtabl" in name}
    rings = esri({"rings": [ring(0, 0, 9, 9), ring(1, 1, 8, 8, True)]}, spatialReference={"wkid": 4326})
    return [written(folder, squares(), "a.tab"), written(folder, squares(), "b.mif"), tables, rings]


@given(st.integers(0, 3), st.integers(0, 20), st.floats(0, 1), st.binary(max_size=3))
def test_a_damaged_file_gives_areas_or_our_error(samples, sample, part, place, noise):
    with suppress(InputError):
        assert read(damaged(samples[sample], part, place, noise)).areas.geometry.dropna().is_valid.all()


def test_a_tab_with_deleted_rows_and_rows_without_shapes(tmp_path):
    frame = squares(list("abcd"))
    frame.loc[3, "geometry"] = None
    files = written(tmp_path, frame, "map.tab")
    files["map.dat"] = files["map.dat"].replace(b" b\0", b"*b\0")
    files["map.id"] = files["map.id"][:4] + bytes(4) + files["map.id"][8:]
    assert read(files, id="code").areas.bounds["minx"].fillna(-1).to_dict() == {"a": 0, "c": 2, "d": -1}
