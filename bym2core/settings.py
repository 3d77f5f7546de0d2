"""Every choice that a user can make, in frozen objects that the app, the command line and the library share.

A field's name is also its keyword in Python and, with hyphens, its flag on the command line.
This module imports nothing heavy, so that the command's help is quick.
"""

import math
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from numbers import Real
from typing import Any, Self

from bym2core.figure_settings import FigureSettings
from bym2core.messages import InputError, quoted
from bym2core.setting_kinds import Group, option, require_known

FAMILY_NAMES = ("poisson", "gaussian", "binomial", "gamma", "tweedie")
MODEL_NAMES = ("bym2", "bym", "besag", "iid", "rw2diid")
INTERACTION_NAMES = ("both", "drift", "shocks", "none", "type1", "type2", "type3", "type4")
EXPORT_NAMES = ("xlsx", "gpkg", "geojson", "shp", "territories", "map", "png", "svg", "report", "study")
FIELD_OPTIONS = ("constr", "scale_model", "adjust_components", "diagonal", "rankdef")
# The settings that belong to one latent model, and that another does not take over for a comparison.
LATENT_OPTIONS = ("prior", "initial", "fixed", *FIELD_OPTIONS, "row", "column", "component_levels")


def _edges(column: str, given: Any) -> str:
    """As text, so that a list and a flag's value compare equal."""
    try:
        parts = given.replace(",", " ").split() if isinstance(given, str) else given
        edges = [float(part) for part in ([parts] if isinstance(parts, Real) else parts)]
    except (TypeError, ValueError):
        edges = []
    if not edges or edges != sorted(set(edges)) or any(map(math.isnan, edges)):
        raise InputError(f"The bins of {quoted(column)} need rising numbers as edges, not {quoted(given)}.")
    return ",".join(f"{edge:.15g}" for edge in edges)


@dataclass(frozen=True)
class BoundarySettings(Group):
    """Reading the boundaries"""

    id: str | None = option("column", "the column that identifies each area (default: a safe guess)")
    layer: str | None = option("text", "the layer to read, where the file has several")
    encoding: str | None = option("text", "the text encoding of the boundaries, such as cp932 (default: detected)")
    crs: str | None = option("text", "the coordinate system, such as EPSG:27700, where the file has none")


@dataclass(frozen=True)
class TableSettings(Group):
    """Reading the table"""

    sheet: str | None = option("text", "the sheet to read, or the table in a zip or R file, where there are several")
    data_encoding: str | None = option("text", "the table's text encoding (default: detected)")
    separator: str | None = option("text", "the character between fields (default: detected)")
    decimal: str | None = option("text", "the decimal mark (default: detected)", choices=(".", ","))
    header: str | None = option("text", "the row of column names, or rows such as 4-5; 0 for none (default: detected)")
    fill_down: tuple[str, ...] = option("columns", "an empty cell in this column repeats the one above")
    visible_only: bool = option("switch", "leave out the rows that a sheet hides, as by a filter", False)


@dataclass(frozen=True)
class RowSettings(Group):
    """Choosing and correcting rows"""

    wide: tuple[str, ...] = option("entries", "columns to stack, with * for the period, such as 'deaths_*'")
    where: tuple[str, ...] = option("entries", "keep these rows, such as Sex=Persons, 'Age!=All' or 'Year>=2020'")
    missing: tuple[str, ...] = option("entries", "a code for a missing value, such as cases=9999, or -1 for any column")
    zero: tuple[str, ...] = option("entries", "a code for zero, such as cases=-")
    recode: tuple[str, ...] = option("entries", "read one value as another, such as cover:TPO=Third party")
    count_rows: bool = option("switch", "each row is one case: add a column 'rows' of ones, to be the response", False)


@dataclass(frozen=True)
class CountingSettings(Group):
    """Adding rows up"""

    as_written: bool = option("switch", "use totals and codes such as -9999 as data, and doubt no row", False)
    exposure_once: bool = option("switch", "the exposure repeats on an area's rows, and counts once", False)
    exposure_per: tuple[str, ...] = option("columns", "the exposure counts once for each area and value of this column")
    population_id: str | None = option("column", "the population table's column of area ids (default: detected)")
    population_options: tuple[tuple[str, Any], ...] = option(
        "named", "how that table is read, such as sheet=2021 or where=Sex=Persons", flag="population-option"
    )
    standard_cases: str | None = option("column", "the standard's column of cases (default: detected)")
    standard_population: str | None = option("column", "the standard's column of population (default: detected)")
    standard_rate: str | None = option("column", "the standard's column of rates, instead of those two")
    standard_per: float | None = option("number", "that rate is per this many, such as 100000 (default: detected)")
    standard_options: tuple[tuple[str, Any], ...] = option(
        "named", "how the standard is read, such as where=Year=2019", flag="standard-option"
    )


