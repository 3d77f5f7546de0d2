"""Join a table's rows to areas by id, and account for every row and area that is left over."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bym2core.io.joins.near import near_matches
from bym2core.io.joins.placement import Placement
from bym2core.messages import counted, listing, quoted

_IDS_RECORDED = 1_000


@dataclass(frozen=True, eq=False)
class Join:
    area: np.ndarray
    """Each row's position among the areas' ids, or -1."""
    notes: tuple[str, ...]
    unmatched: pd.DataFrame
    """id, rows, events, exposure and near match of each id that matches no area, those with most rows first."""
    areas_without_rows: list[str]
    event_share: float | None
    """The share of all events that is in unmatched rows, or None if no events were given."""
    exposure_share: float | None

    @property
    def unmatched_rows(self) -> int:
        return int(self.unmatched["rows"].sum())

    @property
    def summary(self) -> str:
        if self.unmatched.empty:
            return ""
        first = self.unmatched.head(5)
        shown = [
            (quoted(name) if name else "an empty id") + (f" (perhaps {quoted(near)})" if near else "")
            for name, near in zip(first["id"], first["near match"], strict=True)
        ]
        more = len(self.unmatched) - len(first)
        one = self.unmatched_rows == 1
        text = f"{self.unmatched_rows:,} of {counted(len(self.area), 'row')} {'matches' if one else 'match'} no area: "
        text += ", ".join(shown) + (f" and {counted(more, 'more id')}." if more else ".")
        shares = [
            f"{'under 0.1%' if 0 < share < 0.001 else f'{share:.1%}'} of the {what}"
            for what, share in (("events", self.event_share), ("exposure", self.exposure_share))
            if share is not None
        ]
        return text + (f" {'It holds' if one else 'They hold'} {' and '.join(shares)}." if shares else "")

    def as_dict(self) -> dict[str, Any]:
        """The audit as JSON can hold it. The counts are complete, and the lists stop at 1,000 ids."""
        first = self.unmatched.head(_IDS_RECORDED).rename(columns={"near match": "near_match"})
        return {
            "rows": len(self.area),
            "unmatched_rows": self.unmatched_rows,
            "unmatched_ids": len(self.unmatched),
            "event_share": self.event_share,
            "exposure_share": self.exposure_share,
            "unmatched": first.astype(object).where(first.notna(), None).to_dict("records"),
            "areas_without_rows": len(self.areas_without_rows),
            "ids_without_rows": self.areas_without_rows[:_IDS_RECORDED],
            "notes": [str(note) for note in self.notes],
        }


def _totals(amounts: np.ndarray | None, codes: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, float | None]:
    """The sum for each unmatched id, and their share of the whole."""
    if amounts is None:
        return np.full(int(lost.sum()), np.nan), None
    finite = np.nan_to_num(np.asarray(amounts, dtype=float), nan=0.0, posinf=0.0, neginf=0.0)
    sums = np.bincount(codes, finite, len(lost))
    whole = np.abs(sums).sum()
    return sums[lost], float(np.abs(sums[lost]).sum() / whole) if whole else 0.0


def join_rows(
    placement: Placement,
    ids: pd.Index,
    events: np.ndarray | None = None,
    exposure: np.ndarray | None = None,
    used: np.ndarray | None = None,
) -> Join:
    """Rows that match no area are reported, and the caller decides what becomes of them.

    `used` marks the rows that are still in question. The others are in no figure of the join, nor in its `area`.
    """
    codes, given, notes = placement.codes, placement.given, list(placement.notes)
    if used is not None and not used.all():
        codes = codes[used]
        events, exposure = (None if part is None else part[used] for part in (events, exposure))
    present = np.bincount(codes, minlength=len(given)) > 0
    lost = present & (placement.position < 0)
    without_rows = ids.delete(placement.position[present & ~lost]).tolist()
    if without_rows:
        notes.append(f"The table has no rows for {counted(len(without_rows), 'area')}: {listing(without_rows)}.")

    lost_events, event_share = _totals(events, codes, lost)
    lost_exposure, exposure_share = _totals(exposure, codes, lost)
    rows = np.bincount(codes, minlength=len(given))[lost]
    unmatched = pd.DataFrame({"id": given[lost], "rows": rows, "events": lost_events, "exposure": lost_exposure})
    unmatched = unmatched.sort_values(["rows", "events"], ascending=False, kind="stable", ignore_index=True)
    near = near_matches(unmatched["id"].tolist(), ids.tolist(), without_rows, placement.area_names)
    unmatched["near match"] = pd.Series(near, dtype="str")
    return Join(placement.position[codes], tuple(notes), unmatched, without_rows, event_share, exposure_share)
