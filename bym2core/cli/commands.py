"""What each command does."""

import warnings
from argparse import Namespace
from collections.abc import Callable

from bym2core.analysis.rating.application import apply_factors
from bym2core.cli.parser import flags_taken, settings_from
from bym2core.cli.terminal import printable, progress_bar, show_notes
from bym2core.io.source import Source, as_path
from bym2core.io.tables.numbers import numbers
from bym2core.io.tables.reading import read_source
from bym2core.io.writing.files import require_no_input, write_file
from bym2core.io.writing.tables import csv_bytes
from bym2core.messages import FitWarning, counted, require_column
from bym2core.notes import Caution
from bym2core.viz.wording import SCORE_TITLES, figure
from bym2core.workflow.inputs import ROLES, Inputs
from bym2core.workflow.outputs import check_exports, graph_files, result_files, write_folder
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import graph_record
from bym2core.workflow.study_file import read_study


def graph_command(arguments: Namespace) -> None:
    pipeline = Pipeline(Inputs.from_paths(arguments.areas, graph=arguments.graph), settings_from(arguments))
    write_folder(arguments.out, graph_files(pipeline), pipeline.inputs.sources())
    show_notes(graph_record(pipeline)["notes"], flags_taken(arguments))
    print(f"{repr(pipeline.graph()).strip('<>')}. Written to {arguments.out}.")


def fit_command(arguments: Namespace) -> None:
    inputs = Inputs.from_paths(**{role: getattr(arguments, role) for role in ROLES})
    _fit_and_write(Pipeline(inputs, settings_from(arguments)), arguments)


def refit_command(arguments: Namespace) -> None:
    study = Source.from_path(arguments.study)
    _fit_and_write(read_study(study, results=False), arguments, study)


def apply_command(arguments: Namespace) -> None:
    sources = [Source.from_path(path) for path in (arguments.factors, arguments.data)]
    require_no_input(as_path(arguments.out), sources)  # Before a long read.
    factors, policies = map(read_source, sources)
    for name in ("id", arguments.column):
        require_column(name, factors.frame.columns, "the factors")
    values, notes = numbers(factors.frame[arguments.column], factors.decimal)
    with warnings.catch_warnings(record=True) as unknown:
        warnings.simplefilter("always", FitWarning)
        table = factors.frame.assign(**{arguments.column: values})
        rated = apply_factors(
            policies.frame, table, arguments.data_id, column=arguments.column, default=arguments.default
        )
    write_file(arguments.out, csv_bytes(rated.reset_index(drop=True)), sources)
    show_notes([*factors.notes, *notes, *policies.notes, *(Caution(warning.message) for warning in unknown)], {})
    print(f"{counted(len(rated), 'row')} written to {arguments.out}.")


def _fit_and_write(pipeline: Pipeline, arguments: Namespace, *other_inputs: Source) -> None:
    check_exports(pipeline, arguments.export)
    with progress_bar() as progress:
        progress(0.0, "Reading the data and building the graph")
        pipeline.prepared()
        pipeline.names()  # A misspelt label would otherwise fail only once the fit is done.
        progress(0.0, "Loading the engine (slow only the first time)")
        pipeline.engine()
        estimate = pipeline.fit(progress).estimate
        factors = pipeline.factors()
        diagnostics = pipeline.diagnostics(progress) if arguments.diagnostics else None
        sensitivity = pipeline.sensitivity(progress) if arguments.sensitivity else None
        validation = (
            None if arguments.validate is None else pipeline.validate(arguments.validate, arguments.seed, progress)
        )
        progress(1.0, "Writing the results")
        inputs = [*pipeline.inputs.sources(), *other_inputs]
        older = write_folder(arguments.out, result_files(pipeline, arguments.export), inputs)
    show_notes(
        [*pipeline.notes(), *factors.notes, *(validation.notes if validation else ()), *older], flags_taken(arguments)
    )
    tables = [estimate.parameters, factors.bands, sensitivity, validation.table if validation else None]
    parts = [table.to_string(float_format=figure, index_names=False) for table in tables if table is not None]
    parts.insert(1, estimate.facts["phi_reading"])
    if diagnostics:
        scores = [
            f"{title}: {figure(diagnostics.scores[name]) or 'not defined'}" for name, title in SCORE_TITLES.items()
        ]
        parts.append("\n".join([*scores, *diagnostics.readings.values()]))
    parts += [validation.verdict if validation else "", f"Written to {arguments.out}."]
    print(printable("".join(f"\n{part}\n" for part in parts if part)), end="")


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "graph": graph_command,
    "fit": fit_command,
    "refit": refit_command,
    "apply": apply_command,
}
