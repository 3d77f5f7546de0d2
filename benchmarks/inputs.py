"""Writes the inputs of `benchmarks.speed`: python -m benchmarks.inputs FOLDER KIND AREAS [ROWS OR PERIODS]."""

import sys
from pathlib import Path

import numpy as np

import bym2core as bc
from benchmarks import synthetic


def write(folder: Path, kind: str, areas: int, rows: int = 0) -> None:
    if kind == "polygons":
        polygons = synthetic.polygons(areas, vertices_per_area=58)
        table = synthetic.counts(bc.Graph.from_areas(polygons)).set_index("area")
        polygons.join(table).to_file(folder / f"polygons_{areas}.shp")
        return
    graph = synthetic.planar_graph(areas)
    if kind == "policies":
        bc.write_graph(graph, folder / f"graph_{areas}.gal")
        synthetic.policies(graph, rows).to_parquet(folder / f"policies_{areas}.parquet")
        return
    np.save(folder / f"ids_{areas}.npy", np.array(graph.ids, dtype=str))
    np.save(folder / f"links_{areas}.npy", graph._pairs)
    table = synthetic.counts_over_time(graph, rows) if kind == "periods" else synthetic.counts(graph)
    table.to_parquet(folder / f"counts_{areas}.parquet")


if __name__ == "__main__":
    write(Path(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:]))
