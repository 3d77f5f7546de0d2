"""What someone who signs the results must know: the report's first page, and the workbook's first sheet."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from bym2core.messages import counted
from bym2core.model.families import FAMILIES
from bym2core.model.latent import MODELS
from bym2core.notes import Caution
from bym2core.viz.readable import CHANGE, Digits
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.reading_tables import band_noun, risks_of, shows_factors, value_noun
from bym2core.workflow.rows import size_column
from bym2core.workflow.views import period_title, words_of

_WHAT_PHI_IS = "φ is the share of the variation between areas that follows the map."
_NOT_CONVERGED = "The fit did not converge. Do not rely on these numbers."


@dataclass(frozen=True)
class Total:
    title: str
    value: str
    detail: str


@dataclass(frozen=True)
class Summary:
    title: str
    author: str
    date: str
    totals: tuple[Total, ...]
    table: str
    """What the table is, and its range."""
    model: str
    phi: str
    time: str
    proof: str
    cautions: tuple[str, ...]

    @property
    def findings(self) -> dict[str, str]:
        found = {
            "The table": self.table,
            "The model": self.model,
            "What φ says": self.phi,
            "Over time": self.time,
            "The proof": self.proof,
        }
        return {title: text for title, text in found.items() if text}

    @property
    def letters(self) -> int:
        """About how much room the words need. A paragraph wastes half a line on average."""
        half_line = 60
        return sum(len(text) + half_line for text in (self.title, *self.findings.values(), *self.cautions))


def summary_of(pipeline: Pipeline) -> Summary:
    display, facts, said = pipeline.settings.display, pipeline.estimate().facts, words_of(pipeline).said
    return Summary(
        title=display.title or words_of(pipeline).report,
        author=display.author or "",
        date=date.today().isoformat(),
        totals=_totals(pipeline),
        table=" ".join(filter(None, [_risks(pipeline), _factors(pipeline), _adjustments(pipeline)])),
        model=_model(pipeline),
        phi=_phi(pipeline),
        time=facts.get("time_reading", ""),
        proof=said(_proof(pipeline)),
        cautions=tuple(map(said, _cautions(pipeline))),
    )


def fit_nouns(pipeline: Pipeline) -> tuple[str, str]:
    """What the two fits of a model with costs are of."""
    said = words_of(pipeline).said
    return said("claim frequency"), said("severity")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1_000 or value == round(value) else f"{value:.4g}"


def _totals(pipeline: Pipeline) -> tuple[Total, ...]:
    smoothing, model, words = pipeline.fit(), pipeline.settings.model, words_of(pipeline)
    estimate, family, ledger = smoothing.estimate, FAMILIES[model.family], pipeline.account().reconciliation
    without = int((~estimate.has_data).sum())
    totals = [Total("Areas", f"{len(estimate.areas):,}", f"{without:,} without data" if without else "all with data")]
    if over_time := estimate.over_time:
        totals.append(Total("Periods", f"{len(over_time.seen):,}", f"{over_time.seen[0]} to {over_time.seen[-1]}"))
    if ledger is not None:
        in_file = f"{ledger['rows'].iloc[0]:,} in the file"
        totals.append(Total("Rows used", f"{ledger['rows'].iloc[-1]:,}", in_file))
    if not family.measured:
        title, areas = "Cost" if family.in_money else words.events.capitalize(), estimate.areas
        if "observed_low" in areas:
            value = f"{_amount(areas['observed_low'].sum())} or more"
            totals.append(Total(title, value, f"'{model.response}', some hidden"))
        else:
            totals.append(Total(title, _amount(areas["observed"].sum()), f"'{model.response}'"))
        if size := size_column(model):
            title = words.events if family.sized_in_claims else words.exposure
            title = "trials" if size == model.trials else "expected" if size == model.expected else title
            totals.append(Total(title.capitalize(), _amount(areas["exposure"].sum()), f"'{size}'"))
    if model.cost:
        totals.append(Total("Cost", _amount(smoothing.data.frame[model.cost].sum()), f"'{model.cost}'"))
    return tuple(totals)


def _risks(pipeline: Pipeline) -> str:
    if (risks := risks_of(pipeline)) is None:
        return ""
    table, ratio, period = risks.table, risks.scale.multiplicative, period_title(pipeline)
    values, neutral = table[risks.columns[1]], int(ratio)
    digits = Digits(2) if ratio else Digits.suiting(values)
    above, below = int((table["lower"] > neutral).sum()), int((table["upper"] < neutral).sum())
    return (
        f"One smoothed {'relative risk' if ratio else 'difference'} for each of {counted(len(table), 'area')}"
        f"{f', for {period}' if period else ''}, from {digits.text(values.min())} to {digits.text(values.max())}, "
        f"against {risks.reference}. The {100 * risks.level:g}% interval lies wholly above {neutral} in "
        f"{counted(above, 'area')}, and wholly below it in {below:,}."
    )


def _factors(pipeline: Pipeline) -> str:
    if not shows_factors(pipeline):
        return ""
    factors, chosen, period = pipeline.factors(), pipeline.settings.factors, period_title(pipeline)
    subject, values = value_noun(pipeline), factors.values
    if pipeline.fit().severity:
        of = chosen.factor_of or "pure-premium"
        subject = words_of(pipeline).said(f"{of} {subject}")
    digits = Digits(2) if factors.multiplicative else Digits.suiting(factors.table["factor"])
    grouped = "" if factors.bands is None else f" in {counted(len(factors.bands), *band_noun(pipeline))}"
    when = f", for {period}" if period else ""
    one = "A second table has one" if risks_of(pipeline) else "One"
    against = "the whole map" if chosen.base is None else f"area '{chosen.base}'"
    return (
        f"{one} {subject} for each of {counted(len(values), 'area')}{grouped}{when}, "
        f"from {digits.text(values.min())} to {digits.text(values.max())}, "
        f"where {against} is {int(factors.multiplicative)}."
    )


def _adjustments(pipeline: Pipeline) -> str:
    factors, chosen, said = pipeline.factors(), pipeline.settings.factors, []
    if factors.variation_kept is not None:
        kept = f"{factors.variation_kept:.0%} of the variation between areas"
        said.append(
            f"{'The' if chosen.max_change is None else 'Before the limit, the'} {band_noun(pipeline)[1]} keep {kept}."
        )
    bounds = {"a floor": chosen.floor, "a cap": chosen.cap}
    if given := [f"{name} of {value:g}" for name, value in bounds.items() if value is not None]:
        said.append(f"It has {' and '.join(given)}.")
    if "change" in factors.table and (change := factors.table["change"].dropna().to_numpy()).size:
        digits = CHANGE if factors.multiplicative else Digits.suiting(factors.table["factor"])
        low, high = digits.text(change.min()), digits.text(change.max())
        ends = f"At an equal overall level, changes from the current table run from {low} to {high}"
        if (most := chosen.max_change) is not None:
            ends += f", under a limit of {f'{100 * most:g}%' if factors.multiplicative else f'{most:g}'}"
        said.append(f"{ends}." if np.any(change) else "Nothing changes from the current table.")
    if factors.column != "factor":
        said.append(f"In the CSV file, the column to use is '{factors.column}'.")
    return " ".join(said)


def _model(pipeline: Pipeline) -> str:
    model = pipeline.settings.model
    family, against = FAMILIES[model.family], ""
    totals = "costs" if family.in_money else "counts"
    if model.expected:
        against = f", against the expected {totals} in '{model.expected}'"
    elif model.rating_factors:
        against = f", against the expected {totals} of a base GLM on {_columns(model.rating_factors)}"
    elif model.strata:
        against = f", against expected {totals}, indirectly standardised by {_columns(model.strata)}"
    elif model.exposure:
        against = f", per unit of '{model.exposure}'"
    terms = f", allowing for {_columns(model.joint_terms)}" if model.joint_terms else ""
    costs = f" A second model, of {fit_nouns(pipeline)[1]}, is fitted to '{model.cost}'." if model.cost else ""
    return f"A {family.title} {MODELS[model.model].title} model of '{model.response}'{against}{terms}.{costs}"


def _columns(names: tuple[str, ...], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more


def _phi(pipeline: Pipeline) -> str:
    smoothing = pipeline.fit()
    if not (reading := smoothing.estimate.facts["phi_reading"]):
        return ""
    if smoothing.severity:
        of_counts, of_costs = fit_nouns(pipeline)
        reading = f"For {of_counts}, {reading} For {of_costs}, {smoothing.severity.estimate.facts['phi_reading']}"
    return f"{_WHAT_PHI_IS} {reading}"


def _proof(pipeline: Pipeline) -> str:
    if validation := pipeline.validation.finished():
        if risks_of(pipeline) is None:
            return validation.verdict
        if shows_factors(pipeline):
            return f"The test is of the second table, and not of the first. {validation.verdict}"
        return f"{validation.verdict} The test is of the areas' smoothed effects, on which the table rests."
    test = "hold out the last period" if pipeline.settings.model.time else "cross-validate"
    return (
        f"This table has not been tested on held-out data. To test it, {test} on the app's Diagnostics page, "
        "or validate it on the command line, and make this document again."
    )


def _cautions(pipeline: Pipeline) -> tuple[str, ...]:
    validation = pipeline.validation.finished()
    of_tables = [*(risks.notes if (risks := risks_of(pipeline)) else ()), *pipeline.factors().notes]
    said = [*pipeline.notes(), *of_tables, *(validation.notes if validation else ())]
    cautions = list(dict.fromkeys(str(note) for note in said if isinstance(note, Caution)))
    if not pipeline.fit().converged:
        cautions = [_NOT_CONVERGED, *cautions]
    return tuple(cautions)
