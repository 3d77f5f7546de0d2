"""Step 5: whether the fit can be trusted."""

from bym2core.ui import frame
from bym2core.ui.sections import diagnostics

with frame.page("diagnostics") as pipeline:
    frame.title("diagnostics", "Diagnostics", "Check the fit before you rely on it.")
    frame.require_fit(pipeline)
    if found := diagnostics.checks(pipeline):
        diagnostics.scores(found)
        diagnostics.calibration(pipeline, found)
        diagnostics.spatial_pattern(pipeline, found)
        diagnostics.comparison(pipeline)
    diagnostics.sensitivity(pipeline)
    diagnostics.validation(pipeline)
