"""Repairs, ids and merging."""

import json

import pytest
import shapely
from shapely.geometry import mapping

from bym2core.io.boundaries.reading import identify, read_layer
from bym2core.io.source import Source
from bym2core.messages import InputError
from bym2core.notes import Caution
from bym2core.settings import BoundarySettings


def layer_of(shapes=None, **columns):
    shapes = shapes or [shapely.box(x, 0, x + 1, 1) for x in range(len(next(iter(columns.values()))))]
    features = [
        {
            "type": "Feature",
            "geometry": mapping(shape) if isinstance(shape, shapely.Geometry) else shape,
            "properties": {name: values[row] for name, values in columns.items()},
        }
        for row, shape in enumerate(shapes)
    ]
    content = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    return read_layer([Source("map.geojson", content)], BoundarySettings())


def polygon(*rings):
    return {"type": "Polygon", "coordinates": rings}


def cautions(boundaries):
    return " ".join(note for note in boundaries.notes if isinstance(note, Caution))


def test_repairs():
    bow_tie = polygon([[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]])
    open_with_heights = polygon([[3, 0, 9], [4, 0, 9, 1], [4, 1], [3, 1, 9]])
    collection = shapely.GeometryCollection([shapely.Point(0, 0), shapely.box(5, 0, 8, 1)])
    layer = layer_of([bow_tie, open_with_heights, collection])
    shapes = layer.frame.geometry.to_numpy()
    assert shapely.area(shapes).tolist() == [2, 1, 3]
    assert shapely.is_valid(shapes).all()
    assert not shapely.has_z(shapes).any()
    assert [note.split()[0] for note in layer.notes] == ["Closed", "Repaired"]


def test_null_and_flat_shapes_are_kept_and_points_left_out():
    flat = polygon([[0, 0], [1, 1], [2, 2], [0, 0]])
    found = identify(layer_of([shapely.Point(0, 0), shapely.box(0, 0, 1, 1), None, flat, polygon()]), None)
    assert found.areas.geometry.isna().to_dict() == {"2": False, "3": True, "4": True, "5": True}
    assert "left out (row 1)" in cautions(found)
    assert "'3', '4', '5'" in cautions(found)


@pytest.mark.parametrize(
    ("shape", "message"),
    [(shapely.Point(0, 0), "points"), (shapely.LineString([(0, 0), (1, 1)]), "lines"), (None, "no shapes")],
    ids=["points", "lines", "null"],
)
def test_a_layer_without_polygons_says_what_it_has(shape, message):
    with pytest.raises(InputError, match=message):
        layer_of([shape])


def test_a_ring_that_jumps_the_antimeridian_is_joined_up():
    shell = [[-178, 0], [-178, 4], [178, 4], [178, 0], [-178, 0]]
    hole = [[-179.5, 1], [-178.5, 1], [-178.5, 2], [-179.5, 2], [-179.5, 1]]
    (shape,) = layer_of([polygon(shell, hole)]).frame.geometry
    assert (shape.bounds, shape.area) == ((178, 0, 182, 4), 15)


def test_shapes_that_really_span_the_world_are_left_alone():
    cap = shapely.Polygon([(-180, -90), (-180, -70), (0, -60), (180, -70), (180, -90)])
    band = shapely.box(-180, 0, 180, 10)
    assert layer_of([cap, band]).frame.geometry.tolist() == [cap, band]


def test_the_guess_prefers_a_code_and_is_never_a_count():
    columns = {"cases": [5, 7, 9], "OBJECTID": [1, 2, 3], "NAME": ["a", "b", "c"], "FIPS": ["01", "02", "03"]}
    layer = layer_of(**columns, state=["x", "x", "y"])
    assert identify(layer, None).id_column == "FIPS"
    assert list(layer._distinct_shares) == ["FIPS", "NAME", "OBJECTID", "cases", "state"]
    found = identify(layer_of(cases=[5, 7, 9]), None)
    assert (found.id_column, found.areas.index.tolist()) == (None, ["1", "2", "3"])
    assert "row numbers" in found.notes[-1]


@pytest.mark.parametrize("counter", ["FID", "POLY_ID"])
def test_a_guess_never_merges_but_says_when_it_might_have(counter):
    found = identify(layer_of(**{counter: [1, 2, 3, 4]}, name=list("aabc")), None)
    assert len(found.areas) == 4
    assert "'name'" in cautions(found)


def test_ids_are_text_and_blank_ones_stay_apart():
    found = identify(layer_of(code=[1001.0, None, " 07 ", ""]), "code")
    assert found.areas.index.tolist() == ["1001", "(row 2)", "07", "(row 4)"]
    assert "rows 2, 4" in cautions(found)


def test_names_that_would_be_ambiguous():
    layer = layer_of(id=[1, 2], code=["a", "b"], geometry=["x", [1]])
    assert identify(layer, "id").areas.reset_index().columns.tolist() == ["id", "code", "geometry_1", "geometry"]
    assert identify(layer, "code").areas["id_1"].tolist() == [1, 2]
    with pytest.raises(InputError, match="Did you mean 'code'"):
        identify(layer, "Code")


def test_rows_that_share_an_id_are_merged():
    shapes = [shapely.box(0, 0, 1, 1), shapely.box(9, 0, 10, 1), shapely.box(1, 0, 4, 1)]
    layer = layer_of(
        shapes,
        code=list("aba"),
        people=[100, 50, 100],
        cases=[1, 5, 2],
        smoking_rate=[10, 7, 30],
        once=[8, 3, None],
        town=["small", "b", "large"],
    )
    found = identify(layer, "code")
    assert found.areas.drop(columns="geometry").to_numpy().tolist() == [
        ["a", 100, 3, 25, 8, "large"],
        ["b", 50, 5, 7, 3, "b"],
    ]
    assert found.areas.geometry["a"].equals(shapely.box(0, 0, 4, 1))
    assert list(found.conflicts) == ["people", "cases", "smoking_rate", "town"]
    assert "counted once" in found.conflicts["people"]
    assert "added up" in found.conflicts["cases"]
    assert found.raw["cases"].tolist() == [1, 5, 2]


def test_a_row_copied_whole_is_not_added_twice():
    one, other = shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)
    found = identify(layer_of([one, one, other, None], code=list("aaaa"), cases=[3, 3, 4, 1]), "code")
    assert found.areas["cases"].tolist() == [8]
