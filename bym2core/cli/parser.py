"""The command line's arguments. The flags for settings are made from the settings' own descriptions."""

import argparse
from dataclasses import fields
from typing import Any, NoReturn

from bym2core._version import __version__
from bym2core.flags import flag_of
from bym2core.messages import InputError, quoted
from bym2core.settings import EXPORT_NAMES, SETTINGS, Settings

_GRAPH_GROUPS = ("boundaries", "neighbours")
_APPLY_GROUPS = ("boundaries", "table", "rows", "join")
# Policies are written back as they came, and one with no area keeps its row.
_NOT_FOR_APPLY = ("wide", "count_rows", "drop_unmatched")
_NOTING_REPEATS = ("response", "exposure", "trials")
_KINDS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "COL"},
    "columns": {"metavar": "COL", "action": "append"},
    "text": {},
    "entries": {"metavar": "TEXT", "action": "append"},
    "number": {"metavar": "X", "type": float},
    "estimable": {"metavar": "X"},
    "integer": {"metavar": "N", "type": int},
    "switch": {"action": argparse.BooleanOptionalAction},
    "links": {"metavar": "ID", "nargs": 2, "action": "append"},
    "named": {"metavar": "NAME=VALUE", "action": "append"},
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


class _LastWins(argparse.Action):
    """Keeps what a repeated flag said before in `repeated`."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values)
        vars(namespace).setdefault("repeated", {}).setdefault(self.dest.removeprefix("setting_"), []).append(values)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bym2", description="Smooth rates over a map. With no command, this opens the app.")
    parser.add_argument("--version", action="version", version=f"bym2 {__version__}")
    parser.add_argument("--port", type=int, metavar="N", help="the app's port (default: the first free one from 8501)")
    parser.add_argument(
        "--host", default="127.0.0.1", metavar="H", help="the address to serve on (default: this machine only)"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, about: str, out: str = "DIR") -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=about,
            description=f"{about[0].upper()}{about[1:]}.",
            usage=f"bym2 {name} [options] --out {out}",
            prog=f"bym2 {name}",
        )
        added.add_argument("--out", required=True, metavar=out, help="where to write")
        return added

    graph, fit = (
        command("graph", "build and audit the neighbour graph"),
        command("fit", "fit a model and write its results"),
    )
    for each in (graph, fit):
        each.add_argument(
            "--areas", action="append", metavar="FILE", help="the boundaries: a zip, .shp, GeoPackage, GeoJSON, ..."
        )
        each.add_argument("--graph", metavar="FILE", help="neighbours from a .graph, GAL, GWT or edge list file")
    fit.add_argument(
        "--data", metavar="FILE", help="a table with one or many rows per area (default: the boundaries' own)"
    )
    fit.add_argument("--population", metavar="FILE", help="a second table, with the exposure by area and stratum")
    fit.add_argument("--standard", metavar="FILE", help="the rates of an outside standard population, by stratum")
    fit.add_argument("--current", metavar="FILE", help="a table of current factors to compare with")
    refit = command("refit", "fit a saved study again")
    refit.add_argument("study", metavar="STUDY", help="a .bym2 file")
    for each in (fit, refit):
        each.add_argument(
            "--export",
            action="extend",
            nargs="+",
            default=[],
            choices=EXPORT_NAMES,
            metavar="KIND",
            help=f"also write any of: {', '.join(EXPORT_NAMES)}",
        )
        each.add_argument(
            "--diagnostics", action="store_true", help="add DIC, WAIC, leave-one-out scores and Moran's I"
        )
        each.add_argument("--sensitivity", action="store_true", help="refit under other priors")
        each.add_argument(
            "--validate",
            nargs="?",
            const=5,
            type=int,
            metavar="FOLDS",
            help="cross-validate (default: 5 folds); with --time, forecast the last period from the others",
        )
        each.add_argument(
            "--validate-by",
            choices=("rows", "areas"),
            help="cross-validate by holding out rows (the default), or whole areas to test those without data",
        )
        each.add_argument("--seed", type=int, default=0, metavar="N", help="the seed of the folds")
    _add_settings(graph, _GRAPH_GROUPS)
    _add_settings(fit, tuple(Settings().groups()))
    apply = command("apply", "add each policy's factor to a policy file", "FILE")
    apply.add_argument("--factors", required=True, metavar="FILE", help="a factors.csv or factors.xlsx")
    apply.add_argument(
        "--factors-option",
        dest="factors_options",
        action="append",
        metavar="NAME=VALUE",
        help="how the factors are read, such as sheet=2024 or id=zone; may be repeated",
    )
    apply.add_argument("--data", required=True, metavar="FILE", help="the policies")
    apply.add_argument("--areas", action="append", metavar="FILE", help="the boundaries, for policies with coordinates")
    for each in (fit, apply):
        each.add_argument("--lookup", metavar="FILE", help="a table that gives each of the rows' codes an area")
    apply.add_argument("--column", metavar="COL", help="such as band_factor (default: limited_factor, or else factor)")
    apply.add_argument("--default", type=float, metavar="X", help="the factor for unknown areas (default: left empty)")
    _add_settings(apply, _APPLY_GROUPS, _NOT_FOR_APPLY)
    return parser


def _add_settings(parser: argparse.ArgumentParser, names: tuple[str, ...], but: tuple[str, ...] = ()) -> None:
    for name in names:
        group = Settings().groups()[name]
        section = parser.add_argument_group(type(group).__doc__)
        for setting in (setting for setting in fields(group) if setting.name not in but):
            kind, about, choices = (setting.metadata[key] for key in ("kind", "about", "choices"))
            options = _KINDS[kind] | ({"choices": choices} if choices else {})
            options |= {"action": _LastWins} if setting.name in _NOTING_REPEATS else {}
            if setting.default not in (None, (), False):
                about += f" (default: {'on' if setting.default is True else setting.default})"
            about += "; may be repeated" * (options.get("action") == "append")
            section.add_argument(flag_of(setting.name), dest=f"setting_{setting.name}", help=about, **options)


def settings_from(arguments: argparse.Namespace) -> Settings:
    given = {
        name.removeprefix("setting_"): value for name, value in vars(arguments).items() if name.startswith("setting_")
    }
    for name, default in Settings().values().items():
        if isinstance(default, dict) and given.get(name):
            given[name] = named_values(name, given[name])
    return Settings().updated({name: value for name, value in given.items() if value is not None})


def named_values(name: str, entries: list[str]) -> dict[str, str]:
    pairs = [entry.partition("=") for entry in dict.fromkeys(entries)]
    if unnamed := [key for key, equals, _ in pairs if not equals]:
        raise InputError(f"{flag_of(name)} takes NAME=VALUE, not {quoted(unnamed[0])}.")
    values = {key.strip(): value for key, _, value in pairs}
    # A remedy is appended to the flags, and may replace a reading option.
    if len(values) < len(pairs) and not name.endswith("_options"):
        raise InputError(f"{flag_of(name)} gives one name twice. Give each once.")
    return values


def flags_taken(arguments: argparse.Namespace) -> dict[str, str]:
    """The settings and files that this command has flags for, and so the only ones that it can offer."""
    # Another flag may share a setting's name, as apply's column does.
    names = [name.removeprefix("setting_") for name in vars(arguments) if name not in SETTINGS]
    return {name: name for name in names}
