"""What goes into the HTML report."""

from bym2core.model.families import FAMILIES
from bym2core.model.latent import MODELS
from bym2core.viz.charts import fit_charts, plots, proof_charts, time_charts
from bym2core.viz.maps.layers import result_timeline
from bym2core.viz.maps.period_layers import LASTING, TOTAL, has_drift
from bym2core.viz.maps.small_multiples import small_multiples
from bym2core.viz.maps.static import static_map
from bym2core.viz.report.page import embedded, report_page
from bym2core.viz.wording import INTERACTION_TITLES, SCORE_TITLES, SEVERITY_TITLES
from bym2core.workflow.changes import changes_of
from bym2core.workflow.code import shell_command
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import run_record
from bym2core.workflow.views import period_title, quantities, words_of

_MAPPED = ("raw", "total", "structured", "p_exceed", "trend", "p_rise", "factor", "band", "change")
_ROWS_SHOWN = 1_500


def report_html(pipeline: Pipeline) -> str:
    smoothing, factors, diagnostics = pipeline.fit(), pipeline.factors(), pipeline.diagnostics()
    estimate, validation, settings = smoothing.estimate, pipeline.validation.finished(), pipeline.settings.model
    table = factors.table.drop(columns=["log_factor", "scale"], errors="ignore")
    if pipeline.inputs.areas and (names := pipeline.names()):
        table.insert(0, "name", names)
    changed = factors.table.dropna(subset="change") if "change" in table and factors.multiplicative else None
    severities = [smoothing.severity.estimate] if smoothing.severity else []
    figures = {
        **{name: fit_charts.hyperparameter_chart(estimate, name) for name in estimate.curves},
        **{f"curve {name}": fit_charts.curve_chart(estimate, name) for name in estimate.smooth_terms},
        **{f"severity curve {name}": fit_charts.curve_chart(of, name) for of in severities for name in of.smooth_terms},
        **{
            name: time_charts.course_chart(of)
            for name, of in zip(("course", "severity course"), [estimate, *severities], strict=False)
            if of.over_time
        },
        "shrinkage": fit_charts.shrinkage_chart(estimate),
        "ranked": fit_charts.ranked_chart(estimate),
        "pit": fit_charts.pit_chart(diagnostics),
        "moran": fit_charts.moran_chart(diagnostics, "residual"),
        "lift": proof_charts.lift_chart(validation, not FAMILIES[settings.family].measured) if validation else None,
        "change": None
        if changed is None
        else plots.change_chart(changed["change"].to_numpy(), changed["exposure"].to_numpy()),
    }
    return report_page(
        words=words_of(pipeline),
        record=run_record(pipeline),
        settings=settings,
        family=FAMILIES[settings.family].title,
        model=MODELS[settings.model].title,
        notes=pipeline.notes(),
        reconciliation=pipeline.account().reconciliation,
        changes=[change.text for change in changes_of(pipeline.settings)],
        estimate=estimate,
        severity=smoothing.severity.estimate if smoothing.severity else None,
        severity_title=SEVERITY_TITLES[settings.severity_model],
        totals="costs" if FAMILIES[settings.family].in_money else "counts",
        interaction=INTERACTION_TITLES[settings.interaction],
        period=period_title(pipeline),
        factors=factors,
        factor_table=table.head(_ROWS_SHOWN),
        diagnostics=diagnostics,
        scores={
            title: diagnostics.scores[name]
            for name, title in SCORE_TITLES.items()
            if diagnostics.scores[name] is not None
        },
        sensitivity=pipeline.sensitivity.finished(),
        validation=validation,
        maps=_maps(pipeline) | _period_maps(pipeline),
        pictures={name: embedded(chart) for name, chart in figures.items() if chart is not None},
        command=shell_command(pipeline),
    )


def _maps(pipeline: Pipeline) -> dict[str, tuple[str, str]]:
    if not pipeline.inputs.areas:
        return {}
    every, no_data = tuple(quantities(pipeline)), ~pipeline.estimate().has_data
    return {
        quantity.key: (
            quantity.title,
            embedded(static_map(pipeline.outline(), quantity, no_data=no_data, among=every)),
        )
        for quantity in every
        if quantity.key in _MAPPED
    }


def _period_maps(pipeline: Pipeline) -> dict[str, tuple[str, str]]:
    """Of the effects that change. Without drift, the lasting effect is the same map in every period."""
    timeline = result_timeline(pipeline.fit(), words_of(pipeline))
    if timeline is None or not pipeline.inputs.areas:
        return {}
    changing = (LASTING, TOTAL) if has_drift(pipeline.estimate()) else (TOTAL,)
    return {
        each.key: (f"{each.title} by period", embedded(small_multiples(pipeline.outline(), timeline, each)))
        for each in timeline.quantities
        if each.key in changing
    }
