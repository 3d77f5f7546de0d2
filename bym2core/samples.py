"""The sample data sets, and where the app's own files are."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bym2core.messages import require_choice


@dataclass(frozen=True)
class Sample:
    key: str
    title: str
    about: str
    areas: str
    """The boundary file's name, for `sample_path`."""
    data: str | None
    """The table's name, where the boundaries do not hold the data."""
    settings: dict[str, Any]
    """Keywords for `Settings.updated`."""


SAMPLES = {
    sample.key: sample
    for sample in (
        Sample(
            key="nc_sids",
            title="North Carolina infant deaths",
            about="Sudden infant deaths and births in 100 counties, 1974 to 1978. Small counts, in one shapefile.",
            areas="nc_sids.zip",
            data=None,
            settings={"id": "FIPS", "label": "NAME", "field": "health", "response": "SID74", "exposure": "BIR74"},
        ),
        Sample(
            key="tokyo",
            title="Tokyo mortality",
            about="Observed and expected deaths at ages 25 to 64 in 262 municipalities, 1990. A shapefile and a table.",
            areas="tokyo.zip",
            data="tokyo_mortality.csv",
            settings={
                "id": "GEOCODE",
                "data_id": "GEOCODE",
                "label": "AREANAME",
                "field": "health",
                "response": "db2564",
                "exposure": "eb2564",
            },
        ),
        Sample(
            key="columbus",
            title="Columbus crime",
            about="Burglaries and vehicle thefts per 1,000 households in 49 neighbourhoods, 1980. A measured value.",
            areas="columbus.zip",
            data=None,
            settings={"id": "POLYID", "family": "gaussian", "response": "CRIME", "covariates": ("INC", "HOVAL")},
        ),
        Sample(
            key="motor",
            title="Motor portfolio",
            about="40,000 simulated policies in 300 invented postcodes, with claims, costs and three rating factors.",
            areas="motor_areas.zip",
            data="motor_policies.csv.gz",
            settings={
                "id": "postcode",
                "data_id": "postcode",
                "label": "name",
                "field": "pricing",
                "response": "claims",
                "exposure": "exposure",
                "rating_factors": ("driver_age", "vehicle_group", "cover"),
            },
        ),
        Sample(
            key="drift",
            title="Home claims over time",
            about="Eight simulated years in 300 invented postcodes. One region worsens, one improves, one has a storm.",
            areas="motor_areas.zip",
            data="drift_claims.csv",
            settings={
                "id": "postcode",
                "data_id": "postcode",
                "label": "name",
                "field": "pricing",
                "response": "claims",
                "exposure": "exposure",
                "time": "year",
                "forecast": 1,
            },
        ),
    )
}


def app_folder() -> Path:
    """The folder of app.py, pages and sample_data: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / "_app" if (package / "_app").is_dir() else package.parent


def sample_path(name: str) -> Path:
    """The path of a file in sample_data, such as 'nc_sids.zip'."""
    folder = app_folder() / "sample_data"
    files = sorted(path.name for path in folder.iterdir() if path.suffix in (".zip", ".csv", ".gz"))
    require_choice("sample file", name, files)
    return folder / name
