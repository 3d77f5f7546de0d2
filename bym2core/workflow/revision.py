"""Changing one thing in a study, and clearing the settings that the change leaves without meaning."""

from dataclasses import fields
from typing import Any

from bym2core.model.families import FAMILIES
from bym2core.model.kinds import NOISE, precision_name
from bym2core.model.latent import MODELS
from bym2core.model.responses import SIZE_ROLES
from bym2core.model.time import TimeModel
from bym2core.settings import (
    BoundarySettings,
    CountingSettings,
    JoinSettings,
    ModelSettings,
    NeighbourSettings,
    RowSettings,
    TableSettings,
)
from bym2core.workflow.guesses import columns_of
from bym2core.workflow.pipeline import Pipeline
from bym2core.workflow.standard import STANDARD_SETTINGS

_OF_TWO_STAGES = ("expected", "rating_factors", "strata")
_ON_HYPERPARAMETERS = ("prior", "initial", "fixed")
_ON_STRUCTURE = ("constr", "scale_model", "adjust_components", "diagonal", "rankdef")
_BY_AREA_ID = (
    "add_links",
    "remove_links",
    "base",
    "move",
    "drop_unmatched",
    "assign",
    "id_rule",
    "area_key",
    "area_rule",
    "lookup_area",
)
_BY_DATA_ID = ("id_rule", "area_key", "area_rule", "assign", "drop_unmatched")
_BY_COORDINATES = ("coordinates", "coordinates_crs")
_OF_LOOKUP = ("lookup_code", "lookup_area", "lookup_weight", "lookup_options")
_OF_POPULATION = ("population_id", "population_options")
# The other tables stay when the data change, and so does the way they are read.
_OF_ROWS = tuple(
    name
    for group in (RowSettings, JoinSettings, CountingSettings)
    for name in group().values()
    if name not in (*_OF_LOOKUP, *_OF_POPULATION, *STANDARD_SETTINGS)
)

_CHOOSING_PERIODS = ("time", "wide", "where", "recode")

# What stops applying when the setting on the left changes.
_CLEARED_BY = {
    "family": (*_ON_HYPERPARAMETERS, "offset", "dispersion", "large_loss", "threshold", "floor", "cap"),
    "response": ("suppressed",),
    "model": (*_ON_STRUCTURE, "row", "column"),
    "layer": ("id", *_BY_AREA_ID),
    "id": _BY_AREA_ID,
    "sheet": (*_OF_ROWS, "period"),
    "data_id": (*_BY_DATA_ID, *_BY_COORDINATES),
    "coordinates": ("data_id", *_BY_DATA_ID, "coordinates_crs"),
    **dict.fromkeys(("id_rule", "area_key", "area_rule", "coordinates_crs", *_OF_LOOKUP), ("drop_unmatched",)),
}
_CLEARED_BY_FILE = {
    "areas": (*BoundarySettings().values(), *NeighbourSettings().values(), *_BY_AREA_ID, "label"),
    "data": (*TableSettings().values(), *_OF_ROWS, "period"),
    "graph": ("rule", "tolerance", "numbering", "add_links", "remove_links"),
    "current": ("current_id", "current_factor", "current_options"),
    "population": _OF_POPULATION,
    "standard": STANDARD_SETTINGS,
    "lookup": (*_OF_LOOKUP, *_BY_DATA_ID, *_BY_COORDINATES),
}


def revised(pipeline: Pipeline, **changes: Any) -> Pipeline:
    before = pipeline.settings.values()
    changed = [name for name, value in changes.items() if value != before[name]]
    cleared = [other for name in changed for other in _CLEARED_BY.get(name, ())]
    cleared += ["band_minimum", "move"] * ("bands" in changed and changes["bands"] is None)
    cleared += _cleared_for_time(pipeline, {name: changes[name] for name in changed})
    pipeline = pipeline.updated(**dict.fromkeys(cleared) | changes)
    model = pipeline.settings.model
    # Policy-years are no number of claims, though both are an exposure.
    if (
        FAMILIES[model.family].sized_in_claims != FAMILIES[before["family"]].sized_in_claims
        and "exposure" not in changes
    ):
        pipeline = pipeline.updated(exposure=None)
    rivals = {"exposure": "offset", "offset": "exposure", "se": "weights", "weights": "se"}
    replaced = [rivals[name] for name in changed if name in rivals and changes[name]]
    if not FAMILIES[model.family].takes_exposure():
        replaced = [name for name in replaced if name not in ("offset", "exposure")]
    return _consistent(pipeline.updated(**dict.fromkeys(replaced)))


