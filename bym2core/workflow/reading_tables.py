"""The results as the report, the workbook's first sheets and the app show them."""

import numpy as np
import pandas as pd

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.estimate import Estimate
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.rating.movement import exposure_by_change, largest_movers
from bym2core.analysis.risks import Risks
from bym2core.model.scale import Scale
from bym2core.viz.readable import CHANGE, PROBABILITY, SHARE, Digits, Readable, by_area, readable
from bym2core.viz.wording import SUMMARY_TITLES, SYMBOLS
from bym2core.workflow.area_names import area_names
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.views import words_of

_EXTREMES = 10
_VALUES = ("delivered", "factor", "uncapped", "lower", "upper", "lowest", "highest", "current", "new", "band_factor")
_BAND_COLUMNS = (
    *("factor", "lowest", "highest", "uncapped", "lower", "upper", "areas", "exposure", "exposure_share"),
    *("observed", "observed_low", "observed_high", "expected", "raw_ratio", "raw_difference"),
)
_DETAILS = ("indicated", "frequency_factor", "severity_factor")
_RATIO = Digits(3)


def is_health(pipeline: Pipeline) -> bool:
    return pipeline.settings.display.field == "health"


def risks_of(pipeline: Pipeline) -> Risks | None:
    """The table that leads in health mode."""
    return pipeline.risks() if is_health(pipeline) and pipeline.shows_risks else None


def shows_factors(pipeline: Pipeline) -> bool:
    """Beside the risks, they are a second set of nearly the same numbers, unless the user has shaped them."""
    chosen = pipeline.settings.factors
    shaping = (
        chosen.bands,
        chosen.floor,
        chosen.cap,
        chosen.base,
        pipeline.inputs.current,
        pipeline.settings.model.cost,
    )
    return risks_of(pipeline) is None or any(each is not None for each in shaping)


def band_noun(pipeline: Pipeline) -> tuple[str, str]:
    """One and several."""
    if pipeline.settings.factors.band_method != "contiguous":
        return "band", "bands"
    said = words_of(pipeline).said
    return said("territory"), said("territories")


def value_noun(pipeline: Pipeline) -> str:
    scale = pipeline.factors().scale
    if scale is not Scale.MULTIPLIER:
        return scale.value
    return words_of(pipeline).factor if is_health(pipeline) else "factor"


def _titles(pipeline: Pipeline) -> dict[str, str]:
    factors, level = pipeline.factors(), f"{100 * pipeline.settings.factors.level:g}%"
    value, band, exposure = value_noun(pipeline), band_noun(pipeline)[0], words_of(pipeline).exposure
    return {
        "id": "Area",
        "band": band.capitalize(),
        "delivered": f"{value.capitalize()} to use",
        "factor": value.capitalize(),
        "band_factor": f"{band.capitalize()}'s {value}",
        "lower": f"Lower {level}",
        "upper": f"Upper {level}",
        "p_above": f"Chance above {int(factors.multiplicative)}",
        "uncapped": "Estimate before limits",
        "indicated": "Without the limit",
        "frequency_factor": "Frequency part",
        "severity_factor": words_of(pipeline).said("Severity part"),
        "lowest": "Lowest area",
        "highest": "Highest area",
        "exposure": exposure.capitalize(),
        "exposure_share": f"Share of {exposure}",
        "indicated_share": "Share without the limit",
        "indicated_change": "Change without the limit",
        "raw_ratio": "Observed over expected",
        "raw_difference": "Observed less expected",
        "observed_low": "Observed, at least",
        "observed_high": "Observed, at most",
        "no_data": "No data",
    }


def _digits(factors: Factors) -> dict[str, Digits]:
    value = _RATIO if factors.multiplicative else Digits.suiting(factors.table["factor"])
    change = CHANGE if factors.multiplicative else Digits(value.decimals, signed=True)
    return {
        **dict.fromkeys((*_VALUES, *_DETAILS, "raw_ratio", "raw_difference"), value),
        **dict.fromkeys(("change", "indicated_change"), change),
        **dict.fromkeys(("exposure_share", "indicated_share"), SHARE),
        "p_above": PROBABILITY,
    }


def _areas(pipeline: Pipeline, in_full: bool = False) -> pd.DataFrame:
    """Where caps, bands or a limit change what an area is given, that stands apart from its own estimate."""
    factors = pipeline.factors()
    table, shown = factors.table, factors.shown
    given = pd.DataFrame({"delivered": factors.values}, table.index)
    adjusted = factors.column != "factor" or "uncapped_lower" in table
    parts = [table.filter(["band"]), *[given] * adjusted, shown, table.filter(["current", "change", "exposure"])]
    found = pd.concat([*parts, *[table.filter(_DETAILS)] * in_full], axis=1)
    if table["no_data"].any():
        found["no_data"] = np.where(table["no_data"], "yes", "")
    return by_area(found, area_names(pipeline))


def _of_areas(pipeline: Pipeline, table: pd.DataFrame) -> Readable:
    columns = pipeline.factors().table.columns
    is_clipped = "uncapped" in columns and "uncapped_lower" not in columns  # As an older study saved it.
    own = "Area's own, after floor and cap" if is_clipped else "Area's own estimate"
    titles = _titles(pipeline) | ({"factor": own} if "delivered" in table else {})
    return readable(table, titles, _digits(pipeline.factors()))


def factor_table(pipeline: Pipeline, in_full: bool = False) -> Readable:
    """`in_full` adds the columns that a printed page has no room for."""
    return _of_areas(pipeline, _areas(pipeline, in_full))


