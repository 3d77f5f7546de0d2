"""`inla`: pyINLA's call, translated onto our engine."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bym2core.analysis.estimate import fit_notes
from bym2core.api.fitting import as_graph
from bym2core.api.inla_formula import NOISE_SLOT, SLOTS, hyper_settings, model_settings, only_keys, random_effect
from bym2core.api.inla_result import InlaResult
from bym2core.api.notes import warn_of
from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice, lattice_of
from bym2core.ids import as_ids, distinct_ids, match_ids
from bym2core.inference.posterior import infer
from bym2core.messages import InputError, listing, quoted, require_column
from bym2core.model.assembly import Dataset, assemble
from bym2core.settings import ModelSettings


def inla(
    formula: Mapping[str, Any],
    family: str = "gaussian",
    data: Any = None,
    *,
    E: Any = None,
    offset: Any = None,
    Ntrials: Any = None,
    scale: Any = None,
    control: Mapping[str, Any] | None = None,
) -> InlaResult:
    """Fit one areal random effect with R-INLA's default priors. docs/from-r-inla.md lists the differences.

    `E`, `offset`, `Ntrials` and `scale` are column names or arrays. `control` takes {'family': {'hyper': ...}}
    for the Gaussian noise.
    """
    effect = random_effect(formula)
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError("'data' must be a pandas DataFrame, or a dict of columns.")
    frame, chosen = pd.DataFrame(data).copy(deep=False), model_settings(formula, effect) | {"family": family}
    for role, name, given in (
        ("exposure", "E", E),
        ("offset", "offset", offset),
        ("trials", "Ntrials", Ntrials),
        ("weights", "scale", scale),
    ):
        if given is not None and not isinstance(given, str):
            if np.ndim(given) and len(given) != len(frame):
                raise InputError(f"{name} has {len(given):,} values for {len(frame):,} rows. Give one per row.")
            frame[f"({name})"], given = np.asarray(given), f"({name})"
        chosen[role] = given
    if chosen["exposure"] and chosen["offset"] and family == "poisson":
        for name in (chosen["exposure"], chosen["offset"]):
            require_column(name, frame.columns)
        frame["(E)"] = frame[chosen["exposure"]] * np.exp(frame[chosen["offset"]])
        chosen |= {"exposure": "(E)", "offset": None}
    hypers: dict[str, dict[str, Any]] = {"prior": {}, "initial": {}, "fixed": {}}
    notes = hyper_settings(effect.get("hyper"), SLOTS[effect["model"]], hypers)
    # 'compute' asks for results that are always available here.
    of_family = only_keys(
        only_keys(control or {}, ("family", "compute"), "'control'").get("family", {}), ("hyper",), "control['family']"
    )
    if family == "gaussian" or of_family:
        notes += hyper_settings(of_family.get("hyper"), NOISE_SLOT, hypers)
    require_column(effect["id"], frame.columns)
    graph, lattice, values = _nodes(effect, frame[effect["id"]])
    code, given = distinct_ids(frame[effect["id"]])
    position = match_ids(given, graph.ids).position
    if (position < 0).any():
        raise InputError(
            f"Column {quoted(effect['id'])} has {listing(given[position < 0])}, but the areas are {listing(graph.ids, 3)}. "
            "Number them from 1, or list the ids in the graph's order under 'values'."
        )
    settings = ModelSettings().updated(chosen | hypers)
    posterior = infer(
        assemble(Dataset(frame, position[code], graph, lattice), settings, effect.get("extraconstr"), literal=True)
    )
    notes += fit_notes(posterior)
    warn_of(note for note in notes if not note.startswith("No exposure"))
    return InlaResult(posterior, effect["id"], values, notes)


def _nodes(effect: Mapping[str, Any], ids: pd.Series) -> tuple[Graph, Lattice | None, list[Any]]:
    """The graph in the latent vector's order, with the ids that the data use."""
    model, given, lattice = effect["model"], effect.get("graph", effect.get("graph.file")), None
    values = None if effect.get("values") is None else list(effect["values"])
    needs = {"rw2diid": {"nrow", "ncol"}, "iid": set()}.get(model, {"graph"})
    has = {key.removesuffix(".file") for key in ("graph", "graph.file", "nrow", "ncol") if effect.get(key) is not None}
    if has != needs:
        raise InputError(
            f"The model {model} takes {' and '.join(sorted(needs)) or 'no graph'}; it got {listing(sorted(has)) or 'none'}."
        )
    if model == "rw2diid":
        if not all(isinstance(effect[key], int | np.integer) and 0 < effect[key] < 10**4 for key in needs):
            raise InputError("'nrow' and 'ncol' must be whole numbers from 3 to 9,999.")
        cells = pd.RangeIndex(1, effect["nrow"] * effect["ncol"] + 1)
        lattice = lattice_of(cells, (cells - 1) % effect["nrow"], (cells - 1) // effect["nrow"])
        graph = lattice.graph(cells)
    elif model == "iid":
        if values is None:
            values = (
                list(range(1, effect["n"] + 1))
                if isinstance(effect.get("n"), int)
                else sorted(ids.dropna().unique().tolist())
            )
        graph = Graph(range(1, len(values) + 1), np.zeros((0, 2)))
    else:
        graph = as_graph(given)
    if effect.get("n", len(graph)) != len(graph) or len(values or graph.ids) != len(graph):
        raise InputError(f"'n' and 'values' must agree with the graph, which has {len(graph):,} areas.")
    number = pd.to_numeric(graph.ids, errors="coerce").to_numpy(dtype=float)
    pairs, numbered = graph._pairs, any((np.sort(number) == np.arange(len(graph)) + first).all() for first in (0, 1))
    if numbered:
        # As in R, node k of a graph numbered from 0 is area k + 1 in the data.
        pairs = (number - number.min()).astype(int)[pairs]
    elif values is not None:
        place = as_ids(values).get_indexer(graph.ids)
        if (place < 0).any():
            raise InputError(
                f"'values' lacks the graph's ids {listing(graph.ids[place < 0])}. Leave it out to use them."
            )
        pairs = place[pairs]
    values = values or (list(range(1, len(graph) + 1)) if numbered else graph.ids.tolist())
    return Graph(values, pairs), lattice, values
