"""Boundaries as a table: delimited text, a workbook or plain Parquet, with a column of shapes or two of coordinates."""

import hashlib
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import parquet

from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats.base import Features, Holds, Offer, require_few_rows
from bym2core.io.boundaries.formats.geometry_cells import coordinate_pairs, holds_shapes, kind_of, parsed_shapes
from bym2core.io.boundaries.formats.geoparquet import MAGIC as PARQUET
from bym2core.io.boundaries.formats.text import UTF16_MARKS
from bym2core.io.source import Source
from bym2core.io.tables.reading import read_source
from bym2core.io.tables.table import Table
from bym2core.messages import ChoiceNeeded, InputError, offering, quoted
from bym2core.notes import as_note
from bym2core.settings import TableSettings

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".psv", ".wkt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", PARQUET)
_SNIFFED_BYTES = 2**16
_OUR_SETTINGS = {"data_encoding": "encoding"}
# The numbers of a shape in WKT, in GeoJSON and in hex WKB, and the system before EWKT.
_COORDINATES = re.compile(
    rb"(?:polygon|linestring|point)\s?z?m?\s?\([-+.\de,()\s]*+|\[\s?\[[-+.\de,\[\]\s]*+|\b[0-9a-f]{200,}+|srid=\d+;",
    re.IGNORECASE,
)
# Leading zeros and very long runs of digits mark codes, which stay text.
_WHOLE = r"-?(?:0|[1-9][0-9]{0,14})"


def offers(file: Member, encoding: str | None) -> list[Offer]:
    found = []
    with offering(_OUR_SETTINGS):
        for sheet, table in _tables(file, encoding):
            in_table = list(_offers_in(table, encoding))
            for offer in in_table:
                # A column's name is needed only to tell it from one that is as good or better.
                is_best = sum(other.holds <= offer.holds for other in in_table) == 1
                name = "/".join(filter(None, [sheet, "" if is_best else offer.name]))
                found.append(replace(offer, name=name or file.path.stem))
    return found


def is_meant(file: Member, alone: bool) -> bool:
    """Whether a file that is no sound table was meant as one of boundaries, so that its fault is worth telling."""
    return file.suffix in SUFFIXES and (alone or _COORDINATES.search(file.read(_SNIFFED_BYTES)) is not None)


def _tables(file: Member, encoding: str | None) -> Iterator[tuple[str, Table]]:
    """Each table, and the name of its sheet where there are several."""
    content = file.read()
    if not content.startswith(_NOT_TEXT):
        yield "", _text_table(file.path.name, content, encoding)
        return
    source = Source(file.path.name, content)
    if content.startswith(PARQUET):
        yield "", _with_binary_columns(read_source(source), content)
        return
    try:
        table = read_source(source)
        sheets = list(table.sheets)
    except ChoiceNeeded as choice:
        sheets = choice.choices
    else:
        if len(sheets) < 2:
            yield "", table
            return
    for sheet in sheets:
        try:
            yield sheet, read_source(source, TableSettings(sheet=sheet))
        except InputError:  # A sheet of notes is no table.
            continue


def _text_table(name: str, content: bytes, encoding: str | None) -> Table:
    """Coordinates are set aside meanwhile: they are longer than a cell may be, and their commas pass for separators."""
    if content.startswith(UTF16_MARKS):
        content, encoding = content.decode("utf-16", "replace").encode(), None
    mark, aside = f"z{hashlib.sha256(content).hexdigest()[:12]}z", list[bytes]()

    def set_aside(found: re.Match[bytes]) -> bytes:
        text = found[0]
        end = max(text.rfind(b")"), text.rfind(b"]")) + 1 or len(text)
        if not text.endswith((b")", b"]")) and end == len(text) and re.search(rb"[(\[]", text):
            return text  # It was cut short, so there is no telling where the cell ends.
        aside.append(text[:end])
        return f"{mark}{len(aside) - 1}z".encode() + text[end:]

    def put_back(cell: str) -> str:
        return re.sub(rf"{mark}(\d+)z", lambda found: aside[int(found[1])].decode(), cell)

    table = read_source(Source(name, _COORDINATES.sub(set_aside, content)), TableSettings(data_encoding=encoding))
    if any(mark in column for column in table.frame.columns):
        raise InputError(f"{quoted(name)} has shapes where the names of its columns should be. Add a row of names.")
    marked = [name for name, column in table.frame.items() if column.astype("str").str.contains(mark).any()]
    restored = {name: table.frame[name].map(put_back, na_action="ignore") for name in marked}
    return replace(table, frame=table.frame.assign(**restored))


def _with_binary_columns(table: Table, content: bytes) -> Table:
    """The reader of tables leaves them out, and they may be WKB."""
    file = parquet.ParquetFile(io.BytesIO(content))
    names = [field.name for field in file.schema_arrow if field.type in (pyarrow.binary(), pyarrow.large_binary())]
    binary = file.read(names).to_pydict()
    columns = {name: pd.Series(cells, range(1, len(cells) + 1), object) for name, cells in binary.items()}
    shapes = {name: column for name, column in columns.items() if holds_shapes(column)}
    notes = [note for note in table.notes if not any(quoted(name) in note for name in shapes)]
    return replace(table, frame=table.frame.assign(**shapes), notes=tuple(notes))


def _offers_in(table: Table, encoding: str | None) -> Iterator[Offer]:
    frame = table.frame
    of_shapes = [str(name) for name, column in frame.items() if holds_shapes(column)]

    def features(shapes: np.ndarray, crs: str | None, said: str) -> Features:
        attributes = frame.drop(columns=of_shapes).reset_index(drop=True)
        typed = {name: _typed(column, table.decimal) for name, column in attributes.items()}
        notes = [said, *(as_note(note).for_settings(_OUR_SETTINGS) for note in table.notes)]
        return Features(pd.DataFrame(typed, attributes.index), shapes, crs, encoding or "utf-8", notes)

    def from_column(name: str) -> Features:
        require_few_rows(len(frame))
        return features(*parsed_shapes(frame[name]), f"The shapes come from the column {quoted(name)}.")

    def from_pair(east: str, north: str, points: np.ndarray, crs: str | None) -> Features:
        require_few_rows(len(frame))
        return features(points, crs, f"The points come from the columns {quoted(east)} and {quoted(north)}.")

    for name in of_shapes:
        yield Offer(name, partial(from_column, name), kind_of(frame[name]), second_choice=True)
    for east, north, points, crs in () if of_shapes else coordinate_pairs(frame):
        yield Offer(f"{east}, {north}", partial(from_pair, east, north, points, crs), Holds.POINTS, second_choice=True)


def _typed(column: pd.Series, decimal: str | None) -> pd.Series:
    """Text becomes numbers only where no digit is lost, so that codes such as 01001 and 1.10 stay as they are."""
    if not isinstance(column.dtype, pd.StringDtype):
        return column
    column = column.mask(column == "")
    cells = column.dropna()
    number = {".": rf"{_WHOLE}(?:\.[0-9]*[1-9]|\.0)?", ",": rf"{_WHOLE}(?:,[0-9]+)?"}.get(decimal or "", _WHOLE)
    if cells.empty or not cells.str.fullmatch(number).all():
        return column
    return pd.to_numeric(column.str.replace(",", "."))
