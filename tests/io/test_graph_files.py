import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from geopandas import GeoDataFrame
from hypothesis import given
from hypothesis import strategies as st
from libpysal.graph import read_gal

from bym2core.graph.graph import Graph
from bym2core.io.graph_files import graph_text, read_graph_file
from bym2core.io.graph_files.placing import placed_on_map
from bym2core.io.source import Source
from bym2core.messages import InputError
from bym2core.notes import Caution


def read(name, text, encoding="utf-8"):
    return read_graph_file(Source(name, text.encode(encoding)))


def neighbours(graph):
    return {area: sorted(graph.neighbours(area)) for area in graph.ids}


FILES = {
    "plain.graph": "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n",
    "wrapped.graph": "# made in R\r\n4 3 1\r\n2 4 0 1 1 2 2\r\n2 1\r\n3",
    "no_hint.adj": "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n",
    "old.gal": "4\n4 0\n\n1 1\n2\n2 2\n1 3\n3 1\n2\n",
    "geoda.GAL": "0 4 my layer ID\n4 0\n1 1\n2\n2 2\n1 3\n3 1\n2\n",
    "island.gwt": "0 4 map ID\n1 2 0.5\n2 1 0.5\n2 3 2\n3 2 2\n4 4 0\n",
    "gwt.txt": "0 4 map ID\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n4 4 0\n",
    "ours.csv": "\ufeffid,neighbour\n1,2\n2,1\n2,3\n3,2\n4,\n",
    "bare.csv": "4\t\n1\t2\n2\t1\n2\t3\n3\t2\n",
    "from_r.csv": '"";"from";"to";"weight"\n1;1;2;1\n2;2;1;0,5\n3;2;3;0,5\n4;3;2;1\n5;4;4;0\n',
}


@pytest.mark.parametrize("name", FILES)
def test_one_graph_in_every_format(name):
    assert neighbours(read(name, FILES[name])) == {"1": ["2"], "2": ["1", "3"], "3": ["2"], "4": []}


ONCE = {
    "stan.csv": "node1,node2\n1,2\n1,3\n2,3\n3,4\n2,4\n",
    "counted.csv": "row,node1,node2\n1,1,2\n2,1,3\n3,2,3\n4,3,4\n5,2,4\n",
    "bare.txt": "1  2\n1  3\n2  3\n3  4\n2  4\n",
    "weighted.txt": "1 2 1.0\n1 3 1.0\n2 3 1.0\n3 4 1.0\n2 4 1.0\n",
    "upper.graph": "4\n1 2 2 3\n2 2 3 4\n3 1 4\n4 0\n",
    "lower.gwt": "4\n2 1 1\n3 1 1\n3 2 1\n4 3 1\n4 2 1\n",
}


@pytest.mark.parametrize("name", ONCE)
def test_each_pair_once(name):
    graph = read(name, ONCE[name])
    assert neighbours(graph) == {"1": ["2", "3"], "2": ["1", "3", "4"], "3": ["1", "2", "4"], "4": ["2", "3"]}
    assert any("made symmetric" in note for note in graph.notes)
    assert not any(isinstance(note, Caution) for note in graph.notes)


@pytest.mark.parametrize(("top", "links"), [("E01,E02", 2), ("id1,id2", 1), ("x,y,1", 2), ("x,y,w", 1)])
def test_a_first_pair_that_occurs_nowhere_else_is_told_from_a_header(top, links):
    graph = read("a.csv", f"{top}\nE03,E04")
    assert graph.n_links == links
    assert any("header" in note for note in graph.notes) == (links == 1)


@pytest.mark.parametrize(
    ("rows", "said", "caution"),
    [
        ("a,a,1", "1 link from an area to itself: 'a'", False),
        ("a,c,0", "1 link of weight zero: 'a' to 'c'", False),
        ("a,b,1", "1 repeat", False),
        ("a,c,-1\nc,a,-1", "2 negative weights", True),
        ("c,a,1", "1 in one only: 'c' to 'a'", True),
    ],
)
def test_nothing_is_dropped_or_added_in_silence(rows, said, caution):
    clean = "id,neighbour\na,b,1\nb,a,1\nb,c,1\nc,b,1\nd,d,0\n"
    assert not read("a.csv", clean).notes
    (note,) = (note for note in read("a.csv", clean + rows).notes if said in note)
    assert isinstance(note, Caution) == caution


def test_nodes_from_zero_keep_their_numbers():
    assert neighbours(read("a.graph", "3\n2 0\n0 1 1\n1 1 0")) == {"0": ["1"], "1": ["0"], "2": []}


