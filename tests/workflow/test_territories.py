import io
import json

import geopandas
import numpy as np
import pytest
import shapely

from bym2core.io.source import Source
from bym2core.messages import InputError
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.territories import band_colours, dissolved
from bym2core.workflow import views
from bym2core.workflow.code import python_script, shell_command
from bym2core.workflow.outputs import result_files
from bym2core.workflow.study_file import read_study
from tests.workflow.files import IDS, pipeline_of


@pytest.fixture(scope="module")
def pipeline():
    return pipeline_of(bands=3, band_method="contiguous", band_minimum=0.2, move=[f"{IDS[0]}={IDS[-1]}"])


def test_polygons_are_the_bands_areas_with_the_bands_rows(pipeline, tmp_path):
    files, factors = result_files(pipeline, ["territories", "gpkg"]), pipeline.factors()
    (tmp_path / "all.gpkg").write_bytes(files["factors.gpkg"])
    assert geopandas.list_layers(tmp_path / "all.gpkg")["name"].tolist() == ["areas"]
    layer = geopandas.read_file(io.BytesIO(files["bands.geojson"]))
    areas = pipeline.boundaries().areas.to_crs(layer.crs)
    np.testing.assert_allclose(layer.set_index("band")[factors.bands.columns], factors.bands)
    for band, shape in zip(layer["band"], layer.geometry, strict=True):
        assert shape.symmetric_difference(areas[factors.table["band"] == band].union_all()).area < 1e-4 * shape.area
    with pytest.raises(InputError, match="needs a number of bands"):
        result_files(pipeline_of(), ["territories"])


def test_a_move_is_in_the_record_the_study_and_the_code(pipeline):
    files, (entry,) = result_files(pipeline, ["study"]), pipeline.settings.factors.move
    for text in (json.dumps(json.loads(files["run.json"])), python_script(pipeline), shell_command(pipeline)):
        assert entry in text
    opened = read_study(Source("study.bym2", files["study.bym2"]))
    assert opened.factors().table["band"].equals(pipeline.factors().table["band"])


def test_only_the_bands_maps_have_outlines(pipeline):
    assert [each.key for each in views.quantities(pipeline) if each.bands is not None] == ["band_factor", "band"]
    assert '"numbers":["1","2","3"]' in views.factors_page(pipeline, False)()


def test_a_band_round_another_has_a_hole_and_its_label_is_not_in_it():
    squares = [shapely.box(x, y, x + 1, y + 1) for x in range(3) for y in range(3)]
    drawn = outline(geopandas.GeoDataFrame(geometry=squares))
    found = dissolved(drawn, np.where(np.arange(9) == 4, 2, 1))
    assert (found.ids, found.area_starts.tolist()) == (("1", "2"), [0, 2, 3])
    shell, hole, middle = map(shapely.Polygon, np.split(found.vertices, found.ring_starts[1:-1]))
    assert hole.equals(middle)
    assert shell.area == pytest.approx(9 * hole.area, rel=1e-3)
    assert shapely.contains_xy([shell - hole, middle], *found.points.T).all()


def test_twenty_bands_have_twenty_colours_from_blue_to_red():
    colours = band_colours(np.geomspace(0.5, 2, 20), ratio=True)
    assert (len(set(colours)), colours[0], colours[-1]) == (20, "#2166ac", "#b2182b")