@dataclass(frozen=True)
class JoinSettings(Group):
    """Joining rows to areas"""

    data_id: str | None = option(
        "column", "the table's column of area ids, or several as STATE+COUNTY (default: the one that overlaps)"
    )
    id_rule: str | None = option("text", "how those ids are changed, such as first:5 or exact (default: detected)")
    area_key: str | None = option("column", "the boundaries' columns that they are compared with (default: detected)")
    area_rule: str | None = option("text", "how the areas' side is changed, such as drop-last:1 (default: detected)")
    assign: tuple[str, ...] = option("entries", "give an id to an area, such as 'Saint Alban=St. Alban'")
    coordinates: str | None = option("column", "place rows by their x and y columns, such as lon+lat")
    coordinates_crs: str | None = option("text", "their coordinate system (default: the map's, or degrees)")
    lookup_code: str | None = option("column", "the lookup table's column of the rows' codes (default: detected)")
    lookup_area: str | None = option("column", "the lookup table's column of area ids (default: detected)")
    lookup_weight: str | None = option("column", "a code in several areas goes to the one with most of this column")
    lookup_options: tuple[tuple[str, Any], ...] = option(
        "named", "how the lookup table is read, such as sheet=2021", flag="lookup-option"
    )
    drop_unmatched: bool = option("switch", "leave out rows that match no area, instead of stopping", False)


@dataclass(frozen=True)
class NeighbourSettings(Group):
    """Neighbours"""

    rule: str = option("text", "queen: areas that touch; rook: areas that share an edge", "queen", ("queen", "rook"))
    tolerance: float | None = option("number", "gaps up to this wide count as touching, in the map's units")
    numbering: str | None = option(
        "text", "whether a graph file's numbers are area ids or row numbers (default: detected)", choices=("id", "row")
    )
    connect: str = option("text", "link these to their nearest area", "none", ("none", "islands", "components"))
    add_links: tuple[tuple[str, str], ...] = option("links", "link two areas", flag="add-link")
    remove_links: tuple[tuple[str, str], ...] = option("links", "unlink two areas", flag="remove-link")


@dataclass(frozen=True)
class ModelSettings(Group):
    """The model"""

    response: str | None = option("column", "what is modelled: counts, costs or measured values")
    family: str = option("text", "the likelihood", "poisson", FAMILY_NAMES)
    exposure: str | None = option("column", "population, policy-years or expected counts, unlogged; gamma: claims")
    offset: str | None = option("column", "an offset that is already on the predictor's scale")
    trials: str | None = option("column", "binomial: the number of trials (default: one per row)")
    se: str | None = option("column", "Gaussian: known standard errors")
    weights: str | None = option("column", "Gaussian: weights, inversely proportional to the noise variance")
    dispersion: float | str | None = option(
        "estimable", "multiplies the rows' variance; a number or auto (default: 1, but auto for gamma and Tweedie)"
    )
    power: float | None = option("number", "Tweedie: the variance goes as the mean to this power (default: 1.5)")
    suppressed: str | None = option("text", "the range that a word or mark in the response hides, such as 0-9")
    covariates: tuple[str, ...] = option("columns", "a covariate; text is categorical", flag="covariate")
    categorical: tuple[str, ...] = option("columns", "treat this numeric covariate or rating factor as categories")
    smooth: tuple[str, ...] = option("columns", "a numeric covariate that enters as a curve")
    expected: str | None = option("column", "two stages: the expected response from your own model")
    rating_factors: tuple[str, ...] = option("columns", "two stages: a factor of the base GLM", flag="rating-factor")
    strata: tuple[str, ...] = option("columns", "indirect standardisation by this column", flag="stratum")
    bins: tuple[tuple[str, Any], ...] = option("named", "where a rating factor or stratum is cut, such as age=25,40,65")
    backfit: bool = option("switch", "refit the first stage with the territory effect, until both settle", False)
    cost: str | None = option("column", "total cost of each row's claims; adds a severity fit")
    expected_cost: str | None = option("column", "each row's expected total cost from your own model")
    severity_model: str = option("text", "gamma: mean cost; lognormal: mean log cost", "gamma", ("gamma", "lognormal"))
    large_loss: float | None = option("number", "cap each claim at this cost, and spread the excess over all")
    time: str | None = option("column", "the column of periods, to follow the map over time")
    interaction: str = option("text", "with time: how each area departs from its average", "both", INTERACTION_NAMES)
    forecast: int = option("integer", "with time: how many periods to carry the map on for", 0)
    threshold: float = option("number", "p_exceed is P(total effect > threshold), on the predictor's scale", 0.0)
    model: str = option("text", "the latent model", "bym2", MODEL_NAMES)
    component_levels: bool = option("switch", "give each separate part of the map its own level", False)
    row: str | None = option("column", "rw2diid: each area's row in the lattice (default: from the polygons)")
    column: str | None = option("column", "rw2diid: each area's column in the lattice")
    priors: str = option("text", "the preset of priors", "pc", ("pc", "halfnormal-beta"))
    prior: tuple[tuple[str, Any], ...] = option("named", "one prior, such as 'phi=beta(1, 1)'")
    initial: tuple[tuple[str, Any], ...] = option("named", "where the search starts, such as sigma=0.3")
    fixed: tuple[tuple[str, Any], ...] = option("named", "hold a hyperparameter, such as phi=0.8")
    intercept: bool = option("switch", "fit an intercept", True)
    constr: bool | None = option("switch", "sum-to-zero constraint (default: on, but off for iid)")
    scale_model: bool | None = option("switch", "scale the structure to unit variance (default: on)")
    adjust_components: bool | None = option("switch", "constrain and scale each component apart (default: on)")
    diagonal: float = option("number", "added to the diagonal of the structure matrix", 0.0)
    rankdef: int | None = option("integer", "override the structure's rank deficiency")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bins", tuple((name, _edges(name, edges)) for name, edges in self.bins))

    @property
    def joint_terms(self) -> tuple[str, ...]:
        """The columns that are fitted together with the map."""
        return tuple(dict.fromkeys([*self.covariates, *self.smooth]))

    def for_rows(self) -> Self:
        """Only what decides how the rows are read: the columns, the family, and the latent model with its options."""
        columns = (setting.name for setting in fields(self) if setting.metadata["kind"] in ("column", "columns"))
        kept = (*columns, "family", "model", "suppressed", *FIELD_OPTIONS)
        return type(self)(**{name: getattr(self, name) for name in kept})

    def for_fit(self) -> Self:
        """Without the threshold, which changes only how a fit is summarised."""
        return replace(self, threshold=0.0)


