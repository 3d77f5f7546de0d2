"""`run`: the whole path from files to results, as the command line and the app take it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import pandas as pd

from bym2core.analysis.checks.diagnostics import Diagnostics
from bym2core.analysis.checks.scoring import Validation
from bym2core.analysis.rating.factors import Factors
from bym2core.analysis.risks import Risks
from bym2core.api.fitting import Fit
from bym2core.api.notes import warn_of
from bym2core.io.source import PathLike, Source
from bym2core.io.writing.files import write_file
from bym2core.messages import InputError
from bym2core.settings import Settings
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.outputs import export_notes, result_files, write_folder
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.standard import standard_source
from bym2core.workflow.study_file import read_study, study_bytes

if TYPE_CHECKING:
    import folium
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure


def run(
    *,
    areas: PathLike | Iterable[PathLike] | None = None,
    data: PathLike | None = None,
    graph: PathLike | None = None,
    current: PathLike | None = None,
    population: PathLike | None = None,
    lookup: PathLike | None = None,
    standard: PathLike | pd.DataFrame | None = None,
    **settings: Any,
) -> Study:
    """Read the files and fit. `settings` are those of docs/reference.md, the same as `bym2 fit` takes."""
    inputs = Inputs.from_paths(areas, data=data, graph=graph, current=current, population=population, lookup=lookup)
    study = Study(Pipeline(inputs, Settings().updated(settings)).with_inputs(standard=standard_source(standard)))
    warn_of(study.notes)
    return study


def open_study(path: PathLike) -> Study:
    """A saved study with its stored results. One that was saved before its fit is fitted now."""
    return Study(read_study(Source.from_path(path)))


def _reading(settings: dict[str, Any]) -> dict[str, Any]:
    """How the study read its own current factors says nothing of others that are passed in."""
    return {name: settings.get(name) for name in ("current_id", "current_factor")} | {"current_options": None}


class Study(Fit):
    """A fit that knows its files and settings, so it can write every export and be saved."""

    def __init__(self, pipeline: Pipeline) -> None:
        model = pipeline.settings.model
        if not all(isinstance(value, Hashable) for _, value in (*model.prior, *model.initial, *model.fixed)):
            raise InputError("Give each prior as text, such as 'pc.prec(1, 0.01)', and each value as a number.")
        super().__init__(
            pipeline.fit(), pipeline.notes(), pipeline.boundaries().areas if pipeline.inputs.areas else None
        )
        # Other factor settings are tried aside, so that a saved study's own table is never pushed out.
        self._pipeline, self._aside = pipeline, pipeline.aside()

    @property
    def settings(self) -> dict[str, Any]:
        return self._pipeline.settings.values()

    def refit(self, **settings: Any) -> Study:
        """A new study, computed afresh from the same files, with these settings changed."""
        study = Study(Pipeline(self._pipeline.inputs, self._pipeline.settings.updated(settings)))
        warn_of(study.notes)
        return study

    def write(self, folder: PathLike, exports: Iterable[str] = ()) -> None:
        """The files of `bym2 fit`, and any of xlsx, gpkg, geojson, shp, map, png, svg, report and study."""
        names = [exports] if isinstance(exports, str) else list(exports)
        warn_of(write_folder(folder, result_files(self._pipeline, names), self._pipeline.inputs.sources()))
        warn_of(export_notes(self._pipeline, names))

    def figure(self, **settings: Any) -> Figure:
        """A map for print, as a matplotlib figure. `settings` change the study's own for maps and figures."""
        from bym2core.workflow.figure import map_figure

        chosen = self._pipeline.settings.figure.updated(settings).values()
        drawn = map_figure(self._pipeline.updated(**chosen))
        warn_of(drawn.notes)
        return drawn

    def save(self, path: PathLike) -> None:
        write_file(path, study_bytes(self._pipeline), self._pipeline.inputs.sources())

    def _factors(self, current: pd.Series | pd.DataFrame | None, settings: dict[str, Any]) -> Factors:
        chosen = self._pipeline.settings.factors.updated(settings).values()
        if current is not None:
            return super()._factors(current, chosen | _reading(settings))
        return self._aside.updated(**chosen).factors() if settings else self._pipeline.factors()

    def _risks(self, settings: dict[str, Any]) -> tuple[Risks, list[str] | None]:
        pipeline = self._aside.updated(**settings) if settings else self._pipeline
        return pipeline.risks(), pipeline.names()

    def diagnostics(self) -> Diagnostics:
        return deepcopy(self._pipeline.diagnostics())

    def sensitivity(self, *, current: pd.Series | pd.DataFrame | None = None, **settings: Any) -> pd.DataFrame:
        chosen = self._pipeline.settings.factors.updated(settings).values()
        if current is not None:
            return super().sensitivity(current=current, **chosen | _reading(settings))
        return (self._aside.updated(**chosen) if settings else self._pipeline).sensitivity().copy()

    def cross_validate(
        self,
        folds: int = 5,
        *,
        seed: int = 0,
        by: str = "rows",
        current: pd.Series | pd.DataFrame | None = None,
        **settings: Any,
    ) -> Validation:
        """Of the study's own table, the result also goes into its report and its saved file."""
        own = self._pipeline.settings.factors
        chosen = own.updated(settings)
        if current is not None:
            return super().cross_validate(
                folds, seed=seed, by=by, current=current, **chosen.values() | _reading(settings)
            )
        pipeline = self._pipeline if chosen == own else self._aside.updated(**chosen.values())
        found = deepcopy(pipeline.validate(folds, seed, by=by))
        warn_of(found.notes)
        return found

    def map(self, areas: GeoDataFrame | None = None) -> folium.Map:
        from bym2core.workflow.views import whole_map

        return whole_map(self._pipeline) if areas is None else super().map(areas)
