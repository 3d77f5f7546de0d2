"""Formats, layers, encodings and the guards on uploads."""

import gzip
import io
import json
import sqlite3
import struct
import tempfile
import zipfile
from contextlib import closing, suppress

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given
from hypothesis import strategies as st

from bym2core import limits
from bym2core.io.boundaries.reading import read_boundaries
from bym2core.io.source import Source, boundary_sources
from bym2core.messages import ChoiceNeeded, InputError
from bym2core.notes import Caution
from bym2core.settings import BoundarySettings

CODES = ["001", "002", "{{ 1+1 }}"]
WGS84 = "EPSG:4326"


def squares(codes=CODES, crs=WGS84):
    shapes = [shapely.box(x, 50, x + 1, 51) for x in range(len(codes))]
    return GeoDataFrame({"code": codes, "cases": range(len(codes))}, geometry=shapes, crs=crs)


def written(folder, frame, name="map.shp", **options):
    options |= {"driver": "KML"} if name.endswith(".kml") else {}
    frame.to_parquet(folder / name) if name.endswith("parquet") else frame.to_file(folder / name, **options)
    return {path.name: path.read_bytes() for path in sorted(folder.glob(name.partition(".")[0] + ".*"))}


def zipped(files, name="upload.zip"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in files.items():
            archive.writestr(member, content)
    return {name: buffer.getvalue()}


def read(files, **settings):
    return read_boundaries([Source(*file) for file in files.items()], BoundarySettings(**settings))


def without(files, *suffixes):
    return {name: content for name, content in files.items() if not name.endswith(suffixes)}


def said(boundaries):
    return " ".join(boundaries.notes)


@pytest.fixture
def parts(tmp_path):
    return written(tmp_path, squares())


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "geojsonl", "parquet", "kml"])
@pytest.mark.parametrize("packing", ["loose", "zip", "nested"])
def test_formats(tmp_path, suffix, packing):
    files = written(tmp_path, squares(), f"map.{suffix}")
    if packing != "loose":
        clutter = {"__MACOSX/a/._map.shp": b"x", "a/meta.json": b"{}", "a/notes.txt": b"{"}
        files = zipped({f"a/b/{name.upper()}": content for name, content in files.items()} | clutter)
    areas = read(zipped(files, "outer.zip") if packing == "nested" else files, id="code").areas
    assert (areas.index.name, areas.index.tolist(), areas["cases"].tolist()) == ("id", CODES, [0, 1, 2])
    assert shapely.equals(areas.geometry.to_numpy(), squares().geometry.to_numpy()).all()
    assert areas.crs.is_geographic


def test_content_decides_the_format(tmp_path):
    package = written(tmp_path, squares(), "map.gpkg")["map.gpkg"]
    assert len(read({"map.geojson": package}).areas) == 3
    assert len(read({"map.json.gz": gzip.compress(squares().to_json().encode())}).areas) == 3


def test_topojson_with_shared_arcs_and_two_objects():
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 2], "translate": [10, 20]},
        "arcs": [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]],
        "objects": {
            "outline": {"type": "Polygon", "arcs": [[1, 2]]},
            "wards": {
                "type": "GeometryCollection",
                "geometries": [
                    {"type": "Polygon", "arcs": [[0, 1]], "id": "01"},
                    {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "02"},
                ],
            },
        },
    }
    found = read({"map.json": json.dumps(topology).encode()}, layer="wards")
    assert found.layers == ("outline", "wards")
    assert found.areas.geometry["02"].equals(shapely.box(10.5, 20, 11, 22))


def test_paths_bring_their_companions(tmp_path, parts):
    (tmp_path / "map.dbf").rename(tmp_path / "MAP.DBF")
    for path in (tmp_path / "map.shp", str(tmp_path)):
        assert read_boundaries(boundary_sources(path), BoundarySettings()).areas.index.tolist() == CODES
    with pytest.raises(InputError, match="no file"):
        boundary_sources(tmp_path / "other.shp")
    with pytest.raises(InputError, match="folder"):
        Source.from_path(tmp_path)


def test_several_layers_need_a_choice(tmp_path, parts):
    files = zipped(parts | written(tmp_path, squares(["x"]), "other.gpkg"))
    for wanted in (None, "third"):
        with pytest.raises(ChoiceNeeded, match=r"Choose the layer.*Try: layer=") as raised:
            read(files, layer=wanted)
        assert (raised.value.setting, raised.value.choices) == ("layer", ["map", "other"])
    assert len(read(files, layer="OTHER").areas) == 1


def test_copies_in_other_formats_and_layers_of_points_need_no_choice(tmp_path):
    written(tmp_path, squares())
    points = squares().set_geometry(shapely.points([[0, 0]] * 3), crs=WGS84)
    files = written(tmp_path, squares(), "map.gpkg", layer="copy") | written(tmp_path, points, "towns.shp")
    assert read(zipped(files | {"json/map.geojson": squares().to_json()})).layers == ("map",)


