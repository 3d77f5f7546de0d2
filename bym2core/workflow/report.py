"""What goes into the HTML report."""

from dataclasses import replace

from matplotlib.figure import Figure
from matplotlib.text import Text

from bym2core.model.scale import Scale
from bym2core.viz.charts import fit_charts, proof_charts, time_charts
from bym2core.viz.charts.change_charts import change_chart
from bym2core.viz.maps.layers import result_timeline
from bym2core.viz.maps.period_layers import LASTING, TOTAL, has_drift
from bym2core.viz.maps.sheet import Layout
from bym2core.viz.maps.small_multiples import small_multiples
from bym2core.viz.maps.static import static_map
from bym2core.viz.readable import Readable
from bym2core.viz.report.page import MapPicture, embedded, report_page
from bym2core.viz.wording import INTERACTION_TITLES, SCORE_TITLES, SEVERITY_TITLES, SYMBOLS
from bym2core.workflow import reading_tables
from bym2core.workflow.changes import changes_of
from bym2core.workflow.code import shell_command
from bym2core.workflow.colouring import colouring_of
from bym2core.workflow.explanations import explanations
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import run_record
from bym2core.workflow.summary import fit_nouns, summary_of
from bym2core.workflow.views import period_title, quantities, words_of

_MAPPED = ("structured", "trend", "p_rise", "band", "change")
_OF_EFFECTS, _OF_RISKS = ("raw", "total", "p_exceed"), ("smr", "p_above", "total")
# In inches, about as they are printed, so that their lettering can be read.
_FRONT, _HALF_WIDTH = Layout(width=5.6, dpi=260), Layout(width=4.2, dpi=220)
_AREAS_IN_RESULTS = 40  # More would bury what follows, so they go last.
_AREAS_SHOWN = 1_500
_SURPRISES_SHOWN = 25


def report_html(pipeline: Pipeline) -> str:
    smoothing, diagnostics, validation = pipeline.fit(), pipeline.diagnostics(), pipeline.validation.finished()
    settings, maps, tables = pipeline.settings.model, _maps(pipeline), _tables(pipeline)
    of_counts, of_costs = fit_nouns(pipeline)
    return report_page(
        summary=summary_of(pipeline),
        front_map=maps.pop(_front_key(pipeline), None),
        contents=_contents(pipeline, tables),
        tables=tables,
        maps=maps | _period_maps(pipeline),
        pictures=_pictures(pipeline),
        explained=explanations(pipeline, diagnostics),
        words=words_of(pipeline),
        symbols=SYMBOLS,
        of_counts=of_counts,
        of_costs=of_costs,
        record=run_record(pipeline),
        settings=settings,
        notes=pipeline.notes(),
        risk_notes=list(risks.notes) if (risks := reading_tables.risks_of(pipeline)) else [],
        factor_notes=list(pipeline.factors().notes) if reading_tables.shows_factors(pipeline) else [],
        proof_notes=list(validation.notes) if validation else [],
        changes=[change.text for change in changes_of(pipeline.settings)],
        estimate=smoothing.estimate,
        severity=smoothing.severity.estimate if smoothing.severity else None,
        severity_title=words_of(pipeline).said(f"Severity: {SEVERITY_TITLES[settings.severity_model]}"),
        interaction=INTERACTION_TITLES[settings.interaction],
        diagnostics=diagnostics,
        scores={
            title: f"{diagnostics.scores[name]:,.1f}"
            for name, title in SCORE_TITLES.items()
            if diagnostics.scores[name] is not None
        },
        validation=validation,
        command=shell_command(pipeline),
    )


def _contents(pipeline: Pipeline, tables: dict[str, Readable]) -> dict[str, str]:
    """Each section's anchor and title, in the templates' order."""
    scale, period, validation = pipeline.factors().scale, period_title(pipeline), pipeline.validation.finished()
    subject = words_of(pipeline).factors if scale is Scale.MULTIPLIER else f"{scale.capitalize()}s"
    if risks := reading_tables.risks_of(pipeline):
        subject = "Relative risks" if risks.scale.multiplicative else "Smoothed differences"
    held_out = validation.held_out if validation else None
    titles = {
        "table": f"{subject} for {period}" if period else subject,
        "changes": "Changes from the current table" * ("changes" in tables),
        "proof": f"Validation: forecasting {held_out} from the periods before it" if held_out else "Validation",
        "time": "Over time" * bool(period),
        "maps": "Maps and effects, over all periods" if period else "Maps and effects",
        "method": "Model and priors",
        "diagnostics": "Diagnostics",
        "limits": "Limits",
        "audit": "Data audit",
        "inputs": "Inputs and versions",
        "areas": (f"Every area, for {period}" if period else "Every area") * (len(tables["areas"]) > _AREAS_IN_RESULTS),
    }
    return {key: title for key, title in titles.items() if title}


