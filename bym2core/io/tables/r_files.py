"""Data frames in R's .rds and .RData files, through rdata, which parses them and runs nothing."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.io.source import Source
from bym2core.io.tables.choosing import choose_frame
from bym2core.io.tables.table import Table
from bym2core.io.tables.text import wrong_encoding
from bym2core.io.tables.value_labels import with_value_labels
from bym2core.messages import InputError, listing, quoted

_SIGNATURE = re.compile(rb"RD[XAB][23]\n[XAB]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n")
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class _Labelled:
    values: Any
    labels: dict[Any, str]


def is_r_file(start: bytes) -> bool:
    return bool(_SIGNATURE.match(start))


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _factor(codes: Any, about: Mapping[str, Any]) -> pd.Categorical:
    # A level may itself be NA.
    merged, levels = pd.factorize(pd.Series(list(about["levels"]), dtype="str"))
    return pd.Categorical.from_codes(np.append(-1, merged)[np.nan_to_num(_floats(codes)).astype(int)], levels)


def _big_integers(values: Any, about: Mapping[str, Any]) -> Any:
    """The bit64 package keeps them in the bits of doubles."""
    whole = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _labelled(values: Any, about: Mapping[str, Any]) -> _Labelled:
    codes: Any = about.get("labels")
    names = next(iter(codes.coords.values())).values.tolist() if hasattr(codes, "coords") else []
    return _Labelled(values, dict(zip(np.asarray(codes).tolist(), names, strict=True)) if names else {})


_CLASSES: dict[Any, Any] = {
    "factor": _factor,
    "integer64": _big_integers,
    "haven_labelled": _labelled,
    "Date": lambda days, _: pd.to_datetime(_floats(days) * _SECONDS_A_DAY, unit="s", errors="coerce").array,
    "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s", errors="coerce").array,
}


def _entries(pairs: Any) -> Iterator[tuple[str, Any]]:
    """The names and objects in one of R's linked lists."""
    while pairs is not None and pairs.info.type.name == "LIST":
        yield (pairs.tag.referenced_object or pairs.tag).value.value.decode(errors="replace"), pairs.value[0]
        pairs = pairs.value[1]


def _texts(strings: Any) -> list[str]:
    return [] if strings is None else [(item.value or b"").decode(errors="replace") for item in strings.value]


def _data_frames(name: str, item: Any, depth: int = 2) -> Iterator[tuple[str, Any]]:
    """The object if it is a data frame, and those in it if it is a plain list."""
    if item.info.type.name != "VEC":
        return
    about = dict(_entries(item.attributes))
    if "data.frame" in _texts(about.get("class")):
        yield name or "table", item
    elif depth and "class" not in about:
        names = _texts(about.get("names")) or [""] * len(item.value)
        for place, (key, part) in enumerate(zip(names, item.value, strict=True), 1):
            yield from _data_frames(f"{name}${key or place}".removeprefix("$"), part, depth - 1)


def _column(values: Any) -> Any:
    """As pandas holds it, or None for what is not one value to a row."""
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return values
    values = values if isinstance(values, np.ndarray) else getattr(values, "data", None)
    if not isinstance(values, np.ndarray) or values.size != len(values):
        return None
    values = values.ravel()
    if values.dtype.kind in "SO" and any(isinstance(cell, bytes) for cell in values):
        raise UnicodeError
    if values.dtype.kind in "UO":
        return pd.array(values.astype(object), dtype="str")
    return (
        _floats(values)
        if np.ma.is_masked(values)
        else np.asarray(values, "int64" if values.dtype.kind == "i" else None)
    )


def _table(item: Any, converter: Any) -> Table:
    about = dict(_entries(item.attributes))
    columns, labels, unread = [], {}, []
    for name, part in zip(_column(converter.convert(about["names"])), item.value, strict=True):
        values = None if part.info.type.name in ("VEC", "S4") else converter.convert(part)
        if isinstance(values, _Labelled):
            values, labels[name] = values.values, values.labels
        if (column := _column(values)) is None:
            unread.append(name)
        else:
            columns.append(pd.Series(column, name=name))
    notes = [f"Left out {listing(unread)}: shapes, lists and matrices are not read."] * bool(unread)
    row_names = pd.Series(_column(converter.convert(about["row.names"])), name="row_names")
    # R's own numbering is stored as NA and a length.
    if row_names.notna().all() and row_names.astype("str").tolist() != [str(row + 1) for row in range(len(row_names))]:
        columns.append(row_names)
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    frame, label_notes = with_value_labels(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), labels)
    return Table(frame, (*notes, *label_notes))


def _keeping_na(expand: Any) -> Any:
    """R stores as.character(numbers) as the numbers, and rdata would spell out their NA."""

    def expanded(state: Any) -> Any:
        about, strings = expand(state)
        for place in np.flatnonzero(np.isnan(_floats(state.value[0].value))).tolist():
            strings[place].value = None
        return about, strings

    return expanded


def _tables(content: bytes, encoding: str | None) -> dict[str, Table]:
    from rdata import conversion, parser

    unpacked = 0

    def limited(expand: Any) -> Any:
        def expanded(state: Any) -> Any:  # A sequence such as 1:n is stored as its ends.
            nonlocal unpacked
            unpacked += int(state.value[0])
            limits.require_within(unpacked, limits.SHEET_CELLS, "cells", limits.SMALLER_TABLE)
            return expand(state)

        return expanded

    known = parser.DEFAULT_ALTREP_MAP
    compact = {name: limited(expand) if name.startswith(b"compact") else expand for name, expand in known.items()}
    compact[b"deferred_string"] = _keeping_na(known[b"deferred_string"])
    parsed = parser.parse_data(content, altrep_constructor_dict=compact)
    converter = conversion.SimpleConverter(_CLASSES, default_encoding=encoding or parsed.extra.encoding or "utf-8")
    objects = _entries(parsed.object) if content.startswith(b"RD") else [("", parsed.object)]
    return {path: _table(frame, converter) for name, item in objects for path, frame in _data_frames(name, item)}


def read_r_file(source: Source, wanted: str | None, encoding: str | None) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of each class that it has no constructor for.
            tables = _tables(source.content, encoding)
    except InputError:
        raise
    except UnicodeError:
        raise wrong_encoding(source.name, encoding) from None
    except Exception:  # The library raises many kinds on damage.
        raise InputError(
            f"{quoted(source.name)} is a damaged R file, or holds objects that cannot be read. "
            "Save the data frame alone, with saveRDS or write.csv."
        ) from None
    if not tables:
        raise InputError(f"{quoted(source.name)} holds no data frame. Save one, with saveRDS or write.csv.")
    name, notes = choose_frame(source.name, {name: table.frame for name, table in tables.items()}, wanted)
    return Table(tables[name].frame, (*notes, *tables[name].notes), sheets=tuple(tables))
