"""Where each row of a table lies."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bym2core.ids import Matching, distinct_ids, match_ids
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Remedy


@dataclass(frozen=True, eq=False)
class Placement:
    codes: np.ndarray
    """Each row's position in `given`."""
    given: pd.Index
    """The distinct ids, as the table writes them."""
    position: np.ndarray
    """For each of those, its position among the areas, or -1."""
    notes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    """The table's columns that it was made from."""
    remedies: tuple[Remedy, ...] = ()
    """Other ways to join, which would place rows that this one does not."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The join settings that say how it was made, guesses included."""
    area_names: list[str] | None = None
    """What the ids were compared with, area by area, if not with the areas' own ids."""

    @property
    def area(self) -> np.ndarray:
        """Each row's position among the areas, or -1."""
        return self.position[self.codes]

    def places(self, areas: int) -> np.ndarray:
        """Like `area`, but each id that matches none has a number of its own, after those of the areas."""
        return np.where(self.position >= 0, self.position, areas + np.arange(len(self.position)))[self.codes]


def place_ids(values: pd.Series, ids: pd.Index) -> Placement:
    """For one column of ids, and no settings."""
    codes, given = distinct_ids(values)
    matching = match_ids(given, ids)
    return Placement(codes, given, matching.position, repair_notes(matching), (str(values.name),))


def repair_notes(matching: Matching) -> tuple[str, ...]:
    return tuple(
        f"Matched {counted(len(pairs), 'id')} by ignoring {ignored}: "
        f"{listing([f'{quoted(one)} to {quoted(other)}' for one, other in pairs], 3, quote=False)}."
        for ignored, pairs in matching.repairs.items()
    )
