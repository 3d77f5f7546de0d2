"""Bringing a study that an earlier release saved up to the present format, one version at a time.

A migration takes the manifest with its tables loaded, or with no results. It spells out what its own version meant,
and borrows nothing from code that may change.
"""

from collections.abc import Callable
from typing import Any

Manifest = dict[str, Any]


def _from_version_1(manifest: Manifest) -> Manifest:
    """Notes gain a severity and remedies, and an estimate says its own scale and which areas have data."""
    if not manifest["results"]:
        return manifest
    results = _with_version_2_notes(manifest["results"])
    scales = {"poisson": "multiplier", "binomial": "odds multiplier", "gaussian": "additive difference"}
    for part, family in (("estimate", manifest["settings"].get("family", "poisson")), ("severity", "gaussian")):
        if estimate := results[part]:
            estimate |= {"scale": scales[family], "has_data": estimate["areas"]["observed"].notna().to_numpy()}
    return manifest | {"results": results}


def _with_version_2_notes(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_with_version_2_notes, value))
    if not isinstance(value, dict):
        return value
    if set(value) == {"caution"}:
        return {"text": value["caution"], "severity": "caution", "remedies": (), "asks_for": ()}
    return {name: _with_version_2_notes(part) for name, part in value.items()}


def _from_version_2(manifest: Manifest) -> Manifest:
    """Severity was always fitted on logs, and an estimate had no curves of covariates."""
    if manifest["settings"].get("cost"):
        manifest = manifest | {"settings": manifest["settings"] | {"severity_model": "lognormal"}}
    if results := manifest["results"]:
        estimates = {part: results[part] and results[part] | {"terms": None} for part in ("estimate", "severity")}
        manifest = manifest | {"results": results | estimates}
    return manifest


def _from_version_3(manifest: Manifest) -> Manifest:
    """The account of the rows was not kept."""
    return manifest | {"results": manifest["results"] and manifest["results"] | {"account": None}}


def _from_version_4(manifest: Manifest) -> Manifest:
    """No fit was over time, so every validation was by folds."""
    if not (results := manifest["results"]):
        return manifest
    added = {"estimate": "over_time", "severity": "over_time", "diagnostics": "area_periods", "validation": "held_out"}
    parts = {part: results[part] and results[part] | {name: None} for part, name in added.items()}
    return manifest | {"results": results | parts}


MIGRATIONS: dict[int, Callable[[Manifest], Manifest]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
}
"""By the version that each starts from."""


def migrated(manifest: Manifest) -> Manifest:
    while (version := manifest["version"]) in MIGRATIONS:
        manifest = MIGRATIONS[version](manifest) | {"version": version + 1}
    return manifest
