"""The Excel workbook: a summary, then sheets for people, then those that programs read."""

import pandas as pd

from bym2core.io.writing.tables import Cover, Sheet, workbook_bytes
from bym2core.notes import Caution
from bym2core.viz.readable import Readable
from bym2core.workflow import reading_tables
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import run_record
from bym2core.workflow.summary import summary_of

# Excel would take four times as many, but a workbook is built in memory, and these are five million cells already.
_MOST_AREA_PERIODS = 250_000


def workbook(pipeline: Pipeline, tables: dict[str, pd.DataFrame]) -> bytes:
    """`tables` are those of the CSV files, by stem. Their sheets keep the files' column names and order of rows."""
    too_long = [name for name in tables if name.endswith("area_periods") and len(tables[name]) > _MOST_AREA_PERIODS]
    left_out = [f"{name}.csv has {len(tables[name]):,} rows, too many for a sheet." for name in too_long]
    for_people = {title: _sheet(table) for title, table in _reading_sheets(pipeline).items()}
    for_programs = {
        name.replace("_", " ").capitalize().replace("glm", "GLM"): table
        for name, table in tables.items()
        if name not in too_long
    }
    if "name" in (factors := tables["factors"]):
        # The released sheet has a chosen name column first. A guessed one must not move the others.
        for_programs["Factors"] = factors[["name", *factors.columns.drop("name")]] if pipeline.names() else factors
    notes = [("Caution" if isinstance(note, Caution) else "Note", str(note)) for note in pipeline.notes()]
    for_programs |= {"Method": _method(pipeline, left_out), "Data notes": pd.DataFrame(notes, columns=["kind", "note"])}
    if (reconciliation := pipeline.account().reconciliation) is not None:
        for_programs["Reconciliation"] = reconciliation
    return workbook_bytes({"Summary": _cover(pipeline, list(for_people), left_out), **for_people, **for_programs})


def _sheet(table: Readable) -> Sheet:
    formats = {title: digits.excel for title, digits in table.digits.items()}
    return Sheet(table.frame, formats, frozen_columns=1 + ("Name" in table.frame))


def _reading_sheets(pipeline: Pipeline) -> dict[str, Readable]:
    changes, validation = reading_tables.change_tables(pipeline), pipeline.validation.finished()
    has_second = reading_tables.risks_of(pipeline) and reading_tables.shows_factors(pipeline)
    sheets = {
        "By area": reading_tables.area_table(pipeline, in_full=True),
        "Balanced ratios": reading_tables.factor_table(pipeline, in_full=True) if has_second else None,
        f"By {reading_tables.band_noun(pipeline)[0]}": reading_tables.band_table(pipeline),
        "By size of change": changes.get("changes"),
        "Largest changes": changes.get("movers"),
        "Proof": reading_tables.validation_table(pipeline, validation) if validation else None,
    }
    return {title: table for title, table in sheets.items() if table is not None}


def _cover(pipeline: Pipeline, for_people: list[str], left_out: list[str]) -> Cover:
    summary = summary_of(pipeline)
    guide = (
        f"To read: {', '.join(for_people)}. They show rounded numbers, and hold every digit. "
        "The sheets after them have the column names of the CSV files, for programs."
    )
    facts = [
        *[("Author", summary.author)] * bool(summary.author),
        ("Date", summary.date),
        *((total.title, f"{total.value} ({total.detail})") for total in summary.totals),
        *summary.findings.items(),
        ("The sheets", " ".join([guide, *left_out])),
        *[("Cautions", "None.")] * (not summary.cautions),
    ]
    return Cover(summary.title, facts, [("Caution", text) for text in summary.cautions])


def _method(pipeline: Pipeline, left_out: list[str]) -> pd.DataFrame:
    record, validation = run_record(pipeline), pipeline.validation.finished()
    proof = "Hold-out" if validation and validation.held_out else "Cross-validation"
    method = [
        *(("Factors", note) for note in pipeline.factors().notes),
        ("Converged", "yes" if record["converged"] else "NO: see the data notes"),
        ("Reading of phi", record["phi_reading"]),
        *([("Reading of time", record["time"]["reading"])] if "time" in record else []),
        *(("Not in this workbook", text) for text in left_out),
        *((proof, text) for text in ((validation.verdict, *validation.notes) if validation else ())),
        ("Inference", "Expectation propagation, integrated numerically over the hyperparameters."),
        *((f"Prior: {name}", text) for name, text in record["priors"].items()),
        *(
            (f"Setting: {name}", str(value))
            for name, value in pipeline.pinned_settings().values().items()
            if value not in (None, (), {})
        ),
        *((f"Input: {item['name']}", f"SHA-256 {item['sha256']}") for item in record["inputs"]),
        *((f"Version: {name}", version) for name, version in record["versions"].items()),
    ]
    return pd.DataFrame(method, columns=["item", "value"])
