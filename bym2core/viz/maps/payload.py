"""What a map's page is told, as JSON. `assets/data.js` reads it."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bym2core.viz.maps.classes import CENTRES, Classes, classify
from bym2core.viz.maps.classifiers import SCHEMES
from bym2core.viz.maps.outline import Outline
from bym2core.viz.maps.quantity import Quantity

Json = dict[str, Any]


def packed(integers: np.ndarray) -> str:
    """Signed integers as zigzag varints, in base 64."""
    signed = np.asarray(integers, dtype=np.int64).ravel()
    zigzag = ((signed << 1) ^ (signed >> 63)).astype(np.uint32)
    groups = zigzag[:, None] >> np.arange(0, 35, 7, dtype=np.uint32)
    used = groups > 0
    used[:, 0] = True
    septets = (groups & 127).astype(np.uint8)
    septets[:, :-1] |= used[:, 1:].astype(np.uint8) << 7
    return b64encode(septets[used].tobytes()).decode()


def geometry(outline: Outline) -> Json:
    placed = ~np.isnan(outline.points[:, 0])
    return {
        "vertices": packed(np.diff(outline.vertices, axis=0, prepend=0)),
        "ringSizes": packed(np.diff(outline.ring_starts)),
        "areaRings": packed(np.diff(outline.area_starts)),
        "points": packed(np.where(placed[:, None], np.rint(outline.points), -1)),
        "origin": outline.origin,
        "step": outline.step,
        "geographic": outline.geographic,
    }


def per_area(values: Any, count: int, what: str) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (count,):
        raise ValueError(f"{what} must have one entry for each of the {count:,} areas, and has shape {array.shape}.")
    return array


def texts(values: np.ndarray) -> list[str]:
    from pandas import isna

    return ["" if missing else str(value) for value, missing in zip(values, isna(values), strict=True)]


def numbers(values: np.ndarray) -> Json:
    """Single precision where that holds every digit shown, and the decimals worth showing."""
    values = values.astype(float)
    finite = values[np.isfinite(values)]
    largest = np.abs(finite).max(initial=0)
    decimals = 0
    if (finite % 1).any():
        low, high = np.quantile(finite, [0.1, 0.9])
        spread = high - low if high - low > 1e-9 * largest else largest
        decimals = int(np.clip(np.ceil(1.5 - np.log10(spread)), 0, 12))
    single = 1e-20 < largest * 10.0**decimals < 1e5
    data = b64encode(values.astype("<f4" if single else "<f8").tobytes()).decode()
    return {"data": data, "single": bool(single), "decimals": decimals}


def detail(title: str, values: np.ndarray) -> Json:
    if values.dtype.kind == "b":
        values = np.where(values, "yes", "no")
    return {"title": title} | ({"numbers": numbers(values)} if values.dtype.kind in "iuf" else {"texts": texts(values)})


def layers(quantities: Sequence[Quantity], count: int) -> list[Json]:
    """Each quantity with its classes under every scheme that applies to it."""
    groups = [quantity.shared or position for position, quantity in enumerate(quantities)]
    schemes = {
        group: _schemes([quantity for quantity, its in zip(quantities, groups, strict=True) if its == group])
        for group in dict.fromkeys(groups)
    }
    return [layer(quantity, schemes[group], count) for quantity, group in zip(quantities, groups, strict=True)]


def layer(quantity: Quantity, schemes: dict[str, Classes], count: int) -> Json:
    columns = {"values": quantity.values}
    if quantity.lower is not None and quantity.upper is not None:
        columns |= {"lower": quantity.lower, "upper": quantity.upper}
    return {
        "key": quantity.key,
        "title": quantity.title,
        "about": quantity.about,
        "scale": quantity.scale,
        "centre": CENTRES.get(quantity.scale),
        "schemes": {name: asdict(classes) for name, classes in schemes.items()},
    } | {name: numbers(per_area(values, count, quantity.key)) for name, values in columns.items()}


def _schemes(quantities: Sequence[Quantity]) -> dict[str, Classes]:
    fixed = quantities[0].scale in ("probability", "category")
    return {name: classify(quantities, name) for name in (["equal"] if fixed else SCHEMES)}
