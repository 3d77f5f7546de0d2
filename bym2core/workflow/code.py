"""The Python script and the shell command that reproduce an analysis."""

import shlex
from dataclasses import fields
from typing import Any

from bym2core.settings import flag_of
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.preparation import Preparation


def _files(preparation: Preparation) -> dict[str, list[str]]:
    files: dict[str, list[str]] = {}
    for role, source in preparation.inputs.by_role():
        files.setdefault(role, []).append(source.name)
    return files


def _checks(preparation: Preparation) -> dict[str, str]:
    """The flag and the Python call of each check that has been run."""
    if not isinstance(preparation, Pipeline):
        return {}
    done = [step for step in ("diagnostics", "sensitivity") if preparation.finished(step) is not None]
    checks = {f"--{step}": f"study.{step}()\n" for step in done}
    if found := preparation.finished("validation"):
        call = f"study.cross_validate({found.folds}, seed={found.seed})\n"
        checks[f"--validate {found.folds} --seed {found.seed}"] = call
    return checks


def python_script(preparation: Preparation) -> str:
    files = {role: names[0] if len(names) == 1 else names for role, names in _files(preparation).items()}
    arguments = "".join(
        f"    {name}={list(value) if isinstance(value, tuple) else value!r},\n"
        for name, value in (files | preparation.pinned_settings().changed()).items()
    )
    steps = "".join(["print(study.parameters)\n", *_checks(preparation).values(), 'study.write("results")\n'])
    return f"import bym2core as bc\n\nstudy = bc.run(\n{arguments})\n{steps}"


def shell_command(preparation: Preparation) -> str:
    settings = preparation.pinned_settings()
    changed = settings.changed()
    parts = [_argument(f"--{role}", name) for role, names in _files(preparation).items() for name in names]
    for group in settings.groups().values():
        for setting in fields(group):
            if setting.name in changed:
                parts += _arguments(flag_of(setting), setting.metadata["kind"], changed[setting.name])
    return " \\\n  ".join(["bym2 fit", *parts, *_checks(preparation), "--out results"]) + "\n"


def _argument(flag: str, value: object) -> str:
    return f"{flag}{'=' if str(value).startswith('-') else ' '}{shlex.quote(str(value))}"


def _arguments(flag: str, kind: str, value: Any) -> list[str]:
    if kind == "switch":
        return [flag if value else flag.replace("--", "--no-", 1)]
    if kind == "links":
        # Ids are trimmed on reading, and the space keeps one that starts with a hyphen from being taken for a flag.
        return [" ".join([flag, *(shlex.quote(" " * name.startswith("-") + name) for name in link)]) for link in value]
    if kind == "named":
        return [_argument(flag, f"{name}={entry}") for name, entry in value.items()]
    return [_argument(flag, entry) for entry in (value if kind == "columns" else [value])]
