"""The study's palette and classes, put on every quantity so that all its maps agree."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bym2core.viz.maps.quantity import Colouring, Quantity, Timeline
from bym2core.workflow.pipeline import Pipeline

SEVERITY = "severity_"
"""Before the key of a quantity of the severity fit."""


@dataclass(frozen=True)
class StudyColouring:
    colouring: Colouring = field(default_factory=Colouring)
    breaks_of: str | None = None

    def on(self, quantities: Sequence[Quantity], prefix: str = "") -> list[Quantity]:
        """The user's breaks go to one quantity and to those that share its classes."""
        own = [each for each in quantities if prefix + each.key == self.breaks_of]
        shared = {each.shared for each in own} - {""}
        usual = replace(self.colouring, breaks=())
        return [
            replace(each, colouring=self.colouring if each in own or each.shared in shared else usual)
            for each in quantities
        ]

    def on_timeline(self, timeline: Timeline | None, prefix: str = "") -> Timeline | None:
        return timeline and replace(timeline, quantities=tuple(self.on(timeline.quantities, prefix)))


def figure_key(pipeline: Pipeline) -> str:
    """Unless one is chosen, the figure shows what the first map of the last page opens on. This starts no fit."""
    settings = pipeline.settings
    if settings.figure.figure_of:
        return settings.figure.figure_of
    if settings.display.field == "health" and pipeline.shows_risks:
        return "risk"
    if factors := pipeline.factors.finished():
        return factors.column
    if pipeline.inputs.current and settings.factors.max_change is not None:
        return "limited_factor"
    return "band_factor" if settings.factors.bands else "factor"


def colouring_of(pipeline: Pipeline) -> StudyColouring:
    chosen = pipeline.settings.figure
    colouring = Colouring(chosen.palette, chosen.classification, chosen.classes, chosen.break_values())
    return StudyColouring(colouring, (chosen.breaks_of or figure_key(pipeline)) if chosen.breaks else None)