@dataclass(frozen=True)
class FactorSettings(Group):
    """Factors"""

    factor_of: str | None = option(
        "text", "with a cost column (default: pure-premium)", choices=("frequency", "severity", "pure-premium")
    )
    period: str | None = option("text", "with time: the period to price, or a forecast one (default: the last seen)")
    base: str | None = option("text", "make factors relative to this area, instead of balancing them")
    with_covariates: bool = option("switch", "fold area-level covariates into the factors", False)
    level: float = option("number", "the probability inside the credible interval", 0.95)
    floor: float | None = option("number", "the lowest factor allowed")
    cap: float | None = option("number", "the highest factor allowed")
    bands: int | None = option("integer", "group the areas into this many bands")
    band_method: str = option(
        "text", "least variance, equal exposure, or contiguous", "variance", ("variance", "exposure", "contiguous")
    )
    band_minimum: float | None = option("number", "each band's least share of the exposure, such as 0.02")
    move: tuple[str, ...] = option("entries", "put an area in the band of another, such as 1000=1050")
    max_change: float | None = option("number", "no area moves further from its current factor, such as 0.1")
    current_id: str | None = option("column", "the id column of the current factors (default: the one that overlaps)")
    current_factor: str | None = option("column", "the column of current factors (default: that which we deliver)")
    current_options: tuple[tuple[str, Any], ...] = option(
        "named", "how the current factors are read, such as sheet=2024 or decimal=,", flag="current-option"
    )


@dataclass(frozen=True)
class DisplaySettings(Group):
    """Wording"""

    label: str | None = option("column", "the boundaries' column of area names")
    field: str = option("text", "whose words the report uses", "pricing", ("pricing", "health"))
    title: str | None = option("text", "the title of the report and the workbook")
    author: str | None = option("text", "who they are by")


@dataclass(frozen=True)
class Settings:
    boundaries: BoundarySettings = field(default_factory=BoundarySettings)
    table: TableSettings = field(default_factory=TableSettings)
    rows: RowSettings = field(default_factory=RowSettings)
    join: JoinSettings = field(default_factory=JoinSettings)
    counting: CountingSettings = field(default_factory=CountingSettings)
    neighbours: NeighbourSettings = field(default_factory=NeighbourSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    factors: FactorSettings = field(default_factory=FactorSettings)
    display: DisplaySettings = field(default_factory=DisplaySettings)
    figure: FigureSettings = field(default_factory=FigureSettings)

    def groups(self) -> dict[str, Group]:
        return {group.name: getattr(self, group.name) for group in fields(self)}

    def values(self) -> dict[str, Any]:
        return {name: value for group in self.groups().values() for name, value in group.values().items()}

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        defaults = Settings().values()
        return {name: value for name, value in self.values().items() if value != defaults[name]}

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        values = self.values()
        require_known(changes, values)
        values |= changes
        groups: dict[str, Any] = {
            name: type(group)(**{key: values[key] for key in group.values()}) for name, group in self.groups().items()
        }
        return Settings(**groups)


SETTINGS: dict[str, Field[Any]] = {
    setting.name: setting for group in Settings().groups().values() for setting in fields(group)
}