def area_table(pipeline: Pipeline, in_full: bool = False) -> Readable:
    """The table that the documents lead with."""
    risks = risks_of(pipeline)
    return (
        factor_table(pipeline, in_full) if risks is None else _of_risks(risks, by_area(_risks(pipeline, risks), None))
    )


def _risks(pipeline: Pipeline, risks: Risks) -> pd.DataFrame:
    names = area_names(pipeline)
    return risks.for_readers(None if names is None else names.tolist())


def _of_risks(risks: Risks, table: pd.DataFrame) -> Readable:
    *values, chance = table.columns[-5:]
    value = Digits(2) if risks.scale.multiplicative else Digits.suiting(risks.table[risks.columns[1]])
    return readable(table, {"id": "Area"}, dict.fromkeys(values, value) | {chance: PROBABILITY})


def extreme_areas(pipeline: Pipeline) -> Readable:
    """The highest and the lowest, from the top down."""
    if risks := risks_of(pipeline):
        table = _risks(pipeline, risks)
        return _of_risks(risks, table.loc[_ends(table.index)])
    table = _areas(pipeline)
    order = pipeline.factors().shown["factor"].reindex(table.index).sort_values(ascending=False, kind="stable").index
    return _of_areas(pipeline, table.loc[_ends(order)])


def _ends(ids: pd.Index) -> pd.Index:
    return ids[:_EXTREMES].append(ids[-_EXTREMES:]).unique()


def band_table(pipeline: Pipeline) -> Readable | None:
    factors = pipeline.factors()
    if factors.bands is None:
        return None
    table, titles = factors.bands.sort_index(), _titles(pipeline)
    if "uncapped_lower" in table:  # A clipped interval would pass for what is known.
        table = table.assign(lower=table["uncapped_lower"], upper=table["uncapped_upper"])
    if "limited_lowest" in table and (table["limited_lowest"] < table["limited_highest"]).any():
        table = table.assign(lowest=table["limited_lowest"], highest=table["limited_highest"])
        titles |= {"factor": f"Target {value_noun(pipeline)}", "lowest": "Lowest to use", "highest": "Highest to use"}
    elif "uncapped_lower" in table:
        table, titles["factor"] = table.drop(columns=["lowest", "highest"]), titles["delivered"]
    return readable(table.filter(_BAND_COLUMNS), titles, _digits(factors))


def change_tables(pipeline: Pipeline) -> dict[str, Readable]:
    factors, names = pipeline.factors(), area_names(pipeline)
    if "change" not in factors.table:
        return {}
    movers = by_area(largest_movers(factors), names, sort=False)
    tables = {"changes": exposure_by_change(factors), "movers": movers}
    return {name: readable(table, _titles(pipeline), _digits(factors)) for name, table in tables.items()}


def validation_table(pipeline: Pipeline, validation: Validation) -> Readable:
    titles = {
        "deviance": "Held-out deviance",
        "se": "Standard error",
        "gain_se": "Standard error of the gain",
        "gini_se": "Standard error of Gini",
    }
    deviance = Digits.suiting(validation.table["gain_se"])
    deviance = deviance if deviance.scientific else Digits(max(deviance.decimals - 1, 0))
    digits = dict.fromkeys(("deviance", "se", "gain", "gain_se"), deviance) | {"gini": _RATIO, "gini_se": _RATIO}
    return readable(validation.table.dropna(axis=1, how="all").rename(index=words_of(pipeline).said), titles, digits)


def parameter_table(estimate: Estimate) -> Readable:
    table = estimate.parameters.rename(
        index={name: f"{name}, {symbol}" for name, symbol in SYMBOLS.items() if name in ("sigma", "phi")}
    )
    # A precision may be thousands of times the rest, and must not decide their digits.
    sizes = table.loc[~table.index.str.contains("precision"), "sd"]
    digits = Digits.suiting(sizes if sizes.any() else table["mean"])
    digits = digits if digits.scientific else Digits(max(digits.decimals - 1, 3))
    return readable(table, SUMMARY_TITLES | {"name": "Parameter"}, dict.fromkeys(table.columns, digits))


def base_glm_table(pipeline: Pipeline, relativities: pd.DataFrame) -> Readable:
    titles = {"rating_factor": "Column", "exposure": words_of(pipeline).exposure.capitalize()}
    titles["relativity"] = words_of(pipeline).said("Relativity")
    return readable(relativities, titles, {"relativity": _RATIO})


def surprising_table(pipeline: Pipeline, diagnostics: Diagnostics) -> Readable:
    table = by_area(diagnostics.surprising, area_names(pipeline), sort=False)
    titles = {"id": "Area", "raw": "Raw value", "pit": "Place in the prediction, 0 to 1"}
    return readable(table, titles, {"pit": Digits(4)})


def sensitivity_table(pipeline: Pipeline, sensitivity: pd.DataFrame) -> Readable:
    digits = dict.fromkeys(("phi", "phi_q025", "phi_q975"), PROBABILITY)
    if pipeline.factors().multiplicative:
        digits |= dict.fromkeys(sensitivity.filter(regex="_change$").columns, SHARE)
    titles = {
        "phi_q025": "φ, 2.5%",
        "phi_q975": "φ, 97.5%",
        "delivered_mean_change": "Mean change, as delivered",
        "delivered_largest_change": "Largest change, as delivered",
    }
    return readable(sensitivity, SYMBOLS | titles, digits)


def reconciliation_table(pipeline: Pipeline, reconciliation: pd.DataFrame) -> Readable:
    model = pipeline.settings.model
    size = model.trials or model.exposure or model.expected
    return readable(reconciliation, {"events": f"Sum of '{model.response}'", "exposure": f"Sum of '{size}'"})
