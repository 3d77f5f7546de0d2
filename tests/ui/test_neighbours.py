"""The Neighbours page with a graph file."""

from bym2core.graph.graph import Graph
from bym2core.io.graph_files import graph_text

NUMBERING = "The graph file's nodes are"


def test_the_numbering_is_detected_and_can_be_chosen(user):
    by_id = user.holding("nc_sids").go("neighbours").pipeline.graph()
    assert NUMBERING not in [box.label for box in user.app.selectbox]
    user.upload("Graph file", "rows.gal", graph_text(Graph.from_adjacency(by_id.to_sparse()), "gal"))
    assert "read as the rows of the boundary file" in user.text()
    assert "not the areas' ids" in user.set(NUMBERING, "id").text("error")
    assert not user.click("Read the nodes as row numbers").app.error
    assert user.settings["numbering"] == "row"
