"""Tables in JSON, as services reply with them: rows, records or columns, at the top or under some key."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bym2core import limits
from bym2core.io.tables.choosing import choose_frame
from bym2core.io.tables.table import Table, typed_column
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Caution

_DEPTH = 4  # How far down tables are looked for, and records are flattened.
_RECORD_KEYS = ("attributes", "properties", "fields")  # Services wrap each record's values in one of these.
_NEXT_PAGE = re.compile(r"(?:@?odata\.)?next_?(?:link|page|page_?token|url)?|exceededTransferLimit|has_?more", re.I)
_ROW_COUNT = re.compile(r"total(?:_?(?:count|records|rows|results))?|(?:@?odata\.)?count|numberMatched", re.I)

Columns = list[tuple[str, list[Any]]]


def is_json(start: bytes) -> bool:
    return bool(re.match(rb'\s*(?:\{\s*"|\[\s*[{\[]|\[\s*\]\s*$|\[\s*"[^"\n]*"\s*,.*\]\s*\n\s*\[)', start))


def _parsed(name: str, content: bytes) -> Any:
    """The document, or the list of them where there is one to a line."""
    text, decoder, documents = content.decode().strip(), json.JSONDecoder(strict=False), []
    gap, position = re.compile(r"\s*"), 0
    try:
        while position < len(text):
            document, end = decoder.raw_decode(text, position)
            documents.append(document)
            position = gap.match(text, end).end()  # type: ignore[union-attr]
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{quoted(name)} is damaged or incomplete JSON{where}. Fetch or export it again.") from None
    return documents[0] if len(documents) == 1 else documents


def _is_value(item: Any) -> bool:
    return not isinstance(item, dict | list)


def _flat(record: dict[str, Any], depth: int = _DEPTH) -> dict[str, Any]:
    if not depth or dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, item in record.items():
        if isinstance(item, dict) and key != "geometry":
            prefix = "" if key in _RECORD_KEYS and not item.keys() & record.keys() else f"{key}."
            flat |= {prefix + name: value for name, value in _flat(item, depth - 1).items()}
        else:
            flat[key] = item
    return flat


def _require_size(rows: int, columns: int) -> None:
    limits.require_within(rows * columns, limits.SHEET_CELLS, "cells", limits.SMALLER_TABLE)


def _of_records(records: list[dict[str, Any]]) -> Columns:
    flat = [_flat(record) for record in records]
    names = dict.fromkeys(name for record in flat for name in record)
    _require_size(len(flat), len(names))
    return [(name, [record.get(name) for record in flat]) for name in names]


def _names_beside(parent: Any, width: int, depth: int = _DEPTH) -> list[str] | None:
    """A list near the rows that has a name, or a record with a name, for each of their cells."""
    for key, item in parent.items() if isinstance(parent, dict) and depth else ():
        if isinstance(item, list) and len(item) == width and key != "index":
            names = [
                entry.get("name", entry.get("id", entry.get("text"))) if isinstance(entry, dict) else entry
                for entry in item
            ]
            if all(isinstance(name, str) for name in names):
                return list(map(str, names))
        elif found := _names_beside(item, width, depth - 1):
            return found
    return None


def _of_rows(rows: list[list[Any]], parent: Any, has_names: bool) -> Columns:
    width = len(rows[0])
    if short := [number for number, row in enumerate(rows, 1) if len(row) != width]:
        raise InputError(f"The JSON's row {short[0]} does not have {counted(width, 'value')}, as its first has.")
    names = _names_beside(parent, width)
    if names is None and has_names and all(isinstance(cell, str) for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    return [(name, [row[place] for row in rows]) for place, name in enumerate(names or [""] * width)]


def _of_mapping(item: dict[str, dict[str, Any]]) -> Columns:
    """Columns keyed by row, or records keyed by id. A column's values are of one type, and rows outnumber columns."""
    by_key, turned = [(key, list(inner.values())) for key, inner in item.items()], _of_records(list(item.values()))

    def mixed(columns: Columns) -> int:
        return sum(len({isinstance(cell, str) for cell in cells if cell is not None}) > 1 for _, cells in columns)

    if (mixed(turned), len(turned)) <= (mixed(by_key), len(by_key)):
        return [("key", list(item)), *turned]
    keys = [key for key, _ in turned]
    counter = keys == [str(place) for place in range(len(keys))]
    return [("key", keys)] * (not counter) + [(name, [inner.get(key) for key in keys]) for name, inner in item.items()]


