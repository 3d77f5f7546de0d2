"""Rebuild the sample files: `python sample_data/build.py [FOLDER]`. The same libraries give the same bytes."""

import gzip
import sys
import tempfile
import warnings
import zipfile
from importlib.resources import files
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

SEED = 1974
MOTOR_AREAS = 300
MOTOR_POLICIES = 40_000
AREAS_WITHOUT_POLICIES = 6
BASE_FREQUENCY = 0.13
BASE_SEVERITY = 1_800.0
SEVERITY_SHAPE = 2.5
# Each level's share of the policies, and its multipliers of frequency and of severity.
VEHICLE_GROUPS = {"A": (0.25, 0.8, 0.8), "B": (0.35, 1.0, 1.0), "C": (0.25, 1.2, 1.2), "D": (0.15, 1.5, 1.6)}
COVERS = {"comprehensive": (0.6, 1.0, 1.0), "fire and theft": (0.25, 0.85, 0.9), "third party": (0.15, 0.7, 0.85)}
DRIFT_YEARS = np.arange(2017, 2025)
STORM_YEAR = 2022
HOME_FREQUENCY = 0.06
# Each region's centre and radius in metres, and the height of its effect on the log scale.
WORSENING = (465e3, 6_160e3, 16e3, 0.8)
IMPROVING = (522e3, 6_175e3, 14e3, -0.7)
STORM = (532e3, 6_128e3, 14e3, 1.0)
NAME_STARTS = "Ash Birch Brook Clay Cold Crow Deep Elm Fair Fern Glen Hazel High Kings Long Marsh Mill Oak Salt Thorn"
NAME_ENDS = "bridge bury by combe dale field ford gate ham haven hurst ley mere stead wick"


def example(name: str) -> Path:
    return Path(str(files("libpysal") / "examples" / name))


def write_shapefile(areas: gpd.GeoDataFrame, archive: Path) -> None:
    """A zipped shapefile, with no date of today in the table's header or in the archive."""
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(archive, "w") as zipped:
        options = {"DBF_DATE_LAST_UPDATE": "2000-01-01", "RESIZE": "YES"}
        areas.to_file(Path(folder) / f"{archive.stem}.shp", encoding="UTF-8", layer_options=options)
        for part in sorted(Path(folder).iterdir()):
            member = zipfile.ZipInfo(part.name, date_time=(2000, 1, 1, 0, 0, 0))
            member.create_system, member.external_attr = 3, 0o100644 << 16
            zipped.writestr(member, part.read_bytes(), zipfile.ZIP_DEFLATED, 9)


def write_table(table: pd.DataFrame, path: Path) -> None:
    text = table.to_csv(index=False, lineterminator="\n").encode()
    path.write_bytes(gzip.compress(text, mtime=0) if path.suffix == ".gz" else text)


def build_nc_sids(out: Path) -> None:
    counties = gpd.read_file(example("sids2/sids2.shp")).set_crs("EPSG:4267")
    counts = ["SID74", "BIR74", "NWBIR74", "SID79", "BIR79", "NWBIR79"]
    counties = counties.astype(dict.fromkeys(counts, "int32"))
    write_shapefile(counties[["FIPS", "NAME", *counts, "NWR74", "NWR79", "geometry"]], out / "nc_sids.zip")


def build_tokyo(out: Path) -> None:
    areas = gpd.read_file(example("tokyo/tokyomet262.shp"))
    areas.geometry = areas.make_valid(method="structure", keep_collapsed=False)
    write_shapefile(areas[["GEOCODE", "AREANAME", "geometry"]], out / "tokyo.zip")
    deaths = pd.read_csv(example("tokyo/Tokyomortality.csv"))
    deaths = deaths.merge(areas[["AreaID", "GEOCODE"]], left_on="IDnum0", right_on="AreaID", validate="1:1")
    columns = ["GEOCODE", "db2564", "eb2564", "OCC_TEC", "OWNH", "POP65", "UNEMP"]
    write_table(deaths[columns], out / "tokyo_mortality.csv")


