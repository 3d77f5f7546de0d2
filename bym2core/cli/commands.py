"""What each command does."""

from argparse import Namespace
from collections.abc import Callable

from bym2core.cli.parser import flags_taken, named_values, settings_from
from bym2core.cli.repeats import repeat_cautions
from bym2core.cli.terminal import printable, progress_bar, show_notes
from bym2core.io.source import Source, as_path
from bym2core.io.tables.table import Table
from bym2core.io.writing.files import require_no_input, write_file
from bym2core.io.writing.tables import csv_bytes
from bym2core.messages import counted, listing
from bym2core.viz.wording import SCORE_TITLES, figure
from bym2core.workflow.factor_tables import factors_to_apply, policy_placement, rated_policies, read_factors
from bym2core.workflow.field_words import words_for
from bym2core.workflow.figure_names import check_quantities
from bym2core.workflow.inputs import ROLES, Inputs
from bym2core.workflow.map_ids import overlapping_id
from bym2core.workflow.other_tables import Reading
from bym2core.workflow.outputs import check_exports, export_notes, graph_files, result_files, write_folder
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.record import graph_record
from bym2core.workflow.results import DEFAULT_SPLIT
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
    source = Source.from_path(arguments.factors)
    inputs = Inputs.from_paths(arguments.areas, data=arguments.data, lookup=arguments.lookup)
    sources, pipeline = [source, *inputs.sources()], Pipeline(inputs, settings_from(arguments))
    require_no_input(as_path(arguments.out), sources)  # Before a long read.
    options = named_values("factors_options", arguments.factors_options or [])
    reading = Reading("Factors", "factors_options", tuple(options.items()))
    factors, notes = factors_to_apply(read_factors(source, reading), reading, arguments.column)
    boundaries = None
    if inputs.areas:
        column = pipeline.settings.boundaries.id or overlapping_id(pipeline.layer(), Table(factors[["id"]]), "id")
        boundaries = pipeline.updated(id=column).with_inputs(data=None).boundaries()
    policies, lookup = pipeline.table(), pipeline.lookup_table() if inputs.lookup else None
    placement = policy_placement(policies, factors, boundaries, pipeline.settings.join, lookup)
    # Corrections serve the join alone.
    as_read = pipeline.updated(fill_down=None).table_as_read()
    cells = as_read.frame.drop(columns=list(as_read.added))
    cells = cells if cells.index.equals(policies.frame.index) else cells.loc[policies.frame.index]
    rated, said = rated_policies(cells, placement, factors["factor"], arguments.default)
    write_file(arguments.out, csv_bytes(rated.reset_index(drop=True)), sources)
    if not (pipeline.settings.join.data_id or pipeline.settings.join.coordinates):
        notes.append(f"The policies' areas were taken from {listing(placement.columns)}.")
    show_notes([*notes, *policies.notes, *said], flags_taken(arguments) | {"column": "column"})
    print(f"{counted(len(rated), 'row')} written to {arguments.out}.")


def _fit_and_write(pipeline: Pipeline, arguments: Namespace, *other_inputs: Source) -> None:
    check_exports(pipeline, arguments.export)
    check_quantities(pipeline, is_drawn=bool({"png", "svg"} & set(arguments.export)))
    with progress_bar() as progress:
        progress(0.0, "Reading the data and building the graph")
        pipeline.prepared()
        repeated = repeat_cautions(pipeline, getattr(arguments, "repeated", {}))
        pipeline.names()  # A misspelt label would otherwise fail only once the fit is done.
        progress(0.0, "Loading the engine (slow only the first time)")
        pipeline.engine()
        estimate = pipeline.fit(progress).estimate
        factors = pipeline.factors()
        diagnostics = pipeline.diagnostics(progress) if arguments.diagnostics else None
        sensitivity = pipeline.sensitivity(progress) if arguments.sensitivity else None
        validation = None
        if arguments.validate is not None or arguments.validate_by:
            folds = DEFAULT_SPLIT[0] if arguments.validate is None else arguments.validate
            validation = pipeline.validate(folds, arguments.seed, progress, arguments.validate_by or "rows")
        progress(1.0, "Writing the results")
        inputs = [*pipeline.inputs.sources(), *other_inputs]
        older = write_folder(arguments.out, result_files(pipeline, arguments.export), inputs)
        older += export_notes(pipeline, arguments.export)
    words, of_risks = words_for(pipeline), pipeline.risks().notes if pipeline.shows_risks else ()
    show_notes(
        [*repeated, *pipeline.notes(), *of_risks, *factors.notes, *(validation.notes if validation else ()), *older],
        flags_taken(arguments),
        words,
    )
    tables = [estimate.parameters, factors.bands, sensitivity, validation.table if validation else None]
    tables[1:] = [table if table is None else words.labelled(table) for table in tables[1:]]
    parts = [table.to_string(float_format=figure, index_names=False) for table in tables if table is not None]
    parts[1:1] = [estimate.facts["phi_reading"], estimate.facts.get("time_reading", "")]
    if diagnostics:
        scores = [
            f"{title}: {figure(diagnostics.scores[name]) or 'not defined'}" for name, title in SCORE_TITLES.items()
        ]
        parts.append("\n".join([*scores, *diagnostics.readings.values()]))
    parts += [words.said(validation.verdict) if validation else "", f"Written to {arguments.out}."]
    print(printable("".join(f"\n{part}\n" for part in parts if part)), end="")


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "graph": graph_command,
    "fit": fit_command,
    "refit": refit_command,
    "apply": apply_command,
}
