"""`inla`: pyINLA's call, translated onto our engine."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.analysis.estimate import fit_notes
from bym2core.api.fitting import as_graph
from bym2core.api.inla_formula import NOISE_SLOT, SLOTS, hyper_settings, model_settings, only_keys, random_effect
from bym2core.api.inla_result import InlaResult
from bym2core.api.notes import warn_of
from bym2core.graph.graph import Graph
from bym2core.graph.lattice import Lattice, lattice_of
from bym2core.ids import as_ids, distinct_ids, match_ids
from bym2core.inference.linear.solvers import solver_notes
from bym2core.inference.posterior import Posterior, infer
from bym2core.messages import InputError, listing, quoted, require_choice, require_column
from bym2core.model.assembly import Dataset, assemble
from bym2core.model.families import FAMILIES
from bym2core.model.problem import Problem
from bym2core.model.responses import numeric_column, refuse_rows
from bym2core.notes import Caution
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
    frame, chosen = _table(data), model_settings(formula, effect) | {"family": family}
    chosen |= {
        "exposure": _column(frame, "E", E),
        "offset": _column(frame, "offset", offset),
        "trials": _column(frame, "Ntrials", Ntrials),
        "weights": _column(frame, "scale", scale),
    }
    require_choice("family", family, FAMILIES)
    if chosen["exposure"] and chosen["offset"] and FAMILIES[family].takes_exposure():
        frame["(E)"] = numeric_column(frame, chosen["exposure"]) * np.exp(numeric_column(frame, chosen["offset"]))
        chosen |= {"exposure": "(E)", "offset": None}
    hypers: dict[str, dict[str, Any]] = {"prior": {}, "initial": {}, "fixed": {}}
    notes = hyper_settings(effect.get("hyper"), SLOTS[effect["model"]], hypers)
    # 'compute' asks for results that are always available here.
    of_family = only_keys(
        only_keys(control or {}, ("family", "compute"), "'control'").get("family", {}), ("hyper",), "control['family']"
    )
    if FAMILIES[family].measured or of_family:
        notes += hyper_settings(of_family.get("hyper"), NOISE_SLOT, hypers)
    require_column(effect["id"], frame.columns)
    refuse_rows(frame, effect["id"], frame[effect["id"]].isna().to_numpy(), "is empty", "Give every row an area.")
    graph, lattice, values = _nodes(effect, frame[effect["id"]])
    code, given = distinct_ids(frame[effect["id"]])
    position = match_ids(given, graph.ids).position
    if (position < 0).any():
        raise InputError(
            f"Column {quoted(effect['id'])} has {listing(given[position < 0])}, but the areas are "
            f"{listing(graph.ids, 3)}. Number them from 1, or list the ids in the graph's order under 'values'."
        )
    dataset, settings = Dataset(frame, position[code], graph, lattice), ModelSettings().updated(chosen | hypers)
    posterior, cautions = _posterior(assemble(dataset, settings, effect.get("extraconstr"), literal=True))
    notes += [*fit_notes(posterior), *cautions, *solver_notes()]
    warn_of((note for note in notes if not note.startswith("No exposure")), {})
    return InlaResult(posterior, effect["id"], values, notes)


def _table(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame | Mapping):
        with suppress(ValueError):
            return pd.DataFrame(data).copy(deep=False)
    raise InputError("'data' must be a pandas DataFrame, or a dict of columns of equal length.")


def _column(frame: pd.DataFrame, argument: str, given: Any) -> str | None:
    """The name of the column that holds this argument. Values are added to the frame."""
    if given is None or isinstance(given, str):
        return given
    try:
        frame[f"({argument})"] = np.broadcast_to(np.asarray(given, dtype=float), len(frame))
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be a column name, or a number for each of {len(frame):,} rows.") from None
    return f"({argument})"


def _posterior(problem: Problem) -> tuple[Posterior, list[str]]:
    """R-INLA has u's free directions flat in u. That is improper at s = 0, which matters only if the data allow it."""
    if not problem.latent.standardised:
        return infer(problem), []
    posterior = infer(replace(problem, options=replace(problem.options, flat_in_u=True)))
    if not posterior.field.free_directions or not (posterior.integration.doubts or _collapses(posterior)):
        return posterior, []
    note = Caution(
        "R-INLA's flat prior on the free levels or trends of u makes this posterior improper at sigma = 0 or phi = 0. "
        "They were made flat in the effect instead, so expect a lower precision and a higher phi than R-INLA's."
    )
    return infer(problem), [note]


def _collapses(posterior: Posterior) -> bool:
    """Whether the posterior runs off to where the structured part vanishes, and only the range stops it."""
    (points, mass), vanishing = posterior.hyperparameters.points(), 0.0
    for prior, theta in zip(posterior.space.priors, points.T, strict=True):
        if (hyper := prior.hyperparameter).name in posterior.problem.latent.hyperparameters:
            vanishing += mass[hyper.natural(theta) < 1e-4 * (1 if hyper.is_share else hyper.scale)].sum()
    return vanishing > 1e-3


def _nodes(effect: Mapping[str, Any], ids: pd.Series) -> tuple[Graph, Lattice | None, list[Any]]:
    """The graph in the latent vector's order, with the ids that the data use."""
    model, lattice = effect["model"], None
    values, count = effect.get("values"), effect.get("n")
    if values is not None and not pd.api.types.is_list_like(values):
        raise InputError(f"'values' must be a list of area ids, not {quoted(values)}.")
    if count is not None and not (isinstance(count, Integral) and 0 < int(count) <= limits.AREAS):
        raise InputError(f"'n' must be the number of areas, not {quoted(count)}.")
    values = None if values is None else list(values)
    needs = {"rw2diid": {"nrow", "ncol"}, "iid": set()}.get(model, {"graph"})
    has = {key.removesuffix(".file") for key in ("graph", "graph.file", "nrow", "ncol") if effect.get(key) is not None}
    if has != needs:
        wanted = " and ".join(sorted(needs)) or "no graph"
        raise InputError(f"The model {model} takes {wanted}; it got {listing(sorted(has)) or 'none'}.")
    if model == "rw2diid":
        if not all(isinstance(effect[key], int | np.integer) and 0 < effect[key] < 10**4 for key in needs):
            raise InputError("'nrow' and 'ncol' must be whole numbers from 3 to 9,999.")
        cells = pd.RangeIndex(1, effect["nrow"] * effect["ncol"] + 1)
        limits.require_within(len(cells), limits.AREAS, "lattice cells", "Use a coarser lattice.")
        lattice = lattice_of(cells, (cells - 1) % effect["nrow"], (cells - 1) // effect["nrow"])
        graph = lattice.graph(cells)
    elif model == "iid":
        if values is None:
            values = list(range(1, int(count) + 1)) if count else pd.factorize(ids, sort=True)[1].tolist()
        graph = Graph(range(1, len(values) + 1), np.zeros((0, 2)))
    else:
        graphs = [effect[key] for key in ("graph", "graph.file") if effect.get(key) is not None]
        if len(graphs) > 1:
            raise InputError("Give either 'graph' or 'graph.file', not both.")
        graph = as_graph(graphs[0])
    if count not in (None, len(graph)) or (values is not None and len(values) != len(graph)):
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
