"""The maps of a pipeline."""

import folium

from bym2core.viz.maps import interactive as maps
from bym2core.viz.maps.layers import area_details, factor_quantities, result_quantities
from bym2core.viz.maps.quantity import Quantity
from bym2core.viz.wording import WORDS, Words
from bym2core.workflow.pipeline import Pipeline


def words_of(pipeline: Pipeline) -> Words:
    return WORDS[pipeline.settings.display.field]


def quantities(pipeline: Pipeline) -> list[Quantity]:
    """Everything that can be mapped: the fit's quantities, then the factors'."""
    words = words_of(pipeline)
    return [*result_quantities(pipeline.fit(), words), *factor_quantities(pipeline.factors(), words)]


def _map(pipeline: Pipeline, shown: list[Quantity], beside: str | None, dark: bool | None) -> folium.Map:
    smoothing = pipeline.fit()
    return maps.choropleth(
        pipeline.outline(),
        shown,
        graph=pipeline.graph(),
        names=pipeline.names(),
        no_data=smoothing.estimate.areas["observed"].isna().to_numpy(),
        details=area_details(smoothing, words_of(pipeline)),
        beside=beside,
        dark=dark,
    )


def results_map(pipeline: Pipeline, dark: bool | None = None) -> folium.Map:
    return _map(pipeline, result_quantities(pipeline.fit(), words_of(pipeline)), "raw", dark)


def severity_map(pipeline: Pipeline, dark: bool | None = None) -> folium.Map:
    severity = pipeline.fit().severity
    assert severity is not None
    no_claims = severity.estimate.areas["observed"].isna().to_numpy()
    shown = result_quantities(severity, words_of(pipeline))
    return maps.choropleth(
        pipeline.outline(),
        shown,
        graph=pipeline.graph(),
        names=pipeline.names(),
        no_data=no_claims,
        beside="raw",
        dark=dark,
    )


def factors_map(pipeline: Pipeline, dark: bool | None = None) -> folium.Map:
    """It starts on the bands' values where there are bands."""
    shown = factor_quantities(pipeline.factors(), words_of(pipeline))
    return _map(pipeline, sorted(shown, key=lambda quantity: quantity.key != "band_factor"), None, dark)


def change_map(pipeline: Pipeline, dark: bool | None = None) -> folium.Map:
    by_key = {quantity.key: quantity for quantity in factor_quantities(pipeline.factors(), words_of(pipeline))}
    return _map(pipeline, [by_key[key] for key in ("change", "current")], None, dark)


def whole_map(pipeline: Pipeline) -> folium.Map:
    return _map(pipeline, quantities(pipeline), "raw", None)


def neighbours_map(pipeline: Pipeline, dark: bool | None = None) -> folium.Map:
    return maps.neighbour_map(
        pipeline.outline(), pipeline.graph(), original=pipeline.unedited_graph(), names=pipeline.names(), dark=dark
    )


def preview_map(pipeline: Pipeline, dark: bool | None = None) -> folium.Map:
    return maps.preview_map(pipeline.outline(), pipeline.names(), dark)
