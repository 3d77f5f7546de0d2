"""Single measurements for `benchmarks.speed`. Each runs in a process of its own, so that its memory is its own."""

import json
import resource
import shutil
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

import bym2core as bc
from benchmarks.synthetic import RATING_FACTORS
from bym2core.inference.linear.scaling import scaling_of
from bym2core.inference.warm_up import warm_up
from bym2core.model.structure import neighbour_differences

# By the page's own clock, up to the frame after the redraw. Playwright's polling would add half a second.
_TIME_A_SWITCH = """picker => new Promise(done => {
  const start = performance.now();
  const painted = () => requestAnimationFrame(() => setTimeout(() => done((performance.now() - start) / 1000)));
  new MutationObserver(painted).observe(document.body, {attributeFilter: ["data-drawn"]});
  picker.selectedIndex = 1;
  picker.dispatchEvent(new Event("change", {bubbles: true}));
})"""


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def load(folder: Path, areas: int) -> tuple[bc.Graph, pd.DataFrame]:
    table = pd.read_parquet(folder / f"counts_{areas}.parquet")
    return bc.Graph(np.load(folder / f"ids_{areas}.npy"), np.load(folder / f"links_{areas}.npy")), table


def engine(folder: Path, areas: int) -> dict[str, float]:
    graph, table = load(folder, areas)
    warm_up()

    def fit() -> None:
        assert bc.fit(table, graph, area="area", response="events", exposure="exposure").converged

    found = {"fit": seconds_of(fit)}
    if areas < 100_000:
        found["refit"] = seconds_of(fit)
    pattern, ones = scaling_of(neighbour_differences(graph)).pattern, np.ones(areas)
    one = float(np.median([seconds_of(lambda: pattern.factorise(ones, 1.0)) for _ in range(5)]))
    fill = len(pattern.factorise(ones, 1.0).raw.values)
    return found | {
        "factorisation (ms)": 1e3 * one,
        "fit / factorisation": found["fit"] / one,
        "fill (millions)": fill / 1e6,
    }


def over_time(folder: Path, areas: int, interaction: str, late: str = "") -> dict[str, float]:
    """With `late`, the quarter of the map that lies furthest from its first area has only the later periods."""
    graph, table = load(folder, areas)
    if late:
        steps = pd.Series(csgraph.shortest_path(graph.to_sparse(), unweighted=True, indices=0), graph.ids)
        far = table["area"].map(steps > steps.quantile(0.75))
        table = table[~far | (table["period"] > table["period"].max() / 2)]
    warm_up()
    settings: dict[str, Any] = {"area": "area", "response": "events", "exposure": "exposure"}
    start = time.perf_counter()
    fit = bc.fit(table, graph, time="period", interaction=interaction, forecast=1, **settings)
    found = {"fit": time.perf_counter() - start, "factors": seconds_of(fit.factors)}
    assert fit.converged
    return found | {"pooled": seconds_of(lambda: bc.fit(table, graph, **settings))}


def policies(folder: Path, areas: int, role: str) -> dict[str, float]:
    """From the files to the written results."""
    warm_up()
    settings: dict[str, Any] = {"data_id": "area", "response": "claims", "exposure": "exposure", role: RATING_FACTORS}
    start = time.perf_counter()
    bc.run(data=folder / f"policies_{areas}.parquet", graph=folder / f"graph_{areas}.gal", **settings).write(
        folder / "out"
    )
    seconds = json.loads((folder / "out" / "run.json").read_text("utf-8"))["seconds"]
    return {"fit": seconds["fit"], "files to results": time.perf_counter() - start}


def boundaries(folder: Path, areas: int) -> dict[str, float]:
    from playwright.sync_api import sync_playwright

    from bym2core.viz.maps.classifiers import load_mapclassify
    from bym2core.workflow.inputs import Inputs
    from bym2core.workflow.pipeline import Pipeline
    from bym2core.workflow.views import results_page

    pipeline = Pipeline(Inputs.from_paths(folder / f"polygons_{areas}.shp")).updated(
        id="area", response="events", exposure="exposure"
    )
    found = {
        "read and build the graph": seconds_of(pipeline.graph),
        "simplify, before the fit": seconds_of(pipeline.outline),
    }
    load_mapclassify()
    pipeline.fit()
    found["build the page"] = seconds_of(
        lambda: (folder / "map.html").write_text(results_page(pipeline, False)(), "utf-8")
    )
    if chromium := shutil.which("chromium"):
        with sync_playwright() as playwright:
            tab = playwright.chromium.launch(executable_path=chromium).new_page()
            found["load and draw"] = seconds_of(
                lambda: (tab.goto((folder / "map.html").as_uri()), tab.wait_for_selector("body[data-drawn]"))
            )
            tab.wait_for_timeout(1000)
            found["switch the quantity"] = tab.get_by_label("Quantity", exact=True).evaluate(_TIME_A_SWITCH)
    return found


def nuts(folder: Path, areas: int) -> dict[str, float]:
    from benchmarks.nuts import sample_poisson

    graph, table = load(folder, areas)
    table = table.set_index("area")
    warm_up()
    ours = seconds_of(lambda: bc.fit(table, graph, response="events", exposure="exposure", priors="halfnormal-beta"))
    scaling = float(scaling_of(neighbour_differences(graph)).factor[0])
    posterior = sample_poisson(
        graph, table["events"], table["exposure"], scaling=scaling, draws=1000, tune=1000, chains=2, cores=2
    )
    return {
        "fit": ours,
        "NUTS": posterior.seconds,
        "NUTS, fewest effective draws": float(posterior.parameters["ess"].min()),
    }


JOBS: dict[str, Callable[..., dict[str, float]]] = {
    job.__name__: job for job in (engine, over_time, policies, boundaries, nuts)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.FitWarning)
    result = JOBS[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]), *sys.argv[4:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(result | {"memory (GB)": peak / 1e9}))
