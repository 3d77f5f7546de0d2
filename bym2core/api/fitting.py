"""`fit`, and what it returns."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import pandas as pd

from bym2core.analysis.checks.diagnostics import Diagnostics, diagnose
from bym2core.analysis.checks.proof import validate
from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.checks.sensitivity import prior_sensitivity
from bym2core.analysis.dispersion import sampling_density
from bym2core.analysis.fitting import fit_model
from bym2core.analysis.rating.delivery import CurrentFactors, delivered
from bym2core.analysis.rating.factors import Factors, uncapped_factors
from bym2core.analysis.risks import Risks, risk_table
from bym2core.analysis.smoothing import Smoothing
from bym2core.analysis.staging import Model
from bym2core.api.labelled_constraints import by_area_label
from bym2core.api.notes import warn_of
from bym2core.api.reading import read_graph
from bym2core.graph.graph import Graph, places_among
from bym2core.ids import as_ids, match_ids
from bym2core.inference.joint import draw
from bym2core.io.graph_files import ReadingCaution
from bym2core.io.tables.hidden import restored
from bym2core.messages import InputError, Progress, listing, no_progress, offering, require_choice, require_column
from bym2core.model.families import FAMILIES
from bym2core.model.kinds import NOISE
from bym2core.model.latent import MODELS
from bym2core.notes import Caution
from bym2core.settings import CountingSettings, FactorSettings, ModelSettings, RowSettings
from bym2core.workflow.dataset import lattice_graph, prepare
from bym2core.workflow.rows import Rows, used_columns
from bym2core.workflow.standard import STANDARD_SETTINGS, standard_source, standard_table, with_standard
from bym2core.workflow.tally import tally

if TYPE_CHECKING:
    import folium
    from geopandas import GeoDataFrame

_COUNTING = ("as_written", "exposure_once", "exposure_per", *STANDARD_SETTINGS)
_KEYWORDS = {
    name: name for name in (*ModelSettings().values(), *RowSettings().values(), *_COUNTING, "drop_unmatched", "graph")
}
"""The settings that `fit` takes, and so the only ones that it can offer."""


def as_graph(given: Any) -> Graph:
    if isinstance(given, Graph):
        return given
    if isinstance(given, str | os.PathLike):
        return read_graph(given)
    return Graph.from_libpysal(given) if hasattr(given, "cardinalities") else Graph.from_adjacency(given)


def not_yet_warned(graph: Graph) -> list[str]:
    return [note for note in dict.fromkeys(graph.notes) if not isinstance(note, ReadingCaution)]


def fit(
    data: pd.DataFrame,
    graph: Any = None,
    *,
    response: str,
    area: str | None = None,
    drop_unmatched: bool = False,
    standard: str | os.PathLike[str] | pd.DataFrame | None = None,
    extraconstr: Any = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Fit:
    """Fit a model to a table with one or many rows per area.

    `graph` is a `Graph`, a libpysal graph, an adjacency matrix or a path; by default, the queen contiguity of `data`.
    `area` names the column of ids; by default they are the index. `settings` are those of
    docs/reference.md for the model and the rows: `exposure`, `covariates`, `family`, `priors`, `where` and so on.
    """
    if not isinstance(data, pd.DataFrame):
        raise InputError("The data must be a pandas DataFrame. Read a file with read_table() or read_areas().")
    edits = RowSettings(**{name: settings.pop(name) for name in RowSettings().values() if name in settings})
    counting = CountingSettings(**{name: settings.pop(name) for name in _COUNTING if name in settings})
    model = ModelSettings().updated({"response": response, **settings})
    if area is not None and not (area == data.index.name and area not in data.columns):
        require_column(area, data.columns)
    of_hidden: list[str] = []
    if response in data.attrs.get("hidden", ()) and list(data.columns).count(response) == 1:
        counts, of_hidden = restored(data[response], data.attrs["hidden"][response])
        data = data.assign(**{response: counts})
    ids = data[area] if area in data.columns else data.index.to_series()
    polygons = data if hasattr(data, "geom_type") and ids.is_unique else None
    rows = Rows(data if data.index.is_unique else data.reset_index(drop=True), ids, data.attrs.get("decimal"))
    rows = rows.edited(edits)
    if polygons is not None:
        polygons = polygons.set_axis(as_ids(ids))
    if graph is None:
        with offering(_KEYWORDS):
            graph = lattice_graph(rows, model) if polygons is None else Graph.from_areas(polygons)
    elif isinstance(graph, str | os.PathLike) and polygons is not None:
        graph = _checked_on_map(read_graph(graph), polygons)
    graph = as_graph(graph)
    warn_of(not_yet_warned(graph), _KEYWORDS)  # Now, since they may explain an error below.
    numbered = area is None and data.index.name is None and pd.api.types.is_integer_dtype(data.index)
    if numbered and set(as_ids(ids.unique())) != set(graph.ids):
        raise InputError(
            f"The data's index looks like row numbers, not like the graph's ids ({listing(graph.ids, 3)}). "
            "Name the column of ids with area=..., or give the index a name if it holds them."
        )
    if polygons is not None and (match_ids(graph.ids, polygons.index).position >= 0).all():
        rows = replace(rows, areas=_in_graph_order(polygons, graph))
    with offering(_KEYWORDS):
        prepared = prepare(rows, tally(rows, graph.ids, model, counting), graph, model, drop_unmatched)
        if source := standard_source(standard):
            table = standard_table(source, counting.standard_options)
            prepared = with_standard(prepared, table, source.name, model, counting)
    guesses = data.attrs.get("merge_guesses", {})
    notes = [*(Caution(guesses[name]) for name in used_columns(model) if name in guesses), *of_hidden]
    notes += [*rows.notes, *prepared.notes]
    extraconstr, of_labels = by_area_label(extraconstr, graph.ids, MODELS[model.model], prepared.data.lattice)
    smoothing = fit_model(Model(prepared.data, model, extraconstr), progress or no_progress)
    notes += [*of_labels, *smoothing.notes]
    warn_of(notes, _KEYWORDS)
    return Fit(smoothing, [*dict.fromkeys(graph.notes), *notes], rows.areas)


def _checked_on_map(graph: Graph, areas: GeoDataFrame) -> Graph:
    """A file that names the areas keeps its order. One that does not is left to the join, which explains why."""
    from bym2core.io.graph_files.placing import placed_on_map

    try:
        placed = placed_on_map(graph, areas)
    except InputError:
        return graph
    place = places_among(placed.ids, graph.ids)
    return placed if place is None else Graph(graph.ids, place[placed._pairs], placed.notes)


def _in_graph_order(areas: GeoDataFrame, graph: Graph) -> GeoDataFrame:
    if not hasattr(areas, "geom_type") or not as_ids(areas.index).is_unique:
        raise InputError("The boundaries must be a GeoDataFrame with one row per id. Read them with read_areas().")
    position = match_ids(graph.ids, as_ids(areas.index)).position
    if (position < 0).any():
        raise InputError(f"The boundaries lack the areas {listing(graph.ids[position < 0])}. Index them by area id.")
    return areas.iloc[position].set_axis(graph.ids)


def _current(given: pd.Series | pd.DataFrame | None, settings: FactorSettings) -> CurrentFactors | None:
    return None if given is None else CurrentFactors.of(given, settings.current_id, settings.current_factor)


class Fit:
    """A fitted model, as `fit` returns it. Tables are copies, so changing one changes nothing here."""

    def __init__(self, smoothing: Smoothing, notes: Iterable[str], boundaries: GeoDataFrame | None = None) -> None:
        self._smoothing, self._boundaries = smoothing, boundaries
        self.notes = tuple(notes)

    @property
    def parameters(self) -> pd.DataFrame:
        return self._smoothing.estimate.parameters.copy()

    @property
    def areas(self) -> pd.DataFrame:
        return self._smoothing.estimate.areas.copy()

    @property
    def area_periods(self) -> pd.DataFrame | None:
        """With `time`: each area's total and lasting effect and its fitted value, by id and period."""
        found = self._smoothing.estimate.over_time
        return found.area_periods.copy() if found else None

    @property
    def periods(self) -> pd.DataFrame | None:
        """With `time`: the whole map's course, by period."""
        found = self._smoothing.estimate.over_time
        return found.periods.copy() if found else None

    @property
    def curves(self) -> pd.DataFrame | None:
        """The effect of each `smooth` covariate, by its value."""
        terms = self._smoothing.estimate.terms
        return None if terms is None else terms.copy()

    @property
    def graph(self) -> Graph:
        return self._smoothing.data.graph

    @property
    def converged(self) -> bool:
        return self._smoothing.converged

    @property
    def log_marginal_likelihood(self) -> float:
        """NaN for a quasi-likelihood, whose constant is not known."""
        found = self._smoothing.estimate.facts["log_marginal_likelihood"]
        return float("nan") if found is None else found

    @property
    def priors(self) -> dict[str, str]:
        """Each prior as it was resolved, with the probabilities that it really gives."""
        return dict(self._smoothing.estimate.facts["priors"])

    @property
    def severity(self) -> Fit | None:
        """The fit of the cost of a claim, where a cost column was given."""
        severity = self._smoothing.severity
        return Fit(severity, severity.notes, self._boundaries) if severity else None

    def marginal(self, name: str) -> pd.DataFrame:
        """A hyperparameter's posterior `density` and `prior` density, by `value`."""
        if name == NOISE and FAMILIES[self._smoothing.settings.family].sized_in_claims:
            return sampling_density(*self.parameters.loc[NOISE, ["mean", "sd"]])
        require_choice("free hyperparameter", name, self._smoothing.estimate.curves)
        return self._smoothing.estimate.curves[name].copy()

    def _factors(self, current: pd.Series | pd.DataFrame | None, settings: dict[str, Any]) -> Factors:
        chosen = FactorSettings().updated(settings)
        if current is None and (chosen.current_id or chosen.current_factor):
            raise InputError("Give the current values as a DataFrame, or a Series indexed by area id: current=...")
        uncapped = uncapped_factors(self._smoothing, chosen, with_evidence=True)
        return delivered(uncapped, self._smoothing, _current(current, chosen), chosen)

    def factors(self, *, current: pd.Series | pd.DataFrame | None = None, **settings: Any) -> pd.DataFrame:
        """The factor table. `settings` are `period`, `base`, `floor`, `cap`, `bands` and the other factor settings."""
        found = self._factors(current, settings)
        warn_of(found.notes)
        table = found.table.copy()
        table.attrs = {"notes": list(found.notes), "scale": found.scale.value, "variation_kept": found.variation_kept}
        return table

    def _risks(self, settings: dict[str, Any]) -> tuple[Risks, list[str] | None]:
        return risk_table(self._smoothing, **settings), None

    def risks(self, *, period: str | None = None, level: float | None = None) -> pd.DataFrame:
        """Observed, expected, SMR and relative risk, with its interval and `p_above`, all against one reference."""
        chosen = FactorSettings().updated({"period": period, "level": level})
        given = {"period": period, "level": level}
        found, names = self._risks({name: getattr(chosen, name) for name in given if given[name] is not None})
        table = found.named(names)
        table.attrs = {"notes": list(found.notes)}
        return table

    def bands(self, *, current: pd.Series | pd.DataFrame | None = None, **settings: Any) -> pd.DataFrame:
        """One row per band, with its factor and exposure. `attrs["variation_kept"]` is the share kept."""
        found = self._factors(current, settings)
        if found.bands is None:
            raise InputError("Give the number of bands, as in bands=8.")
        warn_of(found.notes)
        table = found.bands.copy()
        table.attrs = {"variation_kept": found.variation_kept}
        return table

    def draws(self, count: int = 1000, *, seed: int = 0) -> dict[str, pd.DataFrame]:
        """Joint posterior draws, one per row, of `parameters`, `total`, `structured` and `unstructured`."""
        if not (isinstance(count, Integral) and isinstance(seed, Integral) and count >= 1 and seed >= 0):
            raise InputError(f"Ask for a whole number of draws, with a seed of zero or more, not {count} and {seed}.")
        found, problem = draw(self._smoothing.posterior, count, seed), self._smoothing.problem
        reported, table = problem.design.reported, self.parameters
        parameters = pd.DataFrame(found.coefficients[:, :reported], columns=table.index[:reported])
        for hyper, theta in zip(problem.hyperparameters, found.theta.T, strict=True):
            parameters[hyper.name] = hyper.natural(theta)
        if problem.family.sized_in_claims:
            parameters[NOISE] = table.loc[NOISE, "mean"]
        effects = {"total": found.total, "structured": found.structured, "unstructured": found.total - found.structured}
        return {"parameters": parameters} | {
            name: pd.DataFrame(values, columns=problem.ids.copy()) for name, values in effects.items()
        }

    def diagnostics(self) -> Diagnostics:
        """`scores` (DIC, WAIC, leave-one-out, Moran's I), `areas` (PIT, residuals), `surprising` and `readings`."""
        return diagnose(self._smoothing)

    def sensitivity(self, *, current: pd.Series | pd.DataFrame | None = None, **settings: Any) -> pd.DataFrame:
        """How far sigma, phi and the factors move under other reasonable priors. `settings` are those of `factors`."""
        chosen = FactorSettings().updated(settings)
        return prior_sensitivity(self._smoothing, chosen, _current(current, chosen))

    def cross_validate(
        self,
        folds: int = 5,
        *,
        seed: int = 0,
        by: str = "rows",
        current: pd.Series | pd.DataFrame | None = None,
        **settings: Any,
    ) -> Validation:
        """The table that `factors` gives with these settings, scored on held-out rows or, `by="areas"`, whole areas.

        With `time`, the last period is held out and forecast, and there are no folds.
        """
        chosen = FactorSettings().updated(settings)
        found = validate(self._smoothing, _current(current, chosen), chosen, folds, seed, by)
        warn_of(found.notes)
        return found

    def map(self, areas: GeoDataFrame | None = None) -> folium.Map:
        """The interactive map. Pass the boundaries, indexed by id, unless they were the data."""
        from bym2core.viz.maps.outline import outline
        from bym2core.viz.wording import WORDS
        from bym2core.workflow.views import FittedMap

        areas = self._boundaries if areas is None else _in_graph_order(areas, self.graph)
        if areas is None:
            raise InputError("This fit was made without boundaries. Pass them: fit.map(areas).")
        words = WORDS["health" if self._smoothing.settings.strata else "pricing"]
        return FittedMap(outline(areas), self._smoothing, None, words).results()

    def __repr__(self) -> str:
        settings, estimate = self._smoothing.settings, self._smoothing.estimate
        extent = f"{len(self.graph):,} areas"
        if estimate.over_time:
            seen = estimate.over_time.seen
            extent += f" and {len(seen):,} periods, {seen[0]} to {seen[-1]}"
        title = f"{FAMILIES[settings.family].title} {MODELS[settings.model].title} fit of {settings.response!r}"
        lines = [
            f"{title} over {extent}" + ("" if self.converged else " (NOT CONVERGED)"),
            self.parameters.to_string(float_format="{:.4g}".format, index_names=False),
            estimate.facts["phi_reading"],
            estimate.facts.get("time_reading"),
            *(f"Caution: {note}" for note in self.notes if isinstance(note, Caution)),
        ]
        return "\n".join(line for line in lines if line)
