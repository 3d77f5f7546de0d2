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
from bym2core.viz.maps.territories import dissolved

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


def bands(outline: Outline, quantities: Sequence[Quantity]) -> Json:
    """The quantities of one map that have bands all have the same."""
    band = next((quantity.bands for quantity in quantities if quantity.bands is not None), None)
    if band is None:
        return {}
    outlines = dissolved(outline, per_area(band, len(outline), "bands"))
    return {"bands": {"geometry": geometry(outlines), "numbers": outlines.ids}}


def per_area(values: Any, count: int, what: str) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (count,):
        raise ValueError(f"{what} must have one entry for each of the {count:,} areas, and has shape {array.shape}.")
    return array


def texts(values: np.ndarray) -> list[str]:
    from pandas import isna

    return ["" if missing else str(value) for value, missing in zip(values, isna(values), strict=True)]


def decimals_of(values: np.ndarray) -> int:
    """Those worth showing."""
    finite = values[np.isfinite(values)]
    if not (finite % 1).any():
        return 0
    largest, (low, high) = np.abs(finite).max(), np.quantile(finite, [0.1, 0.9])
    spread = high - low if high - low > 1e-9 * largest else largest
    return int(np.clip(np.ceil(1.5 - np.log10(spread)), 0, 12))


def numbers(values: np.ndarray, exact: bool = False) -> Json:
    """Single precision where that holds every digit shown, and the decimals worth showing."""
    values = values.astype(float)
    decimals, largest = decimals_of(values), np.abs(values[np.isfinite(values)]).max(initial=0)
    single = not exact and 1e-20 < largest * 10.0**decimals < 1e5
    data = b64encode(values.astype("<f4" if single else "<f8").tobytes()).decode()
    return {"data": data, "single": bool(single), "decimals": decimals}


def detail(title: str, values: np.ndarray) -> Json:
    if values.dtype.kind == "b":
        values = np.where(values, "yes", "no")
    return {"title": title} | ({"numbers": numbers(values)} if values.dtype.kind in "iuf" else {"texts": texts(values)})


def schemes_of(quantities: Sequence[Quantity]) -> list[dict[str, Classes]]:
    """Each quantity's classes under every scheme that applies to it."""
    groups = [quantity.shared or position for position, quantity in enumerate(quantities)]
    schemes = {
        group: _schemes([quantity for quantity, its in zip(quantities, groups, strict=True) if its == group])
        for group in dict.fromkeys(groups)
    }
    return [schemes[group] for group in groups]


def layers(quantities: Sequence[Quantity], count: int) -> list[Json]:
    return [layer(*pair, count) for pair in zip(quantities, schemes_of(quantities), strict=True)]


def layer(quantity: Quantity, schemes: dict[str, Classes], count: int) -> Json:
    columns = {name: numbers(per_area(values, count, quantity.key)) for name, values in columns_of(quantity).items()}
    return described(quantity, schemes) | columns | ({} if quantity.bands is None else {"outlined": True})


def columns_of(quantity: Quantity) -> dict[str, np.ndarray]:
    if quantity.lower is None or quantity.upper is None:
        return {"values": quantity.values}
    return {"values": quantity.values, "lower": quantity.lower, "upper": quantity.upper}


def described(quantity: Quantity, schemes: dict[str, Classes]) -> Json:
    return {
        "key": quantity.key,
        "title": quantity.title,
        "about": quantity.about,
        "scale": quantity.scale,
        "centre": CENTRES.get(quantity.scale),
        "schemes": {name: asdict(classes) for name, classes in schemes.items()},
    }


def _schemes(quantities: Sequence[Quantity]) -> dict[str, Classes]:
    fixed = quantities[0].scale in ("probability", "category") or quantities[0].colouring.breaks
    return {name: classify(quantities, name) for name in (["equal"] if fixed else SCHEMES)}
