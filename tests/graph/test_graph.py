import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph as PysalGraph
from libpysal.weights import KNN, W
from scipy import sparse

from bym2core.graph.graph import Graph
from bym2core.messages import InputError
from bym2core.notes import Caution

PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.fixture
def graph():
    return Graph(["z", "island", "007", "m"], np.array([[0, 2], [2, 0], [3, 2], [1, 1]]))


def test_counts(graph):
    assert repr(graph) == "<Graph: 4 areas, 2 links, 2 components, 1 island>"
    assert graph.neighbours(7) == ["z", "m"]


def test_edits_make_a_new_graph_and_are_noted(graph):
    edited = graph.edited(add=[("island", "m"), ("z", "007")], remove=[("m", "007")])
    assert edited.neighbours("m") == ["island"]
    assert [note.split()[0] for note in edited.notes] == ["Added", "'z'", "Removed"]
    assert graph.islands == ["island"]


def test_every_link_can_be_removed(graph):
    assert graph.edited(remove=[("z", "007"), ("m", "007")]).n_components == 4


@pytest.mark.parametrize(
    ("link", "message"),
    [(("z", "z"), "own neighbour"), (("z", "q"), "no area 'q'"), (("z",), "pair"), ("zm", "pair")],
    ids=["loop", "unknown", "single", "text"],
)
def test_bad_edits_are_refused(graph, link, message):
    with pytest.raises(InputError, match=message):
        graph.edited(add=[link])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame, np.ndarray.tolist])
def test_from_adjacency(form):
    graph = Graph.from_adjacency(form(PATH + np.eye(3)))
    assert graph.ids.tolist() == ["1", "2", "3"]
    assert "3 links from an area to itself" in graph.notes[0]
    assert (graph.to_sparse().toarray() == PATH).all()


@pytest.mark.parametrize("columns", [[10, 20, 30], ["10", "20", "30"]], ids=["numbers", "text"])
def test_a_labelled_matrix_is_read_by_its_labels(columns):
    frame = pd.DataFrame(PATH, [10, 20, 30], columns).iloc[:, ::-1].iloc[[1, 0, 2]]
    assert sorted(Graph.from_adjacency(frame).neighbours(20)) == ["10", "30"]


def test_ids_only_order_a_matrix_that_has_them_as_labels():
    graph = Graph.from_adjacency(pd.DataFrame(PATH, list("abc"), list("abc")), ids=list("bca"))
    assert graph.ids.tolist() == list("bca")
    assert graph.neighbours("b") == ["c", "a"]
    assert not graph.notes


def test_other_ids_rename_a_labelled_matrix():
    frame = pd.DataFrame(PATH, list("abc"), list("abc"))
    renamed, clashing = (Graph.from_adjacency(frame, ids) for ids in ("xyz", "bcd"))
    assert renamed.neighbours("y") == ["x", "z"]
    assert [type(note) for note in (*renamed.notes, *clashing.notes)] == [str, Caution]
    assert Graph.from_adjacency(frame, pd.Series({"b": "y", "a": "x", "c": "z"})).neighbours("y") == ["x", "z"]


def test_columns_that_are_out_of_order_do_not_lend_their_order_to_the_rows():
    assert Graph.from_adjacency(pd.DataFrame(PATH)[[1, 0, 2]]).neighbours(1) == ["0", "2"]
    assert Graph.from_adjacency(pd.DataFrame(PATH, [1, 2, 3], ["01", "02", "03"]).iloc[:, [1, 0, 2]]).n_links == 2


def test_ids_come_from_the_header_where_rows_have_none():
    assert Graph.from_adjacency(pd.DataFrame(PATH, columns=list("abc"))).neighbours("b") == ["a", "c"]


@pytest.mark.parametrize(
    ("matrix", "ids", "message"),
    [
        (np.triu(PATH), None, "not symmetric"),
        (PATH[:2], None, "square"),
        (PATH * np.nan, None, "missing"),
        (PATH, "ab", "2 ids"),
        (PATH, "aab", "more than once"),
        ([["a"]], None, "numbers"),
    ],
    ids=["one-way", "oblong", "nan", "short", "repeated", "text"],
)
def test_bad_matrices_are_refused(matrix, ids, message):
    with pytest.raises(InputError, match=message):
        Graph.from_adjacency(matrix, ids)


@pytest.mark.parametrize("form", ["Graph", "W"])
@pytest.mark.filterwarnings("ignore:The weights matrix is not fully connected")
def test_libpysal_round_trip(graph, form):
    theirs = graph.to_libpysal()
    assert theirs.isolates.tolist() == ["island"]
    back = Graph.from_libpysal(theirs if form == "Graph" else theirs.to_W())
    assert back.ids.equals(graph.ids)
    assert (back.to_sparse() != graph.to_sparse()).nnz == 0


@pytest.mark.parametrize("form", ["Graph", "W"])
@pytest.mark.filterwarnings("ignore:The weights matrix is not fully connected")
def test_nearest_neighbours_are_made_symmetric(form):
    weights = KNN(np.random.default_rng(0).random((30, 2)), k=3)
    graph = Graph.from_libpysal(weights if form == "W" else PysalGraph.from_W(weights).transform("r"))
    assert (graph.to_sparse().toarray() == ((weights.sparse + weights.sparse.T).toarray() > 0)).all()
    (note,) = graph.notes
    assert "3 neighbours for each area" in note
    assert not isinstance(note, Caution)


def test_row_standardised_weights_are_links():
    weights = W({"c": ["b"], "b": ["a", "c"], "a": ["b"]})
    weights.transform = "r"
    graph = Graph.from_libpysal(weights)
    assert sorted(graph.neighbours("b")) == ["a", "c"]
    assert "weights differ" in graph.notes[0]
    assert not isinstance(graph.notes[0], Caution)


def test_only_weights_that_say_something_are_a_caution():
    lengths = PATH * [[0, 1, 0], [1, 0, 4], [0, 4, 0]]
    for weights in (lengths, lengths * 1e-12, lengths / lengths.sum(axis=1, keepdims=True)):
        assert [type(note) for note in Graph.from_adjacency(weights).notes] == [Caution]
    assert not Graph.from_adjacency(PATH * 0.25).notes
    assert not Graph.from_adjacency(PATH * 0).notes