def test_numbered_islands_that_a_gwt_file_leaves_out():
    assert read("a.gwt", "3\n1 3 1\n3 1 1").islands == ["2"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_other_encodings(encoding):
    assert read("a.csv", "id,neighbour\nKöln,Düren\nDüren,Köln", encoding).neighbours("Köln") == ["Düren"]


REFUSED = {
    "short.graph": ("3\n1 1 2\n2 1 1", "ends after 2"),
    "long.graph": ("2\n1 1 2\n2 1 1\n3 0", "goes on"),
    "stranger.gal": ("1\na 1\nb", "'b' among the neighbours"),
    "twice.gal": ("2\na 0\na 0", "more than once"),
    "ids.graph": ("2\n7 1 9\n9 1 7", "numbered 1 to 2"),
    "count.graph": ("2\n1 x 2\n2 1 1", "number of neighbours"),
    "huge.graph": ("999999999", "Too many areas"),
    "unnamed.gwt": ("3\na b 1\nb a 1", "island"),
    "matrix.csv": ("0,1,0,0\n1,0,0,0\n0,0,0,1\n0,0,1,0", "pairs of ids"),
    "empty.gal": ("\n", "empty"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_faults_are_named(name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(name, text)


@st.composite
def graphs(draw):
    awkward = st.sampled_from(["id", "neighbour", "=1+1", "'=x", "-1", "New York", "a%20b", "#1", "007", "7", "a\rb"])
    text = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=5).map(str.strip).filter(bool)
    ids = draw(st.lists(awkward | text, min_size=1, max_size=6, unique=True))
    node = st.integers(0, len(ids) - 1)
    return Graph(ids, np.array(draw(st.lists(st.tuples(node, node), max_size=10))))


@given(graphs(), st.sampled_from(["graph", "gal", "csv"]))
def test_round_trip(graph, format):
    back = read(f"a.{format}", graph_text(graph, format))
    assert back.ids.tolist() == ([str(n + 1) for n in range(len(graph))] if format == "graph" else graph.ids.tolist())
    assert (back.to_sparse() != graph.to_sparse()).nnz == 0


def test_the_edge_list_has_both_directions_islands_and_no_formulas():
    graph = Graph(["=1+1", "b", "c"], np.array([[0, 1]]))
    assert graph_text(graph, "csv") == "id,neighbour\n'=1+1,b\nb,'=1+1\nc,\n"


def test_libpysal_reads_our_gal(tmp_path):
    graph = Graph(["a", "b", "c"], np.array([[0, 2]]))
    (tmp_path / "a.gal").write_text(graph_text(graph, "gal"))
    assert neighbours(Graph.from_libpysal(read_gal(tmp_path / "a.gal"))) == neighbours(graph)


TOKENS = st.sampled_from([*'0123 \n,;\t\r"a#', " ", "\n", "-1", "1e+05", "nan", "²", "id", "9" * 30])


@given(
    st.sampled_from(["graph", "gal", "gwt", "csv", "txt"]),
    st.binary(max_size=40) | st.lists(TOKENS, max_size=30).map(lambda tokens: "".join(tokens).encode()),
)
def test_any_file_gives_a_graph_or_our_error(suffix, content):
    with suppress(InputError):
        assert len(read_graph_file(Source(f"a.{suffix}", content))) > 0


@given(st.sampled_from(list(FILES)), st.integers(0, 60), st.integers(0, 3), TOKENS)
def test_a_damaged_file_gives_a_graph_or_our_error(name, at, cut, token):
    with suppress(InputError):
        assert len(read(name, FILES[name][:at] + token + FILES[name][at + cut :])) > 0


def align_graph(graph, ids):
    """On a map with no shapes, so that only the ids can tell."""
    return placed_on_map(graph, GeoDataFrame(geometry=[None] * len(ids), index=ids), "id")


def test_alignment_is_by_id():
    aligned = align_graph(read("a.graph", FILES["plain.graph"]), pd.Index(["04", "02", "01", "03"]))
    assert aligned.ids.tolist() == ["04", "02", "01", "03"]
    assert neighbours(aligned) == {"01": ["02"], "02": ["01", "03"], "03": ["02"], "04": []}


def test_a_mismatch_names_both_sides():
    with pytest.raises(InputError, match=r"graph only: '0'.*Not in the graph: '2'"):
        align_graph(read("a.graph", "2\n0 1 1\n1 1 0"), pd.Index(["1", "2"]))


def test_two_spellings_of_one_area_are_refused():
    with pytest.raises(InputError, match="several spellings"):
        align_graph(Graph(["1", "01"], np.array([[0, 1]])), pd.Index(["1"]))


def test_the_gis_stack_is_not_loaded():
    code = "import sys, bym2core.workflow.neighbours; print({'geopandas', 'libpysal', 'shapely'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
