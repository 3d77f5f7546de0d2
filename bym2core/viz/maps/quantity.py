"""Something to map: one value for each area."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Scale = Literal["ratio", "difference", "sequential", "probability", "category"]


@dataclass(frozen=True)
class Colouring:
    """How the user wants a quantity cut into classes and coloured, on screen and in print."""

    palette: str = "blue-red"
    scheme: str = "equal"
    count: int | None = None
    breaks: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Quantity:
    """Values in the order of the areas, NaN where there is none.

    A `ratio` diverges about 1, symmetric on the log scale, and may be 0. A `difference` diverges about 0.
    A `category` is an ordered whole number from 1. `about` is a one-line explanation, `lower` and `upper` are
    an interval, and quantities with the same non-empty `shared` have the same class breaks.
    """

    key: str
    title: str
    values: np.ndarray
    scale: Scale
    about: str = ""
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    shared: str = ""
    bands: np.ndarray | None = None
    """Each area's band, where the bands' outlines and numbers belong on this map."""
    colours: tuple[str, ...] = ()
    """For a category, its levels' own colours."""
    colouring: Colouring = field(default_factory=Colouring)


@dataclass(frozen=True, eq=False)
class Timeline:
    """What is mapped by period. Every array has a row for each area and a column for each period."""

    periods: tuple[str, ...]
    seen: int
    """How many of the periods are not forecasts. They come first."""
    quantities: tuple[Quantity, ...]
    details: Mapping[str, np.ndarray]
    """Further rows for a clicked area."""
    no_data: np.ndarray