def _cleared_for_time(before: Pipeline, changes: dict[str, Any]) -> list[str]:
    """Only plain BYM2 can be followed over time, so of two choices that clash the later one stands."""
    model, cleared = before.settings.model, list[str]()
    if changes.get("time"):
        cleared += ["model", *_CLEARED_BY["model"]]
    if changes.get("model") not in (None, ModelSettings().model):
        cleared.append("time")
    if any(name in changes for name in _CHOOSING_PERIODS):
        cleared.append("period")
    if (ahead := changes.get("forecast", model.forecast) or 0) < model.forecast:
        found = fitted.estimate.over_time if (fitted := before.smoothing.finished()) else None
        if not (found and before.settings.factors.period in found.periods.index[: len(found.seen) + ahead]):
            cleared.append("period")
    return cleared


def with_file(pipeline: Pipeline, role: str, sources: Any) -> Pipeline:
    """`role` is one of the inputs. A graph file belongs to its boundaries, and goes with them."""
    inputs = {role: sources} | ({"graph": None} if role == "areas" and pipeline.inputs.areas else {})
    return pipeline.with_inputs(**inputs).updated(**dict.fromkeys(_CLEARED_BY_FILE[role]))


def without_lost_columns(pipeline: Pipeline) -> Pipeline:
    """After a change of file, keeps the choice of every column that is still there."""
    columns, changes = columns_of(pipeline), dict[str, Any]()
    for setting in fields(ModelSettings):
        value = getattr(pipeline.settings.model, setting.name)
        if setting.metadata["kind"] == "columns":
            changes[setting.name] = [name for name in value if name in columns.every]
        elif setting.metadata["kind"] == "column" and value not in columns.every:
            changes[setting.name] = None
    if pipeline.settings.display.label not in columns.of_areas:
        changes["label"] = None
    return _consistent(pipeline.updated(**changes))


def _consistent(pipeline: Pipeline) -> Pipeline:
    model = pipeline.settings.model
    family, latent = FAMILIES[model.family], MODELS[model.model]
    has_cost = model.cost and family.counts_claims()
    first_terms = (*model.rating_factors, *model.strata) * family.two_stages
    applies = {
        **{role: role in family.size_roles for role in SIZE_ROLES},
        **dict.fromkeys(_OF_TWO_STAGES, family.two_stages),
        **dict.fromkeys(("cost", "factor_of", "severity_model"), has_cost),
        "offset": not (model.expected and family.two_stages),
        "expected_cost": has_cost and model.expected,
        "large_loss": has_cost or family.in_money,
        "power": family.takes_power,
        "suppressed": family.whole_numbers,
        "backfit": first_terms,
        "component_levels": latent.structured and not latent.on_lattice,
        "with_covariates": set(model.joint_terms) - {model.time},
        **dict.fromkeys(("interaction", "forecast", "period"), model.time),
    }
    unused = [name for name, applying in applies.items() if not applying]
    model = (pipeline := pipeline.updated(**dict.fromkeys(unused))).settings.model
    terms = {role: [name for name in getattr(model, role) if name != model.time] for role in ("covariates", "smooth")}
    model = (pipeline := pipeline.updated(**terms)).settings.model
    of_time = TimeModel(model.interaction, model.forecast).hyperparameters if model.time else ()
    hyperparameters = [*MODELS[model.model].hyperparameters, *of_time, *[NOISE] * (not model.se)]
    known = {*hyperparameters, *map(precision_name, hyperparameters)}
    return pipeline.updated(
        categorical=[
            name
            for name in model.categorical
            if name in (*model.covariates, *model.rating_factors) and name not in model.smooth
        ],
        bins=[item for item in model.bins if item[0] in first_terms],
        **{kind: [item for item in getattr(model, kind) if item[0] in known] for kind in _ON_HYPERPARAMETERS},
    )