def build_columbus(out: Path) -> None:
    areas = gpd.read_file(example("columbus/columbus.shp"))
    columns = ["POLYID", "CRIME", "INC", "HOVAL", "OPEN", "PLUMB", "DISCBD", "geometry"]
    with warnings.catch_warnings():
        # The source is in a digitiser's units, so there is no coordinate system to give.
        warnings.filterwarnings("ignore", "'crs' was not provided")
        write_shapefile(areas[columns], out / "columbus.zip")


def invented_island(random: np.random.Generator) -> gpd.GeoDataFrame:
    """Voronoi cells, smaller around three towns, inside a ragged coast. It lies in the open North Sea."""
    angle = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    waves = np.sum([0.22 / k * np.sin(k * angle + random.uniform(0, 2 * np.pi)) for k in (2, 3, 5, 7, 11, 17, 29)], 0)
    coast = shapely.Polygon(np.column_stack([80e3 * np.cos(angle), 55e3 * np.sin(angle)]) * (1 + waves)[:, None])
    towns = np.array([[-35e3, 10e3], [30e3, -15e3], [20e3, 25e3]])
    inland, centres = coast.buffer(-2_500), np.empty((0, 2))
    while len(centres) < MOTOR_AREAS:
        point = random.uniform(coast.bounds[:2], coast.bounds[2:])
        spacing = min(2_200 + 0.12 * np.hypot(*(towns - point).T).min(), 6_500)
        if shapely.contains_xy(inland, *point) and np.hypot(*(centres - point).T).min(initial=np.inf) > spacing:
            centres = np.vstack([centres, point])
    centres = centres[np.lexsort((centres[:, 0], -(centres[:, 1] // 15e3)))]
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(centres), extend_to=coast, ordered=True))
    cells = shapely.transform(shapely.intersection(cells, coast), lambda xy: np.round(xy + np.array([500e3, 6_150e3])))
    names = [start + end for start, end in product(NAME_STARTS.split(), NAME_ENDS.split())]
    postcodes = [f"DG{1 + index // 10:02d} {index % 10}" for index in range(MOTOR_AREAS)]
    return gpd.GeoDataFrame({"postcode": postcodes, "name": random.permutation(names)}, geometry=cells, crs=32631)


def bym2_effect(areas: gpd.GeoDataFrame, sigma: float, phi: float, random: np.random.Generator) -> np.ndarray:
    """A draw of the BYM2 effect. With R = D'D, pinv(R) D'z has the covariance pinv(R)."""
    pairs = np.unique(np.sort(areas.sindex.query(areas.geometry, "dwithin", distance=1.5).T), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    differences = np.eye(len(areas))[pairs[:, 0]] - np.eye(len(areas))[pairs[:, 1]]
    covariance = np.linalg.pinv(differences.T @ differences, rcond=1e-10, hermitian=True)
    structured = covariance @ differences.T @ random.standard_normal(len(pairs))
    structured /= np.exp(np.log(np.diag(covariance)).mean() / 2)
    return sigma * (np.sqrt(phi) * structured + np.sqrt(1 - phi) * random.standard_normal(len(areas)))


def draw_levels(levels: dict[str, tuple[float, float, float]], random: np.random.Generator) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(levels, orient="index", columns=["share", "frequency", "severity"])
    return table.iloc[random.choice(len(table), MOTOR_POLICIES, p=table["share"])].reset_index(names="level")


def build_motor(out: Path) -> None:
    random = np.random.default_rng(SEED)
    areas = invented_island(random)
    frequency, severity = bym2_effect(areas, 0.35, 0.9, random), bym2_effect(areas, 0.2, 0.9, random)

    size = random.lognormal(0, 0.6, MOTOR_AREAS) / np.sqrt(areas.area.to_numpy())
    size[random.choice(MOTOR_AREAS, AREAS_WITHOUT_POLICIES, replace=False)] = 0
    area = random.choice(MOTOR_AREAS, MOTOR_POLICIES, p=size / size.sum())
    age = np.round(18 + 67 * random.beta(1.9, 2.6, MOTOR_POLICIES)).astype(int)
    vehicle, cover = draw_levels(VEHICLE_GROUPS, random), draw_levels(COVERS, random)
    exposure = np.round(np.minimum(random.uniform(0.05, 2.5, MOTOR_POLICIES), 1), 2)

    rate = BASE_FREQUENCY * (1 + 1.5 * np.exp(-(age - 18) / 8)) * vehicle["frequency"] * cover["frequency"]
    claims = random.poisson(exposure * rate * np.exp(frequency[area]))
    mean_cost = BASE_SEVERITY * vehicle["severity"] * cover["severity"] * np.exp(severity[area])
    policies = {
        "postcode": areas["postcode"].to_numpy()[area],
        "exposure": exposure,
        "claims": claims,
        "cost": np.round(random.gamma(SEVERITY_SHAPE * claims, mean_cost / SEVERITY_SHAPE), 2),
        "driver_age": age,
        "vehicle_group": vehicle["level"],
        "cover": cover["level"],
    }

    # Today's tariff is what a smoother replaces: a few steps, set by district, that catch part of the truth.
    district = pd.Series(frequency).groupby(areas["postcode"].str[:4]).transform("mean")
    current = np.round(np.exp(0.7 * district), 1)

    write_shapefile(areas, out / "motor_areas.zip")
    write_table(pd.DataFrame(policies), out / "motor_policies.csv.gz")
    truth = areas[["postcode"]].assign(frequency_effect=frequency, severity_effect=severity)
    write_table(truth.round(5), out / "motor_truth.csv")
    write_table(areas[["postcode"]].assign(factor=current), out / "motor_current_factors.csv")


def hill(areas: gpd.GeoDataFrame, x: float, y: float, radius: float, height: float) -> np.ndarray:
    """An effect that is greatest at a point and fades with the distance from it."""
    distance = areas.centroid.distance(shapely.Point(x, y)).to_numpy()
    return height * np.exp(-0.5 * (distance / radius) ** 2)


def build_drift(out: Path) -> None:
    areas = invented_island(np.random.default_rng(SEED))
    random = np.random.default_rng(SEED + 1)
    elapsed = np.linspace(0, 1, len(DRIFT_YEARS))
    drift = np.outer(hill(areas, *WORSENING) + hill(areas, *IMPROVING), elapsed - elapsed.mean())
    lasting = bym2_effect(areas, 0.25, 0.9, random)[:, None] + drift
    shock = np.outer(hill(areas, *STORM), DRIFT_YEARS == STORM_YEAR)
    course = 0.15 * elapsed + random.normal(0, 0.02, len(elapsed))
    growth = np.exp(np.outer(random.normal(0.15, 0.15, MOTOR_AREAS), elapsed))
    exposure = np.round(random.lognormal(np.log(350), 0.6, MOTOR_AREAS)[:, None] * growth, 1)
    claims = random.poisson(HOME_FREQUENCY * exposure * np.exp(course + lasting + shock))

    cells = areas[["postcode"]].merge(pd.DataFrame({"year": DRIFT_YEARS}), how="cross")
    write_table(cells.assign(exposure=exposure.ravel(), claims=claims.ravel()), out / "drift_claims.csv")
    truth = cells.assign(lasting_effect=lasting.ravel(), shock_effect=shock.ravel())
    write_table(truth.round(4), out / "drift_truth.csv")


def build(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for sample in (build_nc_sids, build_tokyo, build_columbus, build_motor, build_drift):
        sample(out)


if __name__ == "__main__":
    build(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
