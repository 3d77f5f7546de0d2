"""Numbers that stand for labels, as statistics packages store categories."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bym2core.ids import as_text
from bym2core.io.tables.headers import unused_name
from bym2core.messages import listing, quoted
from bym2core.notes import Caution, Remedy


def with_value_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> tuple[pd.DataFrame, list[str]]:
    """Where most values have labels, the codes stay, as categories, and the labels get a column of their own.

    So an area joins by either, a yes or no is still 1 or 0, and no code is taken for a quantity.
    """
    added, notes = [], list[str]()
    for name, of_codes in labels.items():
        if name not in frame:
            continue
        texts = {as_text(code): label for code, label in of_codes.items()}
        column = frame[name].astype("category")
        codes = [as_text(code) for code in column.cat.categories]
        found = {code: label for code in codes if (label := texts.get(code, texts.get(code.lstrip("0"))))}
        if 2 * len(found) > len(codes):
            added.append(unused_name(f"{name}_label", frame.columns))
            words = pd.array([found.get(code, code) for code in codes], dtype="str")
            frame[added[-1]] = words.take(column.cat.codes.to_numpy(), allow_fill=True)
            frame[name] = column
        elif found:
            meanings = listing([f"{code} as {quoted(label)}" for code, label in found.items()], quote=False)
            remedy = Remedy.of("Read these codes as missing", missing=tuple(f"{name}={code}" for code in found))
            notes.append(Caution(f"Column {quoted(name)} labels {meanings}, but these count as numbers.", [remedy]))
    return frame, [f"The labels of coded values are in {listing(added)}."] * bool(added) + notes
