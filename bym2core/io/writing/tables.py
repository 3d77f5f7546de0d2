"""Tables as CSV and Excel bytes."""

import csv
import io
import math
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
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


def _write_sheet(book: Any, name: str, frame: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#F2F2F2"})
    for position, (title, column) in enumerate(frame.items()):
        numeric = column.dtype.kind in "fiub"
        longest = 12 if numeric else max((len(str(value)) for value in column.head(1_000)), default=0)
        style = {
            "num_format": "@" if column.dtype == "str" else _number_format(column),
            "text_wrap": longest > _WIDEST_COLUMN,
            "valign": "top",
        }
        width = min(max(longest, len(str(title)) + 2, 8), _WIDEST_COLUMN) + 2
        sheet.set_column(position, position, width, book.add_format(style))
        _write_text(sheet, 0, position, str(title), heading)
        for row, value in enumerate(column.tolist(), 1):
            _write_cell(sheet, row, position, value)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    if not frame.empty:
        sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)


def workbook_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """An Excel workbook with one sheet per frame. Text is never a formula or a link, and NaN is an empty cell."""
    import xlsxwriter

    for frame in sheets.values():
        limits.require_within(len(frame), _SHEET_ROWS, "rows for an Excel sheet", "Export CSV instead.")
    output = io.BytesIO()
    taken = {"history"}  # Excel keeps this name for itself.
    with xlsxwriter.Workbook(output, {"in_memory": True}) as book:
        for name, frame in sheets.items():
            _write_sheet(book, _sheet_name(name, taken), _with_named_index(frame))
    return output.getvalue()
