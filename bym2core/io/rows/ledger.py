"""The reconciliation: rows, events and exposure in the file, what became of them, and what was used."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

IN_FILE, USED = "In the file", "Used"
COLUMNS = ("rows", "events", "exposure")


@dataclass
class Ledger:
    """Each line but the first is a change, so that the lines add up to what is used."""

    lines: dict[str, np.ndarray] = field(default_factory=dict)
    left_out: dict[str, pd.Index] = field(default_factory=dict)
    """The labels of the rows, by the reason."""

    def enter(self, title: str, figures: np.ndarray) -> None:
        if title == IN_FILE or np.any(np.abs(figures) > 1e-9):
            self.lines[title] = self.lines.get(title, 0) + figures

    def leave_out(self, reason: str, labels: pd.Index, figures: np.ndarray) -> None:
        if len(labels):
            self.enter(f"Left out: {reason}", -figures)
            self.left_out[reason] = self.left_out[reason].append(labels) if reason in self.left_out else labels

    def table(self, events: bool, exposure: bool) -> pd.DataFrame:
        """With the columns that apply."""
        lines = self.lines | {USED: sum(self.lines.values())}
        table = pd.DataFrame(list(lines.values()), pd.Index(list(lines), name="item"), COLUMNS) + 0.0
        return table.astype({"rows": "int64"}).loc[:, [True, events, exposure]]