def test_one_name_in_two_folders_is_two_layers(parts):
    files = zipped({f"{year}/{name}": content for year in (2011, 2021) for name, content in parts.items()})
    assert read(files, layer="2021/map").layers == ("2011/map", "2021/map")


def test_a_missing_or_wrong_index_is_rebuilt(parts):
    for files in (without(parts, ".shx"), parts | {"map.shx": parts["map.shx"][:-8]}):
        found = read(files)
        assert "rebuilt" in said(found)
        assert found.areas.bounds["minx"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("suffix", [".shp", ".dbf"])
def test_a_missing_or_short_part_is_named(parts, suffix):
    with pytest.raises(InputError, match=f"'map{suffix}' is missing"):
        read(without(parts, suffix))
    with pytest.raises(InputError, match=f"'map{suffix}' is damaged"):
        read(parts | {f"map{suffix}": parts[f"map{suffix}"][:-30]})


def test_parts_of_different_exports_are_refused(tmp_path, parts):
    with pytest.raises(InputError, match=r"3 shapes but its \.dbf has 2"):
        read(parts | {"map.dbf": written(tmp_path, squares(["a", "b"]), "other.shp")["other.dbf"]})


def test_an_open_ring_in_a_shapefile_is_closed(parts):
    shp = bytearray(parts["map.shp"])
    before_last, last = np.frombuffer(parts["map.shp"][-32:], "<f8").reshape(2, 2)
    struct.pack_into("<2d", shp, len(shp) - 16, *(before_last + last) / 2)
    found = read(parts | {"map.shp": bytes(shp)})
    assert found.areas.geometry.iloc[2].area == 1
    assert "Closed 1" in said(found)


NAMES = {
    "utf-8": ["Zürich", "Łódź", "東京"],
    "cp1252": ["Bogotá", "São Paulo", "Côte d'Ivoire", "Köln"],
    "cp1250": ["Łódź", "Świętokrzyskie", "Kraków", "Gdańsk"],
    "cp1254": ["İstanbul", "Muğla", "Şırnak"],
    "cp850": ["München", "Köln", "Gießen"],
    "cp1251": ["Москва", "Тверь", "Ярославль"],
    "cp866": ["Москва", "Тверь", "Ярославль"],
    "koi8-r": ["Москва", "Тверь", "Ярославль"],
    "cp1253": ["Αθήνα", "Πάτρα", "Βόλος"],
    "cp1255": ["ירושלים", "חיפה", "אילת"],
    "cp1256": ["القاهرة", "الجيزة", "أسوان"],
    "cp874": ["กรุงเทพมหานคร", "เชียงใหม่", "ภูเก็ต"],
    "cp932": ["鳥取市", "さいたま市", "八頭郡"],
    "euc_jp": ["鳥取市", "さいたま市", "八頭郡"],
    "cp949": ["서울특별시", "부산", "종로구"],
    "gbk": ["北京市", "浙江省", "重庆市"],
    "cp950": ["臺北市", "高雄市", "花蓮縣"],
}


def encoded(folder, encoding):
    """A shapefile with names in this encoding, and nothing that says so."""
    holders = [f"{index}".ljust(30, "x") for index in range(len(NAMES[encoding]))]
    files = without(written(folder, squares(holders)), ".cpg")
    for holder, name in zip(holders, NAMES[encoding], strict=True):
        files["map.dbf"] = files["map.dbf"].replace(holder.encode(), name.encode(encoding).ljust(30))
    return files


@pytest.mark.parametrize("encoding", NAMES)
def test_the_encoding_is_detected(tmp_path, encoding):
    found = read(encoded(tmp_path, encoding), id="code")
    assert found.areas.index.tolist() == NAMES[encoding]
    assert any(isinstance(note, Caution) for note in found.notes) == (encoding != "utf-8")


@pytest.mark.parametrize(
    ("encoding", "stated"),
    [("cp1252", "UTF-8"), ("utf-8", "1252"), ("cp932", "88591"), ("cp1251", "ANSI 1252"), ("cp1250", "ANSI 1250")],
)
def test_a_cpg_is_believed_only_if_it_fits(tmp_path, encoding, stated):
    found = read(encoded(tmp_path, encoding) | {"map.cpg": stated.encode()}, id="code")
    assert (found.encoding, found.areas.index.tolist()) == (encoding, NAMES[encoding])


def test_the_encoding_can_be_named(tmp_path):
    files = encoded(tmp_path, "cp1251")
    assert read(files, id="code", encoding="latin1").areas.index[0] == "Ìîñêâà"
    for wrong in ("utf-8", "rot13", "hex", "klingon"):
        with pytest.raises(InputError, match="encoding="):
            read(files, encoding=wrong)


def test_geojson_that_is_not_utf8():
    text = squares(NAMES["cp1252"]).to_json(ensure_ascii=False)
    assert read({"a.geojson": text.encode("cp1252")}, id="code").areas.index.tolist() == NAMES["cp1252"]


def test_coordinate_systems(tmp_path, parts):
    found = read(without(parts, ".prj"))
    assert found.areas.crs == WGS84
    assert "taken to be longitude and latitude" in said(found)
    projected = squares().to_crs(27700)
    files = written(tmp_path, projected, "grid.shp")
    assert read(files).areas.crs.to_epsg() == 27700
    assert read(without(files, ".prj")).areas.crs is None
    assert read(without(files, ".prj"), crs="27700").areas.crs.to_epsg() == 27700
    assert read({"a.geojson": projected.to_json().encode()}).areas.crs.to_epsg() == 27700
    assert read({"a.geojson": projected.set_crs(None, allow_override=True).to_json().encode()}).areas.crs is None
    for wrong in (WGS84, "nonsense", f"+proj=longlat +nadgrids={tmp_path}/grid"):
        with pytest.raises(InputError, match=r"degrees|not a known"):
            read(files, crs=wrong)


@pytest.mark.parametrize("suffix", ["vrt", "shp", "gpkg", "geojson", "kml"])
def test_a_virtual_file_cannot_read_another(tmp_path, parts, suffix):
    layer = f'<OGRVRTLayer name="map"><SrcDataSource>{tmp_path}/map.shp</SrcDataSource></OGRVRTLayer>'
    with pytest.raises(InputError, match=r"No boundaries|not a shapefile"):
        read({f"a.{suffix}": f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>".encode()})


def test_links_are_not_followed(tmp_path):
    target = tmp_path / "map.kml"
    written(tmp_path, squares(), target.name)
    with pytest.raises(InputError, match="not followed"):
        read({"a.kml": f"<kml><NetworkLink><Link><href>{target}</href></Link></NetworkLink></kml>".encode()})
    with pytest.raises(InputError, match="entities"):
        read({"a.kml": f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{target}">]><kml>&x;</kml>'.encode()})
    written(tmp_path, squares().to_crs(27700), "grid.shp")
    link = {"type": "link", "properties": {"href": (tmp_path / "grid.prj").as_uri()}}
    document = json.loads(squares().to_json()) | {"crs": link}
    assert "not understood" in said(read({"a.json": json.dumps(document).encode()}))


def test_views_in_a_geopackage_are_not_layers(tmp_path):
    written(tmp_path, squares(), "map.gpkg")
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as database:
        database.executescript("""
            CREATE VIEW seen AS SELECT * FROM map;
            INSERT INTO gpkg_contents (table_name, data_type, srs_id) VALUES ('seen', 'features', 4326);
            INSERT INTO gpkg_geometry_columns VALUES ('seen', 'geom', 'POLYGON', 4326, 0, 0);
        """)
    assert read({"map.gpkg": (tmp_path / "map.gpkg").read_bytes()}).layers == ("map",)


def test_members_stay_inside_their_folder(parts):
    with pytest.raises(InputError, match="outside"):
        read(zipped(parts | {"..\\escape.txt": b""}))


@pytest.mark.parametrize("limit", ["UPLOAD_BYTES", "UNPACKED_BYTES", "ARCHIVE_MEMBERS", "AREAS", "VERTICES"])
@pytest.mark.parametrize("suffix", ["shp", "geojson", "gpkg"])
def test_limits(tmp_path, monkeypatch, limit, suffix):
    files = zipped(written(tmp_path, squares(), f"map.{suffix}") | {"a.txt": b"", "b.txt": b""})
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit is 2"):
        read(files)


def test_temporary_files_are_removed(tmp_path, parts, monkeypatch):
    package = written(tmp_path, squares(), "other.gpkg")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    read(parts)
    read(package)
    with pytest.raises(InputError, match="damaged"):
        read({"a.gpkg": package["other.gpkg"][:5000]})
    assert not list(scratch.iterdir())


def damaged(files, part, place, noise):
    name = list(files)[part % len(files)]
    at = int(place * len(files[name]))
    return files | {name: files[name][:at] + noise + files[name][at + max(len(noise), 1) :]}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    found = [written(folder, squares(), f"{suffix}.{suffix}") for suffix in ("shp", "geojson", "kml", "parquet")]
    return [*found, zipped(found[0])]


@given(st.integers(0, 4), st.integers(0, 4), st.floats(0, 1), st.binary(max_size=3))
def test_a_damaged_file_gives_areas_or_our_error(samples, sample, part, place, noise):
    with suppress(InputError):
        assert read(damaged(samples[sample], part, place, noise)).areas.geometry.dropna().is_valid.all()


def test_damaged_text_in_geoparquet_is_refused(tmp_path):
    squares(["Köln", "Bonn"]).to_parquet(tmp_path / "map.parquet", compression=None)
    content = (tmp_path / "map.parquet").read_bytes().replace("Köln".encode(), b"K]\xb6ln")
    with pytest.raises(InputError, match="Parquet"):
        read({"map.parquet": content})
