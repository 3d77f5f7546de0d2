"""The maps of a pipeline. Those that the app shows are steps, whose results are whole pages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import folium

from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.risks import Risks
from bym2core.analysis.smoothing import Smoothing
from bym2core.graph.graph import Graph
from bym2core.viz.maps.interactive import choropleth, neighbour_map, page, preview_map
from bym2core.viz.maps.layers import area_details, factor_quantities, result_quantities, result_timeline
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.period_layers import RAW, period_titles
from bym2core.viz.maps.quantity import Quantity, Timeline
from bym2core.viz.maps.risk_layers import risk_quantities
from bym2core.viz.wording import Words
from bym2core.workflow.colouring import SEVERITY, StudyColouring, colouring_of
from bym2core.workflow.field_words import field_words
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import factor_period
from bym2core.workflow.steps import Step


@dataclass(frozen=True)
class FittedMap:
    """What all the maps of one fit share."""

    outline: Outline
    fit: Smoothing
    names: list[str] | None
    words: Words
    colouring: StudyColouring = field(default_factory=StudyColouring)
    in_app: bool = False

    def showing(
        self,
        quantities: list[Quantity],
        beside: str | None = None,
        dark: bool | None = None,
        timeline: Timeline | None = None,
    ) -> folium.Map:
        return choropleth(
            self.outline,
            self.colouring.on(quantities),
            graph=self.fit.data.graph,
            names=self.names,
            no_data=~self.fit.estimate.has_data,
            details=area_details(self.fit, self.words),
            timeline=self.colouring.on_timeline(timeline),
            link="" if self.in_app else None,
            beside=beside,
            dark=dark,
        )

    def results(self, dark: bool | None = None, more: Sequence[Quantity] = ()) -> folium.Map:
        timeline = result_timeline(self.fit, self.words)
        return self.showing([*result_quantities(self.fit, self.words), *more], _raw_key(timeline), dark, timeline)


def _raw_key(timeline: Timeline | None) -> str:
    return RAW if timeline else "raw"


def words_of(pipeline: Pipeline) -> Words:
    return field_words(pipeline)


def period_title(pipeline: Pipeline) -> str | None:
    """The title of the period that the factors are for, which says if it is a forecast. None without time."""
    over_time, period = pipeline.smoothing().estimate.over_time, factor_period(pipeline)
    return period_titles(over_time)[period] if over_time and period else None


def quantities(pipeline: Pipeline) -> list[Quantity]:
    """Everything that has one value for each area: the fit's quantities, then the factors'."""
    return colouring_of(pipeline).on([*result_quantities(pipeline.fit(), words_of(pipeline)), *_of_factors(pipeline)])


def _of_factors(pipeline: Pipeline) -> list[Quantity]:
    words, period = words_of(pipeline), period_title(pipeline)
    of_risks = risk_quantities(pipeline.risks(), period) if pipeline.shows_risks else []
    return [*of_risks, *factor_quantities(pipeline.factors(), words, period, pipeline.fit().data.graph)]


def whole_map(pipeline: Pipeline) -> folium.Map:
    return _fitted(pipeline, in_app=False)().results(more=_of_factors(pipeline))


def results_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    return _fitted(pipeline).then(_results, dark)


def severity_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    return _fitted(pipeline).then(_severity, dark)


def factors_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    return _fitted(pipeline).then(_factors, pipeline.factors.output, period_title(pipeline), dark)


def risks_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    return _fitted(pipeline).then(_risks, pipeline.risks.output, period_title(pipeline), dark)


def change_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    return _fitted(pipeline).then(_change, pipeline.factors.output, period_title(pipeline), dark)


def neighbours_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    graphs = pipeline.graph.output, pipeline.unedited_graph.output
    return pipeline.outline.then(_neighbours, *graphs, pipeline.names.output, dark)


def preview_page(pipeline: Pipeline, dark: bool) -> Step[str]:
    return pipeline.outline.then(_preview, pipeline.names.output, dark)


def _fitted(pipeline: Pipeline, in_app: bool = True) -> Step[FittedMap]:
    # The app tells its frames the method of classes as they run, so a new one does not reload them.
    colouring = colouring_of(pipeline.updated(classification=None) if in_app else pipeline)
    shared = pipeline.fit.output, pipeline.names.output, words_of(pipeline)
    return pipeline.outline.then(FittedMap, *shared, colouring, in_app)


def _results(fitted: FittedMap, dark: bool) -> str:
    return page(fitted.results(dark))


def _severity(fitted: FittedMap, dark: bool) -> str:
    severity = fitted.fit.severity
    assert severity is not None
    shown, no_claims = result_quantities(severity, fitted.words), ~severity.estimate.has_data
    timeline = result_timeline(severity, fitted.words)
    return page(
        choropleth(
            fitted.outline,
            fitted.colouring.on(shown, SEVERITY),
            graph=severity.data.graph,
            names=fitted.names,
            no_data=no_claims,
            timeline=fitted.colouring.on_timeline(timeline and replace(timeline, details={}), SEVERITY),
            link=SEVERITY,
            beside=_raw_key(timeline),
            dark=dark,
        )
    )


def _factors(fitted: FittedMap, factors: Factors, period: str | None, dark: bool) -> str:
    """It starts on the values that are delivered."""
    shown = sorted(
        factor_quantities(factors, fitted.words, period, fitted.fit.data.graph),
        key=lambda quantity: quantity.key != factors.column,
    )
    return page(fitted.showing(shown, "uncapped" if "uncapped_lower" in factors.table else None, dark))


def _risks(fitted: FittedMap, risks: Risks, period: str | None, dark: bool) -> str:
    return page(fitted.showing(risk_quantities(risks, period), None, dark))


def _change(fitted: FittedMap, factors: Factors, period: str | None, dark: bool) -> str:
    by_key = {quantity.key: quantity for quantity in factor_quantities(factors, fitted.words, period)}
    return page(fitted.showing([by_key[key] for key in ("change", "current")], None, dark))


def _neighbours(outline: Outline, graph: Graph, original: Graph, names: list[str] | None, dark: bool) -> str:
    return page(neighbour_map(outline, graph, original=original, names=names, dark=dark))


def _preview(outline: Outline, names: list[str] | None, dark: bool) -> str:
    return page(preview_map(outline, names, dark))
