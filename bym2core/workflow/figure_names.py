"""The names of what a figure can show, as far as the settings tell before there is a fit."""

from bym2core.messages import InputError, quoted, require_choice
from bym2core.workflow.colouring import SEVERITY
from bym2core.workflow.pipeline import Pipeline

_OF_FIT = ("total", "structured", "unstructured", "raw", "uncertainty", "p_exceed", "fitted")
_OVER_TIME = ("lasting", "period_total", "period_raw", "trend", "p_rise")


def needs(pipeline: Pipeline) -> dict[str, str | None]:
    """Every name, with what the study lacks for it. The fit may yet rule out one that lacks nothing."""
    model, chosen = pipeline.settings.model, pipeline.settings.factors
    of_fit = dict.fromkeys(_OF_FIT) | dict.fromkeys(_OVER_TIME, None if model.time else "a fit over time")
    cost = None if model.cost else "a column of costs"
    return {
        **dict.fromkeys(("risk", "smr", "p_above"), None if pipeline.calls_for_risks else "strata or the health field"),
        **dict.fromkeys(("factor", "uncapped")),
        **dict.fromkeys(("band", "band_factor"), None if chosen.bands else "a number of bands"),
        **dict.fromkeys(("current", "change"), None if pipeline.inputs.current else "a current table"),
        "limited_factor": "a largest change" if chosen.max_change is None else None,
        **of_fit,
        **dict.fromkeys(("frequency_factor", "severity_factor"), cost),
        **{SEVERITY + name: cost or lacking for name, lacking in of_fit.items()},
    }


def check_quantities(pipeline: Pipeline, is_drawn: bool) -> None:
    """A name that only this study lacks does no harm until a figure is drawn."""
    figure, lacks = pipeline.settings.figure, needs(pipeline)
    for what, name in (("quantity", figure.figure_of), ("quantity for the breaks", figure.breaks and figure.breaks_of)):
        if name and name not in lacks:
            require_choice(what, name, [known for known, lacking in lacks.items() if not lacking])
        if name and is_drawn and lacks[name]:
            raise InputError(f"The quantity {quoted(name)} needs {lacks[name]}. Add that, or choose another quantity.")
