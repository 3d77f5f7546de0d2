"""Step 4: the smoothed map, and what the fit says."""

from bym2core.ui import frame, map_link
from bym2core.ui.sections import over_time, results

with frame.page("results") as pipeline:
    frame.title("results", "Results", "The raw map beside the smoothed one. Each map's menu shows other quantities.")
    frame.require_fit(pipeline)
    results.main_map(pipeline)
    map_link.link_maps(pipeline)
    over_time.results(pipeline.estimate)
    results.parameters(pipeline.estimate)
    results.curves(pipeline.estimate)
    results.charts(pipeline.estimate)
    results.tables(pipeline.estimate())
    results.severity(pipeline)
