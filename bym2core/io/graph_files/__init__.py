"""Neighbour graphs as files: INLA's .graph, GAL, GWT and edge lists."""

from bym2core.io.graph_files.reading import ReadingCaution, read_graph_file
from bym2core.io.graph_files.writing import graph_text

__all__ = ["ReadingCaution", "graph_text", "read_graph_file"]
