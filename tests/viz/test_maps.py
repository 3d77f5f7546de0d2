import json
import re
from base64 import b64decode

import folium
import geopandas as gpd
import numpy as np
import pytest
from shapely import box

from bym2core.graph.graph import Graph
from bym2core.messages import InputError
from bym2core.viz.maps.interactive import choropleth, neighbour_map, page, preview_map
from bym2core.viz.maps.outline import outline
from bym2core.viz.maps.payload import packed
from bym2core.viz.maps.quantity import Quantity

OUTLINE = outline(gpd.GeoDataFrame(geometry=[box(x, 0, x + 1, 1) for x in range(4)], index=list("abcd")))
RISK = Quantity("risk", "Risk", np.array([0, 1, 2, np.nan]), "ratio")


def data_of(shown):
    return json.loads(re.search(r'id="bym2-data">(.*?)</script>', page(shown))[1])


def test_the_same_map_gives_the_same_page():
    shown = choropleth(OUTLINE, [RISK])
    assert page(shown) == page(shown) == page(choropleth(OUTLINE, [RISK]))


def test_the_page_links_to_nothing_and_other_maps_are_untouched():
    assert not re.search(r'<(script|link)[^>]*(src|href)="(?!data:)', page(preview_map(OUTLINE)))
    assert "leaflet.js" in page(folium.Map())


def test_a_notebook_gets_the_whole_page_in_a_frame():
    assert re.match(r'<iframe srcdoc="[^"]*bym2-data[^"]*"', preview_map(OUTLINE)._repr_html_())


def test_names_arrive_as_they_are():
    names = ["{{ 1+1 }}", "</script><!--", "{% raw %}`${1}`", "\u2028鳥取\\"]
    assert data_of(preview_map(OUTLINE, names))["names"] == names


def test_integers_are_packed_as_zigzag_varints():
    assert list(b64decode(packed(np.array([0, -1, 1, 64, -(2**28)])))) == [0, 1, 2, 128, 1, 255, 255, 255, 255, 1]


def test_links_meet_areas_by_id():
    graph = Graph(["d", "unmapped", "a", "b"], np.array([[0, 2], [0, 1]]))
    data = data_of(neighbour_map(OUTLINE, graph, original=Graph("abcd", np.array([[1, 2]]))))
    assert data["links"] == data["added"] == packed(np.array([0, 3]))
    assert data["removed"] == packed(np.array([1, 2]))
    assert data["ringed"] == packed(np.array([1]))


def test_only_quantities_that_share_have_the_same_classes():
    quantities = [
        Quantity(str(spread), "", spread * np.arange(4.0), "difference", shared=shared)
        for spread, shared in ((1, "effect"), (10, "effect"), (100, ""), (1000, ""))
    ]
    first, second, third, fourth = (layer["schemes"] for layer in data_of(choropleth(OUTLINE, quantities))["layers"])
    assert first == second != third != fourth


def test_values_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="each of the 4 areas"):
        choropleth(OUTLINE, [Quantity("short", "Short", np.ones(3), "ratio")])


def test_an_unknown_quantity_beside_is_refused():
    with pytest.raises(InputError, match="'raw' is not a known quantity"):
        choropleth(OUTLINE, [RISK], beside="raw")
