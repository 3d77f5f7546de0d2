"""Write a graph as an INLA .graph, a GAL file or an edge list."""

import csv
import io
import re
from urllib.parse import quote

import numpy as np
import pandas as pd

from bym2core.graph.graph import Graph
from bym2core.ids import match_ids
from bym2core.io.graph_files.conventions import ENCODED_IDS, FORMULA
from bym2core.messages import require_choice

GRAPH_FORMATS = ("graph", "gal", "csv")


def graph_text(graph: Graph, format: str) -> str:
    """The graph as a file. A .graph has no place for ids: unless they are 1 to n, it numbers the areas in order."""
    require_choice("graph format", format, GRAPH_FORMATS)
    matrix = graph.to_sparse()
    if format == "graph":
        # The file is read back by id, so ids that are its node numbers in another order must keep their numbers.
        order = match_ids(pd.Index(np.arange(1, len(graph) + 1).astype(str)), graph.ids).position
        matrix = matrix[order][:, order] if (order >= 0).all() else matrix
    matrix.sort_indices()
    neighbours = [part.tolist() for part in np.split(matrix.indices, matrix.indptr[1:-1])]
    names = graph.ids.tolist()
    if format == "csv":
        names = ["'" + name if FORMULA.match(name) else name for name in names]
        out = io.StringIO()
        # With this line end, the writer would leave a carriage return inside an id unquoted.
        quote_all = any("\r" in name for name in names)
        writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL)
        writer.writerow(["id", "neighbour"])
        for name, others in zip(names, neighbours, strict=True):
            writer.writerows([(name, names[other]) for other in others] or [(name, "")])
        return out.getvalue()
    header, separator = str(len(graph)), " "
    if format == "graph":
        names = [str(number) for number in range(1, len(graph) + 1)]
    else:
        encoded = any(re.search(r"\s|^#", name) for name in names)
        names = [re.sub(r"[\s%#]", lambda found: quote(found[0]), name) for name in names] if encoded else names
        header, separator = f"0 {len(graph)} areas {ENCODED_IDS if encoded else 'id'}", "\n"
    records = (
        f"{name} {len(others)}{separator}{' '.join(names[other] for other in others)}".rstrip(" ")
        for name, others in zip(names, neighbours, strict=True)
    )
    return "\n".join([header, *records, ""])
