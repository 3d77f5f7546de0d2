"""The variation that contiguous territories keep, beside spopt's regionalisations under like limits.

    python -m benchmarks.territories RESULTS_FOLDER --count 20 --minimum 0.02

The folder is one that `bym2 fit` wrote. spopt is no dependency of ours, so install it to run this.
"""

import argparse
import random
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis.rating.bands import assign_bands, band_factors, variation_kept
from bym2core.analysis.rating.territories import territories
from bym2core.graph.graph import Graph


def rivals(frame: pd.DataFrame, graph: Graph, count: int, minimum: float) -> dict[str, Callable[[], Any]]:
    """None takes weights. Only MaxP takes a least share, and it chooses the count itself."""
    from libpysal.weights import WSP
    from spopt import region

    given = frame, WSP(graph.to_sparse().astype(float)).to_W(silence_warnings=True), ["factor"]

    def solved(model: Any) -> Any:
        random.seed(0)
        np.random.seed(0)
        model.solve()
        return model.labels_

    def max_p(least: float) -> Any:
        return solved(
            region.MaxPHeuristic(*given, "share", least, top_n=2, max_iterations_construction=20, max_iterations_sa=2)
        )

    floor = int(np.ceil(minimum * len(frame)))
    return {
        "WardSpatial, no minimum": lambda: solved(region.WardSpatial(*given, n_clusters=count)),
        "Skater, no minimum": lambda: solved(region.Skater(*given, n_clusters=count)),
        f"Skater, at least {floor} areas": lambda: solved(region.Skater(*given, n_clusters=count, floor=floor)),
        "AZP, no minimum": lambda: solved(region.AZP(*given, n_clusters=count, random_state=0)),
        "MaxP at the minimum": partial(max_p, minimum),
        "MaxP near the count": partial(max_p, 0.85 / count),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--minimum", type=float, default=0.02)
    parser.add_argument("--only", default="", help="run the methods whose names start with this")
    parser.add_argument("--unweighted", action="store_true", help="weigh all areas alike, as spopt does")
    asked = parser.parse_args()
    table = pd.read_csv(asked.folder / "factors.csv", dtype={"id": str}, index_col="id")
    links = pd.read_csv(asked.folder / "neighbours.csv", dtype=str).iloc[:, :2].dropna()
    graph = Graph(table.index, np.column_stack([table.index.get_indexer(links[end]) for end in links]))
    factor, share = table["factor"].to_numpy(), (table["exposure"] / table["exposure"].sum()).to_numpy()
    weight = table["expected" if "expected" in table else "exposure"].to_numpy()
    weight = np.ones(len(table)) if asked.unweighted else weight
    ours = partial(assign_bands, factor, weight, asked.count, "contiguous", graph)
    methods = {
        "bym2, merging alone": partial(territories, factor, np.maximum(weight, 1e-9), asked.count, graph),
        "bym2, no minimum": ours,
        "bym2": partial(ours, share, asked.minimum),
    } | rivals(pd.DataFrame({"factor": factor, "share": share}), graph, asked.count, asked.minimum)
    warnings.simplefilter("ignore")
    for name, method in methods.items():
        if name.startswith(asked.only):
            start = time.process_time()
            band = np.unique(method(), return_inverse=True)[1]
            seconds = time.process_time() - start
            kept, plain = (variation_kept(factor, w, band_factors(factor, w, band)) for w in (weight, 0 * weight + 1))
            print(
                f"{name}: {band.max() + 1} territories, smallest {np.bincount(band, share).min():.2%}, "
                f"keep {kept:.1%} ({plain:.1%} unweighted), {seconds:.1f} s of CPU",
                flush=True,
            )


if __name__ == "__main__":
    main()
