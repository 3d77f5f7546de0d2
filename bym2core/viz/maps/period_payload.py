"""What a map's page is told of the periods, as JSON. `assets/periods.js` reads it."""

import numpy as np

from bym2core.viz.maps import payload
from bym2core.viz.maps.classes import Classes
from bym2core.viz.maps.payload import Json
from bym2core.viz.maps.quantity import Quantity, Timeline

_RATIO_DECIMALS = 2  # The page never shows a ratio with fewer.
_LARGEST_CODE = 2**29  # The difference of two must fit the 32 bits of `payload.packed`.


def timeline(given: Timeline, count: int) -> Json:
    shape = count, len(given.periods)
    grids = [given.no_data, *given.details.values(), *(quantity.values for quantity in given.quantities)]
    if any(grid.shape != shape for grid in grids):
        raise ValueError(f"Values by period must have a row for each area and a column for each period: {shape}.")
    schemes = payload.schemes_of(given.quantities)
    return {
        "periods": list(given.periods),
        "seen": given.seen,
        "layers": [_layer(*pair) for pair in zip(given.quantities, schemes, strict=True)],
        "details": [{"title": title, "grid": grid(row, _size_decimals(row))} for title, row in given.details.items()],
        "noData": [payload.packed(np.diff(np.flatnonzero(column), prepend=0)) for column in given.no_data.T],
    }


def grid(values: np.ndarray, decimals: int) -> Json:
    """Areas by periods, cut off one digit after those shown, so that each still rounds and is classed as it was.

    They are sent a period at a time, as changes from the period before, which mostly take one byte.
    A missing value has the code 0, and the codes of the values from 0 up are one higher to make room.
    """
    by_period = np.asarray(values, dtype=float).T
    known = ~np.isnan(by_period)
    whole = not (np.nan_to_num(by_period) % 1).any()
    digits = 0 if whole else decimals + 1
    # Rounded first, because 0.29 * 100 is a hair under 29.
    cut = np.floor(np.round(np.where(known, by_period, 0) * 10.0**digits, 6))
    if np.abs(cut).max(initial=0) >= _LARGEST_CODE:
        return {"floats": payload.numbers(by_period.ravel(), exact=True), "decimals": decimals}
    codes = np.where(known, cut + (cut >= 0), 0)
    return {"changes": payload.packed(np.diff(codes, axis=0, prepend=0)), "digits": digits, "decimals": decimals}


def _layer(quantity: Quantity, schemes: dict[str, Classes]) -> Json:
    decimals = max(payload.decimals_of(quantity.values), _RATIO_DECIMALS * (quantity.scale == "ratio"))
    # The digit after those shown must reach the last of the user's own breaks.
    places = (len(np.format_float_positional(edge).partition(".")[2]) for edge in quantity.colouring.breaks)
    decimals = max(decimals, max(places, default=0) - 1)
    grids = {name: grid(values, decimals) for name, values in payload.columns_of(quantity).items()}
    return payload.described(quantity, schemes) | {"grids": grids}


def _size_decimals(values: np.ndarray) -> int:
    """Areas differ in size by orders of magnitude, and the small ones keep two digits too."""
    decimals, sizes = payload.decimals_of(values), np.abs(values[np.isfinite(values) & (values != 0)])
    if not (sizes % 1).any():
        return decimals
    return max(decimals, int(np.clip(np.ceil(1 - np.log10(np.quantile(sizes, 0.02))), 0, 12)))