def _keyed_rows(records: list[dict[str, Any]]) -> list[list[Any]] | None:
    """Rows that come as a list of labels and a list of figures, as PxWeb gives them."""
    if not all(isinstance(record.get("key"), list) and isinstance(record.get("values"), list) for record in records):
        return None
    return [record["key"] + record["values"] for record in records]


def _tables(item: Any, path: tuple[str, ...], parent: Any, has_names: bool) -> Iterator[tuple[str, Columns]]:
    name = ".".join(path) or "table"
    if _is_value(item) or not item or len(path) > _DEPTH:
        return
    kinds = set(map(type, item.values() if isinstance(item, dict) else item))
    if isinstance(item, list):
        if kinds == {dict}:
            rows = _keyed_rows(item)
            yield name, _of_rows(rows, parent, has_names=False) if rows else _of_records(item)
        elif kinds == {list} and all(map(_is_value, item[0])):
            yield name, _of_rows(item, parent, has_names)
        elif kinds == {dict, list}:  # Details of the reply, and then its rows.
            for place, part in enumerate(item, 1):
                yield from _tables(part, (*path, str(place)), None, has_names)
    elif (
        kinds == {list}
        and len(set(map(len, item.values()))) == 1
        and all(all(map(_is_value, v)) for v in item.values())
    ):
        yield name, list(item.items())
    elif kinds == {dict} and len(item) > 1 and not path and all(all(map(_is_value, v.values())) for v in item.values()):
        yield name, _of_mapping(item)
    else:
        for key, part in item.items():
            yield from _tables(part, (*path, key), item, has_names)


def _paging_cautions(document: Any, rows: int) -> list[str]:
    """Services cut a long reply short, and say so beside its rows."""
    parts = [document[0] if isinstance(document, list) and isinstance(document[-1], list) else document]
    if not isinstance(parts[0], dict):
        return []
    parts += [part for part in parts[0].values() if isinstance(part, dict)]
    for key, value in (entry for part in parts for entry in part.items()):
        more = _ROW_COUNT.fullmatch(key) and type(value) is int and value > rows
        if more or (_NEXT_PAGE.fullmatch(key) and value and not any("total" in part for part in parts)):
            found = f"The JSON has {counted(rows, 'row')}, but its {quoted(key)} says that there are more."
            return [Caution(f"{found} If it is one page of a longer reply, fetch the whole table.")]
    return []


def read_json(name: str, content: bytes, wanted: str | None, has_names: bool) -> Table:
    """`content` is UTF-8. `has_names` says that an array of rows may start with the column names."""
    document = _parsed(name, content)
    frames, unread = {}, {}
    for path, columns in _tables(document, (), None, has_names):
        unread[path] = [key for key, cells in columns if {dict, list} & set(map(type, cells))]
        plain = [(key, cells) for key, cells in columns if key not in unread[path]]
        if plain and plain[0][1]:
            index = pd.RangeIndex(1, len(plain[0][1]) + 1)
            try:
                frame = pd.DataFrame({place: typed_column(cells, index) for place, (_, cells) in enumerate(plain)})
                frames[path] = frame.set_axis([key for key, _ in plain], axis=1)
            except (UnicodeError, OverflowError):
                raise InputError(f"{quoted(name)} holds broken text or numbers. Fetch or export it again.") from None
    if not frames:
        raise InputError(
            f"{quoted(name)} is JSON, but not a table: it has no list of rows or records. Check the export."
        )
    path, notes = choose_frame(name, frames, wanted)
    notes += [f"Left out {listing(unread[path])}: shapes and lists are not read."] * bool(unread[path])
    return Table(frames[path], (*notes, *_paging_cautions(document, len(frames[path]))), sheets=tuple(frames))
