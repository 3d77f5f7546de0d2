"""Tables as CSV and Excel bytes."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from numbers import Real
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bym2core import limits

_BATCH_ROWS = 20_000
_SHEET_ROWS = 1_048_575
_WIDEST_COLUMN = 90
_HEADER_WIDTH = 16  # A longer header in words is wrapped.
_LINE_POINTS = 15


@dataclass(frozen=True)
class Sheet:
    """A table for people to read. Its headers are wrapped, and it prints one page wide."""

    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    """Excel's number formats, by column."""
    frozen_columns: int = 1


@dataclass(frozen=True)
class Cover:
    """A sheet of labelled facts under a title."""

    title: str
    facts: Sequence[tuple[str, str]]
    warnings: Sequence[tuple[str, str]] = ()
    """These follow, and are highlighted."""


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _defused(text: pd.Series) -> pd.Series:
    """An apostrophe makes a spreadsheet show a formula as text. Negative numbers need none."""
    risky = text.str.contains(r"^(?:\s*[-=+@]|[\t\r])") & ~text.str.fullmatch(r"-[0-9]+(?:\.[0-9]+)?")
    return text.mask(risky, "'" + text)


def _csv_column(column: pd.Series, for_spreadsheet: bool) -> pa.Array:
    if column.dtype.kind in "fiub":
        return pa.array(column, from_pandas=True)
    text = column.astype("str")
    return pa.array(_defused(text) if for_spreadsheet else text, pa.large_string(), from_pandas=True)


def csv_bytes(frame: pd.DataFrame, for_spreadsheet: bool = False) -> bytes:
    """UTF-8 CSV whose floats read back exactly. `for_spreadsheet` adds a byte-order mark and defuses formulas."""
    frame = _with_named_index(frame)
    names = pd.Series([str(name) for name in frame.columns], dtype="str")
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(_defused(names) if for_spreadsheet else names)
    table = pa.table([_csv_column(column, for_spreadsheet) for _, column in frame.items()], names=names.tolist())
    # Arrow quotes either all text or none.
    texts = [column for column in table.columns if column.type == pa.large_string()]
    needs_quotes = any(pc.any(pc.match_substring_regex(column, '[",\r\n]')).as_py() for column in texts)
    options = arrow_csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")

    def rows_from(start: int) -> pa.Buffer:
        sink = pa.BufferOutputStream()
        arrow_csv.write_csv(table.slice(start, _BATCH_ROWS), sink, options)
        return sink.getvalue()

    with ThreadPoolExecutor(min(4, pa.cpu_count())) as pool:
        batches = list(pool.map(rows_from, range(0, table.num_rows, _BATCH_ROWS)))
    return b"".join([header.getvalue().encode("utf-8-sig" if for_spreadsheet else "utf-8"), *batches])


def _sheet_name(name: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\]", " ", name)[:31].strip("' ") or "Sheet"
    name, copy = stem, 1
    while name.lower() in taken:
        copy += 1
        name = f"{stem[:27]} {copy}"
    taken.add(name.lower())
    return name


def _number_format(column: pd.Series) -> str:
    if column.dtype.kind != "f":
        return "General"
    sizes = np.abs(column.to_numpy(dtype=float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if (sizes == sizes.round()).all():
        return "#,##0"
    typical = np.median(sizes)
    return "#,##0.00" if typical >= 100 else "0.0000" if typical >= 0.005 else "0.000E+00"


def _longest_number(column: pd.Series) -> int:
    """Excel shows #### where a number has no room."""
    sizes = np.abs(column.to_numpy(dtype=float, na_value=np.nan))
    return min(max(len(f"-{sizes[np.isfinite(sizes)].max(initial=0):,.2f}"), 10), 24)


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, float | Real) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif pd.isna(value) is not True:
        _write_text(sheet, row, column, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    # XlsxWriter takes a string of this shape for its own rich-text XML, and would not escape it.
    if text.startswith("<r>") and text.endswith("</r>"):
        text += " "
    sheet.write_string(row, column, text, style)


def _write_cover(book: Any, sheet: Any, cover: Cover) -> None:
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    sheet.set_column(0, 0, 26)
    sheet.set_column(1, 1, _WIDEST_COLUMN + 10)
    _write_text(sheet, 0, 0, cover.title, book.add_format({"bold": True, "font_size": 16}))
    for row, line in enumerate([*cover.facts, *cover.warnings], 2):
        style = {"text_wrap": True, "valign": "top", "num_format": "@", "bottom": 1, "bottom_color": "#E3E7EC"}
        if row - 2 >= len(cover.facts):
            style["bg_color"] = "#FFF4DC"
        for column, text in enumerate(line):
            # Old versions of Excel show a long cell in the text format as ####.
            look = style | {"bold": column == 0} | ({"num_format": "General"} if len(text) > 255 else {})
            _write_text(sheet, row, column, text, book.add_format(look))


def _write_table(book: Any, sheet: Any, table: pd.DataFrame | Sheet) -> None:
    worded = table if isinstance(table, Sheet) else None
    frame = _with_named_index(table.frame if isinstance(table, Sheet) else table)
    heading = {"bold": True, "bottom": 1, "bg_color": "#F2F2F2", "text_wrap": bool(worded), "valign": "top"}
    for position, (title, column) in enumerate(frame.items()):
        numeric = column.dtype.kind in "fiub"
        longest = (
            _longest_number(column) if numeric else max((len(str(cell)) for cell in column.head(1_000)), default=0)
        )
        chosen = worded.formats.get(str(title)) if worded else None
        style = {
            "num_format": chosen or ("@" if column.dtype == "str" else _number_format(column)),
            "text_wrap": longest > _WIDEST_COLUMN,
            "valign": "top",
        }
        of_title = min(len(str(title)), _HEADER_WIDTH) if worded else len(str(title))
        width = min(max(longest, of_title + 2, 8), _WIDEST_COLUMN) + 2
        sheet.set_column(position, position, width, book.add_format(style))
        _write_text(sheet, 0, position, str(title), book.add_format(heading))
        for row, value in enumerate(column.tolist(), 1):
            _write_cell(sheet, row, position, value)
    sheet.freeze_panes(1, worded.frozen_columns if worded else 0)
    if worded:
        sheet.set_row(0, _LINE_POINTS * max(len(wrap(str(title), _HEADER_WIDTH)) for title in frame))
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    if not frame.empty:
        sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)


def workbook_bytes(sheets: Mapping[str, pd.DataFrame | Sheet | Cover]) -> bytes:
    """An Excel workbook with one sheet per frame. Text is never a formula or a link, and NaN is an empty cell."""
    import xlsxwriter

    for content in sheets.values():
        if not isinstance(content, Cover):
            rows = len(content.frame if isinstance(content, Sheet) else content)
            limits.require_within(rows, _SHEET_ROWS, "rows for an Excel sheet", "Export CSV instead.")
    output = io.BytesIO()
    taken = {"history"}  # Excel keeps this name for itself.
    with xlsxwriter.Workbook(output, {"in_memory": True}) as book:
        for name, content in sheets.items():
            sheet = book.add_worksheet(_sheet_name(name, taken))
            if isinstance(content, Cover):
                _write_cover(book, sheet, content)
            else:
                _write_table(book, sheet, content)
    return output.getvalue()
