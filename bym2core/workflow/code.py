"""The Python script and the shell command that reproduce an analysis."""

from bym2core.flags import flags_for
from bym2core.workflow.pipeline import Pipeline


def _files(pipeline: Pipeline) -> dict[str, list[str]]:
    files: dict[str, list[str]] = {}
    for role, source in pipeline.inputs.by_role():
        files.setdefault(role, []).append(source.name)
    return files


def _checks(pipeline: Pipeline) -> dict[str, str]:
    """The flag and the Python call of each check that has been run."""
    done = {"diagnostics": pipeline.diagnostics.finished(), "sensitivity": pipeline.sensitivity.finished()}
    checks = {f"--{name}": f"study.{name}()\n" for name, result in done.items() if result is not None}
    if (found := pipeline.validation.finished()) and found.held_out:
        checks["--validate"] = "study.cross_validate()\n"
    elif found:
        keyword, flag = (', by="areas"', " --validate-by areas") if found.by == "areas" else ("", "")
        call = f"study.cross_validate({found.folds}, seed={found.seed}{keyword})\n"
        checks[f"--validate {found.folds} --seed {found.seed}{flag}"] = call
    return checks


def python_script(pipeline: Pipeline) -> str:
    files = {role: names[0] if len(names) == 1 else names for role, names in _files(pipeline).items()}
    arguments = "".join(
        f"    {name}={list(value) if isinstance(value, tuple) else value!r},\n"
        for name, value in (files | pipeline.pinned_settings().changed()).items()
    )
    steps = "".join(["print(study.parameters)\n", *_checks(pipeline).values(), 'study.write("results")\n'])
    return f"import bym2core as bc\n\nstudy = bc.run(\n{arguments})\n{steps}"


def shell_command(pipeline: Pipeline) -> str:
    flags = flags_for(_files(pipeline) | pipeline.pinned_settings().changed())
    return " \\\n  ".join(["bym2 fit", *flags, *_checks(pipeline), "--out results"]) + "\n"