def _tables(pipeline: Pipeline) -> dict[str, Readable]:
    smoothing, validation = pipeline.fit(), pipeline.validation.finished()
    tables = {
        "areas": reading_tables.area_table(pipeline).head(_AREAS_SHOWN),
        "parameters": reading_tables.parameter_table(smoothing.estimate),
        "surprising": reading_tables.surprising_table(pipeline, pipeline.diagnostics()).head(_SURPRISES_SHOWN),
        **reading_tables.change_tables(pipeline),
    }
    if (bands := reading_tables.band_table(pipeline)) is not None:
        tables["bands"] = bands
    leads_with_risks = reading_tables.risks_of(pipeline) is not None
    if len(tables["areas"]) > _AREAS_IN_RESULTS and (bands is None or leads_with_risks):
        tables["extremes"] = reading_tables.extreme_areas(pipeline)
    if leads_with_risks and reading_tables.shows_factors(pipeline):
        tables["second"] = reading_tables.factor_table(pipeline).head(_AREAS_SHOWN)
    if validation:
        tables["validation"] = reading_tables.validation_table(pipeline, validation)
    if smoothing.severity:
        tables["severity_parameters"] = reading_tables.parameter_table(smoothing.severity.estimate)
    for name, found, worded in (
        ("base_glm", smoothing.estimate.relativities, reading_tables.base_glm_table),
        ("sensitivity", pipeline.sensitivity.finished(), reading_tables.sensitivity_table),
        ("reconciliation", pipeline.account().reconciliation, reading_tables.reconciliation_table),
    ):
        if found is not None:
            tables[name] = worded(pipeline, found)
    return tables


def _pictures(pipeline: Pipeline) -> dict[str, str]:
    said, pictures = words_of(pipeline).said, {}
    for name, chart in _charts(pipeline).items():
        if chart is not None:
            # A curve's axis is the user's own column.
            for text in () if "curve " in name else chart.findobj(Text):
                text.set_text(said(text.get_text()))
            pictures[name] = embedded(chart)
    return pictures


def _charts(pipeline: Pipeline) -> dict[str, Figure | None]:
    smoothing, factors, diagnostics = pipeline.fit(), pipeline.factors(), pipeline.diagnostics()
    estimate = smoothing.estimate
    charts = {
        **{name: fit_charts.hyperparameter_chart(estimate, name) for name in estimate.curves},
        "shrinkage": fit_charts.shrinkage_chart(estimate),
        "ranked": fit_charts.ranked_chart(estimate),
        "pit": fit_charts.pit_chart(diagnostics),
        "moran": fit_charts.moran_chart(diagnostics, "residual"),
        "change": change_chart(factors, words_of(pipeline)) if "change" in factors.table else None,
    }
    for prefix, fit in (("", smoothing), ("severity ", smoothing.severity)):
        if fit:
            of = fit.estimate
            charts |= {f"{prefix}curve {name}": fit_charts.curve_chart(of, name) for name in of.smooth_terms}
            charts[f"{prefix}course"] = time_charts.course_chart(of) if of.over_time else None
    if validation := pipeline.validation.finished():
        charts["lift"] = proof_charts.lift_chart(validation, factors.multiplicative)
        charts["double lift"] = proof_charts.double_lift_chart(validation, factors.multiplicative)
        if validation.band_counts is not None and factors.bands is not None:
            charts["band counts"] = proof_charts.band_count_chart(
                validation.band_counts, pipeline.settings.factors.bands
            )
    return charts


def _front_key(pipeline: Pipeline) -> str:
    """The map of what is delivered."""
    return "risk" if reading_tables.risks_of(pipeline) else pipeline.factors().column


def _maps(pipeline: Pipeline) -> dict[str, MapPicture]:
    if not pipeline.inputs.areas:
        return {}
    said, no_data = words_of(pipeline).said, ~pipeline.estimate().has_data
    every = tuple(replace(each, title=said(each.title), about=said(each.about)) for each in quantities(pipeline))
    front, source, maps = _front_key(pipeline), pipeline.settings.figure.figure_source or "", {}
    mapped = {*_MAPPED, front, *(_OF_RISKS if front == "risk" else _OF_EFFECTS)}
    if reading_tables.shows_factors(pipeline):
        mapped |= {"uncapped" if "uncapped_lower" in pipeline.factors().table else "factor", pipeline.factors().column}
    for quantity in (each for each in every if each.key in mapped):
        layout = replace(_FRONT if quantity.key == front else _HALF_WIDTH, source=source)
        if quantity.key == "factor" and pipeline.factors().column != "factor":
            layout = replace(layout, title="Each area's own estimate")
        drawn = static_map(pipeline.outline(), quantity, no_data=no_data, among=every, layout=layout)
        maps[quantity.key] = MapPicture.of(quantity.title, drawn)
    return maps


def _period_maps(pipeline: Pipeline) -> dict[str, MapPicture]:
    """Of the effects that change. Without drift, the lasting effect is the same map in every period."""
    timeline = colouring_of(pipeline).on_timeline(result_timeline(pipeline.fit(), words_of(pipeline)))
    if timeline is None or not pipeline.inputs.areas:
        return {}
    changing = (LASTING, TOTAL) if has_drift(pipeline.estimate()) else (TOTAL,)
    return {
        each.key: MapPicture.of(f"{each.title} by period", small_multiples(pipeline.outline(), timeline, each))
        for each in timeline.quantities
        if each.key in changing
    }
